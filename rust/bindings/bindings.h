/* SPDX-License-Identifier: GPL-2.0 */
/* All that Rust sees of C. bindings.flags picks from it. */
#ifndef NVME_ERROR_LOG_BINDINGS_H
#define NVME_ERROR_LOG_BINDINGS_H

#include <linux/cdev.h>
#include <linux/cpu.h>
#include <linux/nvme.h>
#include <linux/nvme-tcp.h>
#include <linux/uaccess.h>

#include "device.h"
#include "helpers.c"
#include NVME_CORE_H
#include "params.h"
#include "trace.h"

/* Macros that bindgen cannot evaluate. */
enum {
	NEL_REQ_OP_MASK = (__force u32)REQ_OP_MASK,
	NEL_REQ_BACKGROUND = (__force u32)REQ_BACKGROUND,
	NEL_BLK_MQ_REQ_NOWAIT = (__force u32)BLK_MQ_REQ_NOWAIT,
	NEL_RQF_TIMED_OUT = (__force u32)RQF_TIMED_OUT,
	NEL_HZ = HZ,
	NEL_EVENT_MAY_BE_CUT = EVENT_MAY_BE_CUT,
};

#endif
