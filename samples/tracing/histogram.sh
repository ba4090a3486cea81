#!/bin/sh
# SPDX-License-Identifier: GPL-2.0
#
# usage: histogram.sh COMMAND...
#
# Counts entries by controller and status while COMMAND runs. Needs only tracefs.
set -e

event=/sys/kernel/tracing/events/nvme_error_log/nvme_error_log_entry
histogram=hist:keys=ctrl_id,status:sort=hitcount.descending

echo "$histogram" >>$event/trigger
trap 'cat $event/hist; echo "!$histogram" >>$event/trigger' EXIT
trap 'exit 130' INT TERM
"$@"
