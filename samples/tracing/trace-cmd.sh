#!/bin/sh
# SPDX-License-Identifier: GPL-2.0
#
# usage: trace-cmd.sh COMMAND...
#
# Records into trace.dat while COMMAND runs: each command that fails, beside the
# log entries that follow it.
set -e

trace-cmd record -e nvme:nvme_complete_rq -f 'status != 0' -e nvme_error_log "$@"
trace-cmd report
