// SPDX-License-Identifier: GPL-2.0

//! Reading what the store remembers.

use super::batch::{Key, Position};
use super::event::{self, Event, ARRIVAL, DEPARTURE, DRIVE, KEPT, KERNEL, LINK, OPERATOR, ROUTINE};
use crate::model::Identity;
use rusqlite::{params, Connection, OptionalExtension, Result};
use serde::{Deserialize, Serialize};

/// About how many rows a verdict is given, over all drives.
const BUDGET: u64 = 4000;
/// It is given this many of the newest rows of any series.
const LEAST: u64 = 4;
/// A gap in a link's readings looks like a burst of errors. After eight days that has lapsed.
const LEAST_LINKS: u64 = 8 * 24;
/// The kinds that a healthy drive has many of.
const UNEVENTFUL: [&str; 3] = [ARRIVAL, DEPARTURE, ROUTINE];

/// How many rows to read. The counts are exact either way.
#[derive(Clone, Copy, PartialEq)]
pub enum Detail {
    All,
    /// All rows, unless the store is too full for that to be quick.
    /// It has the time of `--since`.
    Verdict(Option<i64>),
}

pub type Wanted<'a> = &'a dyn Fn(&Identity) -> bool;

/// The store as it was at one moment.
#[derive(Default, Deserialize, Serialize)]
pub struct Contents {
    pub is_whole: bool,
    pub drives: Vec<Remembered>,
    /// The kernel's messages of this boot that have lower numbers are in the store.
    pub next_message: u64,
}

#[derive(Deserialize, Serialize)]
pub struct Remembered {
    pub id: i64,
    pub identity: Identity,
    pub is_fixed: bool,
    pub is_of_this_boot: bool,
    /// It was found later than any drive with a lower figure.
    pub arrival: i64,
    /// It was seen to leave, and has not come back.
    pub has_left: bool,
    /// It was acknowledged after it had gone.
    pub is_dismissed: bool,
    /// The time of the latest acknowledgement.
    pub ack: Option<i64>,
    pub fingerprints: Vec<u64>,
    /// Each with its controller, the inode of the module's files, the source and the class.
    pub positions: Positions,
    /// In the order in which they were stored.
    pub events: Vec<Event>,
}

/// Only the drives that `is_wanted` have their events.
pub fn contents(
    store: &mut Connection,
    boot: &str,
    detail: Detail,
    is_wanted: Wanted,
) -> Result<Contents> {
    let store = store.transaction()?;
    let mut contents = drives(&store, boot)?;
    contents.is_whole = detail == Detail::All;
    let limits = limits(&store, detail)?;
    for drive in (contents.drives.iter_mut()).filter(|it| is_wanted(&it.identity)) {
        drive.events = events(&store, drive, limits, detail)?;
    }
    Ok(contents)
}

/// The drives without their events.
fn drives(store: &Connection, boot: &str) -> Result<Contents> {
    let sql = "SELECT next_message FROM boot WHERE id = ?";
    let next_message = store.query_row(sql, [boot], |row| row.get(0)).optional()?;
    let mut query = store.prepare(
        "SELECT id, device, serial, nullif(model, ''), firmware, address, slot, is_fixed, boot,
                arrival, fingerprints, is_dismissed, has_left FROM drive ORDER BY id",
    )?;
    let drives = query.query_map([], |row| {
        let id = row.get(0)?;
        Ok(Remembered {
            id,
            identity: Identity {
                name: row.get(1)?,
                serial: row.get(2)?,
                model: row.get(3)?,
                firmware: row.get(4)?,
                address: row.get(5)?,
                slot: row.get(6)?,
            },
            is_fixed: row.get(7)?,
            is_of_this_boot: row.get::<_, String>(8)? == boot,
            is_dismissed: row.get(11)?,
            arrival: row.get(9)?,
            has_left: row.get(12)?,
            ack: newest(store, id, OPERATOR, "ack")?.map(|(_, time)| time),
            fingerprints: event::fingerprints_in(&row.get::<_, Vec<u8>>(10)?),
            positions: match next_message {
                Some(_) => positions(store, id)?,
                None => Vec::new(),
            },
            events: Vec::new(),
        })
    })?;
    Ok(Contents {
        is_whole: false,
        drives: drives.collect::<Result<_>>()?,
        next_message: next_message.unwrap_or_default(),
    })
}

/// The id and the time of a series' newest event.
fn newest(store: &Connection, drive: i64, source: &str, kind: &str) -> Result<Option<(i64, i64)>> {
    let mut query = store.prepare_cached(
        "SELECT event.id, time FROM event JOIN series ON series.id = series
         WHERE drive = ? AND source = ? AND kind = ? ORDER BY number DESC LIMIT 1",
    )?;
    (query.query_row(params![drive, source, kind], |row| row.try_into())).optional()
}

pub type Positions = Vec<((Key, i64, String, String), Position)>;

fn positions(store: &Connection, drive: i64) -> Result<Positions> {
    let mut query = store.prepare_cached(
        "SELECT name, controller.inode, position.inode, source, class, count, apart, last
         FROM controller JOIN position ON controller.id = controller
         WHERE drive = ? AND NOT has_left",
    )?;
    let rows = query.query_map([drive], |row| {
        let (name, inode, files, source, class, count, apart, last) = row.try_into()?;
        let position = Position::of_row((count, apart, last));
        Ok(((Key { name, inode }, files, source, class), position))
    })?;
    rows.collect()
}

/// Whether such events say nothing against a drive.
fn is_noise(source: &str, kind: &str) -> bool {
    let is_rejection =
        kind.starts_with("host") && (!kind.contains(" io") || kind.contains(" passthrough"));
    UNEVENTFUL.contains(&kind)
        || (source == DRIVE && is_rejection)
        || (source == KERNEL && !kind.contains(' '))
}

/// How many of the newest events to read: of each series of faults, and of each of noise. Noise
/// gets what the faults leave.
fn limits(store: &Connection, detail: Detail) -> Result<[u64; 2]> {
    const ALL: u64 = i64::MAX as u64;
    if detail == Detail::All {
        return Ok([ALL; 2]);
    }
    let mut totals = [Vec::new(), Vec::new()];
    let mut query = store.prepare("SELECT source, kind, total FROM series")?;
    for series in query.query_map([], |row| row.try_into())? {
        let (source, kind, total): (String, String, u64) = series?;
        totals[usize::from(is_noise(&source, &kind))].push(total);
    }
    let mut budget = BUDGET;
    Ok(totals.map(|totals| {
        let rows = |limit: u64| totals.iter().map(|&total| total.min(limit)).sum::<u64>();
        let mut limit = KEPT;
        while limit > LEAST && rows(limit) > budget {
            limit = (limit / 2).max(LEAST);
        }
        budget = budget.saturating_sub(rows(limit));
        // With all of the newest come the first, which a series keeps too.
        if limit == KEPT {
            ALL
        } else {
            limit
        }
    }))
}

/// Of each series: the first row, the newest, and those on either side of the latest ack and of
/// the time of `--since`.
fn events(
    store: &Connection,
    drive: &Remembered,
    limits: [u64; 2],
    detail: Detail,
) -> Result<Vec<Event>> {
    let mut series = store.prepare_cached(
        "SELECT id, source, kind, total, acknowledged FROM series WHERE drive = ?",
    )?;
    let mut first_since = store.prepare_cached(
        "SELECT number FROM event WHERE series = ? AND time >= ? ORDER BY number LIMIT 1",
    )?;
    let mut rows = store.prepare_cached(
        "SELECT id, number, time, text FROM event WHERE series = ?1 AND number >= ?2
         UNION ALL
         SELECT id, number, time, text FROM event
         WHERE series = ?1 AND number IN (0, ?3 - 1, ?3, ?4 - 1, ?4) AND number < ?2",
    )?;
    let mut events = Vec::new();
    for series in series.query_map([drive.id], |row| row.try_into())? {
        let (id, source, kind, total, acknowledged): (i64, String, String, u64, u64) = series?;
        let limit = limits[usize::from(is_noise(&source, &kind))];
        let limit = match kind.as_str() {
            LINK => limit.max(LEAST_LINKS),
            kind if detail != Detail::All && UNEVENTFUL.contains(&kind) => limit.min(LEAST),
            _ => limit,
        };
        let since: Option<u64> = match detail {
            Detail::Verdict(Some(time)) if total > limit => first_since
                .query_row([id, time], |row| row.get(0))
                .optional()?,
            _ => None,
        };
        let values = params![id, total.saturating_sub(limit), acknowledged, since];
        let rows = rows.query_map(values, |row| row.try_into())?;
        let mut rows: Vec<(i64, u64, i64, String)> = rows.collect::<Result<_>>()?;
        rows.sort_by_key(|&(_, number, ..)| number);
        let mut end = total;
        for (id, number, time, text) in rows.into_iter().rev() {
            // A clock that has been set back must not hide a fault behind an ack.
            let time = match drive.ack {
                Some(ack) if number < acknowledged => time.min(ack),
                Some(ack) => time.max(ack.saturating_add(1)),
                None => time,
            };
            let event = Event {
                source: source.clone(),
                kind: kind.clone(),
                time,
                text,
                count: end.saturating_sub(number),
            };
            events.push((id, event));
            end = number;
        }
    }
    events.sort_by_key(|&(id, _)| id);
    Ok(events.into_iter().map(|(_, event)| event).collect())
}
