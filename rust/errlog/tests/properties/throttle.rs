// SPDX-License-Identifier: GPL-2.0

//! The limits on uevents and kernel log lines.

use errlog::history::throttle::{LogLimit, UeventLimit};
use errlog::spec::class::Class;
use errlog::time::SECOND;
use proptest::prelude::*;

proptest! {
    #![proptest_config(crate::seeded())]

    #[test]
    fn uevents_are_a_second_apart_and_tell_the_worst_since_the_last(
        entries in prop::collection::vec((0..SECOND, prop::sample::select(&Class::ALL[..])), 0..60),
    ) {
        let (mut limit, mut unsent) = (UeventLimit::default(), Vec::new());
        let (mut now, mut last) = (0, None);
        for (pause, class) in entries.into_iter().chain([(SECOND, Class::Host)]) {
            now += pause;
            unsent.push(class);
            limit.note(class);
            let order = [Class::Media, Class::Device, Class::Path, Class::Vendor];
            let worst = order.into_iter().find(|class| unsent.contains(class));
            let expected = worst.filter(|_| last.is_none_or(|last| now >= last + SECOND));
            prop_assert_eq!(limit.take(now), expected);
            if expected.is_some() {
                limit.sent(now);
                (last, unsent) = (Some(now), Vec::new());
            }
        }
        prop_assert_eq!(limit.due(), None);
    }

    #[test]
    fn each_line_is_printed_or_counted(pauses in prop::collection::vec(0..SECOND / 4, 0..300)) {
        let (mut limit, mut now) = (LogLimit::default(), 0);
        let (mut printed, mut withheld) = (0, 0);
        for pause in &pauses {
            now += pause;
            withheld += limit.take(now).unwrap_or(0);
            printed += u64::from(limit.admit(Class::Path, now));
        }
        withheld += limit.take(now + 5 * SECOND).unwrap_or(0);
        prop_assert_eq!((printed + withheld, limit.due()), (pauses.len() as u64, None));
        prop_assert!(printed <= 10 * (now / (5 * SECOND) + 1));
    }
}

#[test]
fn the_first_of_a_class_is_printed_and_the_count_told_when_the_period_ends() {
    let mut limit = LogLimit::default();
    assert_eq!(
        (0..15)
            .filter(|_| limit.admit(Class::Vendor, SECOND))
            .count(),
        10
    );
    assert_eq!(
        [(); 2].map(|()| limit.admit(Class::Media, 2 * SECOND)),
        [true, false]
    );
    assert_eq!(
        (limit.due(), limit.take(6 * SECOND - 1)),
        (Some(6 * SECOND), None)
    );
    assert_eq!((limit.take(6 * SECOND), limit.due()), (Some(6), None));
}
