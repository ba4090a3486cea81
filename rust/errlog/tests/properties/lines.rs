// SPDX-License-Identifier: GPL-2.0

//! The text of a line.

use crate::drive::Slot;
use errlog::history::captured::Captured;
use errlog::history::line::{Line, MAX_LENGTH};
use errlog::schedule::trigger::{Aen, Trigger};
use errlog::spec::command::{Comm, Command, Sender};
use errlog::spec::entry::{Entry, SIZE};
use errlog::spec::status::Status;
use errlog::time::Utc;
use proptest::prelude::*;
use std::collections::BTreeMap;
use std::num::NonZeroU32;

fn keys(captured: &Captured) -> BTreeMap<String, String> {
    let line = Line(captured).to_string();
    assert!(line.len() < MAX_LENGTH, "{line}");
    let mut keys = BTreeMap::new();
    for word in line.split(' ') {
        let (key, value) = word.split_once('=').unwrap();
        let is_plain = |c: char| c.is_ascii_graphic() && !"\"'=".contains(c);
        assert!(!value.is_empty() && value.chars().all(is_plain), "{line}");
        assert_eq!(keys.insert(key.into(), value.into()), None, "{line}");
    }
    keys
}

fn any_bytes<const N: usize>() -> impl Strategy<Value = [u8; N]> {
    let byte = prop_oneof![Just(0), Just(0xff), any::<u8>()];
    prop::collection::vec(byte, N).prop_map(|bytes| bytes.try_into().unwrap())
}

fn rejected(location: u16, dwords: [u32; 16]) -> Captured {
    let mut bytes = Slot::new(1, 0x6002).bytes();
    bytes[14..16].copy_from_slice(&location.to_le_bytes());
    Captured {
        entry: Entry::from_bytes(&bytes),
        cause: Some(Command::new(0, dwords, Status(0x6002))),
        ..Slot::default().captured()
    }
}

proptest! {
    #![proptest_config(crate::seeded())]

    #[test]
    fn any_entry_and_any_process_give_one_line_with_the_fields_as_they_were(
        bytes in any_bytes::<SIZE>(),
        dwords: [u32; 16],
        comm in prop_oneof![any_bytes(), Just(*b"a pid=1\n\"x\" \\y'z")],
        time: u64,
        result: u32,
    ) {
        let mut command = Command::new(1, dwords, Status(2));
        command.sender = Some(Sender { pid: NonZeroU32::MAX, comm: Comm(comm) });
        let keys = keys(&Captured {
            time: Utc(time),
            entry: Entry::from_bytes(&bytes),
            is_memory: false, is_backlog: false,
            trigger: Trigger::Aen,
            aen: Aen::from_result(result & !7).unwrap(),
            cause: Some(command),
        });
        let printed = |key| keys.get(key).map_or(0, |text: &String| match text.strip_prefix("0x") {
            Some(hex) => u64::from_str_radix(hex, 16).unwrap(),
            None => text.parse().unwrap(),
        });
        let field = |at: usize, size: usize| bytes[at..at + size].iter().rev().fold(0, |sum, &byte| (sum << 8) | u64::from(byte));
        for (key, at, size) in [
            ("error_count", 0, 8), ("sqid", 8, 2), ("cmdid", 10, 2), ("parm_error_location", 14, 2),
            ("lba", 16, 8), ("nsid", 24, 4), ("vs", 28, 1), ("trtype", 29, 1), ("cs", 32, 8),
            ("trtype_spec_info", 40, 2), ("log_page_version", 63, 1),
        ] {
            prop_assert_eq!(printed(key), field(at, size), "{}", key);
        }
        prop_assert_eq!((printed("status_field") << 1) | printed("phase_tag"), field(12, 2));
        let command_bytes = if bytes[63] > 0 { field(30, 2) } else { 0 };
        prop_assert_eq!((printed("opcode") << 8) | printed("csi"), command_bytes);
        prop_assert_eq!(printed("pid"), u64::from(u32::MAX));
    }

    #[test]
    fn parm_value_is_the_dword_unless_that_can_hold_an_address(byte in 1..64u16, bit in 0..8u16, mut dwords: [u32; 16]) {
        dwords[0] = (dwords[0] & !0xff) | 0x06;
        let (keys, dword) = (keys(&rejected((bit << 8) | byte, dwords)), usize::from(byte / 4));
        prop_assert_eq!(&keys["parm"], &format!("cdw{dword}:{}", byte % 4 * 8 + bit));
        let expected = (!(4..10).contains(&dword)).then(|| format!("{:#010x}", dwords[dword]));
        prop_assert_eq!(keys.get("parm_value"), expected.as_ref());
    }
}

#[test]
fn the_address_of_a_host_memory_buffer_is_not_kept() {
    let mut dwords = [0xffff_8880; 16];
    (dwords[0], dwords[10]) = (0x09, 0x0d);
    for byte in [52, 56] {
        assert_eq!(keys(&rejected(byte, dwords)).get("parm_value"), None);
    }
}

#[test]
fn a_tcp_data_header_is_not_taken_for_the_command() {
    let mut dwords = [0; 16];
    (dwords[0], dwords[1]) = (0x3007_0001, 1);
    dwords[10..].copy_from_slice(&[0x1818_0406, 0x2_0018, 0x3007, 0, 0x2_0000, 0]);
    let mut command = Command::new(1, dwords, Status(0x280));
    assert_eq!(command.lba_range(), None);
    assert!((10..16).all(|index| command.dword(index).is_none()));

    command.recover_range(1 << 32, 256);
    assert_eq!(command.lba_range(), Some((1 << 32, 256)));
    assert_eq!((command.dword(11), command.dword(12)), (Some(1), None));
}

#[test]
fn a_bad_block_gives_the_documented_line() {
    let mut bytes = Slot {
        sqid: 4,
        cmdid: 0xf223,
        lba: 0xd5b_c30a,
        ..Slot::new(0x167, 0x6281)
    }
    .bytes();
    bytes[24] = 1;
    let mut dwords = [0; 16];
    (dwords[0], dwords[1], dwords[10], dwords[12]) = (0xf223_0002, 1, 0xd5b_c300, 31);
    let captured = Captured {
        time: Utc(1_797_846_963_123_456_789),
        entry: Entry::from_bytes(&bytes),
        cause: Some(Command::new(4, dwords, Status(0x6281))),
        ..Slot::default().captured()
    };
    assert_eq!(
        Line(&captured).to_string(),
        "time=2026-12-21T09:56:03.123456Z error_count=359 class=media \
         status=unrecovered_read_error command=read sqid=4 cmdid=0xf223 nsid=1 lba=224117514 \
         status_field=0x6281 phase_tag=0 sct=0x2 sc=0x81 more=1 dnr=1 parm_error_location=0x0000 \
         trigger=command cmd_opcode=0x02 cmd_nsid=1 cmd_slba=224117504 cmd_blocks=32"
    );
}

#[test]
fn dates_cross_leap_days_and_centuries() {
    for (seconds, text) in [
        (0, "1970-01-01T00:00:00"),
        (951_868_799, "2000-02-29T23:59:59"),
        (1_735_689_599, "2024-12-31T23:59:59"),
        (4_107_542_400, "2100-03-01T00:00:00"),
    ] {
        let time = Utc(seconds * 1_000_000_000 + 1999);
        assert_eq!(time.to_string(), format!("{text}.000001Z"));
    }
}
