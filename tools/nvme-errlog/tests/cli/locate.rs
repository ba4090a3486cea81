// SPDX-License-Identifier: GPL-2.0

//! `locate` as far as a made-up sysfs leads. Mapped devices and files are tested in the guest.

use crate::support::{fails_with, Tree};
use serde_json::Value;
use std::fs;

/// nvme0, with namespace 5 of a million blocks of 4 KiB, and a partition from block 256 to 511.
fn tree(entries: &[&str]) -> Tree {
    let tree = Tree::with(entries);
    tree.device("block", "pci/nvme/nvme0/nvme0n1");
    tree.device("block", "pci/nvme/nvme0/nvme0n1/nvme0n1p1");
    tree.device("nvme-generic", "pci/nvme/nvme0/ng4n1");
    let dir = tree.path("class/block/nvme0n1");
    fs::create_dir(dir.join("queue")).unwrap();
    for (file, value) in [
        ("nsid", 5),
        ("size", 8_000_000),
        ("queue/logical_block_size", 4096),
        ("nvme0n1p1/start", 2048),
        ("nvme0n1p1/size", 2048),
    ] {
        fs::write(dir.join(file), format!("{value}\n")).unwrap();
    }
    tree
}

/// Each object's LBA, number of blocks and partition.
fn places(output: &str) -> Vec<String> {
    let place = |line| {
        let object: Value = serde_json::from_str(line).unwrap();
        assert!(object.get("note").is_some() && object.get("path").is_none());
        format!(
            "{} {} {}",
            object["lba"], object["blocks"], object["partition"]
        )
    };
    output.lines().map(place).collect()
}

#[test]
fn an_lba_is_the_namespaces_whichever_name_is_given() {
    for device in ["nvme0", "/dev/nvme0n1", "nvme0n1p1", "ng4n1"] {
        assert_eq!(
            places(&tree(&[]).output(&format!("locate --json {device} 255 0x100 511 512"))),
            [
                "255 null null",
                "256 null \"/dev/nvme0n1p1\"",
                "511 null \"/dev/nvme0n1p1\"",
                "512 null null"
            ]
        );
    }
}

#[test]
fn a_command_is_split_where_its_blocks_part_ways() {
    let unset = "class=media nsid=0 lba=0 cmd_nsid=5 cmd_slba=250 cmd_blocks=16 trigger=attach";
    let output = tree(&[unset, unset]).output("locate --json");
    assert_eq!(places(&output), ["250 6 null", "256 10 \"/dev/nvme0n1p1\""]);
    assert!(output.contains("before the module attached, and the block may hold something else"));

    let exact = tree(&[unset, "class=media nsid=5 lba=260"]).output("locate --json");
    assert_eq!(places(&exact), ["260 null \"/dev/nvme0n1p1\""]);
    let part = "class=media nsid=0 lba=0 cmd_nsid=5 cmd_slba=262 cmd_blocks=4";
    let narrowed = tree(&[unset, part]).output("locate --json");
    assert_eq!(places(&narrowed), ["262 4 \"/dev/nvme0n1p1\""]);
}

#[test]
fn the_blocks_of_the_store_count_until_they_are_acknowledged() {
    let tree = tree(&["class=media nsid=5 lba=260 trigger=command"]);
    tree.name("nvme0", "S0", "model");
    let store = format!("--store {}", tree.path("history.db").display());
    let recorded = tree.run(&format!("record --once {store}"));
    assert!(recorded.status.success(), "{recorded:?}");
    // As after a restart of the machine.
    fs::remove_file(tree.path("class/nvme/nvme0/error_log")).unwrap();
    fs::write(tree.path("class/nvme/nvme0/error_log"), "").unwrap();
    assert!(tree.output("locate S0").contains("no media error"));
    let stored = tree.output(&format!("locate --json {store} S0"));
    assert_eq!(places(&stored), ["260 null \"/dev/nvme0n1p1\""]);

    tree.output(&format!("ack {store} S0"));
    let afterwards = tree.output(&format!("locate {store} S0"));
    assert!(afterwards.contains("no media error"), "{afterwards}");
}

#[test]
fn what_is_no_place_is_said_to_be_none() {
    for (entry, words) in [
        ("class=media nsid=5 lba=0", "unset"),
        ("class=media nsid=5 lba=4294967295", "unset"),
        ("class=media nsid=5 lba=18446744073709551615", "unset"),
        ("class=media nsid=5 lba=1000000", "past the end"),
        (
            "class=media nsid=1 lba=300",
            "namespace 1 has no block device",
        ),
        ("class=host nsid=5 lba=300", "no media error"),
    ] {
        let output = tree(&[entry]).output("locate");
        assert!(output.contains(words) && !output.contains("p1"), "{output}");
    }
    let output = tree(&[]).output("locate nvme0 18446744073709551615");
    assert!(output.contains("past the end"), "{output}");
}

#[test]
fn a_wrong_command_line_is_refused() {
    let tree = tree(&[]);
    fails_with(tree.run("locate nvme7 1"), "no such device");
    assert_eq!(tree.run("locate nvme0 12x").status.code(), Some(2));
    tree.controller("nvme1", &[] as &[&str]);
    fails_with(tree.run("locate nvme1 1"), "no namespace");
}
