# SPDX-License-Identifier: GPL-2.0
# Run with: promtool test rules alerts-test.yml

rule_files: [alerts.yml]

tests:
  - name: a fault alerts for an hour, also if it is older than the first scrape
    input_series:
      - series: nvme_error_log_entries_total{instance="a",device="nvme0",class="media"}
        values: 0x70 1x100
      - series: nvme_error_log_entries_total{instance="a",device="nvme1",class="device"}
        values: 3x170
      - series: nvme_error_log_entries_total{instance="a",device="nvme0",class="host"}
        values: 0+5x170
    alert_rule_test:
      - eval_time: 1m
        alertname: NvmeDriveFault
        exp_alerts:
          - exp_labels: {instance: a, device: nvme1, class: device, severity: critical}
            exp_annotations: {summary: nvme1 on a logged device errors}
      - eval_time: 72m
        alertname: NvmeDriveFault
        exp_alerts:
          - exp_labels: {instance: a, device: nvme0, class: media, severity: critical}
            exp_annotations: {summary: nvme0 on a logged media errors}
      - eval_time: 140m
        alertname: NvmeDriveFault

  - name: a loss alerts, and the counter's restart at a reboot does not
    input_series:
      - series: nvme_error_log_lost_total{instance="a",device="nvme0"}
        values: 0x70 9x80 0x20
    alert_rule_test:
      - eval_time: 70m
        alertname: NvmeErrorLogEntriesLost
      - eval_time: 72m
        alertname: NvmeErrorLogEntriesLost
        exp_alerts:
          - exp_labels: {instance: a, device: nvme0, severity: warning}
            exp_annotations: {summary: nvme0 on a overwrote unread entries}
      - eval_time: 160m
        alertname: NvmeErrorLogEntriesLost

  - name: only the state stopped alerts
    input_series:
      - series: nvme_error_log_state{instance="a",device="nvme0",state="active"}
        values: 1 0
      - series: nvme_error_log_state{instance="a",device="nvme0",state="stopped"}
        values: 0 1
    alert_rule_test:
      - eval_time: 0m
        alertname: NvmeErrorLogStopped
      - eval_time: 1m
        alertname: NvmeErrorLogStopped
        exp_alerts:
          - exp_labels: {instance: a, device: nvme0, state: stopped, severity: warning}
            exp_annotations: {summary: the error log of nvme0 on a is no longer read}
