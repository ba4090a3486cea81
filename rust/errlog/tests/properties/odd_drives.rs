// SPDX-License-Identifier: GPL-2.0

//! Drives that bend the specification neither blind the tracker nor make it invent a loss.

use crate::accounting::Host;
use crate::drive::{any_drive, any_slots, page, Drive, Slot, INVALID_FIELD, READ_ERROR};
use proptest::prelude::*;

/// Bursts that all fit the log, so that nothing is lost, each followed by a fetch.
fn run(drive: &mut Drive, host: &mut Host, bursts: &[usize]) {
    for length in bursts {
        drive.burst(length % drive.slots + 1);
        host.read(&drive.page());
    }
}

fn any_bursts() -> impl Strategy<Value = Vec<usize>> {
    prop::collection::vec(prop_oneof![0..3usize, 0..256usize], 1..8)
}

fn up_to(last: u64) -> Vec<u64> {
    (1..=last).collect()
}

proptest! {
    #![proptest_config(crate::seeded())]

    #[test]
    fn a_count_that_starts_again_is_no_loss(
        mut drive in any_drive(),
        lives in prop::collection::vec((any_bursts(), any::<bool>(), any::<bool>()), 2..5),
    ) {
        // Just below a rollover, a restart cannot be told from a loss.
        (drive.count, drive.top) = (drive.count % (1 << 31), u64::MAX);
        let mut host = Host::default();
        for (bursts, clears, is_reset) in lives {
            run(&mut drive, &mut host, &bursts);
            drive.count = 0;
            drive.log.retain(|_| !clears);
            if is_reset {
                host.tracker.reset();
            }
        }
        prop_assert_eq!((host.serials, host.lost), (up_to(drive.made), 0));
    }

    #[test]
    fn a_junk_count_is_shown_once_and_hides_nothing(
        mut drive in any_drive(),
        before in any_bursts(),
        after in any_bursts(),
        junk in (1u64 << 41..u64::MAX - (1 << 32), prop::sample::select(&[0, READ_ERROR][..])),
        stays_on_top: bool,
    ) {
        let mut host = Host::default();
        run(&mut drive, &mut host, &before);
        let junk = Slot::new(junk.0, junk.1);
        drive.log.push_front(junk);
        prop_assert_eq!(host.read(&drive.page()), [junk.count]);
        if stays_on_top && drive.slots > 1 {
            drive.log.pop_front();
            drive.slots -= 1;
            for length in after {
                drive.burst(length % drive.slots + 1);
                host.read(&page([&junk].into_iter().chain(&drive.log), drive.slots + 1));
            }
        } else {
            run(&mut drive, &mut host, &after);
        }
        prop_assert_eq!(host.serials.iter().filter(|&&serial| serial == 0).count(), 1);
        host.serials.retain(|&serial| serial != 0);
        prop_assert_eq!((host.serials, host.lost), (up_to(drive.made), 0));
    }

    #[test]
    fn a_log_in_ring_order_reports_each_entry_once(slots in any_slots(), bursts in any_bursts()) {
        let (mut drive, mut host) = (Drive::new(slots), Host::default());
        let mut ring = vec![Slot::default(); slots];
        for length in bursts {
            drive.burst(length % slots + 1);
            drive.log.iter().for_each(|slot| ring[(slot.serial as usize - 1) % slots] = *slot);
            host.read(&page(&ring, slots));
        }
        host.serials.sort_unstable();
        prop_assert_eq!((host.serials, host.lost), (up_to(drive.made), 0));
    }

    #[test]
    fn twins_on_a_page_do_not_come_again(
        pages in prop::collection::vec(prop::collection::vec((0..3u64, 0..3u16), 1..8), 1..6),
    ) {
        let mut host = Host::default();
        for entries in pages {
            let slot = |&(count, status): &(u64, u16)| Slot::new((count << 40) + 7, status);
            let page = page(&entries.iter().map(slot).collect::<Vec<_>>(), 8);
            host.read(&page);
            prop_assert_eq!(host.read(&page), []);
        }
    }

    #[test]
    fn any_page_is_new_only_once(
        pages in prop::collection::vec(prop::collection::vec(prop_oneof![Just(0), Just(0xff), any::<u8>()], 0..1100), 1..6),
    ) {
        let mut host = Host::default();
        for page in pages {
            host.read(&page);
            let lost = host.lost;
            prop_assert_eq!((host.read(&page), host.lost), (vec![], lost));
        }
    }
}

#[test]
fn junk_above_an_unused_slot_hides_nothing() {
    let junk = Slot::new(0x10ec_10ec_4231_3641, 0);
    let (first, second) = (Slot::new(1, 0), Slot::new(2, INVALID_FIELD));
    let mut host = Host::default();
    let unused = Slot::default();
    assert_eq!(host.read(&page(&[junk, unused, first], 8)), [1, junk.count]);
    assert_eq!(host.read(&page(&[second, junk, unused, first], 8)), [2]);
    assert_eq!(host.lost, 0);
}

#[test]
fn entries_that_differ_only_in_their_count_are_each_their_own() {
    let same = [3, 2, 1].map(|count| Slot::new(count, INVALID_FIELD));
    let mut host = Host::default();
    assert_eq!(host.read(&page(&same[1..], 4)), [1, 2]);
    assert_eq!(host.read(&page(&same, 4)), [3]);
}

#[test]
fn the_same_entry_after_each_clearing_reset_is_new() {
    let boot = page(&[Slot::new(1, INVALID_FIELD)], 16);
    let mut host = Host::default();
    for _ in 0..3 {
        assert_eq!(host.read(&boot), [1]);
        host.tracker.reset();
        assert_eq!(host.read(&page([], 16)), []);
    }
    assert_eq!(host.lost, 0);
}

#[test]
fn a_page_of_all_ones_is_one_entry() {
    let mut host = Host::default();
    assert_eq!(host.read(&[0xff; 4096]), [u64::MAX]);
    assert_eq!(host.read(&page(&[Slot::new(900, READ_ERROR)], 64)), [900]);
    assert_eq!(host.lost, 0);
}
