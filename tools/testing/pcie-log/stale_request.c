// SPDX-License-Identifier: GPL-2.0
/*
 * Test equipment, for the lab's guests only: as it is loaded, a request on the admin queue of an
 * NVMe/TCP controller and one on an I/O queue are completed with Internal Error. Neither is sent.
 *
 * With freed=1 they have no hardware context by then, like one that 6.1 cancels as it is freed.
 */
#include <linux/blk-mq.h>
#include <linux/fs.h>
#include <linux/module.h>
#include <linux/nvme.h>

#include NVME_CORE_H

static char *device = "";
module_param(device, charp, 0444);
MODULE_PARM_DESC(device, "The controller's character device");

static bool freed;
module_param(freed, bool, 0444);
MODULE_PARM_DESC(freed, "Whether the requests look as if they had been freed");

static enum rq_end_io_ret keep(struct request *req, blk_status_t status)
{
	return RQ_END_IO_NONE;
}

/* Newer kernels pass one more argument. */
static enum rq_end_io_ret keep_in_batch(struct request *req, blk_status_t status,
					const struct io_comp_batch *batch)
{
	return RQ_END_IO_NONE;
}

static int fail_one(struct request_queue *queue, u8 flags)
{
	struct request *req = blk_mq_alloc_request(queue, REQ_OP_DRV_IN, 0);
	struct nvme_command command = { .common.opcode = nvme_admin_identify };
	struct blk_mq_hw_ctx *context;
	struct nvme_request *private;

	if (IS_ERR(req))
		return PTR_ERR(req);

	nvme_init_request(req, &command);
	private = blk_mq_rq_to_pdu(req);
	private->status = NVME_SC_INTERNAL;
	private->flags |= flags;
	req->rq_flags |= RQF_QUIET;
	req->end_io = __builtin_choose_expr(__same_type(req->end_io, &keep), keep, keep_in_batch);

	context = req->mq_hctx;
	if (freed)
		req->mq_hctx = NULL;
	queue->mq_ops->complete(req);
	req->mq_hctx = context;
	blk_mq_free_request(req);
	return 0;
}

static int __init stale_request_init(void)
{
	struct file *file = filp_open(device, O_RDONLY, 0);
	struct nvme_ctrl *ctrl;
	int error;

	if (IS_ERR(file))
		return PTR_ERR(file);

	ctrl = file->private_data;
	error = fail_one(ctrl->admin_q, 0) ?: fail_one(ctrl->connect_q, NVME_REQ_USERCMD);
	filp_close(file, NULL);
	return error;
}
module_init(stale_request_init);

static void __exit stale_request_exit(void)
{
}
module_exit(stale_request_exit);

MODULE_DESCRIPTION("Completes NVMe requests that look freed, for tests");
MODULE_LICENSE("GPL");
