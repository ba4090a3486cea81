// SPDX-License-Identifier: GPL-2.0

//! The objects that `--json` prints. What is not known is left out.

use super::{advice, finding, verdict};
use crate::escape::safe;
use crate::model::{Basis, Cause, Drive, Identity, Judgement, Line, Source};
use crate::sources::line::number;
use jiff::Timestamp;
use serde::Serialize;
use serde_json::{Map, Value};

/// Keys whose values stay text even when they look like numbers.
const TEXT_KEYS: [&str; 2] = ["aen", "comm"];

#[derive(Serialize)]
struct Verdict {
    verdict: &'static str,
    exit_status: u8,
    cause: &'static str,
    reason: String,
    next_step: String,
    findings: Vec<Value>,
    firmware: Option<String>,
    address: Option<String>,
    slot: Option<String>,
    critical_warning: Option<u8>,
    media_errors: Option<Value>,
    num_err_log_entries: Option<Value>,
    percentage_used: Option<u8>,
    available_spare: Option<u8>,
    temperature: Option<i32>,
    reset_count: Option<u64>,
}

#[derive(Serialize)]
struct Finding {
    cause: &'static str,
    verdict: &'static str,
    count: Value,
    detail: String,
    first: Option<String>,
    last: Option<String>,
    blocks: Option<u64>,
}

/// The object of `check`.
pub fn verdict(drive: &Drive, judgement: &Judgement) -> Value {
    let findings = judgement.findings.iter().map(|it| Finding {
        cause: it.cause.name(),
        verdict: it.level.name(),
        count: exact(it.count),
        detail: safe(&finding::detail(drive, it)),
        first: it.first.map(time),
        last: it.last.map(time),
        blocks: match it.basis {
            Basis::Faults {
                blocks: blocks @ 1..,
                ..
            } if it.cause == Cause::Media => Some(blocks),
            _ => None,
        },
    });
    let smart = drive.smart().copied().unwrap_or_default();
    // In a page of zeros, 0 is not what is left of the spare capacity.
    let wear = Some(smart)
        .filter(|smart| !smart.is_blank())
        .unwrap_or_default();
    let identity = &drive.identity;
    let mut object = label(identity);
    object.extend(known(Verdict {
        verdict: judgement.level().name(),
        exit_status: judgement.level().exit_status(),
        cause: judgement.cause().name(),
        reason: safe(&verdict::reason(drive, judgement)),
        next_step: safe(&advice::next_step(drive, judgement)),
        findings: findings.map(|it| known(it).into()).collect(),
        firmware: identity.firmware.as_deref().map(safe),
        address: identity.address.as_deref().map(safe),
        slot: identity.slot.as_deref().map(safe),
        critical_warning: smart.critical_warning,
        media_errors: smart.media_errors.map(exact),
        num_err_log_entries: smart.num_err_log_entries.map(exact),
        percentage_used: wear.percentage_used,
        available_spare: wear.available_spare,
        temperature: smart.temperature,
        reset_count: drive.stats.as_ref().and_then(|stats| stats.resets),
    }));
    object.into()
}

/// The keys that say which drive an object is about.
pub fn label(identity: &Identity) -> Map<String, Value> {
    let names = [
        ("device", Some(&identity.name)),
        ("serial", identity.serial.as_ref()),
        ("model", identity.model.as_ref()),
    ];
    let pair = |(key, text): (&str, Option<&String>)| Some((key.into(), safe(text?).into()));
    names.into_iter().filter_map(pair).collect()
}

/// `object`, followed by the keys of `line` that it lacks.
pub fn line(mut object: Map<String, Value>, line: &Line) -> Map<String, Value> {
    if line.source == Source::Host {
        object.entry("source").or_insert("host".into());
    }
    for (key, text) in line.text.split(' ').filter_map(|word| word.split_once('=')) {
        let value = match number(text) {
            Some(number) if !TEXT_KEYS.contains(&key) => number.into(),
            _ => text.into(),
        };
        object.entry(key).or_insert(value);
    }
    object
}

/// As in the module's lines.
pub fn time(time: Timestamp) -> String {
    format!("{time:.6}")
}

/// The members of `object` that are not null.
pub fn known(object: impl Serialize) -> Map<String, Value> {
    let Ok(Value::Object(mut members)) = serde_json::to_value(object) else {
        return Map::new();
    };
    members.retain(|_, value| !value.is_null());
    members
}

/// A count of more than 64 bits is a string.
pub fn exact(count: u128) -> Value {
    u64::try_from(count).map_or(count.to_string().into(), Value::from)
}
