// SPDX-License-Identifier: GPL-2.0

//! The text commands that steer a drive.

use crate::command::{location, status, Failure};
use crate::drive::Drive;
use crate::error_log::{Content, Entry, FalsePage};
use crate::events::{ERROR_TYPE, SMART_TYPE};
use crate::fault::{Action, Fault, Target};
use crate::journal::now;
use crate::namespace::{BadBlocks, BLOCKS};
use crate::settings::set;
use crate::smart::Smart;
use crate::storm::Storm;
use crate::words::{hex_bytes, number, Result, Words};

/// The commands, described for people.
pub const HELP: &str = include_str!("help.txt");

/// As a number of times, more than any run can reach.
const ALWAYS: u64 = u64::MAX;
/// Keeps the time for which one command holds up the queues short.
const LARGEST_BURST: u64 = 1_000_000;
const LONGEST_DELAY_MS: u64 = 24 * 3600 * 1000;

/// Carries out one line. Returns the reply, or why the line was refused; then nothing has changed.
pub fn run(drive: &mut Drive, line: &str) -> Result<String> {
    let mut words = Words::new(line);
    match words.word("the command")? {
        "set" => set(drive, words)?,
        "smart" => drive.smart = smart(drive.smart, words)?,
        "entry" => return add_entries(drive, words),
        "storm" => drive.storm = unless_off(words, "RATE", storm)?,
        "page" => drive.log.false_page = unless_off(words, "the page", false_page)?,
        "bad" => match unless_off(words, "LBA", bad_blocks)? {
            Some(bad) => drive.namespace.bad.push(bad),
            None => drive.namespace.bad.clear(),
        },
        "fault" => match unless_off(words, "TARGET", fault)? {
            Some(fault) => drive.faults.0.push(fault),
            None => drive.faults.0.clear(),
        },
        "aen" => {
            let event = number("DWORD0", words.word("DWORD0")?)?;
            words.end()?;
            return Ok(drive.raise(event));
        }
        "clear" => words.end().map(|()| drive.log.clear())?,
        "drop" => words.end().map(|()| drive.disconnect())?,
        "fail-aer" => {
            let status = failing_status(&mut words)?;
            words.end()?;
            drive.fail_event_request(status)?;
        }
        "release" => words.end().map(|()| drive.release())?,
        "journal" => return words.end().map(|()| drive.journal.take()),
        "stats" => return words.end().map(|()| stats(drive)),
        other => {
            return Err(format!(
                "no command {other:?}; fake-drive --help lists them"
            ))
        }
    }
    Ok(String::new())
}

/// Parses the rest of a command whose first argument is either `what` or "off".
fn unless_off<T>(
    mut words: Words,
    what: &str,
    parse: fn(&str, &mut Words) -> Result<T>,
) -> Result<Option<T>> {
    let parsed = match words.word(what)? {
        "off" => None,
        first => Some(parse(first, &mut words)?),
    };
    words.end().map(|()| parsed)
}

fn status_field(words: &mut Words, key: &str, default: u16) -> Result<u16> {
    Ok(words.within(key, 0..=0x7fff, default.into())? as u16)
}

fn failing_status(words: &mut Words) -> Result<u16> {
    match status_field(words, "status", 0)? {
        0 => Err("a failure needs a status other than 0".into()),
        status => Ok(status),
    }
}

fn smart(old: Smart, mut words: Words) -> Result<Smart> {
    let smart = Smart {
        critical_warning: words.number("critical_warning", old.critical_warning)?,
        temperature: words.number("temperature", old.temperature)?,
        avail_spare: words.number("avail_spare", old.avail_spare)?,
        percent_used: words.number("percent_used", old.percent_used)?,
        self_test: words.optional("self_test")?.or(old.self_test),
        media_errors: words.number("media_errors", old.media_errors)?,
        num_err_log_entries: match words.text("num_err_log_entries") {
            None => old.num_err_log_entries,
            Some("lifetime") => None,
            Some(total) => Some(number("num_err_log_entries", total)?),
        },
        ones: words.flag("ones", old.ones)?,
        no_health: words.flag("no_health", old.no_health)?,
    };
    words.end().map(|()| smart)
}

fn entry(words: &mut Words) -> Result<Entry> {
    Ok(Entry {
        error_count: words.optional("error_count")?,
        sqid: words.number("sqid", 0)?,
        cmdid: words.number("cmdid", 0)?,
        status_field: status_field(words, "status_field", 0)?,
        phase_tag: words.flag("phase_tag", false)?,
        parm_error_location: words.number("parm_error_location", 0)?,
        lba: words.number("lba", 0)?,
        nsid: words.number("nsid", 0)?,
        vs: words.number("vs", 0)?,
        trtype: words.number("trtype", 0)?,
        csi: words.number("csi", 0)?,
        opcode: words.number("opcode", 0)?,
        cs: words.number("cs", 0)?,
        trtype_spec_info: words.number("trtype_spec_info", 0)?,
        log_page_version: words.number("log_page_version", 0)?,
    })
}

fn add_entries(drive: &mut Drive, mut words: Words) -> Result<String> {
    let entry = entry(&mut words)?;
    let copies = words.within("n", 1..=LARGEST_BURST, 1)?;
    let event = words.optional("aen")?;
    words.end()?;
    for _ in 0..copies {
        drive.log.add(&entry);
    }
    let count = drive.log.count;
    Ok(match event {
        Some(event) => format!("count={count} {}", drive.raise(event)),
        None => format!("count={count}"),
    })
}

fn storm(rate: &str, words: &mut Words) -> Result<Storm> {
    let per_second = number("RATE", rate)?;
    if !(1..=LARGEST_BURST).contains(&u64::from(per_second)) {
        return Err(format!("RATE: {rate} is not from 1 to {LARGEST_BURST}"));
    }
    Ok(Storm {
        entry: entry(words)?,
        event: words.optional("aen")?,
        per_second,
        left: words.number("n", ALWAYS)?,
        due: now() + words.within("after_ms", 0..=LONGEST_DELAY_MS, 0)? * 1_000_000,
    })
}

fn bad_blocks(lba: &str, words: &mut Words) -> Result<BadBlocks> {
    let start = number("LBA", lba)?;
    if start >= BLOCKS {
        return Err(format!("LBA: the last block is {}", BLOCKS - 1));
    }
    Ok(BadBlocks {
        blocks: start..start + words.within("blocks", 1..=BLOCKS - start, 1)?,
        status: status_field(
            words,
            "status",
            status::UNRECOVERED_READ_ERROR | status::DO_NOT_RETRY,
        )?,
    })
}

fn false_page(content: &str, words: &mut Words) -> Result<FalsePage> {
    Ok(FalsePage {
        content: match content {
            "entries" => Content::Entries,
            "zeros" => Content::Filled(0),
            "ones" => Content::Filled(0xff),
            "random" => Content::Random(words.number("seed", 1)?),
            hex => Content::Bytes(
                hex_bytes(hex)
                    .ok_or("the page is not zeros, ones, random, entries or pairs of hex digits")?,
            ),
        },
        length: words.number("length", usize::MAX)?,
        times: words.number("times", ALWAYS)?,
    })
}

fn fault(target: &str, words: &mut Words) -> Result<Fault> {
    Ok(Fault {
        target: match (target, target.split_once(':')) {
            ("log", _) => Target::ErrorLog,
            ("smart", _) => Target::Smart,
            ("identify", _) => Target::Identify(1),
            ("connect", _) => Target::AdminConnect,
            ("io-connect", _) => Target::IoConnect,
            (_, Some(("identify", cns))) => Target::Identify(number("CNS", cns)?),
            (_, Some(("admin", opcode))) => Target::Admin(number("OPCODE", opcode)?),
            (_, Some(("io", opcode))) => Target::Io(number("OPCODE", opcode)?),
            _ => return Err(format!("no TARGET {target:?}")),
        },
        action: match words.word("ACTION")? {
            "fail" => Action::Fail(Failure {
                status: failing_status(words)?,
                location: words.number("location", location::NONE)?,
                lba: words.number("lba", 0)?,
            }),
            "silent" => Action::Silent,
            "hold" => Action::Hold,
            "drop" => Action::Drop,
            other => return Err(format!("no ACTION {other:?}")),
        },
        if_entries: words.flag("if_entries", false)?,
        skip: words.number("skip", 0)?,
        times: words.number("times", ALWAYS)?,
    })
}

fn stats(drive: &Drive) -> String {
    let values = [
        ("entries", drive.log.made),
        ("count", drive.log.count),
        ("log_reads", drive.totals.log_reads),
        ("smart_reads", drive.totals.smart_reads),
        ("aens", drive.totals.aens),
        ("connects", drive.totals.connects),
        ("held", drive.held.len() as u64),
        ("waiting", drive.waiting.len() as u64),
        ("unanswered", drive.unanswered()),
        ("armed", drive.events.requests()),
        ("most_armed", drive.totals.most_armed),
        ("masked", drive.events.masked(ERROR_TYPE).into()),
        ("smart_masked", drive.events.masked(SMART_TYPE).into()),
        ("storming", drive.storm.is_some().into()),
    ];
    values
        .map(|(key, value)| format!("{key}={value}"))
        .join(" ")
}
