// SPDX-License-Identifier: GPL-2.0

use crate::support::{fails_with, Tree, CHECKOUT, MEDIA};
use std::fs;
use std::os::unix::fs::symlink;

/// Subsystem 0 is reached through nvme1 and nvme2, and nvme0 is another drive.
fn multipath() -> Tree {
    let tree = Tree::new();
    for name in ["nvme0", "nvme1", "nvme2"] {
        tree.controller(name, &[MEDIA]);
    }
    tree.device("block", "pci/nvme/nvme0/nvme5n1");
    tree.device("block", "pci/nvme/nvme0/nvme5n1/nvme5n1p2");
    tree.device("block", "virtual/block/loop0");
    tree.device("block", "virtual/nvme-subsys0/nvme0n1");
    tree.device("nvme-generic", "virtual/nvme-subsys0/ng0n1");
    for name in ["nvme1", "nvme2"] {
        let link = tree.path("devices/virtual/nvme-subsys0").join(name);
        symlink(tree.path("devices/pci/nvme").join(name), link).unwrap();
    }
    tree
}

#[test]
fn a_device_leads_to_its_controllers_whatever_its_number() {
    let tree = multipath();
    for (devices, expected) in [
        ("nvme0", "nvme0"),
        ("/dev/nvme1", "nvme1"),
        ("/dev/nvme5n1", "nvme0"),
        ("nvme5n1p2", "nvme0"),
        ("/dev/nvme0n1", "nvme1 nvme2"),
        ("/dev/ng0n1", "nvme1 nvme2"),
        ("nvme2 nvme0n1 /dev/nvme2", "nvme1 nvme2"),
    ] {
        let text = tree.output(&format!("show --json {devices}"));
        let names: Vec<_> = text
            .lines()
            .filter_map(|line| line.split('"').nth(3))
            .collect();
        assert_eq!(names.join(" "), expected, "{devices}");
    }
}

#[test]
fn a_wrong_device_gets_advice() {
    let tree = multipath();
    fails_with(
        tree.run("show nvme77"),
        "nvme77: no such device; choose from nvme0, nvme1, nvme2",
    );
    fails_with(tree.run("follow /dev/nvme77n1"), "no such device");
    fails_with(tree.run("show loop0"), "loop0 is not an NVMe device");
    let file = tree
        .command("show")
        .arg(format!("{CHECKOUT}/LICENSE"))
        .output()
        .unwrap();
    fails_with(file, "use `nvme-errlog decode`");
    fails_with(Tree::new().run("show"), "no NVMe controller");
}

#[test]
fn a_missing_module_gets_advice() {
    let tree = Tree::new();
    tree.device("nvme", "pci/nvme/nvme0");
    fails_with(tree.run("show nvme0"), "not watching nvme0");
    fails_with(tree.run("show"), "not watching nvme0");
    fs::remove_dir(tree.path("module/nvme_error_log")).unwrap();
    for words in ["show", "show nvme0", "follow", "metrics"] {
        fails_with(tree.run(words), "modprobe nvme_error_log");
    }
    fs::remove_dir_all(tree.path("class")).unwrap();
    fails_with(tree.run("show"), "no sysfs");
}

#[test]
fn one_unreadable_controller_does_not_hide_the_others() {
    let tree = multipath();
    tree.set("nvme1", "lost_count=many");
    let output = tree.run("show");
    let text = String::from_utf8_lossy(&output.stdout);
    assert!(
        text.contains("nvme0: 1 entry") && text.contains("nvme2: 1 entry"),
        "{text}"
    );
    assert!(String::from_utf8_lossy(&output.stderr).contains("lost_count is not a number"));
    assert_eq!(output.status.code(), Some(1));
}
