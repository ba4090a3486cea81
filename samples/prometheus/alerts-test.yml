# SPDX-License-Identifier: GPL-2.0
# Run with: promtool test rules alerts-test.yml
# There is a sample each minute. "stale _x9" is ten minutes with none.

rule_files: [alerts.yml]

tests:
  - name: critical fires for as long as the verdict stands, through a missed scrape, until the ack
    input_series:
      - series: nvme_error_log_verdict{instance="a",serial="S1",model="M",cause="none"}
        values: 0x9 stale _x2991 0x20
      - series: nvme_error_log_verdict{instance="a",serial="S1",model="M",cause="media"}
        values: _x10 2x89 stale _x1 2x2899 stale
    alert_rule_test:
      - eval_time: 9m
        alertname: NvmeDriveCritical
      - eval_time: 10m
        alertname: NvmeDriveCritical
        exp_alerts: &media
          - exp_labels: {instance: a, serial: S1, model: M, cause: media, severity: critical}
            exp_annotations:
              summary: "drive S1 on a is critical: media"
              description: "`nvme-errlog check S1` says what happened, and what to do."
      - eval_time: 101m
        alertname: NvmeDriveCritical
        exp_alerts: *media
      - eval_time: 48h
        alertname: NvmeDriveCritical
        exp_alerts: *media
      - eval_time: 48h
        alertname: NvmeDriveWarning
      - eval_time: 3010m
        alertname: NvmeDriveCritical

  - name: a warning gives way to critical
    input_series:
      - series: nvme_error_log_verdict{instance="a",serial="S1",model="M",cause="hang"}
        values: 1x9 2x10
    alert_rule_test:
      - eval_time: 9m
        alertname: NvmeDriveWarning
        exp_alerts:
          - exp_labels: {instance: a, serial: S1, model: M, cause: hang, severity: warning}
            exp_annotations:
              summary: "drive S1 on a has a warning: hang"
              description: "`nvme-errlog check S1` says what happened, and what to do."
      - eval_time: 9m
        alertname: NvmeDriveCritical
      - eval_time: 10m
        alertname: NvmeDriveWarning
      - eval_time: 10m
        alertname: NvmeDriveCritical
        exp_alerts:
          - exp_labels: {instance: a, serial: S1, model: M, cause: hang, severity: critical}
            exp_annotations:
              summary: "drive S1 on a is critical: hang"
              description: "`nvme-errlog check S1` says what happened, and what to do."

  - name: drives that are gone alert, and a new drive under an old name does not
    input_series:
      - series: nvme_error_log_info{instance="a",device="nvme0",serial="S3",model="M"}
        values: 1x20
      - series: nvme_error_log_verdict{instance="a",serial="S1",model="M",cause="lost"}
        values: 2x20
      - series: nvme_error_log_verdict{instance="a",serial="S2",model="M",cause="missing"}
        values: 1x20
      - series: nvme_error_log_verdict{instance="a",serial="S3",model="M",cause="none"}
        values: 0x20
    alert_rule_test:
      - eval_time: 15m
        alertname: NvmeDriveCritical
        exp_alerts:
          - exp_labels: {instance: a, serial: S1, model: M, cause: lost, severity: critical}
            exp_annotations:
              summary: "drive S1 on a is critical: lost"
              description: "`nvme-errlog check S1` says what happened, and what to do."
      - eval_time: 15m
        alertname: NvmeDriveWarning
        exp_alerts:
          - exp_labels: {instance: a, serial: S2, model: M, cause: missing, severity: warning}
            exp_annotations:
              summary: "drive S2 on a has a warning: missing"
              description: "`nvme-errlog check S2` says what happened, and what to do."

  - name: neither a counter nor the verdict unknown is a fault
    input_series:
      - series: nvme_error_log_entries_total{instance="a",device="nvme0",class="media"}
        values: 0+1x20
      - series: nvme_error_log_verdict{instance="a",serial="S1",model="M",cause="unreadable"}
        values: 3x20
    alert_rule_test:
      - eval_time: 15m
        alertname: NvmeDriveCritical
      - eval_time: 15m
        alertname: NvmeDriveWarning

  - name: a loss alerts, and the counter's restart at a reboot does not
    input_series:
      - series: nvme_error_log_info{instance="a",device="nvme0",serial="S1",model="M"}
        values: 1x170
      - series: nvme_error_log_lost_total{instance="a",device="nvme0"}
        values: 0x70 9x80 0x20
    alert_rule_test:
      - eval_time: 70m
        alertname: NvmeErrorLogEntriesLost
      - eval_time: 72m
        alertname: NvmeErrorLogEntriesLost
        exp_alerts: &alert4
          - exp_labels: {instance: a, device: nvme0, serial: S1, model: M, severity: warning}
            exp_annotations:
              summary: nvme0 (serial S1) on a numbered entries that were never seen
      - eval_time: 160m
        alertname: NvmeErrorLogEntriesLost

  - name: the state stopped alerts once, and through a missed scrape
    input_series:
      - series: nvme_error_log_info{instance="a",device="nvme0",serial="S1",model="M"}
        values: 1x30
      - series: nvme_error_log_state{instance="a",device="nvme0",state="active"}
        values: 1 0x29
      - series: nvme_error_log_state{instance="a",device="nvme0",state="stopped"}
        values: 0 1x3 stale 1x24
    alert_rule_test:
      - eval_time: 0m
        alertname: NvmeErrorLogStopped
      - eval_time: 1m
        alertname: NvmeErrorLogStopped
        exp_alerts: &alert5
          - exp_labels: {instance: a, device: nvme0, serial: S1, model: M, state: stopped, severity: warning}
            exp_annotations:
              summary: the error log of nvme0 (serial S1) on a is no longer read
      - eval_time: 5m
        alertname: NvmeErrorLogStopped
        exp_alerts: *alert5
      - eval_time: 25m
        alertname: NvmeDriveUnwatched

  - name: a drive is unwatched if its state is not active for long
    input_series:
      - series: nvme_error_log_info{instance="a",device="nvme0",serial="S1",model="M"}
        values: 1x30
      - series: nvme_error_log_state{instance="a",device="nvme0",state="active"}
        values: 0x30
      - series: nvme_error_log_info{instance="a",device="nvme1",serial="S2",model="M"}
        values: 1x30
      - series: nvme_error_log_state{instance="a",device="nvme1",state="active"}
        values: 0x2 1x27
    alert_rule_test:
      - eval_time: 5m
        alertname: NvmeDriveUnwatched
      - eval_time: 15m
        alertname: NvmeDriveUnwatched
        exp_alerts: &alert6
          - exp_labels: {instance: a, device: nvme0, serial: S1, model: M, severity: warning}
            exp_annotations:
              summary: the error log of nvme0 (serial S1) on a is not watched

  - name: the module is unloaded
    input_series:
      - series: nvme_error_log_up{instance="a"}
        values: 1x19 0x30
      - series: node_nvme_info{instance="a",device="nvme0"}
        values: 1x50
    alert_rule_test:
      - eval_time: 19m
        alertname: NvmeErrorLogNotLoaded
      - eval_time: 25m
        alertname: NvmeErrorLogNotLoaded
      - eval_time: 35m
        alertname: NvmeErrorLogNotLoaded
        exp_alerts: &alert7
          - exp_labels: {instance: a, severity: warning}
            exp_annotations:
              summary: nvme_error_log is not loaded on a, or gives no metrics

  - name: a host has a drive, and none of these metrics
    input_series:
      - series: node_nvme_info{instance="a",device="nvme0"}
        values: 1x30
    alert_rule_test:
      - eval_time: 15m
        alertname: NvmeErrorLogNotLoaded
        exp_alerts: *alert7

  - name: the timer has stopped
    input_series:
      - series: node_textfile_mtime_seconds{instance="a",file="nvme_error_log.prom"}
        values: 0+60x20 1200x30
    alert_rule_test:
      - eval_time: 30m
        alertname: NvmeErrorLogMetricsStale
      - eval_time: 40m
        alertname: NvmeErrorLogMetricsStale
        exp_alerts: &alert8
          - exp_labels: {instance: a, file: nvme_error_log.prom, severity: warning}
            exp_annotations:
              summary: the metrics of nvme_error_log on a are no longer refreshed
