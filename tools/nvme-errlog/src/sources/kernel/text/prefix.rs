// SPDX-License-Identifier: GPL-2.0

//! What dmesg, the journal and syslog put before a message: when, where, and whose it is.

use super::template::{number, one_line, Fields};
use crate::model::When;
use jiff::civil::{Date, Time};
use jiff::tz::{Offset, TimeZone};
use jiff::{SignedDuration, Timestamp, Zoned};
use memchr::{memchr, memchr_iter, memmem, memrchr_iter};

/// How each month's name begins, in the languages that Documentation/forms.rst lists.
const MONTHS: [&str; 12] = [
    "jan ene gen sty led oca tammi янв січ",
    "feb fev fév lut úno şub helmi фев лют",
    "mar mär mrt már bře maalis мар бер",
    "apr avr abr ápr kwi dub nis huhti апр кві",
    "may mai mag mei maj máj kvě touko мая май тра",
    "jun juin giu jún cze čen haz kesä июн чер",
    "jul juil lug júl lip čec tem heinä июл лип",
    "aug aoû ago sie srp ağu elo авг сер",
    "sep set szept wrz zář eyl syys сен вер",
    "oct okt out ott paź říj eki loka окт жов",
    "nov lis kas marras ноя лис",
    "dec dez déc dic des gru pro ara joulu дек гру",
];

/// The hours east of UTC for the names of zones that have one meaning. CST, IST and BST have several.
#[rustfmt::skip]
const ZONES: [(&str, i8); 19] = [
    ("UTC", 0), ("GMT", 0), ("WET", 0), ("WEST", 1), ("CET", 1), ("CEST", 2), ("EET", 2),
    ("EEST", 3), ("MSK", 3), ("JST", 9), ("KST", 9), ("AEST", 10), ("AEDT", 11), ("EDT", -4),
    ("EST", -5), ("MDT", -6), ("MST", -7), ("PDT", -7), ("PST", -8),
];

/// What the part of a prefix before the time since boot says.
#[derive(Clone, Default)]
struct Head {
    time: Option<Timestamp>,
    host: Option<Box<str>>,
    file: Option<Box<str>>,
    repeats: Option<u64>,
    /// Its facility is not the kernel's.
    is_users: bool,
    /// A program's name follows the date.
    has_tag: bool,
    names_kernel: bool,
}

#[derive(Clone, Copy)]
pub struct Prefix<'a> {
    pub when: When,
    pub uptime: Option<SignedDuration>,
    pub host: Option<&'a str>,
    /// The file's name that grep has put first.
    pub file: Option<&'a str>,
    /// The N of rsyslog's `message repeated N times`.
    pub repeats: Option<u64>,
    /// It has the word `kernel`, as the journal's and syslog's have and dmesg's has not.
    pub names_kernel: bool,
}

/// Reads prefixes. A date with no zone is local, and one with no year is the latest such date.
pub struct Prefixes {
    now: Zoned,
    /// In a storm most lines begin as the one before did.
    last: (Vec<u8>, Head),
}

impl Default for Prefixes {
    fn default() -> Self {
        let (now, last) = (Zoned::now(), Default::default());
        Self { now, last }
    }
}

impl Prefixes {
    /// `None` if the prefix shows that a process wrote the line.
    pub fn read(&mut self, prefix: &[u8]) -> Option<Prefix<'_>> {
        let prefix = prefix.trim_ascii_start();
        if let Some(record) = prefix
            .ends_with(b";")
            .then(|| Fields::of("#,#,#,*;", prefix))
            .flatten()
        {
            let uptime = record.decimal(2).map(SignedDuration::from_micros);
            let when = When::Undated(uptime);
            let (host, file) = (None, None);
            return Some(Prefix {
                when,
                uptime,
                host,
                file,
                repeats: None,
                names_kernel: false,
            })
            .filter(|_| is_kernels(record.decimal(0)));
        }
        let (mut head, uptime, mut tail) = split_at_uptime(prefix);
        // `journalctl -o short-monotonic` has the host after the time since boot.
        if tail.trim_ascii_end().ends_with(b" kernel:") {
            (head, tail) = (tail, &[]);
        }
        if self.last.0 != head {
            head.clone_into(&mut self.last.0);
            self.last.1 = self.head(head);
        }
        let head = &self.last.1;
        if head.is_users || has_tag(tail) || (head.has_tag && uptime.is_none()) {
            return None;
        }
        Some(Prefix {
            when: head.time.map_or(When::Undated(uptime), When::At),
            uptime,
            host: head.host.as_deref(),
            file: head.file.as_deref(),
            repeats: head.repeats,
            names_kernel: head.names_kernel,
        })
    }

    fn head(&self, head: &[u8]) -> Head {
        let kernel = find_word(head, "kernel").or_else(|| find_word(head, "vmunix"));
        let clock = find_clock(head);
        let seconds = unix_time(head);
        let after_time = clock.map(|at| &head[at..]).or(seconds.map(|it| it.1));
        // `journalctl -o short-full --no-hostname` has a weekday, a date, a time and a zone.
        let ends_with_zone = words(head).count() == 5
            && (words(head).nth(1)).is_some_and(|it| Fields::of("#-#-#", it).is_some());
        let host = kernel.and_then(|at| words(&head[..at]).next_back());
        let host = host.filter(|it| {
            is_host(it) && !ends_with_zone && (after_time.is_some() || head.starts_with(b" "))
        });
        let priority = Fields::of("<#>", head).and_then(|it| it.decimal(0));
        let mut fields = head.split(|&byte| byte == b':').map(<[u8]>::trim_ascii);
        let is_users = fields.any(|field| matches!(field, b"user" | b"daemon"));
        let file = memchr(b':', head).map(|end| &head[..end]);
        let is_file = |name: &&[u8]| {
            // `grep -n` has a line's number there.
            let is_word = name.iter().any(u8::is_ascii_alphabetic) && !name.contains(&b' ');
            is_word && clock > Some(name.len())
        };
        let repeated = memmem::find(head, b"message repeated");
        Head {
            repeats: repeated
                .and_then(|at| Fields::of("message repeated #", &head[at..])?.decimal(0)),
            file: file.filter(is_file).map(one_line),
            time: (clock.and_then(|at| self.time(&head[..at], &head[at..])))
                .or(seconds.map(|it| it.0)),
            host: host.map(one_line),
            names_kernel: kernel.is_some(),
            is_users: kernel.is_none() && (is_users || !is_kernels(priority)),
            has_tag: kernel.is_none() && after_time.is_some_and(has_tag),
        }
    }

    /// `clock` begins with `hh:mm:ss`.
    fn time(&self, before: &[u8], clock: &[u8]) -> Option<Timestamp> {
        let two = |at: usize| number::<i8>(&clock[at..at + 2], 10);
        let (nanos, after) = match &clock[8..] {
            [b'.' | b',', digits @ ..] => fraction(digits),
            after => (0, after),
        };
        let time = Time::new(two(0)?, two(3)?, two(6)?, nanos).ok()?;
        let iso = (before.len().checked_sub(11)).and_then(|at| Fields::of("#-#-#", &before[at..]));
        let date = match iso {
            Some(it) => Date::new(it.decimal(0)?, it.decimal(1)?, it.decimal(2)?).ok()?,
            None => self.date_in_words(before, after)?,
        };
        let zone = offset(after).map(TimeZone::fixed);
        let zone = zone.as_ref().unwrap_or(self.now.time_zone());
        zone.to_timestamp(date.to_datetime(time)).ok()
    }

    fn date_in_words(&self, before: &[u8], after: &[u8]) -> Option<Date> {
        let mut before = words(before).rev();
        let day = number(before.next()?, 10)?;
        let name = before
            .next()?
            .rsplit(|&it| it == b':' || it == b'>' || it == b'[')
            .next()?;
        let month = month(&String::from_utf8_lossy(name).to_lowercase())?;
        let year = |word: &[u8]| {
            let digits = word.split(|&it| it == b']').next()?;
            number(digits, 10).filter(|it| (1970..2200).contains(it))
        };
        if let Some(year) = (words(after).next().and_then(year)).or(before.next().and_then(year)) {
            return Date::new(year, month, day).ok();
        }
        // The other machine's zone may be a day ahead.
        let latest = self.now.date().tomorrow().ok()?;
        let dates = (0..=8).filter_map(|ago| Date::new(latest.year() - ago, month, day).ok());
        dates.into_iter().find(|&date| date <= latest)
    }
}

fn month(name: &str) -> Option<i8> {
    if let Some(digits) = name.strip_suffix(['月', '월']) {
        return digits.parse().ok();
    }
    // From December back, or the Finnish for November would be March.
    let is_named = |names: &&str| names.split(' ').any(|it| name.starts_with(it));
    Some(MONTHS.iter().rposition(is_named)? as i8 + 1)
}

/// The time of `journalctl -o short-unix`, and the text after it.
fn unix_time(text: &[u8]) -> Option<(Timestamp, &[u8])> {
    let it = Fields::of("#.#", text).filter(|it| it.bytes(0).len() == 10)?;
    let time = Timestamp::new(it.decimal(0)?, fraction(it.bytes(1)).0).ok()?;
    Some((time, it.rest))
}

/// Whether a logger has written this line.
pub fn is_stamped(line: &[u8]) -> bool {
    let start = &line[..line.len().min(80)];
    split_at_uptime(start).1.is_some()
        || find_clock(start).is_some()
        || unix_time(start).is_some()
        || ["#,#,#,", "{ \"", "[ +#.#]"]
            .iter()
            .any(|it| Fields::of(it, start).is_some())
}

/// The facility is in the bits above the level, and the kernel's is 0.
pub fn is_kernels(priority: Option<u32>) -> bool {
    priority.is_none_or(|priority| priority < 8)
}

/// What is before `[ 892.973888]`, that time, and what is after it.
fn split_at_uptime(prefix: &[u8]) -> (&[u8], Option<SignedDuration>, &[u8]) {
    let split = memrchr_iter(b'[', prefix).find_map(|at| {
        let text = &prefix[at..];
        let it = Fields::of("[ #.# ]", text).or_else(|| Fields::of("[ #.# <*>]", text))?;
        let uptime = SignedDuration::new(it.decimal::<u32>(0)?.into(), fraction(it.bytes(1)).0);
        Some((&prefix[..at], Some(uptime), it.rest))
    });
    split.unwrap_or((prefix, None, &[]))
}

/// The nanoseconds in the digits after a decimal point, and the text after those.
fn fraction(text: &[u8]) -> (i32, &[u8]) {
    let length = text.iter().take_while(|it| it.is_ascii_digit()).count();
    let digits = &text[..length.min(9)];
    let nanos = number(digits, 10).unwrap_or(0) * 10_i32.pow(9 - digits.len() as u32);
    (nanos, &text[length..])
}

/// Where `hh:mm:ss` begins.
fn find_clock(text: &[u8]) -> Option<usize> {
    let mut starts = memchr_iter(b':', text).filter_map(|colon| colon.checked_sub(2));
    starts.find(|&at| {
        let is_inside = at > 0 && text[at - 1].is_ascii_digit();
        let [a, b, _, c, d, b':', e, f, ..] = text[at..] else {
            return false;
        };
        !is_inside && [a, b, c, d, e, f].iter().all(u8::is_ascii_digit)
    })
}

fn offset(text: &[u8]) -> Option<Offset> {
    let word = words(text).next()?;
    if let Some(&(_, hours)) = ZONES.iter().find(|(name, _)| name.as_bytes() == word) {
        return Offset::from_hours(hours).ok();
    }
    let (sign, hours, minutes) = match *word {
        [b'Z', ..] if text[0] == b'Z' => return Some(Offset::UTC),
        [b'U', b'T', b'C', ..] => return Some(Offset::UTC),
        [sign @ (b'+' | b'-'), a, b] => (sign, number(&[a, b], 10)?, 0),
        [sign @ (b'+' | b'-'), a, b, b':', c, d, ..] | [sign @ (b'+' | b'-'), a, b, c, d, ..] => (
            sign,
            number::<i32>(&[a, b], 10)?,
            number::<i32>(&[c, d], 10)?,
        ),
        _ => return None,
    };
    let seconds = hours * 3600 + minutes * 60;
    Offset::from_seconds(if sign == b'-' { -seconds } else { seconds }).ok()
}

/// Whether it has a word such as `sudo:` or `systemd[1]:`.
fn has_tag(text: &[u8]) -> bool {
    words(text).any(|word| word[0].is_ascii_alphabetic() && word.ends_with(b":"))
}

/// Where it last stands, unless that is within a longer name such as a host's.
fn find_word(text: &[u8], word: &str) -> Option<usize> {
    let joins = |byte: Option<&u8>| {
        byte.is_some_and(|it| it.is_ascii_alphanumeric() || b"-._".contains(it))
    };
    memmem::rfind_iter(text, word)
        .find(|&at| !joins(text[..at].last()) && !joins(text.get(at + word.len())))
}

fn is_host(word: &[u8]) -> bool {
    // busybox has the facility and the level in that place.
    let is_time = word.contains(&b':') || unix_time(word).is_some();
    !is_time && !word.starts_with(b"kern.") && !word.ends_with(b"]")
}

fn words(text: &[u8]) -> impl DoubleEndedIterator<Item = &[u8]> {
    text.split(u8::is_ascii_whitespace)
        .filter(|word| !word.is_empty())
}
