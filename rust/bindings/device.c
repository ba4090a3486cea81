// SPDX-License-Identifier: GPL-2.0

#include <linux/fs.h>
#include <linux/seq_file.h>

#include "device.h"

#ifdef HAVE_CONST_BIN_READ
#define READ_ATTRIBUTE const struct bin_attribute
#else
#define READ_ATTRIBUTE struct bin_attribute
#endif

static struct nel_callbacks callbacks;

static ssize_t show(struct device *dev, struct device_attribute *attr, char *page)
{
	return callbacks.show(dev, attr->attr.name, page, PAGE_SIZE);
}

static ssize_t error_log_refresh_store(struct device *dev, struct device_attribute *attr,
				       const char *input, size_t size)
{
	return callbacks.store(dev, input, size);
}
static DEVICE_ATTR_WO(error_log_refresh);

/* kernfs gives each open file a word for its user, and sysfs makes no use of it. */
static ssize_t read(struct file *file, struct kobject *kobj, READ_ATTRIBUTE *attr, char *out,
		    loff_t offset, size_t size)
{
	struct kernfs_open_file *open = ((struct seq_file *)file->private_data)->private;

	BUILD_BUG_ON(sizeof(open->priv) != sizeof(u64));
	return callbacks.read(kobj_to_dev(kobj), attr->attr.name, (u64 *)&open->priv, offset, out,
			      size);
}

#define STAT(name) (&((struct device_attribute[]){ __ATTR(name, 0444, show, NULL) })->attr)
#define LOG(name) ((struct bin_attribute[]){ __BIN_ATTR(name, 0440, read, NULL, 0) })

static struct attribute *controls[] = { &dev_attr_error_log_refresh.attr, NULL };

static struct attribute *stats[] = {
	STAT(state), STAT(slots), STAT(aen_armed), STAT(aen_count), STAT(last_aen),
	STAT(fetch_count), STAT(fetch_error_count), STAT(reset_count), STAT(timeout_count),
	STAT(entry_count), STAT(lost_count), STAT(evicted_count),
	STAT(media_count), STAT(device_count), STAT(path_count),
	STAT(host_count), STAT(vendor_count), STAT(unknown_count),
	STAT(failed_media_count), STAT(failed_device_count), STAT(failed_path_count),
	STAT(failed_host_count), STAT(failed_vendor_count), STAT(failed_unknown_count),
	NULL
};

/* Whoever sees error_log, which comes last, can count on all the others. */
static struct bin_attribute *logs[] = {
	LOG(error_log_failures), LOG(error_log_raw), LOG(error_log), NULL
};

const struct attribute_group *nel_groups[] = {
	&(struct attribute_group){ .attrs = controls },
	&(struct attribute_group){ .name = "error_log_stats", .attrs = stats },
	&(struct attribute_group){ .bin_attrs = (void *)logs },
	NULL
};

#ifdef HAVE_INTERFACE_ARGUMENT
#define CLASS_CALLBACK(name) name(struct device *dev, struct class_interface *interface)
#else
#define CLASS_CALLBACK(name) name(struct device *dev)
#endif

static int CLASS_CALLBACK(add_dev)
{
	callbacks.add(dev);
	return 0;
}

static void CLASS_CALLBACK(remove_dev)
{
	callbacks.remove(dev);
}

static struct class_interface interface = { .add_dev = add_dev, .remove_dev = remove_dev };

int nel_interface_register(const struct class *class, const struct nel_callbacks *with)
{
	callbacks = *with;
	interface.class = (struct class *)class;
	return class_interface_register(&interface);
}

void nel_interface_unregister(void)
{
	class_interface_unregister(&interface);
}
