// SPDX-License-Identifier: GPL-2.0

//! Telling the new lines of `error_log` or `error_log_failures` from those that were read before.

use crate::model::{Line, Source};
use crate::render::json;
use crate::sources::sysfs;
use std::collections::BTreeMap;
use std::io::{self, Read};

/// The time and number of the newest line of each class that has been read.
///
/// The newest of all is not enough: it can be evicted while older media errors stay. Nor can
/// lines be compared by age, for both the clock and the drive's count can go back. But within a
/// class the oldest goes first, so the first line that was read before is one of these.
#[derive(Clone, Default, PartialEq)]
pub struct Cursor(pub BTreeMap<String, String>);

impl Cursor {
    /// The unseen lines, oldest first. Reading stops at the first known line.
    pub fn advance(&mut self, log: impl Read, source: Source) -> io::Result<Vec<Line>> {
        let mut new = Vec::new();
        for line in sysfs::lines(log, source) {
            let line = line?;
            let (class, identity) = mark(&line);
            if self.0.get(&class) == Some(&identity) {
                break;
            }
            new.push(line);
        }
        new.reverse();
        self.0.extend(new.iter().map(mark));
        Ok(new)
    }

    /// Moves past one line, which is the oldest of its file that it had not passed.
    pub fn pass(&mut self, line: &Line) {
        self.0.extend([mark(line)]);
    }
}

fn mark(line: &Line) -> (String, String) {
    let time = line.time.map(json::time).unwrap_or_default();
    let number = line.number.unwrap_or_default();
    (line.class().name().into(), format!("{time} {number}"))
}

#[cfg(test)]
mod tests {
    use super::*;
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    /// Lines whose clock runs backwards and whose count keeps restarting.
    fn log(history: &[u64]) -> String {
        let line = |n: &u64| {
            format!(
                "time={} error_count={} class={} lba={n}\n",
                jiff::Timestamp::from_second(1_000_000 - *n as i64 / 7).unwrap(),
                n % 7 + 1,
                if *n < 4 { "media" } else { "host" }
            )
        };
        history.iter().rev().map(line).collect()
    }

    fn advance(cursor: &mut Cursor, log: impl Read) -> Vec<u64> {
        cursor
            .advance(log, Source::Drive)
            .unwrap()
            .iter()
            .map(|r| r.lba.unwrap())
            .collect()
    }

    proptest! {
        #![proptest_config(ProptestConfig { cases: 20, rng_seed: RngSeed::Fixed(1), ..Default::default() })]

        #[test]
        fn each_line_comes_once_in_order(bursts in prop::collection::vec(0..40u64, 200)) {
            let mut cursor = Cursor::default();
            let (mut history, mut next) = (Vec::new(), 0);
            for burst in bursts {
                history.extend(next..next + burst);
                // The four oldest stand for media errors, which outlast the rest.
                while history.len() > 32 {
                    history.remove(4);
                }
                let unseen: Vec<_> = history.iter().copied().filter(|&n| n >= next).collect();
                prop_assert_eq!(advance(&mut cursor, log(&history).as_bytes()), unseen);
                prop_assert!(cursor.0.len() <= 2);
                next += burst;
            }
        }
    }

    #[test]
    fn reading_stops_at_the_first_known_line() {
        let history: Vec<_> = (0..10_000).collect();
        let mut cursor = Cursor::default();
        advance(&mut cursor, log(&history[..9_999]).as_bytes());
        let text = log(&history);
        let mut unread = text.as_bytes();
        assert_eq!(advance(&mut cursor, &mut unread), [9_999]);
        assert!(unread.len() > text.len() * 9 / 10);
    }
}
