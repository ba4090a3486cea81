// SPDX-License-Identifier: GPL-2.0

//! Which drive a message is about, and what else in the input is about that drive.

use super::*;

const SMART: &str = "SMART/Health Information (NVMe Log 0x02)\nCritical Warning: 0x00\n\
    Media and Data Integrity Errors: 0\n\nError Information (NVMe Log 0x01, 16 of 64 entries)\n\
    No Errors Logged\n";
const REBOOT: &str = "Linux version 6.12.0 (builder) #1 SMP";

fn named(device: &str, serial: &str) -> String {
    format!("nvme_error_log: {device}: model \"Some Drive\", serial \"{serial}\"")
}

fn second(lines: &str) -> String {
    lines.replace("nvme0", "nvme1")
}

#[test]
#[rustfmt::skip]
fn a_drive_has_many_names_and_a_name_many_drives() {
    let elsewhere = "nvme nvme0: pci function 0000:06:00.0";
    let target = |name: &str| format!("nvme {name}: new ctrl: NQN \"nqn.2014-08.org.example:a\"");
    let path = "nvme0c1n1: Read(0x2) @ LBA 8, 1 blocks, Unrecovered Read Error (sct 0x2 / sc 0x81)";
    let head = "critical medium error, dev nvme0n1, sector 8 op 0x0:(READ)";
    let on = |host: &str, lines: &str| prefixed(&format!("Mar  3 09:12:44 {host} kernel: "), lines);
    judge(&[
        (&[ABORT, &second(BAD_BLOCK)], "warning: hang 1 | critical: media 1"),
        (&[BOOT, GIVEN_UP, BOOT], "critical: lost 1 | ok:"),
        (&[BOOT, BAD_BLOCK, elsewhere, ABORT], "critical: media 1 | warning: hang 1"),
        (&[BOOT, ABORT, REBOOT, &second(BOOT), &second(ABORT), elsewhere], "warning: hang 2 | ok:"),
        (&[&prefixed("[ 1.0] ", BOOT), &prefixed("[ 90.0] ", ABORT), &prefixed("[ 1.1] ", BOOT), ABORT], "warning: hang 2"),
        (&[BOOT, &named("nvme0", "A"), ABORT, REBOOT, BOOT, &named("nvme0", "B"), ABORT], "warning: hang 1 | warning: hang 1"),
        (&[&named("nvme0", "A"), ABORT, REBOOT, &named("nvme1", "A"), &second(ABORT)], "warning: hang 2"),
        (&[&target("nvme0"), &target("nvme1"), path, head], "critical: media 1"),
        (&[&target("nvme0"), BAD_BLOCK, "nvme nvme0: Removing ctrl: NQN \"a\"", "nvme nvme0: creating 2 I/O queues.", &target("nvme0")], "critical: media 1 | ok:"),
        (&[&on("one", ABORT), &on("two", ABORT), &on("one", RESET)], "warning: hang 1 | warning: hang 1"),
    ]);
}

#[test]
fn a_port_counts_only_for_the_drives_known_to_be_below_it() {
    let error = "pcieport 0000:00:1d.0: PCIe Bus Error: severity=Uncorrected (Non-Fatal)\n";
    let beside = "pci 0000:00:1c.0: PCI bridge to [bus 02]\nnvme nvme1: pci function 0000:02:00.0";
    let below = "pci 0000:00:1d.0: PCI bridge to [bus 03-06]\n\
        nvme nvme0: pci function 0000:05:00.0\nnvme nvme1: pci function 0000:06:00.0";
    judge(&[
        (&[BOOT, beside, error], "warning: link 1 | ok:"),
        (&[below, error], "warning: link 1 | warning: link 1"),
    ]);
    let output = run("check --json --file -", [error, ABORT].concat());
    assert_eq!(summary(&objects(&output)), "warning: hang 1");
    assert!(String::from_utf8_lossy(&output.stderr).contains("0000:00:1d.0 is not counted"));
}

#[test]
#[rustfmt::skip]
fn a_report_beside_the_messages_is_of_their_drive_unless_it_names_another() {
    let entry = "Error Information (NVMe Log 0x01, 16 of 64 entries)\n\
        0 90 2 0x0031 0xc502 0x000 1003 1 -";
    judge(&[
        (&[ABORT, RESET, READY, SMART], "warning: hang 1"),
        (&[ABORT, "# smartctl -a /dev/nvme0n1", SMART], "warning: hang 1"),
        (&[ABORT, "# smartctl -a /dev/nvme1", SMART], "ok: | warning: hang 1"),
        (&[BOOT, "# smartctl -a /dev/nvme1", SMART], "ok:"),
        (&[BAD_BLOCK, entry], "critical: media 1"),
        (&[BAD_BLOCK, &entry.replace("1003", "7000")], "critical: media 1, media 1"),
    ]);
}

#[test]
#[rustfmt::skip]
fn a_fault_in_the_modules_lines_too_counts_once() {
    let command = "sqid=2 cmdid=0x304d cmd_opcode=0x02 cmd_nsid=1 cmd_slba=1000 cmd_blocks=8";
    let media = format!("class=media status=unrecovered_read_error status_field=0x4281 {command}");
    let entry = format!("nvme_error_log: nvme0: error_count=1 {media} lba=1003 trigger=command");
    let failure = format!("nvme_error_log: nvme0: failure_count=1 {media}");
    let timeout = format!("nvme_error_log: nvme0: failure_count=1 class=path status_field=0x0371 {command} timed_out=1");
    let (name, hang) = (named("nvme0", "A"), [ABORT, RESET, &timeout, "\n", READY].concat());
    judge(&[
        (&[BAD_BLOCK, &name, &entry, &failure], "critical: media 1"),
        (&[BAD_BLOCK, &entry], "critical: media 1"),
        (&[BAD_BLOCK, BAD_BLOCK, &name, &failure], "critical: media 2"),
        (&[&name, &hang], "warning: hang 1"),
        (&[&name, &hang, &hang, &hang], "critical: hang 3"),
        (&[OFF_BUS, &name, &timeout, READY], "warning: dropout 1"),
        (&[OFF_BUS, &name, &timeout, GIVEN_UP], "critical: lost 1"),
        (&[ABORT, RESET, &name, &timeout, GIVEN_UP], "critical: lost 1, hang 1"),
        (&[BOOT, &name, &entry, BOOT, &named("nvme0", "B"), &timeout], "critical: media 1 | warning: hang 1"),
    ]);
    let verdict = &verdicts([BOOT, &name, "\n", GIVEN_UP].concat())[0];
    let names = ["model", "serial", "address"].map(|key| text(verdict, key));
    assert_eq!(names, ["Some Drive", "A", "0000:05:00.0"]);
}

#[test]
fn a_suspend_does_not_part_a_message_from_its_line_but_a_reboot_does() {
    use nvme_errlog::model::{pcie::Link, Drive, Observation, Source, What, When};
    use nvme_errlog::sources::{kernel::Log, line};
    let count = |boot: &str| {
        let mut log = Log::default();
        log.read(
            prefixed("2025-04-09T20:00:00Z ", BAD_BLOCK).as_bytes(),
            |_| {},
        );
        let mut observations = log.finish().drives.remove(0).observations;
        let failure = b"time=2025-04-09T12:00:00.000000Z failure_count=1 class=media sqid=1 \
            status_field=0x4281 cmd_opcode=0x02 cmd_slba=1000 cmd_blocks=8";
        let link = Link {
            since: boot.parse().unwrap(),
            ..Link::default()
        };
        observations.push(line::parse(failure, Source::Host).into());
        observations.push(Observation::new(When::Unknown, What::Link(link)));
        let drive = Drive {
            observations,
            is_live: true,
            ..Drive::default()
        };
        nvme_errlog::correlate::faults(&drive).len()
    };
    assert_eq!(
        ["2025-04-09T08:00:00Z", "2025-04-09T16:00:00Z"].map(count),
        [1, 2]
    );
}
