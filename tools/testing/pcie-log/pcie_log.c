// SPDX-License-Identifier: GPL-2.0
/*
 * Test equipment, for the lab's guests only: gives QEMU's PCIe controller an error log.
 *
 * That controller has one slot, which is always empty. This keeps an entry for each command that
 * it fails, and rewrites its answers to the kernel's Identify Controller and Get Log Page. The
 * commands themselves still go through the PCIe driver and the device.
 */
#include <linux/blk-mq.h>
#include <linux/kprobes.h>
#include <linux/module.h>
#include <linux/nvme.h>
#include <linux/pci.h>

#include NVME_CORE_H

#define MAX_SLOTS	256
#define DEVICE_PAGE	4096

static unsigned int slots = 64;
module_param(slots, uint, 0444);
MODULE_PARM_DESC(slots, "Entries in the log, 1 to 256");

static bool overrun;
module_param(overrun, bool, 0444);
MODULE_PARM_DESC(overrun, "Write ones past the length asked for, up to a multiple of 4 KiB");

static unsigned int unfit_buffers;
module_param(unfit_buffers, uint, 0444);
MODULE_PARM_DESC(unfit_buffers, "Counts the log's buffers that were not zeroed or not aligned");

static struct nvme_ctrl *ctrl;

static DEFINE_SPINLOCK(ring_lock);
static struct nvme_error_slot ring[MAX_SLOTS];
static u64 error_count;

/* A command whose answer is to be rewritten. */
struct reading {
	struct request *rq;
	void *buffer;
	size_t length;
};

static struct nvme_request *private_of(struct request *rq)
{
	return blk_mq_rq_to_pdu(rq);
}

static int on_completion(struct kprobe *probe, struct pt_regs *regs)
{
	struct request *rq = (struct request *)regs_get_kernel_argument(regs, 0);
	struct nvme_request *private = private_of(rq);

	if (private->ctrl != ctrl || !private->status)
		return 0;

	guard(spinlock_irqsave)(&ring_lock);
	error_count++;
	ring[error_count % MAX_SLOTS] = (struct nvme_error_slot) {
		.error_count = cpu_to_le64(error_count),
		.sqid = cpu_to_le16(rq->q == ctrl->admin_q ? 0 : rq->mq_hctx->queue_num + 1),
		.cmdid = cpu_to_le16(private->cmd->common.command_id),
		.status_field = cpu_to_le16(private->status << 1),
		.param_error_location = cpu_to_le16(0xffff),
		.nsid = private->cmd->common.nsid,
	};
	return 0;
}

static bool reads_log(const struct nvme_command *cmd)
{
	return cmd->common.opcode == nvme_admin_get_log_page &&
	       cmd->get_log_page.lid == NVME_LOG_ERROR;
}

static bool identifies(const struct nvme_command *cmd)
{
	return cmd->common.opcode == nvme_admin_identify && cmd->identify.cns == NVME_ID_CNS_CTRL;
}

/* Returns 0 if after_command() is to follow. */
static int before_command(struct kretprobe_instance *instance, struct pt_regs *regs)
{
	struct request *rq = (struct request *)regs_get_kernel_argument(regs, 0);
	struct reading *reading = (struct reading *)instance->data;
	struct nvme_command *cmd;

	if (rq->q != ctrl->admin_q || !(current->flags & PF_KTHREAD))
		return 1;
	cmd = private_of(rq)->cmd;
	if (!reads_log(cmd) && !identifies(cmd))
		return 1;

	*reading = (struct reading) { rq, bio_data(rq->bio), blk_rq_bytes(rq) };
	if (reads_log(cmd) && (!IS_ALIGNED((unsigned long)reading->buffer, DEVICE_PAGE) ||
			       memchr_inv(reading->buffer, 0, ALIGN(reading->length, DEVICE_PAGE))))
		unfit_buffers++;
	return 0;
}

static void serve_log(struct nvme_error_slot *page, size_t length)
{
	size_t wanted = min_t(size_t, length / sizeof(*page), slots);

	guard(spinlock_irqsave)(&ring_lock);
	for (size_t slot = 0; slot < wanted && slot < error_count; slot++)
		page[slot] = ring[(error_count - slot) % MAX_SLOTS];
	if (overrun)
		memset((void *)page + length, 0xff, ALIGN(length, DEVICE_PAGE) - length);
}

static int after_command(struct kretprobe_instance *instance, struct pt_regs *regs)
{
	struct reading *reading = (struct reading *)instance->data;
	struct nvme_request *private = private_of(reading->rq);

	if (private->status)
		return 0;
	if (reads_log(private->cmd))
		serve_log(reading->buffer, reading->length);
	else
		((struct nvme_id_ctrl *)reading->buffer)->elpe = slots - 1;
	return 0;
}

static struct kprobe lone = {
	.symbol_name = "nvme_complete_rq",
	.pre_handler = on_completion,
};

static struct kprobe batched = {
	.symbol_name = "nvme_complete_batch_req",
	.pre_handler = on_completion,
};

static struct kprobe *completions[] = { &lone, &batched };

static struct kretprobe commands = {
	.kp.symbol_name = "blk_execute_rq",
	.entry_handler = before_command,
	.handler = after_command,
	.data_size = sizeof(struct reading),
};

static int take_controller(struct device *device, void *unused)
{
	if (!device->class || strcmp(device->class->name, "nvme"))
		return 0;
	ctrl = dev_get_drvdata(get_device(device));
	return 1;
}

static int __init pcie_log_init(void)
{
	struct pci_dev *function;
	int error;

	if (slots < 1 || slots > MAX_SLOTS)
		return -ERANGE;
	function = pci_get_class(PCI_CLASS_STORAGE_EXPRESS, NULL);
	if (function)
		device_for_each_child(&function->dev, NULL, take_controller);
	pci_dev_put(function);
	if (!ctrl)
		return -ENODEV;

	error = register_kprobes(completions, ARRAY_SIZE(completions));
	if (error)
		goto put_controller;
	error = register_kretprobe(&commands);
	if (error)
		goto unregister;
	return 0;

unregister:
	unregister_kprobes(completions, ARRAY_SIZE(completions));
put_controller:
	put_device(ctrl->device);
	return error;
}
module_init(pcie_log_init);

static void __exit pcie_log_exit(void)
{
	unregister_kretprobe(&commands);
	unregister_kprobes(completions, ARRAY_SIZE(completions));
	put_device(ctrl->device);
}
module_exit(pcie_log_exit);

MODULE_DESCRIPTION("An error log for QEMU's NVMe controller, for tests");
MODULE_LICENSE("GPL");
