// SPDX-License-Identifier: GPL-2.0

//! The history against a plain list.

use crate::drive::{Slot, INVALID_FIELD, READ_ERROR};
use errlog::history::{Cursor, History};
use errlog::Heap;
use proptest::prelude::*;

/// Runs of faults or of noise.
pub fn any_faults() -> impl Strategy<Value = Vec<bool>> {
    let runs = prop::collection::vec((any::<bool>(), 1..40usize), 0..12);
    runs.prop_map(|runs| runs.into_iter().flat_map(|(is, n)| vec![is; n]).collect())
}

/// Adds an entry, whose count is its number in the order of capture.
pub fn push(history: &mut History<Heap>, is_fault: bool) {
    let status = if is_fault { READ_ERROR } else { INVALID_FIELD };
    history.reserve(1).unwrap();
    history.push(Slot::new(history.captured() + 1, status).captured());
}

fn counts(history: &History<Heap>, mut cursor: Cursor) -> Vec<u64> {
    let entries = std::iter::from_fn(|| history.next(&mut cursor));
    entries
        .map(|captured| captured.entry.error_count.get())
        .collect()
}

proptest! {
    #![proptest_config(crate::seeded())]

    #[test]
    fn noise_goes_first_but_the_newest_eight_stay(limit in 16..100usize, faults in any_faults()) {
        let (mut history, mut model) = (History::new(limit as u32), Vec::new());
        for (count, is_fault) in (1u64..).zip(faults) {
            push(&mut history, is_fault);
            model.push((count, is_fault));
            if model.len() > limit {
                let old_noise = model[..model.len() - 8].iter().position(|&(_, is)| !is);
                model.remove(old_noise.unwrap_or(0));
            }
            let expected: Vec<_> = model.iter().rev().map(|&(count, _)| count).collect();
            prop_assert_eq!(counts(&history, history.cursor()), expected);
            prop_assert_eq!(history.evicted(), count - model.len() as u64);
        }
    }

    #[test]
    fn a_cursor_goes_on_with_just_the_older_entries_that_are_left(
        limit in 16..100u32,
        before in any_faults(),
        taken in 0..60usize,
        after in any_faults(),
    ) {
        let mut history = History::new(limit);
        before.into_iter().for_each(|is_fault| push(&mut history, is_fault));
        let mut cursor = history.cursor();
        let passed = (0..taken).filter_map(|_| history.next(&mut cursor)).last();
        let below = passed.map_or(history.captured() + 1, |captured| captured.entry.error_count.get());
        for is_fault in after {
            push(&mut history, is_fault);
            let mut left = counts(&history, history.cursor());
            left.retain(|&count| count < below);
            prop_assert_eq!(counts(&history, cursor), left);
        }
    }
}
