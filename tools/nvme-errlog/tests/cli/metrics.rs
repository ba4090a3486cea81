// SPDX-License-Identifier: GPL-2.0

use crate::support::{feed, success, Tree, CHECKOUT, FAILED_READ, MEDIA};
use std::fs;
use std::process::Command;

#[test]
fn every_counter_is_exact_and_needs_only_the_stats() {
    let tree = Tree::with(&[MEDIA]);
    tree.set(
        "nvme0",
        "device_count=2 path_count=3 host_count=18446744073709551615 vendor_count=5",
    );
    tree.set(
        "nvme0",
        "unknown_count=6 lost_count=7 evicted_count=8 aen_count=9 fetch_count=10",
    );
    tree.set("nvme0", "fetch_error_count=11 state=stopped");
    tree.failures("nvme0", &[FAILED_READ]);
    tree.set("nvme0", "failed_path_count=12 reset_count=13");
    tree.name("nvme0", "S1  ", "Some Drive  ");
    fs::remove_file(tree.path("class/nvme/nvme0/error_log")).unwrap();
    tree.device("nvme", "pci/nvme/nvme1");

    let text = tree.output("metrics");
    let samples: Vec<_> = text
        .lines()
        .filter_map(|l| l.strip_prefix("nvme_error_log_"))
        .collect();
    assert_eq!(
        samples.join("\n"),
        r#"up 1
info{device="nvme0",serial="S1",model="Some Drive"} 1
info{device="nvme1",serial="",model=""} 1
entries_total{device="nvme0",class="media"} 1
entries_total{device="nvme0",class="device"} 2
entries_total{device="nvme0",class="path"} 3
entries_total{device="nvme0",class="host"} 18446744073709551615
entries_total{device="nvme0",class="vendor"} 5
entries_total{device="nvme0",class="unknown"} 6
failures_total{device="nvme0",class="media"} 1
failures_total{device="nvme0",class="device"} 0
failures_total{device="nvme0",class="path"} 12
failures_total{device="nvme0",class="host"} 0
failures_total{device="nvme0",class="vendor"} 0
failures_total{device="nvme0",class="unknown"} 0
resets_total{device="nvme0"} 13
lost_total{device="nvme0"} 7
evicted_total{device="nvme0"} 8
aens_total{device="nvme0"} 9
fetches_total{device="nvme0"} 10
fetch_errors_total{device="nvme0"} 11
state{device="nvme0",state="pending"} 0
state{device="nvme0",state="active"} 0
state{device="nvme0",state="unsupported"} 0
state{device="nvme0",state="stopped"} 1
slots{device="nvme0"} 64
aen_armed{device="nvme0"} 1
verdict{serial="S1",model="Some Drive",cause="media"} 2
present{serial="S1",model="Some Drive"} 1"#
    );
}

#[test]
fn the_alerts_and_the_manual_name_the_metrics_that_exist() {
    let text = Tree::with(&[MEDIA]).output("metrics");
    let names = |text: &str| -> Vec<String> {
        let words = text.split(|c: char| !c.is_ascii_lowercase() && c != '_');
        words
            .filter(|word| word.starts_with("nvme_error_log_"))
            .map(Into::into)
            .collect()
    };
    let read = |path| fs::read_to_string(format!("{CHECKOUT}/{path}")).unwrap();
    let (exported, alerted) = (names(&text), names(&read("samples/prometheus/alerts.yml")));
    assert!(!alerted.is_empty() && alerted.iter().all(|name| exported.contains(name)));
    let documented = names(&read("Documentation/monitoring.rst"));
    assert!(exported.iter().all(|name| documented.contains(name)));
}

#[test]
#[ignore = "needs the lab; `make test` runs it"]
fn promtool_accepts_the_metrics_and_the_alerts() {
    let tree = Tree::with(&[MEDIA]);
    tree.controller("nvme1", &[MEDIA]);
    tree.failures("nvme1", &[FAILED_READ]);
    tree.name("nvme1", "\\\"\n", "é}");
    let text = tree.output("metrics");
    success(feed(
        Command::new("promtool").args(["check", "metrics"]),
        text.as_bytes(),
    ));
    let tests = format!("{CHECKOUT}/samples/prometheus/alerts-test.yml");
    let report = success(feed(
        Command::new("promtool").args(["test", "rules", &tests]),
        b"",
    ));
    assert!(report.contains("SUCCESS"), "{report}");
}

#[test]
fn a_discovery_controller_is_no_drive() {
    let tree = Tree::with(&[MEDIA]);
    tree.controller("nvme1", &[MEDIA]);
    assert!(tree.output("metrics").contains("nvme1"));
    fs::write(tree.path("class/nvme/nvme1/cntrltype"), "discovery\n").unwrap();
    assert!(!tree.output("metrics").contains("nvme1"));
}
