/* SPDX-License-Identifier: GPL-2.0 */
#undef TRACE_SYSTEM
#define TRACE_SYSTEM nvme_error_log

#if !defined(NVME_ERROR_LOG_EVENTS_H) || defined(TRACE_HEADER_MULTI_READ)
#define NVME_ERROR_LOG_EVENTS_H

#include <linux/tracepoint.h>

#include "trace.h"

#undef nel_assign_str
#ifdef HAVE_SHORT_ASSIGN_STR
#define nel_assign_str(field) __assign_str(field)
#else
#define nel_assign_str(field) __assign_str(field, e->field)
#endif

/*
 * A new entry. The numbers are for filters and histograms. What is printed is
 * the entry's line, because a format cannot leave out the keys that are unknown.
 */
TRACE_EVENT(nvme_error_log_entry,
	TP_PROTO(const struct nel_line *e),
	TP_ARGS(e),
	TP_STRUCT__entry(
		__field(int, ctrl_id)
		__field(u32, nsid)
		__field(u64, error_count)
		__field(u64, lba)
		__field(u64, cs)
		__field(u16, sqid)
		__field(u16, cmdid)
		__field(u16, status_field)
		__field(u16, parm_error_location)
		__field(u16, trtype_spec_info)
		__field(u8, phase_tag)
		__field(u8, vs)
		__field(u8, trtype)
		__field(u8, csi)
		__field(u8, opcode)
		__field(u8, log_page_version)
		__field(u8, sct)
		__field(u8, sc)
		__field(u8, class)
		__field(u8, trigger)
		__field(s16, cmd_opcode)
		__field(u32, cmd_nsid)
		__field(u32, cmd_blocks)
		__field(u64, cmd_slba)
		__field(s64, parm_value)
		__field(s64, cmd_cdw10)
		__field(u32, pid)
		__string(status, e->status)
		__string(command, e->command)
		__string(comm, e->comm)
		__string(text, e->text)
		__field(u8, backlog)
	),
	TP_fast_assign(
		__entry->ctrl_id = e->ctrl_id;
		__entry->nsid = e->nsid;
		__entry->error_count = e->error_count;
		__entry->lba = e->lba;
		__entry->cs = e->cs;
		__entry->sqid = e->sqid;
		__entry->cmdid = e->cmdid;
		__entry->status_field = e->status_field;
		__entry->parm_error_location = e->parm_error_location;
		__entry->trtype_spec_info = e->trtype_spec_info;
		__entry->phase_tag = e->phase_tag;
		__entry->vs = e->vs;
		__entry->trtype = e->trtype;
		__entry->csi = e->csi;
		__entry->opcode = e->opcode;
		__entry->log_page_version = e->log_page_version;
		__entry->sct = e->sct;
		__entry->sc = e->sc;
		__entry->class = e->class;
		__entry->trigger = e->trigger;
		__entry->backlog = e->backlog;
		__entry->cmd_opcode = e->cmd_opcode;
		__entry->cmd_nsid = e->cmd_nsid;
		__entry->cmd_blocks = e->cmd_blocks;
		__entry->cmd_slba = e->cmd_slba;
		__entry->parm_value = e->parm_value;
		__entry->cmd_cdw10 = e->cmd_cdw10;
		__entry->pid = e->pid;
		nel_assign_str(status);
		nel_assign_str(command);
		nel_assign_str(comm);
		nel_assign_str(text);
	),
	TP_printk("nvme%d: %s", __entry->ctrl_id, __get_str(text))
);

/* A line of the host's own record. */
TRACE_EVENT(nvme_error_log_failure,
	TP_PROTO(const struct nel_line *e),
	TP_ARGS(e),
	TP_STRUCT__entry(
		__field(int, ctrl_id)
		__field(u32, pid)
		__field(u64, failure_count)
		__field(u16, sqid)
		__field(u16, cmdid)
		__field(u16, status_field)
		__field(u8, sct)
		__field(u8, sc)
		__field(u8, class)
		__field(s16, cmd_opcode)
		__field(u32, cmd_nsid)
		__field(u32, cmd_blocks)
		__field(u64, cmd_slba)
		__field(s64, cmd_cdw10)
		__string(status, e->status)
		__string(command, e->command)
		__string(comm, e->comm)
		__string(text, e->text)
		__field(u8, timed_out)
	),
	TP_fast_assign(
		__entry->ctrl_id = e->ctrl_id;
		__entry->pid = e->pid;
		__entry->failure_count = e->failure_count;
		__entry->timed_out = e->timed_out;
		__entry->sqid = e->sqid;
		__entry->cmdid = e->cmdid;
		__entry->status_field = e->status_field;
		__entry->sct = e->sct;
		__entry->sc = e->sc;
		__entry->class = e->class;
		__entry->cmd_opcode = e->cmd_opcode;
		__entry->cmd_nsid = e->cmd_nsid;
		__entry->cmd_blocks = e->cmd_blocks;
		__entry->cmd_slba = e->cmd_slba;
		__entry->cmd_cdw10 = e->cmd_cdw10;
		nel_assign_str(status);
		nel_assign_str(command);
		nel_assign_str(comm);
		nel_assign_str(text);
	),
	TP_printk("nvme%d: %s", __entry->ctrl_id, __get_str(text))
);

/* An Error event has arrived. */
TRACE_EVENT(nvme_error_log_aen,
	TP_PROTO(int ctrl_id, u32 result),
	TP_ARGS(ctrl_id, result),
	TP_STRUCT__entry(
		__field(int, ctrl_id)
		__field(u32, result)
	),
	TP_fast_assign(
		__entry->ctrl_id = ctrl_id;
		__entry->result = result;
	),
	TP_printk("nvme%d: result=0x%08x", __entry->ctrl_id, __entry->result)
);

/* Entries were gone before they could be read. */
TRACE_EVENT(nvme_error_log_lost,
	TP_PROTO(int ctrl_id, u64 count),
	TP_ARGS(ctrl_id, count),
	TP_STRUCT__entry(
		__field(int, ctrl_id)
		__field(u64, count)
	),
	TP_fast_assign(
		__entry->ctrl_id = ctrl_id;
		__entry->count = count;
	),
	TP_printk("nvme%d: count=%llu", __entry->ctrl_id, __entry->count)
);

/* A fetch has ended. The numbers of the triggers are those of errlog/schedule/trigger.rs. */
TRACE_EVENT(nvme_error_log_fetch,
	TP_PROTO(int ctrl_id, u8 trigger, int status, u32 new_entries, u64 duration_ns),
	TP_ARGS(ctrl_id, trigger, status, new_entries, duration_ns),
	TP_STRUCT__entry(
		__field(int, ctrl_id)
		__field(u8, trigger)
		__field(int, status)
		__field(u32, new_entries)
		__field(u64, duration_ns)
	),
	TP_fast_assign(
		__entry->ctrl_id = ctrl_id;
		__entry->trigger = trigger;
		__entry->status = status;
		__entry->new_entries = new_entries;
		__entry->duration_ns = duration_ns;
	),
	TP_printk("nvme%d: trigger=%s status=%d new_entries=%u duration_ns=%llu",
		  __entry->ctrl_id,
		  __print_symbolic(__entry->trigger,
				   { 0, "attach" }, { 1, "aen" }, { 2, "command" },
				   { 3, "reset" }, { 4, "refresh" }, { 5, "poll" }),
		  __entry->status, __entry->new_entries, __entry->duration_ns)
);

#endif

#undef TRACE_INCLUDE_PATH
#define TRACE_INCLUDE_PATH .
#undef TRACE_INCLUDE_FILE
#define TRACE_INCLUDE_FILE events
#include <trace/define_trace.h>
