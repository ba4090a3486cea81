// SPDX-License-Identifier: GPL-2.0

//! The argument of `--since`.

use jiff::tz::TimeZone;
use jiff::Timestamp;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

const FORMS: &str = "give a time such as 2026-12-21, \"2026-12-21 09:56\" (UTC), \
                     2026-12-21T10:56:03+01:00, @1797846963, \"2 days ago\", 36h or now";

pub fn parse(text: &str) -> Result<Timestamp, String> {
    let text = text.trim();
    let time = match text.strip_prefix('@') {
        Some(seconds) => (seconds.parse().ok())
            .and_then(|seconds| Duration::try_from_secs_f64(seconds).ok())
            .and_then(|span| UNIX_EPOCH.checked_add(span)),
        None if text == "now" => Some(SystemTime::now()),
        None => absolute(text).or_else(|| relative(text)),
    };
    let time = time
        .and_then(|time| Timestamp::try_from(time).ok())
        .ok_or(FORMS)?;
    let now = Timestamp::now();
    if time <= now {
        return Ok(time);
    }
    let mut refusal = format!(
        "it is in the future, and would hide every fault; it is now {}",
        now.strftime("%F %T UTC")
    );
    let local = now.to_zoned(TimeZone::system());
    if !local.offset().is_zero()
        && !text.starts_with('@')
        && !text
            .get(10..)
            .is_some_and(|it| it.contains(['+', '-', 'Z']))
    {
        let offset = local.strftime("%:z");
        refusal +=
            &format!(", and a time with no offset is UTC: for this machine's zone, add {offset}");
    }
    Err(refusal)
}

fn absolute(text: &str) -> Option<SystemTime> {
    let (date, rest) = text.split_at_checked(10)?;
    let (clock, zone) = rest.split_at(rest.find(['+', '-', 'Z']).unwrap_or(rest.len()));
    let padding = " 00:00:00".get(clock.len()..).unwrap_or_default();
    let time = humantime::parse_rfc3339_weak(&format!("{date}{clock}{padding}")).ok()?;
    let Some(digits) = zone.strip_prefix(['+', '-']) else {
        return matches!(zone, "" | "Z").then_some(time);
    };
    let digits = digits.replace(':', "");
    let number: u64 = digits.parse().ok().filter(|_| digits.len() == 4)?;
    let offset = Duration::from_secs(number / 100 * 3600 + number % 100 * 60);
    if zone.starts_with('+') {
        return time.checked_sub(offset);
    }
    time.checked_add(offset)
}

fn relative(text: &str) -> Option<SystemTime> {
    let span = text.strip_prefix('-').or(text.strip_suffix(" ago"));
    SystemTime::now().checked_sub(humantime::parse_duration(span.unwrap_or(text)).ok()?)
}
