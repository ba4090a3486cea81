// SPDX-License-Identifier: GPL-2.0

/* The kernel's macros and inline functions, as functions for Rust. bindgen reads this very file. */

#include <linux/blk-mq.h>
#include <linux/delay.h>
#include <linux/hrtimer.h>
#include <linux/kmemleak.h>
#include <linux/kprobes.h>
#include <linux/module.h>
#include <linux/pid_namespace.h>
#include <linux/sched/mm.h>
#include <linux/suspend.h>
#include <linux/tracepoint.h>

void nel_raw_spin_lock_init(raw_spinlock_t *lock, const char *name, struct lock_class_key *key)
{
	raw_spin_lock_init(lock);
	lockdep_set_class_and_name(lock, key, name);
}

unsigned long nel_raw_spin_lock_irqsave(raw_spinlock_t *lock)
{
	unsigned long flags;

	raw_spin_lock_irqsave(lock, flags);
	return flags;
}

void nel_raw_spin_unlock_irqrestore(raw_spinlock_t *lock, unsigned long flags)
{
	raw_spin_unlock_irqrestore(lock, flags);
}

void nel_spin_lock(spinlock_t *lock)
{
	spin_lock(lock);
}

void nel_spin_unlock(spinlock_t *lock)
{
	spin_unlock(lock);
}

unsigned long nel_spin_lock_irqsave(spinlock_t *lock)
{
	unsigned long flags;

	spin_lock_irqsave(lock, flags);
	return flags;
}

void nel_spin_unlock_irqrestore(spinlock_t *lock, unsigned long flags)
{
	spin_unlock_irqrestore(lock, flags);
}

void nel_init_completion(struct completion *done)
{
	init_completion(done);
}

/* A worker gets no signal. Sleeping as if it did keeps it out of the load average. */
void nel_wait_for_completion(struct completion *done, unsigned int milliseconds)
{
	wait_for_completion_interruptible_timeout(done, msecs_to_jiffies(milliseconds));
}

u64 nel_ktime_get_ns(void)
{
	return ktime_get_ns();
}

u64 nel_ktime_get_real_ns(void)
{
	return ktime_get_real_ns();
}

unsigned int nel_jiffies_to_msecs(unsigned int ticks)
{
	return jiffies_to_msecs(ticks);
}

void nel_usleep_range(unsigned long least, unsigned long most)
{
	usleep_range(least, most);
}

void nel_hrtimer_setup(struct hrtimer *timer, enum hrtimer_restart (*expired)(struct hrtimer *))
{
#ifdef HAVE_HRTIMER_SETUP
	hrtimer_setup(timer, expired, CLOCK_MONOTONIC, HRTIMER_MODE_ABS);
#else
	hrtimer_init(timer, CLOCK_MONOTONIC, HRTIMER_MODE_ABS);
	timer->function = expired;
#endif
}

struct workqueue_struct *nel_alloc_workqueue(unsigned int flags)
{
	return alloc_workqueue(KBUILD_MODNAME, flags, WQ_MAX_ACTIVE);
}

void nel_flush_workqueue(struct workqueue_struct *queue)
{
	flush_workqueue(queue);
}

void nel_init_work(struct work_struct *work, work_func_t run, struct lock_class_key *key)
{
	INIT_WORK(work, run);
	lockdep_init_map(&work->lockdep_map, "nvme_error_log work", key, 0);
}

void nel_queue_work(struct workqueue_struct *queue, struct work_struct *work)
{
	queue_work(queue, work);
}

unsigned int nel_memalloc_noio_save(void)
{
	return memalloc_noio_save();
}

void nel_memalloc_noio_restore(unsigned int flags)
{
	memalloc_noio_restore(flags);
}

struct kernfs_node *nel_sysfs_get_dirent(struct kobject *kobj, const char *name)
{
	return sysfs_get_dirent(kobj->sd, name);
}

bool nel_in_process(void)
{
	return in_task() && !(current->flags & PF_KTHREAD);
}

/* io_uring's workers are threads of the process that they work for. */
notrace void nel_store_tgid(u64 *table, u64 key, size_t index)
{
	WRITE_ONCE(table[index], key ^ (u32)task_tgid_nr(current));
}

/* A name that is being changed may be read half-way, which is harmless. */
bool nel_comm_of(pid_t tgid, char *comm)
{
	struct task_struct *task;

	rcu_read_lock();
	task = pid_task(find_pid_ns(tgid, &init_pid_ns), PIDTYPE_TGID);
	if (task && (task->flags & PF_KTHREAD))
		task = NULL;
	if (task)
		memcpy(comm, task->comm, TASK_COMM_LEN - 1);
	rcu_read_unlock();
	return task;
}

unsigned int nel_nr_cpu_ids(void)
{
	return nr_cpu_ids;
}

void nel_kmemleak_ignore(const void *object)
{
	kmemleak_ignore(object);
}

int nel_register_pm_notifier(struct notifier_block *block)
{
	return register_pm_notifier(block);
}

void nel_unregister_pm_notifier(struct notifier_block *block)
{
	unregister_pm_notifier(block);
}

int nel_register_kprobe(struct kprobe *probe, const char *symbol, kprobe_pre_handler_t handler)
{
	*probe = (struct kprobe) { .symbol_name = symbol, .pre_handler = handler };
	return register_kprobe(probe);
}

void nel_unregister_kprobe(struct kprobe *probe)
{
	unregister_kprobe(probe);
}

unsigned long nel_argument(struct pt_regs *registers, unsigned int index)
{
	return regs_get_kernel_argument(registers, index);
}

struct tracepoint *nel_module_tracepoint(struct module *mod, unsigned int index)
{
	return tracepoint_ptr_deref(&mod->tracepoints_ptrs[index]);
}

void nel_tracepoint_synchronize_unregister(void)
{
	tracepoint_synchronize_unregister();
}

void nel_synchronize_rcu_tasks(void)
{
	synchronize_rcu_tasks();
}

/* With BIO_CHAIN, bio_endio() calls @end only if it takes __bi_remaining to zero. */
void nel_bio_init(struct bio *bio, struct bio_vec *vector, void *buffer, unsigned int length,
		  bio_end_io_t *end)
{
	bio_init(bio, NULL, vector, 1, REQ_OP_DRV_IN);
	__bio_add_page(bio, virt_to_page(buffer), length, offset_in_page(buffer));
	bio_set_flag(bio, BIO_CHAIN);
	bio->bi_end_io = end;
}

bool nel_bio_keep_from_ending(struct bio *bio)
{
	return atomic_inc_not_zero(&bio->__bi_remaining);
}

bool nel_bio_has_failed(const struct bio *bio)
{
	return bio->bi_status;
}

/* Without a plug, a driver that may sleep would get the request from yet another worker. */
void nel_blk_execute_rq_now(struct request *rq)
{
	struct blk_plug plug;

	blk_start_plug(&plug);
	blk_execute_rq_nowait(rq, false);
	blk_finish_plug(&plug);
}

u64 nel_blk_rq_pos(const struct request *rq)
{
	return blk_rq_pos(rq);
}

unsigned int nel_blk_rq_bytes(const struct request *rq)
{
	return blk_rq_bytes(rq);
}

bool nel_blk_rq_is_passthrough(struct request *rq)
{
	return blk_rq_is_passthrough(rq);
}
