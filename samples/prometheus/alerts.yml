# SPDX-License-Identifier: GPL-2.0
# Every alert looks at a range of time, so a missed scrape neither ends it nor
# starts it again.

groups:
  - name: nvme_error_log
    rules:
      # The series again, with the serial: nvme0 may be another drive after a boot.
      - record: nvme_error_log:drive
        expr: >
          topk by (job, instance, device) (1, timestamp(nvme_error_log_info)) >= bool 0
          or on (job, instance, device)
          group by (job, instance, device) (nvme_error_log_entries_total or nvme_error_log_state)

      - record: nvme_error_log:lost
        expr: >
          nvme_error_log_lost_total
          * on (job, instance, device) group_left (serial, model) nvme_error_log:drive

      - record: nvme_error_log:state
        expr: >
          nvme_error_log_state{state=~"active|stopped"}
          * on (job, instance, device) group_left (serial, model) nvme_error_log:drive

      - alert: NvmeDriveCritical
        expr: last_over_time(nvme_error_log_verdict[5m]) == 2
        labels:
          severity: critical
        annotations:
          summary: "drive {{ $labels.serial }} on {{ $labels.instance }} is critical: {{ $labels.cause }}"
          description: "`nvme-errlog check {{ $labels.serial }}` says what happened, and what to do."

      - alert: NvmeDriveWarning
        expr: last_over_time(nvme_error_log_verdict[5m]) == 1
        labels:
          severity: warning
        annotations:
          summary: "drive {{ $labels.serial }} on {{ $labels.instance }} has a warning: {{ $labels.cause }}"
          description: "`nvme-errlog check {{ $labels.serial }}` says what happened, and what to do."

      # Losses count from attach, so their first sample is news too.
      # increase() sees neither that, nor a rise across a gap of an hour.
      - alert: NvmeErrorLogEntriesLost
        expr: >
          increase(nvme_error_log:lost[1h]) > 0
          or last_over_time(nvme_error_log:lost[1h]) > 0
          unless last_over_time(nvme_error_log:lost[1h])
            <= last_over_time(nvme_error_log:lost[1d] offset 1h)
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.device }} (serial {{ $labels.serial }}) on {{ $labels.instance }} numbered entries that were never seen"

      - alert: NvmeErrorLogStopped
        expr: last_over_time(nvme_error_log:state{state="stopped"}[5m]) == 1
        labels:
          severity: warning
        annotations:
          summary: "the error log of {{ $labels.device }} (serial {{ $labels.serial }}) on {{ $labels.instance }} is no longer read"

      - alert: NvmeDriveUnwatched
        expr: >
          last_over_time(nvme_error_log:drive[5m])
          unless on (job, instance, device) last_over_time(nvme_error_log:state[5m]) == 1
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: "the error log of {{ $labels.device }} (serial {{ $labels.serial }}) on {{ $labels.instance }} is not watched"

      # node_nvme_info, from node_exporter, tells of hosts where the timer has never run.
      - alert: NvmeErrorLogNotLoaded
        expr: >
          group by (job, instance) (
            last_over_time(nvme_error_log_up[5m]) == 0
            or last_over_time(node_nvme_info[5m])
            unless on (job, instance)
            (last_over_time(nvme_error_log_up[5m]) or last_over_time(nvme_error_log:drive[5m])))
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: "nvme_error_log is not loaded on {{ $labels.instance }}, or gives no metrics"

      - alert: NvmeErrorLogMetricsStale
        expr: >
          time() - last_over_time(node_textfile_mtime_seconds{file=~".*nvme_error_log.prom"}[5m]) > 900
        labels:
          severity: warning
        annotations:
          summary: "the metrics of nvme_error_log on {{ $labels.instance }} are no longer refreshed"
