// SPDX-License-Identifier: GPL-2.0

//! One block that fails again and again, and many bad blocks.

use super::*;

const ONE: &str = "rewrite that block";
const MANY: &str = "plan to replace the drive";
const OPEN: &str = "if writes or more blocks fail";

fn sector(at: u64) -> String {
    format!("critical medium error, dev nvme0n1, sector {at} op 0x0:(READ)\n")
}

fn status(lba: u64) -> String {
    format!(
        "nvme0n1: Read(0x2) @ LBA {lba}, 1 blocks, Unrecovered Read Error (sct 0x2 / sc 0x81)\n"
    )
}

#[test]
#[rustfmt::skip]
fn the_sentence_and_the_advice_tell_them_apart() {
    let twelve = |line: fn(u64) -> String, step: u64| String::from_iter((0..12_u64).map(|n| line(8000 + n * step)));
    let entry = "nvme_error_log: nvme0: error_count=1 class=media sqid=1 nsid=1 lba=1000 \
        status_field=0x4281 trigger=command cmd_opcode=0x02 cmd_slba=1000 cmd_blocks=1\n";
    for (log, sentence, advice) in [
        (twelve(status, 0), "12 new media errors, all at one block", ONE),
        (twelve(status, 1), "12 new media errors at 12 different blocks", MANY),
        (twelve(sector, 0), "12 new media errors, perhaps all at one block", ONE),
        (twelve(sector, 100_000), "12 new media errors at 12 or more different blocks", MANY),
        (twelve(sector, 8), "12 new media errors in requests at 12 different sectors", OPEN),
        (entry.to_owned() + &twelve(sector, 0), "12 new media errors, perhaps all at one block", ONE),
        (entry.to_owned() + &sector(900_000), "2 new media errors at 2 or more different blocks", MANY),
        (status(8) + &status(8).replace("n1", "n2"), "2 new media errors at 2 different blocks", MANY),
        (sector(8) + &sector(8).replace("n1", "n2"), "2 new media errors at 2 or more different blocks", MANY),
        (entry.replace("nsid=1", "nsid=7") + &twelve(sector, 0), "12 new media errors, perhaps all at one block", ONE),
        (status(8).replace("Read(0x2)", "Write(0x1)"), "1 new media error (", MANY),
        (sector(8).replace("0x0:(READ)", "0x1:(WRITE)"), "1 new media error (", MANY),
    ] {
        let verdict = &verdicts(&log)[0];
        assert!(text(verdict, "reason").starts_with(sentence), "{log}{verdict}");
        assert!(text(verdict, "next_step").contains(advice), "{log}{verdict}");
    }
}
