// SPDX-License-Identifier: GPL-2.0

//! Reading what the store remembers.

use super::batch::{Key, Position};
use super::event::{self, Event, ARRIVAL, DEPARTURE, KEPT, LINK, OPERATOR, ROUTINE};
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
    Verdict,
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
    let limit = limit(&store, detail)?;
    for drive in (contents.drives.iter_mut()).filter(|it| is_wanted(&it.identity)) {
        drive.events = events(&store, drive, limit, detail)?;
    }
    Ok(contents)
}

/// The drives without their events.
fn drives(store: &Connection, boot: &str) -> Result<Contents> {
    let sql = "SELECT next_message FROM boot WHERE id = ?";
    let next_message = store.query_row(sql, [boot], |row| row.get(0)).optional()?;
    let mut query = store.prepare(
        "SELECT id, device, serial, nullif(model, ''), firmware, address, slot, is_fixed, boot,
                arrival, fingerprints, is_dismissed FROM drive ORDER BY id",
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
            has_left: newest(store, id, event::HOST, DEPARTURE)?
                > newest(store, id, event::HOST, ARRIVAL)?,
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
        "SELECT name, controller.inode, position.inode, source, class, count, last
         FROM controller JOIN position ON controller.id = controller
         WHERE drive = ? AND NOT has_left",
    )?;
    let rows = query.query_map([drive], |row| {
        let (name, inode, files, source, class, count, last): (_, _, _, _, _, i64, _) =
            row.try_into()?;
        let count = count as u64;
        Ok((
            (Key { name, inode }, files, source, class),
            Position { count, last },
        ))
    })?;
    rows.collect()
}

/// How many of the newest events of each series to read.
fn limit(store: &Connection, detail: Detail) -> Result<u64> {
    if detail == Detail::All {
        return Ok(i64::MAX as u64);
    }
    let mut query = store.prepare("SELECT total FROM series WHERE kind NOT IN (?, ?, ?)")?;
    let totals = query.query_map(UNEVENTFUL, |row| row.get(0))?;
    let totals: Vec<u64> = totals.collect::<Result<_>>()?;
    let rows = |limit: u64| totals.iter().map(|&total| total.min(limit)).sum::<u64>();
    let mut limit = KEPT;
    while limit > LEAST && rows(limit) > BUDGET {
        limit = (limit / 2).max(LEAST);
    }
    // With all of the newest come the first, which a series keeps too.
    Ok(if limit == KEPT {
        i64::MAX as u64
    } else {
        limit
    })
}

/// The first row of each series, those on either side of the latest ack, and the `limit` newest.
fn events(
    store: &Connection,
    drive: &Remembered,
    limit: u64,
    detail: Detail,
) -> Result<Vec<Event>> {
    let mut series = store.prepare_cached(
        "SELECT id, source, kind, total, acknowledged FROM series WHERE drive = ?",
    )?;
    let mut rows = store.prepare_cached(
        "SELECT id, number, time, text FROM event WHERE series = ?1 AND number >= ?2
         UNION ALL
         SELECT id, number, time, text FROM event
         WHERE series = ?1 AND number IN (0, ?3 - 1, ?3) AND number < ?2",
    )?;
    let mut events = Vec::new();
    for series in series.query_map([drive.id], |row| row.try_into())? {
        let (id, source, kind, total, acknowledged): (i64, String, String, u64, u64) = series?;
        let limit = match kind.as_str() {
            LINK => limit.max(LEAST_LINKS),
            kind if detail == Detail::Verdict && UNEVENTFUL.contains(&kind) => limit.min(LEAST),
            _ => limit,
        };
        let values = params![id, total.saturating_sub(limit), acknowledged];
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
