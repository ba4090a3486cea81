// SPDX-License-Identifier: GPL-2.0

//! The readers of ext4, XFS and btrfs, on images. Mounts and layers are tested in the guest.

mod image;

use image::Image;
use proptest::prelude::RngCore;
use proptest::test_runner::{RngAlgorithm, TestRng};
use serde_json::Value;
use std::collections::BTreeSet;
use std::process::Command;

const WITH_CHECKSUMS: [&str; 3] = ["mkfs.ext4 -b 4096", "mkfs.xfs", "mkfs.btrfs -m single"];
const WITHOUT_CHECKSUMS: [&str; 4] = [
    "mkfs.ext2 -b 1024",
    "mkfs.ext4 -b 1024 -O ^metadata_csum,inline_data",
    "mkfs.xfs -m crc=0",
    "mkfs.btrfs -m single --csum xxhash",
];
const OTHERS: [&str; 11] = [
    "mkfs.ext3 -b 4096",
    "mkfs.ext4 -b 1024 -g 1024 -O meta_bg,^resize_inode,^flex_bg",
    "mkfs.ext4 -b 1024 -O bigalloc -C 4096",
    "mkfs.ext4 -b 2048 -I 128 -O ^64bit,sparse_super2,quota",
    "mkfs.ext4 -b 4096 -I 1024 -O inline_data,mmp",
    "mkfs.xfs -m rmapbt=0,reflink=0,finobt=0 -i sparse=0,nrext64=0",
    "mkfs.xfs -b size=1024 -n size=16384",
    "mkfs.xfs -s size=4096 -i size=2048 -n parent=1",
    "mkfs.btrfs -d dup -m dup --subvol volume",
    "mkfs.btrfs --mixed",
    "mkfs.btrfs -n 4096 -O ^skinny-metadata,^no-holes",
];

fn note(found: &Value) -> &str {
    found["note"].as_str().unwrap_or_default()
}

fn place(found: &Value) -> Option<(String, u64)> {
    Some((found["path"].as_str()?.into(), found["offset"].as_u64()?))
}

#[test]
#[ignore = "needs the lab; `make test` runs it"]
fn every_sector_of_every_file_is_found_and_no_other_is_called_data() {
    for name in WITH_CHECKSUMS
        .into_iter()
        .chain(WITHOUT_CHECKSUMS)
        .chain(OTHERS)
    {
        let image = Image::new(name);
        assert!(image.marks.len() >= 3600, "{name}: {}", image.marks.len());
        let sectors = Vec::from_iter(image.marks.keys().copied());
        for (found, mark) in image.locate(&sectors).iter().zip(image.marks.values()) {
            assert_eq!(place(found).as_ref(), Some(mark), "{name}: {found}");
        }
        // One at a time, since each hides what lies behind it.
        let others = image.other_sectors();
        for &sector in others.iter().step_by(others.len() / 25 + 1) {
            let found = &image.locate(&[sector])[0];
            let content = found["content"].as_str().unwrap_or_default();
            // btrfs leaves old blocks behind.
            let is_right = matches!(content, "metadata" | "directory")
                || (image.kind == "btrfs" && content == "free")
                || note(found).contains("in a bad block");
            assert!(is_right, "{name}: {found}");
        }
    }
}

#[test]
#[ignore = "needs the lab; `make test` runs it"]
fn metadata_is_named_and_what_lies_behind_it_is_not_read() {
    for (name, journal) in [
        ("mkfs.ext4 -b 4096", &b"\xc0\x3b\x39\x98"[..]),
        ("mkfs.xfs", b"\xfe\xed\xba\xbe"),
    ] {
        let image = Image::new(name);
        let entries = Vec::from_iter(image.other_sectors().into_iter().filter(|&sector| {
            // An inode of XFS may have what is left of the directory's first entries.
            let bytes = &image.bytes[sector as usize * 512..][..512];
            !bytes.starts_with(b"IN") && bytes.windows(8).any(|word| word == b"longlong")
        }));
        let asked = [
            image.sector_with(journal),
            image.sector_of("/large"),
            image.sector_of("/many/"),
        ];
        let found = image.locate(&[&asked[..], &entries].concat());
        assert!(note(&found[0]).contains("the journal"), "{}", found[0]);
        assert_eq!(found[1]["path"], "/large");
        assert!(
            found[2]["path"].is_null() && note(&found[2]).contains("a directory in a bad block"),
            "{}",
            found[2]
        );
        assert_eq!(found[3]["path"], "/many");
        assert_eq!(found[3]["content"], "directory");
        let last = &image.locate(&[image.bytes.len() as u64 / 512 - 1])[0];
        assert_eq!(last["content"], "free", "{name}");
    }
    let image = Image::new("mkfs.ext4 -b 4096");
    // The header of a leaf with 40 extents.
    let found = &image.locate(&[image.sector_with(b"\x0a\xf3\x28\x00\x54\x01")])[0];
    assert_eq!(found["path"], "/a/sparse");
    assert!(note(found).contains("the file's extents"), "{found}");
}

#[test]
#[ignore = "needs the lab; `make test` runs it"]
fn a_directory_is_found_whose_inode_comes_long_after_that_of_its_file() {
    let image = Image::new("mkfs.ext4 -b 1024 -g 1024 -N 512");
    for request in ["mkdir late", "link a/sparse late/moved", "unlink a/sparse"] {
        let mut debugfs = Command::new("debugfs");
        let done = debugfs
            .args(["-w", "-R", request])
            .arg(&image.path)
            .output();
        assert!(done.unwrap().status.success());
    }
    let found = &image.locate(&[image.sector_of("/a/sparse")])[0];
    assert_eq!(found["path"], "/late/moved", "{found}");
}

#[test]
#[ignore = "needs the lab; `make test` runs it"]
fn btrfs_is_read_from_the_second_copy_of_a_bad_block() {
    let image = Image::new("mkfs.btrfs -m dup");
    let file = image.sector_of("/a/b/c/d/deep");
    let copies = memchr::memmem::find_iter(&image.bytes, b"deep").map(|at| at as u64 / 512);
    let copies = Vec::from_iter(copies.filter(|sector| !image.marks.contains_key(sector)));
    let first_half = &copies[..copies.len() / 2];
    let found = image.locate(&[&[file], first_half].concat());
    assert_eq!(found[0]["path"], "/a/b/c/d/deep");
    assert!(found[0]["redundant"] == false && found[0]["repair"].is_null());
    let tree = found
        .iter()
        .find(|found| found["content"] == "metadata")
        .unwrap();
    assert!(
        tree["redundant"] == false && note(tree).contains("on the same device"),
        "{tree}"
    );
    assert!(tree["repair"]
        .as_str()
        .unwrap()
        .starts_with("btrfs scrub start"));

    let found = &image.locate(&[&[file], &copies[..]].concat())[0];
    assert!(
        found["path"].is_null() && note(found).contains("in a bad block"),
        "{found}"
    );
}

/// Changes a few bytes of the metadata at a time, and gives `check` the answers for some files.
/// `TEST_ROUNDS` says how often. Returns in how many rounds that made a difference.
fn damage(name: &'static str, check: impl Fn(&Value, &(String, u64))) -> usize {
    let image = Image::new(name);
    let rounds = std::env::var("TEST_ROUNDS").map_or(150, |text| text.parse().unwrap());
    let mut random = TestRng::deterministic_rng(RngAlgorithm::ChaCha);
    let mut below = |end: usize| random.next_u64() as usize % end;
    let (sectors, marks): (Vec<u64>, Vec<_>) = image.marks.iter().step_by(151).unzip();
    let whole = image.locate(&sectors);
    // What matters is what the search cannot do without.
    let blocks = BTreeSet::from_iter(image.other_sectors().into_iter().map(|sector| sector / 8));
    let matters = |block: &u64| {
        let asked = Vec::from_iter(sectors.iter().copied().chain(block * 8..block * 8 + 8));
        image.locate(&asked)[..sectors.len()] != whole
    };
    // Most of a structure is zeros or names, and its head matters most.
    let targets = |block: u64| {
        let is_number = |&at: &usize| !matches!(image.bytes[at], 0 | b'a'..=b'z');
        Vec::from_iter((block as usize * 4096..).take(4096).filter(is_number))
    };
    let blocks = Vec::from_iter(blocks.into_iter().filter(matters).map(targets));

    let mut differences = 0;
    for _ in 0..rounds {
        let block = &blocks[below(blocks.len())];
        let (count, reach) = (1 + below(8), block.len().min(1 << (4 + below(9))));
        let hit = Vec::from_iter((0..count).map(|_| block[below(reach)] + below(3)));
        for &at in &hit {
            let bytes = [0, 0xff, image.bytes[at] ^ (1 << below(8)), below(256) as u8];
            image.write(at as u64, &[bytes[below(4)]; 8][..[1, 1, 2, 8][below(4)]]);
        }
        let found = image.locate(&sectors);
        differences += usize::from(found != whole);
        found
            .iter()
            .zip(&marks)
            .for_each(|(found, mark)| check(found, mark));
        hit.iter()
            .for_each(|&at| image.write(at as u64, &image.bytes[at..at + 8]));
    }
    differences
}

#[test]
#[ignore = "needs the lab; `make test` runs it"]
fn damaged_metadata_gives_the_right_file_or_a_reason() {
    for name in WITH_CHECKSUMS {
        let differences = damage(name, |found, mark| match place(found) {
            Some(place) => assert_eq!(place, *mark, "{name}: {found}"),
            None => assert!(
                found["content"] != "free" && note(found).contains("failed a check"),
                "{name}: {found}"
            ),
        });
        assert!(differences > 10, "{name}: {differences}");
    }
}

/// Only the mount can then tell a wrong name from a right one.
#[test]
#[ignore = "needs the lab; `make test` runs it"]
fn damage_that_no_checksum_shows_is_survived() {
    for name in WITHOUT_CHECKSUMS {
        let differences = damage(name, |found, _| {
            assert!(
                found["path"].is_string() || !note(found).is_empty(),
                "{name}: {found}"
            );
        });
        assert!(differences > 10, "{name}: {differences}");
    }
}
