// SPDX-License-Identifier: GPL-2.0

//! Wear, temperature and self-tests, as smartctl, nvme-cli and smartd print them.
//!
//! People quote these figures in prose, and other programs print the same words. So within a line
//! they count only after the critical warning of the report that they belong to.

use super::fields;
use super::json_tree::Object;
use super::smart::Figure;
use crate::model::{SelfTest, Smart};
use crate::sources::paste::cursor::Cursor;
use crate::sources::paste::sections::{self, Section, Sections};

type Field = fn(&mut Smart) -> &mut Option<u8>;

/// Each percentage's label in smartctl, its key in smartctl's JSON and nvme-cli's text, and its key
/// in nvme-cli's JSON.
const PERCENTAGES: [(Field, [&str; 3]); 3] = [
    (
        |smart| &mut smart.spare_threshold,
        [
            "Available Spare Threshold",
            "available_spare_threshold",
            "spare_thresh",
        ],
    ),
    (
        |smart| &mut smart.available_spare,
        ["Available Spare", "available_spare", "avail_spare"],
    ),
    (
        |smart| &mut smart.percentage_used,
        ["Percentage Used", "percentage_used", "percent_used"],
    ),
];

/// smartctl's words for each Self-test Result that is no abort.
const RESULTS: [(&str, u64); 4] = [
    ("Completed without error", 0),
    ("Fatal or unknown test error", 5),
    ("Completed: unknown failed segment", 6),
    ("Completed: failed segments", 7),
];

pub fn take(at: &mut Cursor, sections: &mut Sections) -> bool {
    let forms = [
        percentage,
        temperature,
        smartctl_self_test,
        nvme_cli_self_test,
        smartd,
    ];
    forms
        .iter()
        .any(|form| at.attempt(|at| form(at, sections)).is_some())
}

fn percentage(at: &mut Cursor, sections: &mut Sections) -> Option<()> {
    let starts_message = at.starts_message();
    let (field, _) = PERCENTAGES
        .iter()
        .find(|(_, [label, key, _])| at.eat(label) || at.eat(key))?;
    at.eat(":").then_some(())?;
    let value = at.token().parse().ok().filter(|_| at.eat("%"))?;
    let has_it = |section: &Section| field(&mut { section.smart }).is_some();
    let goes_on = |it: &mut Section| it.smart.critical_warning.is_some() && !has_it(it);
    if starts_message || sections.current().is_some_and(goes_on) {
        let is_other = |it: &Section| field(&mut { it.smart }).is_some_and(|own| own != value);
        *field(&mut sections.section(is_other).smart) = Some(value);
    }
    Some(())
}

fn temperature(at: &mut Cursor, sections: &mut Sections) -> Option<()> {
    let is_threshold = at.eat("Warning Comp. Temp. Threshold:");
    if !is_threshold && !at.eat("Temperature:") && !at.eat("temperature :") {
        return None;
    }
    let degrees: i32 = at
        .take_while(|c| c.is_ascii_digit() || c == '-')
        .parse()
        .ok()?;
    let degrees = degrees.clamp(-999, 99_999);
    at.take_while(|c| !c.is_ascii());
    let celsius = match at.token() {
        "C" | "Celsius" => degrees,
        "F" => (degrees - 32) * 5 / 9,
        _ => return None,
    };
    let celsius = Smart::celsius(celsius + 273);
    let section = sections.current()?;
    let smart = &mut section.smart;
    if is_threshold {
        smart.temperature_threshold = celsius;
    } else if smart.critical_warning.is_some() && smart.available_spare.is_none() {
        smart.temperature = smart.temperature.or(celsius);
    }
    Some(())
}

/// A row such as `0 Extended Completed: failed segments 4100 123456`.
fn smartctl_self_test(at: &mut Cursor, sections: &mut Sections) -> Option<()> {
    let number: u8 = at.word().parse().ok()?;
    ["Short", "Extended", "Vendor specific"]
        .iter()
        .find(|kind| at.eat(kind))?;
    let (_, result) = RESULTS.iter().find(|(words, _)| at.eat(words))?;
    let mut column =
        || at.attempt(|at| Some(at.word()).filter(|it| *it == "-" || it.parse::<u64>().is_ok()));
    let test = SelfTest {
        power_on_hours: column().and_then(fields::number),
        failing_lba: column().and_then(fields::number),
        ..SelfTest::with_result(*result)?
    };
    put_self_test(test, number == 0, sections);
    Some(())
}

fn nvme_cli_self_test(at: &mut Cursor, sections: &mut Sections) -> Option<()> {
    if at.eat("Device Self Test Log for NVME device:") {
        sections.name(sections::device_name(at.word()));
        return Some(());
    }
    at.eat("Self Test Result [").then_some(())?;
    let is_first = at.token() == "0";
    at.eat("]: Operation Result :").then_some(())?;
    let mut test = SelfTest::with_result(fields::number(at.token())?)?;
    let mut ahead = *at;
    for _ in 0..60 {
        if ahead.eat("Self Test Result") {
            break;
        } else if ahead.eat("Power on hours (POH) :") {
            test.power_on_hours = fields::number(ahead.token());
        } else if ahead.eat("Failing LBA :") {
            test.failing_lba = fields::number(ahead.token());
        } else {
            ahead.word();
        }
    }
    put_self_test(test, is_first, sections);
    Some(())
}

/// The newest comes first, so only the first of a log can be another drive's.
fn put_self_test(test: SelfTest, is_first: bool, sections: &mut Sections) {
    let section = sections.section(|it| is_first && it.smart.self_test.is_some());
    section.smart.self_test.get_or_insert(test);
}

/// smartd repeats itself, so the lines about one device go together. A later figure replaces an
/// earlier one, but no warning is taken back.
fn smartd(at: &mut Cursor, sections: &mut Sections) -> Option<()> {
    at.eat("Device: /dev/").then_some(())?;
    let path = at.word().trim_end_matches(',');
    let link = path
        .strip_prefix("disk/")
        .and_then(|it| it.rsplit('/').next());
    let device = sections::device_name(path).or(link.filter(|it| it.contains("nvme")))?;
    let change = |at: &mut Cursor| {
        let from = at
            .eat("changed from")
            .then(|| at.word())?
            .trim_end_matches('%');
        let to = at.eat("to").then(|| at.token())?;
        from.parse::<u128>().ok().zip(to.parse::<u128>().ok())
    };
    let (mut smart, mut earlier) = (Smart::default(), None);
    if at.eat("Critical Warning (") {
        smart.critical_warning = Some(fields::number(at.token())?.try_into().ok()?);
    } else if at.eat("Media and Data Integrity Errors") {
        (earlier, smart.media_errors) = change(at).map(|(from, to)| (Some(from), Some(to)))?;
    } else if at.eat("Self-Test Log error count increased") || at.eat("new Self-Test Log error") {
        smart.self_test = SelfTest::with_result(7);
    } else if at.eat("Temperature") {
        smart.temperature = Some(at.token().parse().ok()?);
        at.eat("Celsius reached critical limit of").then_some(())?;
        smart.temperature_threshold = Some(at.token().parse().ok()?);
    } else {
        let (field, _) = PERCENTAGES.iter().find(|(_, [label, ..])| at.eat(label))?;
        *field(&mut smart) = Some(change(at)?.1.try_into().ok()?);
    }
    sections.name(Some(device));
    let section = sections.section(|it| Figure::ErrorLogEntries.is_in(it));
    let known = section.smart.critical_warning.unwrap_or(0);
    smart.critical_warning = smart.critical_warning.map(|bits| bits | known);
    section.smart = smart.or(section.smart);
    section.earlier_media_errors = section.earlier_media_errors.or(earlier);
    Some(())
}

/// Takes the figures of a SMART object that the current section has just got its others from.
pub fn in_json(object: &Object, kelvin_at_0: i32, sections: &mut Sections) {
    let Some(section) = sections.current() else {
        return;
    };
    for (field, [_, keys @ ..]) in PERCENTAGES {
        *field(&mut section.smart) = keys.iter().find_map(|key| object.text(key)?.parse().ok());
    }
    let degrees = object
        .text("temperature")
        .and_then(|it| it.parse::<i16>().ok());
    section.smart.temperature = degrees.and_then(|it| Smart::celsius(i32::from(it) + kelvin_at_0));
}

/// Takes the rows of a self-test log in the JSON of smartctl or of nvme-cli.
pub fn self_tests_in_json(rows: &[Object], sections: &mut Sections) {
    let test = rows.iter().find_map(|row| {
        let number = |keys: [&str; 2]| keys.iter().find_map(|key| fields::number(row.text(key)?));
        Some(SelfTest {
            power_on_hours: number(["power_on_hours", "Poweronhours"]),
            failing_lba: number(["lba", "FailingLBA"]),
            ..SelfTest::with_result(number(["self_test_result", "Selftestresult"])?)?
        })
    });
    if let Some(test) = test {
        put_self_test(test, true, sections);
    }
}
