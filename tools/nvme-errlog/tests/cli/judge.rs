// SPDX-License-Identifier: GPL-2.0

//! The judgement by itself, as tables.

use jiff::{SignedDuration, Timestamp};
use nvme_errlog::judge::judge;
use nvme_errlog::model::Kind::{self, *};
use nvme_errlog::model::{
    Basis, Blocks, Cause, Drive, Fault, Forgotten, Judgement, Level, Observation, Scope, SelfTest,
    Sign, Smart, What, When,
};

const NOW: Timestamp = Timestamp::constant(1_800_000_000, 0);
const WEEK: i64 = 7 * 24;
const LIVE: Scope = Scope {
    now: Some(NOW),
    since: None,
};

fn ago(hours: i64) -> Timestamp {
    NOW - SignedDuration::from_hours(hours)
}

/// A fault with a reset, so many hours ago.
fn fault(kind: Kind, hours: i64, count: u64) -> Fault<'static> {
    Fault {
        resets: 1,
        ..Fault::counted(kind, When::At(ago(hours)), count)
    }
}

/// Each finding's verdict, cause and count.
fn findings(judgement: &Judgement) -> String {
    let all = judgement.findings.iter();
    Vec::from_iter(all.map(|it| format!("{} {} {}", it.level.name(), it.cause.name(), it.count)))
        .join(", ")
}

/// A drive of which those things were seen, each so many hours ago.
fn drive_with(observations: &[(i64, What)]) -> Drive {
    let seen = |(hours, what): &(i64, What)| Observation::new(When::At(ago(*hours)), what.clone());
    Drive {
        observations: observations.iter().map(seen).collect(),
        ..Drive::default()
    }
}

fn judged(observations: &[(i64, What)], faults: Vec<Fault<'static>>, scope: Scope) -> String {
    findings(&judge(&drive_with(observations), faults, scope))
}

#[test]
fn each_kind_has_its_cause_and_only_passing_trouble_lapses() {
    for (kind, new, lapses) in [
        (Lost, "critical lost", false),
        (Fatal, "critical device", false),
        (Media, "critical media", false),
        (Device, "critical device", false),
        (Dropout, "warning dropout", true),
        (Hang, "warning hang", true),
        (Missing, "warning missing", false),
        (Link, "warning link", true),
        (CorrectedLink, "ok link", true),
        (Platform, "warning platform", true),
        (FailedIo, "warning io", false),
        (Path, "warning fabric", true),
        (Vendor, "warning vendor", false),
        (Unclear, "unknown unreadable", false),
        (Junk, "unknown unreadable", false),
    ] {
        let after = |hours, scope| judged(&[], vec![fault(kind, hours, 1)], scope);
        let (new, cause) = (format!("{new} 1"), new.split(' ').nth(1).unwrap());
        assert_eq!(after(WEEK - 1, LIVE), new);
        assert_eq!(after(WEEK, Scope::default()), new, "in a file");
        assert_eq!(
            after(WEEK, LIVE),
            if lapses { format!("ok {cause} 1") } else { new }
        );
    }
    for kind in [Blank, Rejected, Doorbell] {
        assert_eq!(judged(&[], vec![fault(kind, 1, 1)], LIVE), "");
    }
}

#[test]
fn what_counts_is_how_much_happens_in_one_day() {
    for (kind, count, hours, expected) in [
        (Hang, 1, &[1, 2][..], "warning hang 2"),
        (Hang, 9, &[1], "warning hang 9"),
        (Hang, 1, &[1, 2, 25], "critical hang 3"),
        (Hang, 1, &[1, 2, 26], "warning hang 3"),
        (Hang, 1, &[1, 50, 51, 52], "critical hang 4"),
        (Hang, 1, &[1, 500, 501, 502], "warning hang 4"),
        (Dropout, 1, &[3, 1, 2], "critical dropout 3"),
        (CorrectedLink, 33, &[1, 2, 3], "ok link 99"),
        (CorrectedLink, 50, &[1, 2], "warning link 100"),
        (CorrectedLink, 50, &[1, 30, 60], "ok link 150"),
    ] {
        let faults = hours.iter().map(|&hours| fault(kind, hours, count));
        assert_eq!(judged(&[], faults.collect(), LIVE), expected, "{hours:?}");
    }
}

#[test]
fn the_worst_comes_first_and_then_what_threatens_the_data() {
    let smart = Smart {
        critical_warning: Some(0x0a),
        media_errors: Some(4),
        ..Smart::default()
    };
    let old = Fault::counted(Device, When::Unknown, 1);
    let faults = [Path, Hang, Media, Lost].map(|kind| fault(kind, 1, 1));
    assert_eq!(
        judged(
            &[(0, What::Smart(smart.into()))],
            [&faults[..], &[old]].concat(),
            LIVE
        ),
        "critical lost 1, critical device 1, critical media 1, warning device 1, warning media 4, \
         warning hang 1, warning fabric 1, warning temperature 1"
    );
}

#[test]
fn an_acknowledgement_accepts_what_had_been_seen_and_since_what_is_old() {
    let before = |hours| Fault::counted(Media, When::Before(ago(hours)), 1);
    let counted = Fault::counted(Media, When::Undated(None), 1);
    for (fault, after_ack, since) in [
        (fault(Media, 6, 1), "", ""),
        (fault(Media, 5, 1), "", "critical media 1"),
        (fault(Media, 4, 1), "critical media 1", "critical media 1"),
        (before(6), "", ""),
        (before(4), "warning media 1", ""),
        (counted, "", ""),
    ] {
        let acks = [(9, What::Ack(None)), (5, What::Ack(None))];
        assert_eq!(judged(&acks, vec![fault], LIVE), after_ack, "{fault:?}");
        let scope = Scope {
            since: Some(ago(5)),
            ..LIVE
        };
        assert_eq!(judged(&[], vec![fault], scope), since, "{fault:?}");
    }
}

fn warning(bits: u8) -> Smart {
    Smart {
        critical_warning: Some(bits),
        ..Smart::default()
    }
}

fn spare(left: u8) -> Smart {
    Smart {
        available_spare: Some(left),
        spare_threshold: Some(10),
        ..Smart::default()
    }
}

#[test]
fn smart_before_and_after_an_acknowledgement() {
    let well = Smart::default();
    let errors = |count| Smart {
        media_errors: Some(count),
        ..well
    };
    let failed_at = |hours| Smart {
        self_test: Some(SelfTest {
            has_failed: true,
            power_on_hours: Some(hours),
            failing_lba: None,
        }),
        ..well
    };
    // The first reading is before the acknowledgement or `--since`, and the others are after it.
    for (readings, whole_life, since, after_ack) in [
        ([errors(1); 3], "warning media 1", "", ""),
        (
            [errors(1), errors(1), errors(900)],
            "critical media 899",
            "critical media 899",
            "critical media 899",
        ),
        ([errors(5), errors(0), errors(0)], "", "", ""),
        (
            [warning(8); 3],
            "critical device 1",
            "critical device 1",
            "critical device 1",
        ),
        (
            [warning(2); 3],
            "warning temperature 1",
            "warning temperature 1",
            "",
        ),
        (
            [warning(2), well, warning(2)],
            "warning temperature 1",
            "warning temperature 1",
            "warning temperature 1",
        ),
        ([spare(15); 3], "warning wear 1", "warning wear 1", ""),
        (
            [spare(15), spare(15), spare(14)],
            "warning wear 1",
            "warning wear 1",
            "warning wear 1",
        ),
        (
            [failed_at(1), well, failed_at(1)],
            "critical device 1",
            "critical device 1",
            "",
        ),
        (
            [failed_at(1), well, failed_at(2)],
            "critical device 1",
            "critical device 1",
            "critical device 1",
        ),
    ] {
        let mut seen = Vec::from_iter(
            [9, 4, 0]
                .into_iter()
                .zip(readings.map(|it| What::Smart(it.into()))),
        );
        assert_eq!(judged(&seen, vec![], LIVE), whole_life, "{readings:?}");
        let scope = Scope {
            since: Some(ago(5)),
            ..LIVE
        };
        assert_eq!(judged(&seen, vec![], scope), since, "{readings:?}");
        seen.push((5, What::Ack(None)));
        assert_eq!(judged(&seen, vec![], LIVE), after_ack, "{readings:?}");
    }
    let rose_earlier = [(9, errors(1)), (7, errors(3)), (0, errors(3))]
        .map(|(at, it)| (at, What::Smart(it.into())));
    assert_eq!(
        judged(
            &rose_earlier,
            vec![],
            Scope {
                since: Some(ago(5)),
                ..LIVE
            }
        ),
        ""
    );
}

#[test]
fn each_bit_and_threshold_of_smart_has_its_verdict() {
    let well = Smart::default();
    let heat = |now| Smart {
        temperature: Some(now),
        temperature_threshold: Some(70),
        ..well
    };
    for (smart, expected) in [
        (warning(0), None),
        (warning(0x01), Some(Sign::SpareBelowThreshold)),
        (warning(0x02), Some(Sign::Temperature)),
        (warning(0x04), Some(Sign::Unreliable)),
        (warning(0x08), Some(Sign::ReadOnly)),
        (warning(0x10), Some(Sign::BackupFailed)),
        (warning(0x20), Some(Sign::PersistentMemory)),
        (warning(0x40), Some(Sign::OtherWarning(0x40))),
        (warning(0x80), Some(Sign::OtherWarning(0x80))),
        (spare(9), Some(Sign::SpareBelowThreshold)),
        (spare(10), Some(Sign::SpareNearThreshold)),
        (heat(69), None),
        (heat(70), None),
        (heat(71), Some(Sign::Temperature)),
    ] {
        let drive = drive_with(&[(0, What::Smart(smart.into()))]);
        let judgement = judge(&drive, vec![], LIVE);
        let signs = judgement.findings.iter().map(|it| match it.basis {
            Basis::Smart(sign) => sign,
            _ => panic!("{smart:?} has a finding that is not from SMART"),
        });
        assert_eq!(Vec::from_iter(signs), expected.as_slice(), "{smart:?}");
    }
}

#[test]
fn a_finding_from_smart_has_the_times_of_the_readings_that_showed_it() {
    let reading = |bits, errors| Smart {
        critical_warning: Some(bits),
        media_errors: Some(errors),
        ..Smart::default()
    };
    // The drive is read-only for a while, and then forgets it.
    let seen = [
        (9, 0, 2),
        (8, 0, 2),
        (7, 8, 3),
        (6, 8, 3),
        (5, 0, 6),
        (0, 0, 6),
    ]
    .map(|(hours, bits, errors)| (hours, What::Smart(reading(bits, errors).into())));
    let drive = drive_with(&seen);
    let judgement = judge(&drive, vec![], LIVE);
    assert_eq!(findings(&judgement), "critical device 1, critical media 4");
    let times = judgement.findings.iter().map(|it| (it.first, it.last));
    assert_eq!(
        Vec::from_iter(times),
        [(6, 6), (7, 5)].map(|(first, last)| (Some(ago(first)), Some(ago(last))))
    );
}

#[test]
fn bad_blocks_are_as_few_as_explain_the_faults() {
    for (ranges, expected) in [
        (&[(1, 7, 7), (1, 7, 7), (1, 0, 31)][..], 1),
        (&[(1, 7, 7), (1, 8, 8), (1, 0, 31)], 2),
        (&[(1, 7, 7), (2, 7, 7)], 2),
        (&[(1, 0, 9), (1, 9, 19), (1, 19, 29)], 2),
    ] {
        let faults = ranges.iter().map(|&(nsid, first, last)| Fault {
            blocks: Some(Blocks {
                nsid: Some(nsid),
                first,
                last,
            }),
            ..fault(Media, 1, 1)
        });
        let drive = Drive::default();
        let judgement = judge(&drive, faults.collect(), LIVE);
        assert!(
            matches!(judgement.findings[0].basis, Basis::Faults { blocks, .. } if blocks == expected),
            "{ranges:?}"
        );
    }
}

#[test]
fn the_verdict_of_a_lost_store_stands_until_it_is_acknowledged() {
    let verdict = |level, cause| What::Forgotten(Forgotten { level, cause });
    let older = (8, verdict(Level::Warning, Cause::Link));
    let newer = (5, verdict(Level::Critical, Cause::Media));
    for (hours, expected) in [
        (9, "critical media 1"),
        (6, "critical media 1"),
        (5, ""),
        (4, ""),
    ] {
        let mut history = vec![older.clone(), newer.clone()];
        let scope = Scope {
            since: Some(ago(hours)),
            ..LIVE
        };
        assert_eq!(judged(&history, vec![], scope), expected, "since {hours}");
        history.push((hours, What::Ack(None)));
        assert_eq!(judged(&history, vec![], LIVE), expected, "ack {hours}");
    }
}
