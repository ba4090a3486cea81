# SPDX-License-Identifier: GPL-2.0
# An alert on a counter lasts for an hour. The part after "or" catches errors
# that were there before the first scrape, which increase() cannot see.

groups:
  - name: nvme_error_log
    rules:
      - alert: NvmeDriveFault
        expr: >
          increase(nvme_error_log_entries_total{class=~"media|device"}[1h]) > 0
          or (nvme_error_log_entries_total{class=~"media|device"} > 0
              unless nvme_error_log_entries_total offset 1h)
        labels:
          severity: critical
        annotations:
          summary: "{{ $labels.device }} on {{ $labels.instance }} logged {{ $labels.class }} errors"

      - alert: NvmeErrorLogEntriesLost
        expr: >
          increase(nvme_error_log_lost_total[1h]) > 0
          or (nvme_error_log_lost_total > 0 unless nvme_error_log_lost_total offset 1h)
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.device }} on {{ $labels.instance }} overwrote unread entries"

      - alert: NvmeErrorLogStopped
        expr: nvme_error_log_state{state="stopped"} == 1
        labels:
          severity: warning
        annotations:
          summary: "the error log of {{ $labels.device }} on {{ $labels.instance }} is no longer read"
