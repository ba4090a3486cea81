// SPDX-License-Identifier: GPL-2.0

//! SMART's total says where the count stood while the log was empty, and invents no loss.

use super::accounting::Host;
use crate::drive::{any_slots, page, Drive, Slot, READ_ERROR};
use errlog::tracking::SMART_SIZE;
use proptest::prelude::*;

/// The SMART page of a healthy drive at 300 K.
fn smart(total: u128) -> Vec<u8> {
    let mut page = vec![0; SMART_SIZE];
    page[1..5].copy_from_slice(&[0x2c, 0x01, 100, 10]);
    page[176..192].copy_from_slice(&total.to_le_bytes());
    page
}

/// A drive with an empty log, whose count goes on, and a host that has had its first look.
fn attach(slots: usize, count: u64, smart: &[u8]) -> (Drive, Host) {
    let (drive, mut host) = (
        Drive {
            count,
            ..Drive::new(slots)
        },
        Host::default(),
    );
    assert!(host.tracker.update(&drive.page()).unwrap().wants_smart);
    host.tracker.take_smart(smart);
    (drive, host)
}

fn lost_in_a_burst(slots: usize, count: u64, smart: &[u8], length: usize) -> u64 {
    let (mut drive, mut host) = attach(slots, count, smart);
    drive.burst(length);
    host.read(&drive.page());
    host.lost
}

proptest! {
    #![proptest_config(crate::seeded())]

    #[test]
    fn captured_and_lost_are_all_that_came_since_attach(
        slots in any_slots().prop_map(|slots| slots.max(2)),
        count in prop_oneof![Just(0), 0..1u64 << 40],
        bursts in prop::collection::vec((prop_oneof![0..3usize, 0..700usize], any::<bool>()), 1..5),
    ) {
        let (mut drive, mut host) = attach(slots, count, &smart(count.into()));
        for (length, resets) in bursts {
            drive.burst(length);
            if resets {
                host.tracker.reset();
            }
            host.read(&drive.page());
        }
        prop_assert_eq!(host.serials.len() as u64 + host.lost, drive.made);
    }

    #[test]
    fn a_page_that_has_not_filled_has_lost_nothing(
        slots in any_slots(),
        (count, total) in (0..5000u64, 0..5000u128),
        length in 0..256usize,
    ) {
        prop_assert_eq!(lost_in_a_burst(slots, count, &smart(total), length % slots), 0);
    }

    #[test]
    fn a_total_that_is_ahead_of_the_count_invents_no_loss(
        slots in any_slots(),
        (count, ahead) in (0..5000u64, 0..1000u64),
        length in 0..700usize,
    ) {
        let lost = lost_in_a_burst(slots, count, &smart((count + ahead).into()), length);
        prop_assert!(lost <= (length.saturating_sub(slots) as u64).saturating_sub(ahead));
    }

    #[test]
    fn random_bytes_are_no_total(junk in prop::collection::vec(any::<u8>(), SMART_SIZE)) {
        prop_assert_eq!(lost_in_a_burst(64, 1000, &junk, 300), 0);
    }
}

#[test]
fn only_a_sound_page_with_a_believable_total_counts() {
    let with = |at: usize, byte| {
        let mut page = smart(1000);
        page[at] = byte;
        page
    };
    for (page, lost) in [
        (smart(1000), 236),
        (vec![0; SMART_SIZE], 0),
        (vec![0xff; SMART_SIZE], 0),
        (smart(1000)[..SMART_SIZE - 1].to_vec(), 0),
        (with(3, 101), 0),
        (with(4, 101), 0),
        (with(184, 1), 0),
    ] {
        assert_eq!(lost_in_a_burst(64, 1000, &page, 300), lost, "{page:?}");
    }
    for (count, lost) in [((1 << 20) - 1, (1 << 20) - 1), (1 << 20, 0)] {
        assert_eq!(lost_in_a_burst(64, count, &smart(0), 64), lost);
    }
    assert_eq!(
        lost_in_a_burst(1, 1000, &smart(0), 1),
        0,
        "one slot is always full"
    );
}

#[test]
fn a_page_of_zeros_counts_once_a_later_page_shows_that_it_was_true() {
    let without_health = |total| {
        let mut page = smart(total);
        page[1..5].fill(0);
        page
    };
    for (count, later, lost) in [
        (0, without_health(300), 236),
        (0, without_health(310), 236),
        (1000, without_health(300), 0),
        (1000, vec![0; SMART_SIZE], 0),
        (1000, smart(1300), 0),
    ] {
        let (mut drive, mut host) = attach(64, count, &[0; SMART_SIZE]);
        drive.burst(300);
        let page = drive.page();
        let news = host.tracker.update(&page).unwrap();
        assert_eq!((news.lost, news.wants_smart), (0, true));
        assert_eq!([(); 2].map(|()| host.tracker.take_smart(&later)), [lost, 0]);
    }
    let (mut drive, mut host) = attach(64, 0, &[0; SMART_SIZE]);
    drive.burst(64);
    assert!(!host.tracker.update(&drive.page()).unwrap().wants_smart);
}

#[test]
fn a_page_that_is_filled_with_junk_shows_no_loss() {
    let (_, mut host) = attach(4, 0, &smart(0));
    host.read(&page(
        &[9 << 40, 5 << 40, 7 << 40, 900].map(|count| Slot::new(count, READ_ERROR)),
        4,
    ));
    assert_eq!(host.lost, 0);
}

#[test]
fn smart_is_wanted_once_and_only_while_the_log_is_empty() {
    let (mut drive, mut host) = attach(8, 0, &[]);
    assert!(!host.tracker.update(&drive.page()).unwrap().wants_smart);

    let mut host = Host::default();
    drive.burst(1);
    assert!(!host.tracker.update(&drive.page()).unwrap().wants_smart);
    host.tracker.take_smart(&smart(0));
    drive.burst(8);
    host.read(&drive.page());
    assert_eq!(host.lost, 0);
}
