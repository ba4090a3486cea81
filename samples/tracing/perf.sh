#!/bin/sh
# SPDX-License-Identifier: GPL-2.0
#
# usage: perf.sh COMMAND...
#
# Records the module's events while COMMAND runs into perf.data, and prints them.
set -e

# Unless it is named, perf takes a pipe on its output or input for that file.
perf record --output perf.data --all-cpus --event 'nvme_error_log:*' \
	--no-buildid --synth=no --no-bpf-event -- "$@"
perf script --input perf.data --fields time,event,trace
