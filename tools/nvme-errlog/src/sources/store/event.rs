// SPDX-License-Identifier: GPL-2.0

//! An observation as a row of the store, and back.

use crate::model::kernel::Message;
use crate::model::{Arrival, Line, Observation, Source, Unkept, What, When};
use crate::sources::line;
use errlog::spec::class::Class;
use jiff::Timestamp;
use serde::{Deserialize, Serialize};

/// How many of a series' newest events keep their rows. The module holds 512 lines by default.
pub const KEPT: u64 = 1000;

pub const DRIVE: &str = "drive";
pub const HOST: &str = "host";
pub const KERNEL: &str = "kernel";
pub const SMART: &str = "smart";
pub const OPERATOR: &str = "operator";

pub const ARRIVAL: &str = "arrival";
pub const DEPARTURE: &str = "departure";
const FORGOTTEN: &str = "forgotten verdict";
pub const LOST: &str = "lost";
pub const LINK: &str = "link";
/// A reading that differs from the one before it in something that the verdict rests on.
pub const CHANGE: &str = "change";
/// Any other reading.
pub const ROUTINE: &str = "routine";

// Words in the kind of a line.
/// The module had evicted it before it could be read.
const EVICTED: &str = " evicted";
/// It had happened before anybody looked, or may have.
const BACKLOG: &str = " backlog";
const TIMEOUT: &str = " timeout";
const JUNK: &str = " junk";

#[derive(Deserialize, Serialize)]
pub struct Event {
    pub source: String,
    /// Events of one kind weigh alike in a verdict, so that one can stand for others.
    pub kind: String,
    pub time: i64,
    pub text: String,
    pub count: u64,
}

impl Event {
    /// `None` for what is worked out anew each time, and never stored.
    pub fn of(seen: &Observation) -> Option<Self> {
        let (source, mut kind, text) = match &seen.what {
            What::Line(line) => (name_of(line.source), kind_of(line), line.text.to_string()),
            What::Unkept(unkept) => {
                let timeout = unkept.like.as_ref().map_or("", |_| TIMEOUT);
                let kind = format!("{}{EVICTED}{timeout}", unkept.class.name());
                (name_of(unkept.source), kind, String::new())
            }
            What::Gap => (DRIVE, LOST.into(), String::new()),
            What::Smart(smart) => (SMART, CHANGE.into(), json(smart)),
            What::Forgotten(verdict) => (HOST, FORGOTTEN.into(), json(verdict)),
            What::Ack(note) => (OPERATOR, "ack".into(), json(note)),
            What::Arrival(arrival) => (HOST, ARRIVAL.into(), json(arrival)),
            What::Departure(name) => (HOST, DEPARTURE.into(), json(name)),
            What::Kernel(message) => (KERNEL, kind_of_message(message), json(message)),
            What::Link(link) => (HOST, LINK.into(), json(link)),
            What::Missing | What::Dead => return None,
        };
        if !seen.when.is_new() && matches!(seen.what, What::Line(_) | What::Unkept(_)) {
            kind += BACKLOG;
        }
        Some(Self {
            source: source.into(),
            kind,
            time: (seen.when.seen().unwrap_or_else(Timestamp::now)).as_microsecond(),
            text,
            count: seen.count,
        })
    }

    /// Adds what it stands for to `observations`. `None` if the row makes no sense.
    pub fn decode(&self, observations: &mut Vec<Observation>) -> Option<()> {
        let time = Timestamp::from_microsecond(self.time).ok()?;
        let what = match (self.source.as_str(), self.kind.as_str()) {
            (SMART, _) => What::Smart(parse(&self.text)?),
            (OPERATOR, _) => What::Ack(parse(&self.text)?),
            (KERNEL, _) => What::Kernel(parse(&self.text)?),
            (DRIVE, LOST) => What::Gap,
            (HOST, FORGOTTEN) => What::Forgotten(parse(&self.text)?),
            (HOST, LINK) => What::Link(parse(&self.text)?),
            (HOST, ARRIVAL) => What::Arrival(parse::<Box<Arrival>>(&self.text)?),
            (HOST, DEPARTURE) => What::Departure(parse(&self.text)?),
            (HOST, _) => return self.decode_line(Source::Host, time, observations),
            (DRIVE, _) => return self.decode_line(Source::Drive, time, observations),
            _ => return None,
        };
        // One reading says nothing of those that were dropped after it.
        let is_counted = matches!(what, What::Kernel(_) | What::Gap);
        let count = if is_counted { self.count } else { 1 };
        let when = When::At(time);
        observations.push(Observation { when, what, count });
        Some(())
    }

    fn decode_line(
        &self,
        source: Source,
        time: Timestamp,
        to: &mut Vec<Observation>,
    ) -> Option<()> {
        let when = if self.kind.ends_with(BACKLOG) {
            When::Before(time)
        } else {
            When::At(time)
        };
        let unkept = |class, like, count| Observation {
            when,
            what: What::Unkept(Box::new(Unkept {
                source,
                class,
                like,
            })),
            count,
        };
        if let Some((name, _)) = self.kind.split_once(EVICTED) {
            let class = Class::ALL.into_iter().find(|class| class.name() == name)?;
            to.push(unkept(
                class,
                self.kind.contains(TIMEOUT).then(timeout),
                self.count,
            ));
            return Some(());
        }
        let line = Line {
            is_junk: self.kind.contains(JUNK),
            ..line::parse(self.text.as_bytes(), source)
        };
        let others =
            (self.count > 1).then(|| unkept(line.class(), Some(line.clone()), self.count - 1));
        to.push(Observation::new(when, What::Line(line.into())));
        to.extend(others);
        Some(())
    }
}

/// Adds the controller's name to one of its lines. It may have another in the next boot.
pub fn from_controller(name: &str, mut line: Line) -> Observation {
    line.text = format!("device={name} {}", line.text).into();
    line.into()
}

/// Stands for any command that has timed out.
pub fn timeout() -> Line {
    line::parse(b"class=path timed_out=1", Source::Host)
}

pub fn name_of(source: Source) -> &'static str {
    match source {
        Source::Drive => DRIVE,
        Source::Host => HOST,
    }
}

/// The class, and whatever else the verdict on a line can turn on.
fn kind_of(line: &Line) -> String {
    let mut kind = line.class().name().to_owned();
    for (applies, word) in [
        (line.is_from_io_queue(), " io"),
        (line.status_field.is_none(), " event"),
        (
            line.is_passthrough && !line.is_drive_fault(),
            " passthrough",
        ),
        (line.is_ours(), " own"),
        (line.is_fabrics_command(), " fabrics"),
        (line.timed_out, TIMEOUT),
        (line.is_blank(), " blank"),
        (line.is_cancelled(), " cancelled"),
        (line.unshifted_status().is_some(), " unshifted"),
        (line.is_junk, JUNK),
    ] {
        if applies {
            kind += word;
        }
    }
    kind
}

/// Its name, and what it counts as.
pub fn kind_of_message(message: &Message) -> String {
    let Some(weight) = message.weight else {
        return message.name().into();
    };
    let reset = if weight.is_reset { " reset" } else { "" };
    let revises = weight.revises.map(|kind| format!(" revises {kind:?}"));
    let kind = format!("{} {:?}{reset}", message.name(), weight.kind);
    (kind + &revises.unwrap_or_default()).to_lowercase()
}

/// Stands for an entry as the drive holds it, whenever and by whomever that is read.
pub fn fingerprint(entry: &Line) -> u64 {
    let fields = [
        entry.number,
        entry.sqid.map(u64::from),
        entry.cmdid.map(u64::from),
        entry.status_field.map(|status| status.0.into()),
        entry.nsid.map(u64::from),
        entry.lba,
    ];
    // FNV-1a. The standard library's hashes may change from one release to the next.
    let bytes = (fields.into_iter()).flat_map(|field| field.unwrap_or(u64::MAX).to_le_bytes());
    bytes.fold(0xcbf2_9ce4_8422_2325, |hash, byte| {
        (hash ^ u64::from(byte)).wrapping_mul(0x100_0000_01b3)
    })
}

pub fn fingerprints_in(blob: &[u8]) -> Vec<u64> {
    let words = blob.chunks_exact(8).filter_map(|word| word.try_into().ok());
    words.map(u64::from_le_bytes).collect()
}

fn json(value: &impl Serialize) -> String {
    serde_json::to_string(value).unwrap_or_default()
}

fn parse<'a, T: Deserialize<'a>>(text: &'a str) -> Option<T> {
    serde_json::from_str(text).ok()
}
