/* SPDX-License-Identifier: GPL-2.0 */
/* The trace events of events.h, as functions that Rust can call. */
#ifndef NVME_ERROR_LOG_TRACE_H
#define NVME_ERROR_LOG_TRACE_H

#include <linux/types.h>

/* The arguments of nvme_error_log_entry and of nvme_error_log_failure. No string is NULL. */
struct nel_line {
	int ctrl_id;
	u64 error_count, failure_count, lba, cs, cmd_slba;
	s64 cmd_cdw10, parm_value;
	u32 nsid, cmd_nsid, cmd_blocks, pid;
	u16 sqid, cmdid, status_field, parm_error_location, trtype_spec_info;
	s16 cmd_opcode;
	u8 phase_tag, vs, trtype, csi, opcode, log_page_version, sct, sc, class, trigger;
	u8 backlog, timed_out;
	const char *status, *command, *comm, *text;
};

bool nel_trace_entry_enabled(void);
void nel_trace_entry(const struct nel_line *entry);
bool nel_trace_failure_enabled(void);
void nel_trace_failure(const struct nel_line *failure);
void nel_trace_aen(int ctrl_id, u32 result);
void nel_trace_lost(int ctrl_id, u64 count);
void nel_trace_fetch(int ctrl_id, u8 trigger, int status, u32 new_entries, u64 duration_ns);

#endif
