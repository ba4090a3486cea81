// SPDX-License-Identifier: GPL-2.0

//! Adding a batch to the store, in one transaction with the positions that it brings the store to.

use super::batch::{Batch, Key, Message, Position, Sighting, Stream};
use super::event::{self, Event, CHANGE, DRIVE, HOST, KEPT, LINK, LOST, ROUTINE, SMART};
use crate::model::pcie::Link;
use crate::model::{Arrival, Identity, Observation, Smart, Source, What, When};
use jiff::Timestamp;
use rusqlite::{params, Connection, OptionalExtension, Params, Result, Row};
use serde::de::DeserializeOwned;
use std::collections::{BTreeSet, VecDeque};

/// How many of a series' first events keep their rows for good.
const FIRST: i64 = 24;
/// How many routine readings are kept. By default that is a day's.
const KEPT_ROUTINE: u64 = 24;
/// Twice the longest log that a drive can have.
const FINGERPRINTS: usize = 512;
const MOST_DRIVES: i64 = 1024;
/// How many controllers that have left are known to have been taken in.
const MOST_CONTROLLERS: i64 = 4096;

/// `store` is in a transaction. If nothing is new, nothing is written.
pub fn add(store: &Connection, boot: &str, batch: &Batch) -> Result<()> {
    let writer = Writer { store, boot };
    writer.begin_boot()?;
    if let Some(present) = &batch.present {
        writer.add_departures(present, batch)?;
    }
    for (key, sighting) in &batch.controllers {
        writer.add_sighting(key, sighting)?;
    }
    writer.add_messages(batch)?;
    for (identity, seen) in &batch.others {
        if let Some(drive) = writer.drive(identity)? {
            writer.add_other(drive, seen)?;
        }
    }
    Ok(())
}

struct Writer<'a> {
    store: &'a Connection,
    boot: &'a str,
}

impl Writer<'_> {
    fn run(&self, sql: &str, values: impl Params) -> Result<usize> {
        self.store.prepare_cached(sql)?.execute(values)
    }

    fn find<T>(&self, sql: &str, values: impl Params) -> Result<Option<T>>
    where
        T: for<'r> TryFrom<&'r Row<'r>, Error = rusqlite::Error>,
    {
        let mut query = self.store.prepare_cached(sql)?;
        query.query_row(values, |row| row.try_into()).optional()
    }

    fn begin_boot(&self) -> Result<()> {
        let known = self.find::<(i64,)>("SELECT 1 FROM boot WHERE id = ?", [self.boot])?;
        if known.is_none() {
            (self.store).execute_batch("DELETE FROM controller; DELETE FROM boot")?;
            self.run("INSERT INTO boot (id) VALUES (?)", [self.boot])?;
        }
        Ok(())
    }

    /// Finds or adds a drive. One that did not get as far as giving its serial is taken for the
    /// drive that was last found at its address.
    fn drive(&self, identity: &Identity) -> Result<Option<i64>> {
        let Some(serial) = &identity.serial else {
            let sql = "SELECT id FROM drive WHERE address = ? AND is_fixed ORDER BY arrival DESC";
            return Ok(self.find(sql, [&identity.address])?.map(|(id,)| id));
        };
        let model = identity.model.as_deref().unwrap_or_default();
        let sql = "SELECT id FROM drive WHERE model = ? AND serial = ?";
        if let Some((id,)) = self.find(sql, [model, serial])? {
            return Ok(Some(id));
        }
        self.forget_a_drive()?;
        self.run(
            "INSERT INTO drive (model, serial, device, address, boot) VALUES (?, ?, ?, ?, ?)",
            params![model, serial, identity.name, identity.address, self.boot],
        )?;
        Ok(Some(self.store.last_insert_rowid()))
    }

    /// Makes room, by dropping the drive that has been gone longest, if possible one with no fault.
    fn forget_a_drive(&self) -> Result<usize> {
        self.run(
            "DELETE FROM drive WHERE (SELECT count(*) FROM drive) >= ? AND id = (
                 SELECT id FROM drive
                 WHERE id NOT IN (SELECT drive FROM controller WHERE NOT has_left)
                 ORDER BY id IN (
                     SELECT drive FROM series WHERE total > acknowledged
                     AND (kind LIKE '% %' OR kind IN ('media', 'device'))
                     AND (kind NOT LIKE 'host%' OR kind LIKE '% io%')
                 ), arrival LIMIT 1)",
            [MOST_DRIVES],
        )
    }

    fn add_sighting(&self, key: &Key, sighting: &Sighting) -> Result<()> {
        let Some(drive) = self.drive(&sighting.identity)? else {
            return Ok(());
        };
        let controller = match self.find(
            "SELECT id FROM controller WHERE drive = ? AND name = ? AND inode = ?",
            params![drive, key.name, key.inode],
        )? {
            Some((id,)) => id,
            None => self.add_arrival(drive, key, sighting)?,
        };
        for stream in &sighting.streams {
            self.add_stream(drive, controller, &key.name, stream)?;
        }
        if let Some((inode, total)) = sighting.lost {
            self.add_lost(drive, controller, inode, total)?;
        }
        match sighting.left {
            Some(time) => self.add_departure(drive, controller, &key.name, time),
            None => Ok(()),
        }
    }

    /// Returns the new controller.
    fn add_arrival(&self, drive: i64, key: &Key, sighting: &Sighting) -> Result<i64> {
        let identity = &sighting.identity;
        let arrival = What::Arrival(Box::new(Arrival {
            identity: identity.clone(),
            boot: self.boot.into(),
        }));
        self.add(
            drive,
            &Observation::new(When::At(sighting.arrived), arrival),
        )?;
        self.run(
            "UPDATE drive SET device = ?, firmware = ?, address = ?, slot = ?, is_fixed = ?,
                 has_left = 0, is_dismissed = 0, boot = ?,
                 arrival = (SELECT max(id) FROM event) WHERE id = ?",
            params![
                key.name,
                identity.firmware,
                identity.address,
                identity.slot,
                sighting.is_fixed,
                self.boot,
                drive
            ],
        )?;
        self.run(
            "INSERT INTO controller (drive, name, inode) VALUES (?, ?, ?)",
            params![drive, key.name, key.inode],
        )?;
        let controller = self.store.last_insert_rowid();
        self.run(
            "DELETE FROM controller WHERE has_left AND id < ?",
            [controller - MOST_CONTROLLERS],
        )?;
        Ok(controller)
    }

    fn add_departure(&self, drive: i64, controller: i64, name: &str, at: Timestamp) -> Result<()> {
        let sql = "UPDATE controller SET has_left = 1 WHERE id = ? AND NOT has_left";
        if self.run(sql, [controller])? > 0 {
            let departure = What::Departure(name.into());
            self.add(drive, &Observation::new(When::At(at), departure))?;
            self.set_if_gone(drive, "has_left")?;
        }
        Ok(())
    }

    /// Sets a column of the drive to whether all of its controllers have left.
    fn set_if_gone(&self, drive: i64, column: &str) -> Result<usize> {
        let present = "SELECT drive FROM controller WHERE NOT has_left";
        let sql = format!("UPDATE drive SET {column} = id NOT IN ({present}) WHERE id = ?");
        self.run(&sql, [drive])
    }

    /// For the controllers that left while nothing was recorded.
    fn add_departures(&self, present: &BTreeSet<Key>, batch: &Batch) -> Result<()> {
        let sql = "SELECT drive, id, name, inode FROM controller WHERE NOT has_left";
        let mut query = self.store.prepare_cached(sql)?;
        let rows: Result<Vec<_>> = query.query_map([], |row| row.try_into())?.collect();
        for (drive, controller, name, inode) in rows? {
            let key = Key { name, inode };
            if !present.contains(&key) && !batch.controllers.contains_key(&key) {
                self.add_departure(drive, controller, &key.name, Timestamp::now())?;
            }
        }
        Ok(())
    }

    /// `name` is the controller, the inode of the module's files, the source and the class.
    fn position(&self, name: (i64, i64, &str, &str)) -> Result<Position> {
        let position = self.find(
            "SELECT count, apart, last FROM position
             WHERE controller = ? AND inode = ? AND source = ? AND class = ?",
            name,
        )?;
        Ok(Position::of_row(position.unwrap_or_default()))
    }

    fn set_position(&self, name: (i64, i64, &str, &str), to: Position) -> Result<()> {
        let values = params![
            name.0,
            name.1,
            name.2,
            name.3,
            to.count as i64,
            to.apart as i64,
            to.last
        ];
        self.run("REPLACE INTO position VALUES (?, ?, ?, ?, ?, ?, ?)", values)?;
        Ok(())
    }

    fn add_lost(&self, drive: i64, controller: i64, inode: i64, total: u64) -> Result<()> {
        let stream = (controller, inode, DRIVE, LOST);
        let mut position = self.position(stream)?;
        if total <= position.count {
            return Ok(());
        }
        let mut gap = Observation::new(When::At(Timestamp::now()), What::Gap);
        (gap.count, position.count) = (total - position.count, total);
        self.add(drive, &gap)?;
        self.set_position(stream, position)
    }

    fn add_stream(&self, drive: i64, controller: i64, name: &str, stream: &Stream) -> Result<()> {
        let (source, class) = (event::name_of(stream.source), stream.class.name());
        let which = (controller, stream.inode, source, class);
        let before = self.position(which)?;
        let mut after = before.clone();
        let (known, evicted) = after.advance(stream);
        if after == before {
            return Ok(());
        }
        for evicted in evicted {
            self.add(drive, &evicted)?;
        }
        let new = stream.lines.iter().skip(known);
        self.add_lines(
            drive,
            new.map(|line| event::from_controller(name, line.clone())),
        )?;
        self.set_position(which, after)
    }

    /// Leaves out the entries that the drive has kept since they were stored.
    fn add_lines(&self, drive: i64, lines: impl Iterator<Item = Observation>) -> Result<()> {
        let blob = self.find("SELECT fingerprints FROM drive WHERE id = ?", [drive])?;
        let (blob,): (Vec<u8>,) = blob.unwrap_or_default();
        let mut known = VecDeque::from(event::fingerprints_in(&blob));
        for seen in lines {
            if let Some(entry) = seen.line().filter(|line| line.source == Source::Drive) {
                let fingerprint = event::fingerprint(entry);
                let is_known = known.contains(&fingerprint);
                if is_known && !seen.when.is_new() {
                    continue;
                }
                if !is_known {
                    known.push_back(fingerprint);
                }
                known.drain(..known.len().saturating_sub(FINGERPRINTS));
            }
            self.add(drive, &seen)?;
        }
        let new = Vec::from_iter(known.into_iter().flat_map(u64::to_le_bytes));
        if new != blob {
            let sql = "UPDATE drive SET fingerprints = ? WHERE id = ?";
            self.run(sql, params![new, drive])?;
        }
        Ok(())
    }

    fn add_messages(&self, batch: &Batch) -> Result<()> {
        let (next,): (u64,) = (self.find("SELECT next_message FROM boot", [])?).unwrap_or_default();
        let mut new = Vec::new();
        for ((identity, _), messages) in &batch.messages {
            let unknown = messages.iter().filter(|it| it.numbers[1] >= next);
            new.extend(unknown.map(|message| (identity, message)));
        }
        new.sort_by_key(|(_, message)| message.numbers);
        let mut end = next;
        for (identity, Message { numbers, seen }) in new {
            let Some(drive) = self.drive(identity)? else {
                continue;
            };
            let mut seen = seen.clone();
            if numbers[0] < next {
                seen.count = seen.count.min(numbers[1] - next + 1);
            }
            self.add(drive, &seen)?;
            end = end.max(numbers[1] + 1);
        }
        if end > next {
            self.run("UPDATE boot SET next_message = ?", [end])?;
        }
        Ok(())
    }

    fn add_other(&self, drive: i64, seen: &Observation) -> Result<()> {
        // It follows the ack of a drive whose controller is dead, and so as good as gone.
        if let What::Dead = seen.what {
            self.run("UPDATE drive SET is_dismissed = 1 WHERE id = ?", [drive])?;
        }
        let Some(mut event) = Event::of(seen) else {
            return Ok(());
        };
        match &seen.what {
            What::Line(_) => return self.add_lines(drive, [seen.clone()].into_iter()),
            What::Smart(smart) if self.last_change(drive)? == Some(steady(smart)) => {
                event.kind = ROUTINE.into();
            }
            What::Link(link) if self.has_link(drive, link)? => return Ok(()),
            _ => {}
        }
        self.insert(drive, &event)?;
        if let What::Ack(_) = seen.what {
            let sql = "UPDATE series SET acknowledged = total WHERE drive = ?";
            self.run(sql, [drive])?;
            self.set_if_gone(drive, "is_dismissed")?;
        }
        Ok(())
    }

    fn newest<T: DeserializeOwned>(
        &self,
        drive: i64,
        source: &str,
        kind: &str,
    ) -> Result<Option<T>> {
        let text = self.find::<(String,)>(
            "SELECT text FROM event JOIN series ON series.id = series
             WHERE drive = ? AND source = ? AND kind = ? ORDER BY number DESC",
            params![drive, source, kind],
        )?;
        Ok(text.and_then(|(text,)| serde_json::from_str(&text).ok()))
    }

    fn last_change(&self, drive: i64) -> Result<Option<Smart>> {
        Ok(self.newest(drive, SMART, CHANGE)?.as_ref().map(steady))
    }

    /// Whether the last reading says the same. The start of a boot is known only roughly.
    fn has_link(&self, drive: i64, link: &Link) -> Result<bool> {
        Ok(self.newest(drive, HOST, LINK)?.is_some_and(|last: Link| {
            let since = link.since;
            since.duration_since(last.since).abs().as_secs() < 2 && Link { since, ..last } == *link
        }))
    }

    fn add(&self, drive: i64, seen: &Observation) -> Result<()> {
        Event::of(seen).map_or(Ok(()), |event| self.insert(drive, &event))
    }

    /// Adds a row, and drops those that are then no longer among the newest of its series.
    fn insert(&self, drive: i64, event: &Event) -> Result<()> {
        let count = event.count.min(i64::MAX as u64) as i64;
        let (series, total, acknowledged): (i64, i64, i64) = (self.store)
            .prepare_cached(
                "INSERT INTO series (drive, source, kind, total) VALUES (?1, ?2, ?3, ?4)
                 ON CONFLICT DO UPDATE SET total = min(total, ?5 - ?4) + ?4
                 RETURNING id, total, acknowledged",
            )?
            .query_row(
                params![drive, event.source, event.kind, count, i64::MAX],
                |row| row.try_into(),
            )?;
        self.run(
            "REPLACE INTO event (series, number, time, text) VALUES (?, ?, ?, ?)",
            params![series, total - count, event.time, event.text],
        )?;
        let (first, kept) = match event.kind.as_str() {
            ROUTINE => (0, KEPT_ROUTINE),
            _ => (FIRST, KEPT),
        };
        // With a row on either side of the latest ack, none stands for events on both sides.
        self.run(
            "DELETE FROM event WHERE series = ?1 AND number >= ?2 AND number < ?3
             AND number NOT IN (?4 - 1, ?4)",
            params![series, first, total - count - kept as i64 + 1, acknowledged],
        )?;
        Ok(())
    }
}

/// A reading less the figures that move on a healthy drive.
fn steady(smart: &Smart) -> Smart {
    let is_hot = smart.temperature > smart.temperature_threshold.or(Some(i32::MAX));
    Smart {
        temperature: is_hot.then_some(0),
        num_err_log_entries: None,
        ..*smart
    }
}
