// SPDX-License-Identifier: GPL-2.0

//! When to try again after a fetch has failed, and when to give up.
//!
//! A fetch that fails is tried again after 100 ms, and then after twice as long each time. After a
//! rejection, two timeouts or five errors in a row, the controller is tried only seldom, until a
//! fetch succeeds. If it has never served the log and rejects it, or has gone down twice while the
//! log was being read, only a refresh tries again.
//!
//! ```text
//! Pending, Active ──error──▶ BackingOff ──too many errors──▶ Paused
//!            ▲                   │                             │
//!            ├──────success──────┴─────────────────────────────┘
//!            └──────refresh────── Unsupported, Halted ◀── from any state
//! ```

use super::error::FetchError;
use crate::errlog::time::{Nanos, MILLISECOND, SECOND};

/// Errors in a row, after which fetches pause.
pub const MAX_ERRORS: u32 = 5;

/// The same for those that are timeouts.
const MAX_TIMEOUTS: u32 = 2;

/// So many commands may be left unanswered, but for those of a refresh. Each holds an admin tag.
const MAX_UNANSWERED: u32 = 4;

/// The wait after the first error. It doubles with each one.
pub(super) const FIRST_BACKOFF: Nanos = 100 * MILLISECOND;

/// The first pause, which doubles too. Each try can add an entry to the log.
const FIRST_PAUSE: Nanos = 15 * SECOND;

/// The longest that a new trigger waits.
const LONGEST_PAUSE: Nanos = 45 * SECOND;

/// Why a fetch is wanted, as far as a pause cares.
#[derive(Clone, Copy, Eq, PartialEq)]
pub(super) enum Reason {
    /// A trigger has come since the last try.
    New,
    /// An Error event is still unserved. It masks all later ones, so no new trigger may come.
    Masked,
    /// Only triggers that have had their tries.
    Old,
}

/// The fetches that have failed in a row.
#[derive(Clone, Copy, Debug, Default, Eq, PartialEq)]
pub struct Errors {
    count: u32,
    timeouts: u32,
    /// When the last one ended. `None` once a late answer has shown that the drive was only busy.
    last: Option<Nanos>,
}

/// How a controller's fetches stand.
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
pub enum Retry {
    /// No fetch has ended yet.
    Pending,
    /// The last fetch succeeded.
    Active,
    /// The last few failed, and another follows soon.
    BackingOff(Errors),
    /// Too many have failed, and then so many more since.
    Paused(Errors, u32),
    /// It has gone down twice while its log was being read.
    Halted,
    /// It has never served the log, and cannot or will not.
    Unsupported,
}

impl Retry {
    /// The value of `error_log_stats/state`.
    pub const fn name(self) -> &'static str {
        match self {
            Self::Pending => "pending",
            Self::Active | Self::BackingOff(_) => "active",
            Self::Paused(..) | Self::Halted => "stopped",
            Self::Unsupported => "unsupported",
        }
    }

    pub(super) const fn has_given_up(self) -> bool {
        matches!(self, Self::Paused(..) | Self::Halted | Self::Unsupported)
    }

    /// The earliest time for a fetch that no user asked for, if there may be one.
    pub(super) fn allows_at(self, reason: Reason, unanswered: u32) -> Option<Nanos> {
        let doubled = |wait: Nanos, times| wait.saturating_mul(2u64.saturating_pow(times));
        let (errors, wait) = match self {
            Self::Pending | Self::Active => return Some(0),
            Self::Halted | Self::Unsupported => return None,
            Self::Paused(..) if unanswered >= MAX_UNANSWERED => return None,
            Self::BackingOff(errors) => (errors, doubled(FIRST_BACKOFF / 2, errors.count)),
            Self::Paused(errors, tries) => match reason {
                Reason::New => (errors, doubled(FIRST_PAUSE, tries).min(LONGEST_PAUSE)),
                Reason::Masked => (errors, doubled(FIRST_PAUSE, tries)),
                Reason::Old => return errors.last.is_none().then_some(0),
            },
        };
        Some(errors.last.map_or(0, |last| last.saturating_add(wait)))
    }

    /// The state after a fetch for `reason` has failed at `now`.
    pub(super) fn after(
        self,
        error: FetchError,
        now: Nanos,
        reason: Reason,
        unanswered: u32,
    ) -> Self {
        let add_to = |errors: Errors| Errors {
            count: errors.count.saturating_add(1),
            timeouts: errors
                .timeouts
                .saturating_add((error == FetchError::TimedOut).into()),
            last: Some(now),
        };
        let errors = match self {
            Self::Halted | Self::Unsupported => return self,
            Self::Pending | Self::Active => add_to(Errors::default()),
            Self::BackingOff(errors) => add_to(errors),
            Self::Paused(errors, tries) => {
                // A long run of new triggers must not put off the tries for a masked event.
                let most = if reason == Reason::New { 2 } else { u32::MAX };
                return Self::Paused(add_to(errors), tries.saturating_add(1).min(most));
            }
        };
        let is_too_many = errors.count >= MAX_ERRORS || errors.timeouts >= MAX_TIMEOUTS;
        if is_too_many || error.is_rejection() || unanswered >= MAX_UNANSWERED {
            Self::Paused(errors, 0)
        } else {
            Self::BackingOff(errors)
        }
    }

    /// Tells whether a late answer ends the wait. For a drive that is always late it soon does not.
    pub(super) fn answered_late(&mut self) -> bool {
        match self {
            Self::BackingOff(errors) | Self::Paused(errors, _) if errors.count < MAX_ERRORS => {
                errors.last = None;
                true
            }
            _ => false,
        }
    }
}
