// SPDX-License-Identifier: GPL-2.0

//! When the next commit is due.
//!
//! The store may lie on the drive that fails. Each commit can then cause errors, which call for
//! another commit. So the pause doubles while commits fail, or while all that is new has come on
//! their heels.

use std::time::{Duration, Instant};

const LEAST: Duration = Duration::from_secs(1);
const MOST: Duration = Duration::from_secs(3600);
/// After a failure that has cost the drive nothing, as on a full disk.
const MOST_IF_HARMLESS: Duration = Duration::from_secs(10);
/// What comes this soon after a commit may have been caused by it.
const HEELS: Duration = Duration::from_millis(500);
/// So often in a row that can be chance.
const CHANCE: u32 = 3;

#[derive(Clone, Copy, Default)]
pub enum Pace {
    #[default]
    Start,
    /// `suspect` commits in a row have held nothing but what the one before may have caused.
    Written {
        end: Instant,
        suspect: u32,
    },
    Failed {
        end: Instant,
        pause: Duration,
    },
}

/// What waits to be written.
#[derive(Clone, Copy)]
pub struct News {
    /// When the latest of it came.
    pub came: Instant,
    /// Some of it cannot have been caused by a write.
    pub is_unrelated: bool,
}

impl Pace {
    pub fn due(self, news: News) -> Instant {
        match self {
            Self::Start => news.came,
            Self::Failed { end, pause } => end + pause,
            Self::Written { end, .. } => {
                let doublings = self.suspect(news).saturating_sub(CHANCE);
                end + MOST.min(LEAST * 2u32.saturating_pow(doublings))
            }
        }
    }

    pub fn written(self, news: News, end: Instant) -> Self {
        let suspect = self.suspect(news);
        Self::Written { end, suspect }
    }

    pub fn failed(self, is_harmless: bool, end: Instant) -> Self {
        let pause = match self {
            Self::Failed { pause, .. } => 2 * pause,
            _ => LEAST,
        };
        let pause = pause.min(if is_harmless { MOST_IF_HARMLESS } else { MOST });
        Self::Failed { end, pause }
    }

    fn suspect(self, news: News) -> u32 {
        match self {
            Self::Written { end, suspect } if !news.is_unrelated && news.came < end + HEELS => {
                suspect.saturating_add(1)
            }
            _ => 0,
        }
    }
}

#[cfg(test)]
mod tests {
    use crate::commands::record::pace::*;

    /// How many commits there are in a day, if news comes `delay` ms after each.
    fn commits(delay: u64, is_unrelated: bool, fails: Option<bool>) -> u32 {
        let start = Instant::now();
        let (mut pace, mut now, mut commits) = (Pace::Start, start, 0);
        while now < start + 24 * MOST {
            let came = now + Duration::from_millis(delay);
            let news = News { came, is_unrelated };
            now = pace.due(news).max(came);
            pace = fails.map_or(pace.written(news, now), |it| pace.failed(it, now));
            commits += 1;
        }
        commits
    }

    #[test]
    fn a_storm_is_written_once_a_second() {
        assert_eq!(commits(900, false, None), 86_401);
        assert_eq!(commits(1, true, None), 86_401);
    }

    #[test]
    fn commits_that_cause_errors_die_down() {
        assert!(commits(10, false, None) < 50);
        assert!(commits(10, true, Some(false)) < 50);
    }

    #[test]
    fn a_full_disk_is_soon_tried_again() {
        assert!((8_640..8_650).contains(&commits(10, false, Some(true))));
    }

    #[test]
    fn other_news_ends_the_wait() {
        let end = Instant::now();
        let pace = Pace::Written { end, suspect: 40 };
        let news = |ms| News {
            came: end + Duration::from_millis(ms),
            is_unrelated: false,
        };
        assert_eq!(pace.due(news(10)), end + MOST);
        assert_eq!(pace.due(news(5000)), end + LEAST);
    }
}
