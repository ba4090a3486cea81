// SPDX-License-Identifier: GPL-2.0

use crate::support::{Tree, MEDIA, REJECTED};

/// What follows the last table, as one line.
fn verdict(tree: &Tree, words: &str) -> String {
    let text = tree.output(words);
    assert!(text.lines().all(|line| line.len() <= 100), "{text}");
    text.rsplit("\n\n")
        .next()
        .unwrap()
        .trim_end()
        .replace("\n  ", " ")
}

fn from(comm: &str, count: usize) -> Vec<String> {
    vec![format!("{REJECTED} comm={comm}"); count]
}

#[test]
fn a_sender_is_named_only_for_more_than_half() {
    for (smartd, nvme, summary) in [
        (400, 12, "412 rejected commands (most from smartd)"),
        (2, 2, "4 rejected commands"),
        (0, 3, "3 rejected commands from nvme"),
        (1, 0, "1 rejected command from smartd"),
    ] {
        let tree = Tree::with(&[from("smartd", smartd), from("nvme", nvme)].concat());
        let text = verdict(&tree, "show");
        let expected = format!("Verdict: ok: only harmless errors: {summary}; SMART was not seen.");
        assert!(text.contains(&expected), "{text}");
    }
}

#[test]
fn only_rejected_commands_clear_the_drive() {
    for (class, judgement) in [
        ("media", "critical: 1 new media error"),
        ("device", "critical: 1 new device error"),
        ("path", "warning: 1 new path error"),
        ("vendor", "warning: 1 new vendor-specific error"),
        ("unknown", "unknown: 1 entry that cannot be judged"),
        ("invented_later", "unknown: 1 entry that cannot be judged"),
    ] {
        let text = verdict(
            &Tree::with_recent(&[REJECTED, &format!("class={class} status=x")]),
            "show",
        );
        assert!(
            text.contains(&format!("2 entries. Verdict: {judgement}")),
            "{text}"
        );
        assert!(text.ends_with("Harmless: 1 rejected command."), "{text}");
    }
}

#[test]
fn an_aborted_command_is_not_called_rejected() {
    let tree = Tree::with(&[REJECTED, "class=host status=command_abort_requested sqid=0"]);
    assert!(verdict(&tree, "show").contains("2 rejected or aborted commands"));
}

#[test]
fn evicted_entries_count() {
    let tree = Tree::with(&from("smartd", 16));
    tree.set("nvme0", "host_count=40 media_count=1 evicted_count=25");
    assert_eq!(
        verdict(&tree, "show"),
        "nvme0: 41 entries. \
         Verdict: warning: 1 media error of unknown age. Back up the data, and watch whether more \
         come. `check --since TIME` leaves out faults of unknown age. Harmless: 40 rejected commands. \
         25 entries evicted from the history: counted here, but not listed."
    );
}

#[test]
fn a_filter_does_not_change_the_verdict() {
    let tree = Tree::with(&[MEDIA, REJECTED]);
    let whole = verdict(&tree, "show");
    assert_eq!(
        verdict(&tree, "show --class host"),
        format!("{whole} --class hides 1 entry.")
    );
    assert_eq!(
        verdict(&tree, "show --class path"),
        format!("{whole} --class hides 2 entries.")
    );
}

#[test]
fn an_empty_log_comes_with_what_else_is_known() {
    for (stats, mention) in [
        (
            "state=active",
            "no entries; an empty log is no proof of health.",
        ),
        ("lost_count=9", "9 entries lost"),
        ("state=pending", "state is pending"),
        ("state=unsupported", "state is unsupported"),
        ("state=stopped", "/sys/class/nvme/nvme0/error_log_refresh"),
        ("state=newer", "state is newer"),
        (
            "aen_count=2 last_aen=0x00010300",
            "2 Error AENs; the latest was persistent_internal_error",
        ),
    ] {
        let tree = Tree::with(&[""; 0]);
        tree.set("nvme0", stats);
        let text = verdict(&tree, "show");
        assert!(text.contains(mention), "{text}");
    }
}

#[test]
fn the_verdicts_come_last_in_the_order_of_the_controllers() {
    let tree = Tree::new();
    tree.controller("nvme10", &[MEDIA]);
    tree.controller("nvme2", &[REJECTED]);
    let text = verdict(&tree, "show");
    let names: Vec<_> = text
        .lines()
        .filter_map(|line| line.split(':').next())
        .collect();
    assert_eq!(names, ["nvme2", "nvme10"]);
}
