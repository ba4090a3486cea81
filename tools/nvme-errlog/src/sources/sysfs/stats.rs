// SPDX-License-Identifier: GPL-2.0

//! Reading `error_log_stats`.

use super::files::optional;
use crate::escape::printable;
use crate::model::{ByClass, State, Stats};
use crate::sources::line;
use errlog::spec::class::Class;
use std::path::Path;
use std::{fs, io};

pub fn read(dir: &Path) -> io::Result<Stats> {
    let text = |name: &str| {
        let bytes = fs::read(dir.join(name))?;
        io::Result::Ok(printable(bytes.trim_ascii()))
    };
    let number = |name: &str| {
        line::number(&text(name)?)
            .ok_or_else(|| io::Error::other(format!("error_log_stats/{name} is not a number")))
    };
    let by_class = |prefix: &str| {
        let mut counts = ByClass::default();
        for class in Class::ALL {
            counts[class as usize] = number(&format!("{prefix}{}_count", class.name()))?;
        }
        Ok(counts)
    };
    // In this order, a fetch that is counted has its entries counted too, and a controller
    // that goes away meanwhile is not taken for one with an old module.
    Ok(Stats {
        failed: optional(by_class("failed_"))?,
        resets: optional(number("reset_count"))?,
        timeouts: optional(number("timeout_count"))?,
        state: state(text("state")?),
        slots: number("slots")?,
        aen_armed: number("aen_armed")?,
        aens: number("aen_count")?,
        last_aen: number("last_aen")?,
        fetches: number("fetch_count")?,
        fetch_errors: number("fetch_error_count")?,
        by_class: by_class("")?,
        lost: number("lost_count")?,
        evicted: number("evicted_count")?,
    })
}

fn state(name: String) -> State {
    let known = State::KNOWN.into_iter().find(|state| state.name() == name);
    known.unwrap_or(State::Other(name))
}
