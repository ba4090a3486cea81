// SPDX-License-Identifier: GPL-2.0

//! The contents of `error_log_stats`.

use errlog::schedule::trigger::Aen;
use errlog::spec::class::Class;

pub type ByClass = [u64; Class::ALL.len()];

#[derive(Clone, Default)]
pub struct Stats {
    pub state: State,
    pub slots: u64,
    pub aen_armed: u64,
    pub aens: u64,
    pub last_aen: u64,
    pub fetches: u64,
    pub fetch_errors: u64,
    pub by_class: ByClass,
    pub lost: u64,
    pub evicted: u64,
    /// Older releases of the module lack these.
    pub failed: Option<ByClass>,
    pub resets: Option<u64>,
    pub timeouts: Option<u64>,
}

impl Stats {
    pub fn last_event(&self) -> Option<Aen> {
        u32::try_from(self.last_aen).ok().and_then(Aen::from_result)
    }
}

/// Whether the module reads a controller's log.
#[derive(Clone, Debug, Default, PartialEq)]
pub enum State {
    #[default]
    Pending,
    Active,
    Unsupported,
    Stopped,
    /// One that a later release of the module has added.
    Other(String),
}

impl State {
    pub const KNOWN: [Self; 4] = [
        Self::Pending,
        Self::Active,
        Self::Unsupported,
        Self::Stopped,
    ];

    pub fn name(&self) -> &str {
        match self {
            Self::Pending => "pending",
            Self::Active => "active",
            Self::Unsupported => "unsupported",
            Self::Stopped => "stopped",
            Self::Other(name) => name,
        }
    }
}
