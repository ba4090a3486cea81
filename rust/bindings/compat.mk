# SPDX-License-Identifier: GPL-2.0
#
# Every kernel interface that differs between the supported versions. Each is
# found by looking for it, so backports work too. The C files hide them from Rust.

# $(call probe,HEADER,TEXT,NAME): defines NAME if the header has that text.
probe = $(shell grep -s -q '$(2)' $(srctree)/include/linux/$(1) && echo -D$(3))

compat-flags := $(call probe,hrtimer.h,hrtimer_setup,HAVE_HRTIMER_SETUP)
compat-flags += $(call probe,sysfs.h,\*read..struct file.*const struct bin_attribute,HAVE_CONST_BIN_READ)
compat-flags += $(call probe,device/class.h,add_dev.*struct class_interface,HAVE_INTERFACE_ARGUMENT)
compat-flags += $(call probe,../trace/stages/stage6_event_callback.h,define __assign_str(dst),HAVE_SHORT_ASSIGN_STR)

# Before 6.4 the core gave nvme_async_event only an event's type. The mend went into the stable
# series too, and shows in no header, so on those kernels each event is judged by what it carries.
compat-flags += -DEVENT_MAY_BE_CUT=$(if $(filter 6.1 6.2 6.3,$(VERSION).$(PATCHLEVEL)),1,0)
