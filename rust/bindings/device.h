/* SPDX-License-Identifier: GPL-2.0 */
/* What the driver core and sysfs call. Unlike theirs, these prototypes never change. */
#ifndef NVME_ERROR_LOG_DEVICE_H
#define NVME_ERROR_LOG_DEVICE_H

#include <linux/device.h>

/* A name is that of a file. @word belongs to the open file, and starts as 0. */
struct nel_callbacks {
	void (*add)(struct device *dev);
	void (*remove)(struct device *dev);
	ssize_t (*show)(struct device *dev, const char *name, char *page, size_t size);
	ssize_t (*store)(struct device *dev, const char *input, size_t size);
	ssize_t (*read)(struct device *dev, const char *name, u64 *word, u64 offset, char *out,
			size_t size);
};

/* The files of a controller, in the order of their creation. */
extern const struct attribute_group *nel_groups[];

/* There is one class interface, so only one set of callbacks can be registered at a time. */
int nel_interface_register(const struct class *class, const struct nel_callbacks *with);
void nel_interface_unregister(void);

#endif
