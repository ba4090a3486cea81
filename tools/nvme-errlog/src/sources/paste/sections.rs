// SPDX-License-Identifier: GPL-2.0

//! Sorting what is found into sections, each about one drive.
//!
//! A fact goes to the drive that the text has just named, or else to the one before. If that drive
//! has such a fact already, it begins another. So two logs are never taken for one.

use crate::model::{
    Coverage, Drive, Identity, Line, Observation, Obstacle, Remedy, Smart, Source, What, When,
};
use crate::sources::kernel::Prefixes;
use crate::sources::{junk, line};
use jiff::Timestamp;
use std::collections::{HashMap, HashSet};
use std::fmt::Display;

const BYTES_AN_ENTRY: usize = 800;

/// What an input says.
pub struct Reading {
    pub sections: Vec<Section>,
    /// What could not be read, or is in doubt, each with its line.
    pub problems: Vec<String>,
    /// Doubts about the whole.
    pub cautions: Vec<String>,
}

impl Reading {
    /// Whether it has nothing of any drive, but at most that a tool could not get at one.
    pub fn is_empty(&self) -> bool {
        self.sections.iter().all(|section| section.is_unopened)
    }
}

#[derive(Clone, Copy, PartialEq)]
pub enum Form {
    Smartctl,
    NvmeCli,
    /// The module's, or this program's.
    Own,
    /// A log to which nothing more can belong.
    Ended,
}

/// Whether nvme-cli has printed a status with its phase tag, or shifted down.
#[derive(Clone, Copy, PartialEq)]
pub enum Shift {
    Unshifted,
    Shifted,
}

/// What an input says of one drive under one name.
#[derive(Default)]
pub struct Section {
    /// It has no name yet.
    pub identity: Identity,
    pub log: Coverage,
    /// In the order of the input, as are the failures.
    pub entries: Vec<Line>,
    pub failures: Vec<Line>,
    pub smart: Smart,
    /// What SMART counted before, if smartd has told of a change.
    pub(super) earlier_media_errors: Option<u128>,
    /// The kernel's own, oldest first.
    pub messages: Vec<Observation>,
    /// Part of the input was left out, which may have been this drive's.
    pub is_cut: bool,
    pub doubts: Vec<String>,
    /// What the input calls it, such as `nvme0`.
    pub device: Option<String>,
    /// The machine, as a system log names it.
    pub host: Option<String>,
    /// The line of its first entry or figure that could not be read.
    pub(super) unreadable: Option<usize>,
    /// The form of its log, once that has begun.
    pub(super) form: Option<Form>,
    /// The slot after the last one that was seen.
    pub(super) next_slot: u64,
    /// How many slots its heading promises.
    pub(super) promised_slots: u64,
    /// Whether the last slot seen is unused, and so those after it.
    pub(super) ends_unused: bool,
    /// How the last entry that settled it printed its status.
    pub(super) shift: Option<Shift>,
    /// Whether the critical warning has come in words, with its number still to follow.
    pub(super) is_warning_told: bool,
    /// Whether its figures all stand within sentences, once the text has given one.
    pub(super) is_cited: Option<bool>,
    /// Whether all that is known is that a tool could not get at it.
    pub(super) is_unopened: bool,
    /// Error events that the kernel log or a trace mentions, outside the host's record.
    pub(super) events: Vec<Line>,
}

impl Section {
    /// For a drive of which the input has only the kernel's messages.
    pub fn of_messages(
        identity: Identity,
        host: Option<String>,
        messages: Vec<Observation>,
    ) -> Self {
        Self {
            device: Some(identity.name.clone()),
            log: Coverage::Absent,
            identity,
            host,
            messages,
            ..Self::default()
        }
    }

    pub fn has_only_messages(&self) -> bool {
        self.log == Coverage::Absent && !self.has_smart()
    }

    pub fn add_messages(&mut self, known: Identity, mut messages: Vec<Observation>) {
        let own = &mut self.identity;
        own.serial = own.serial.take().or(known.serial);
        own.model = own.model.take().or(known.model);
        (own.address, own.slot) = (known.address, known.slot);
        self.messages.append(&mut messages);
        if !self.mentions_log() {
            self.log = Coverage::Absent;
        }
    }

    /// Whether the input calls it by that controller's name, or by that of its namespace.
    pub fn is_of(&self, name: &str) -> bool {
        self.controller() == Some(controller(name))
    }

    /// Whether the input has its log, or says why not. If not, it has only SMART's figures.
    pub fn mentions_log(&self) -> bool {
        self.form.is_some()
    }

    pub fn is_named_by_lines(&self) -> bool {
        self.form == Some(Form::Own)
    }

    /// For a verdict, which is never ok if something could not be read.
    pub fn into_drive(mut self) -> Drive {
        for lines in [&mut self.entries, &mut self.failures] {
            // Logs and traces are written oldest first, and all else newest first.
            let age = |line: &Line| (line.time, line.number);
            if self.form != Some(Form::Own) || lines.first().map(age) >= lines.last().map(age) {
                lines.reverse();
            }
        }
        let is_bare = self.entries.is_empty() && self.failures.is_empty();
        if is_bare && matches!(self.log, Coverage::Part { missing: Some(1..) }) {
            self.log = Coverage::Unread("the input has none of its entries".into());
        }
        let earlier = self.earlier_media_errors.map(|count| Smart {
            media_errors: Some(count),
            ..Smart::default()
        });
        let readings = earlier
            .into_iter()
            .chain(self.has_smart().then_some(self.smart));
        let smart = readings.map(|it| Observation::new(When::Unknown, What::Smart(it.into())));
        let lines = self
            .events_of_entries()
            .into_iter()
            .chain(self.failures)
            .chain(self.entries);
        let obstacle = |line| {
            Obstacle::new(
                format!("line {line} of the input cannot be read"),
                Remedy::GiveItUnchanged,
            )
        };
        let cut =
            (self.is_cut).then(|| Obstacle::new("part of the input was left out", Remedy::SplitIt));
        let observations = lines.map(Observation::from).chain(smart);
        Drive {
            identity: self.identity,
            observations: observations.chain(self.messages).collect(),
            log: self.log,
            doubts: self.doubts,
            obstacles: self
                .unreadable
                .into_iter()
                .map(obstacle)
                .chain(cut)
                .collect(),
            ..Drive::default()
        }
    }

    /// One failure for each kind of event that tells of a fault, and has left no trace but the
    /// `aen` of an entry. So it is where `error_log` was saved without the host's record.
    fn events_of_entries(&self) -> Vec<Line> {
        let mut known: HashSet<_> = self.failures.iter().map(|line| &line.aen).collect();
        let event = |entry: &Line| {
            let aen = entry
                .aen
                .as_deref()
                .filter(|aen| !aen.starts_with("invalid_doorbell"))?;
            let line = line::parse(format!("class=device aen={aen}").as_bytes(), Source::Host);
            Some(Line {
                time: entry.time,
                ..line
            })
        };
        let unknown = self
            .entries
            .iter()
            .rev()
            .filter(|entry| known.insert(&entry.aen));
        unknown.filter_map(event).collect()
    }

    pub(super) fn has_smart(&self) -> bool {
        // smartctl gives that threshold before all the figures.
        let temperature_threshold = None;
        Smart {
            temperature_threshold,
            ..self.smart
        } != Smart::default()
    }

    /// Its log has `more` entries than the input shows, if that number is known.
    pub(super) fn lacks(&mut self, more: Option<u64>) {
        let missing = match self.log {
            Coverage::Part {
                missing: Some(known),
            } => Some(known.saturating_add(more.unwrap_or(0))),
            _ => more,
        };
        self.log = Coverage::Part { missing };
    }

    fn has_only_smart(&self) -> bool {
        !self.mentions_log() && self.unreadable.is_none() && self.identity.serial.is_none()
    }

    fn has_only_log(&self) -> bool {
        self.mentions_log() && !self.has_smart() && !self.is_unopened && self.device.is_none()
    }

    fn controller(&self) -> Option<&str> {
        self.device.as_deref().map(controller)
    }

    /// What two reports on one drive share. The count of entries may grow with each.
    fn health(&self) -> Option<(String, [Option<u128>; 4], bool)> {
        let smart = self.smart;
        let name = self.controller()?.into();
        let [warning, used, spare] = [
            smart.critical_warning,
            smart.percentage_used,
            smart.available_spare,
        ]
        .map(|it| it.map(u128::from));
        let has_failed = smart.is_failing() || smart.self_test.is_some_and(|test| test.has_failed);
        Some((name, [warning, smart.media_errors, used, spare], has_failed))
    }

    /// Whether it holds only figures that `other` has too, or that prose cites beside those.
    fn echoes(&self, other: &Self) -> bool {
        let (own, theirs) = (self.smart, other.smart);
        let figures = |smart: Smart| {
            let warning = smart.critical_warning.map(u128::from);
            [warning, smart.media_errors, smart.num_err_log_entries]
        };
        let mut pairs = figures(own).into_iter().zip(figures(theirs));
        let is_prose = self.is_cited == Some(true)
            && other.has_smart()
            && (other.is_cited != Some(true) || other.mentions_log());
        let is_same = pairs.all(|(own, theirs)| own.is_none() || own == theirs)
            && (!own.has_failed || theirs.is_failing())
            && [
                (own.percentage_used, theirs.percentage_used),
                (own.available_spare, theirs.available_spare),
            ]
            .iter()
            .all(|(own, theirs)| own.is_none() || own == theirs)
            && own
                .self_test
                .is_none_or(|test| theirs.self_test == Some(test));
        !self.mentions_log()
            && self.unreadable.is_none()
            && (&self.device, &self.identity.model) == (&None, &None)
            && figures(own).contains(&None)
            && (is_same || is_prose)
    }

    fn finish(&mut self) {
        let is_whole = self.log == Coverage::Whole;
        if !self.mentions_log() {
            self.log = Coverage::Unread("the input has only SMART's figures".into());
        } else if is_whole && self.next_slot < self.promised_slots && !self.ends_unused {
            self.lacks(None);
        }
        // A module that keeps the host's record has printed each event there too.
        let failures = &mut self.failures;
        let recorded: HashSet<_> = failures.iter().map(|line| &line.aen).collect();
        self.events.retain(|event| !recorded.contains(&event.aen));
        failures.append(&mut self.events);
        junk::mark(&mut self.entries);
    }
}

/// Where one of the module's lines comes from.
#[derive(Eq, Hash, PartialEq)]
struct Origin {
    host: Option<String>,
    device: Option<String>,
    serial: Option<String>,
    /// Without a serial number, a name is good for one boot.
    boot: Option<usize>,
}

#[derive(Default)]
pub struct Sections {
    all: Vec<Section>,
    current: Option<usize>,
    /// The device that the text named last, and whether a fact has gone to it yet.
    named: Option<String>,
    is_name_used: bool,
    by_controller: HashMap<String, usize>,
    by_origin: HashMap<Origin, usize>,
    /// The model and the serial that the module has given for each machine's controllers.
    identities: HashMap<(Option<String>, String), (String, String)>,
    /// Those of the text's lines in the input, if they were picked out of it.
    pub numbers: Vec<usize>,
    prefixes: Prefixes,
    boot: usize,
    /// The machine that the line of a system log comes from.
    pub host: Option<String>,
    problems: Vec<String>,
    items: usize,
    /// The bytes of the module's own lines, which can be long.
    pub text: usize,
}

impl Sections {
    /// About the memory that it will take to judge and print all that has been found.
    pub fn bytes(&self) -> usize {
        self.items * BYTES_AN_ENTRY
            + self.text
            + (self.all.len() * 4 + self.problems.len()) * BYTES_AN_ENTRY
    }

    pub fn current(&mut self) -> Option<&mut Section> {
        self.all.get_mut(self.current?)
    }

    /// What follows is about `device`.
    pub fn name(&mut self, device: Option<&str>) {
        (self.named, self.is_name_used) = (device.map(str::to_owned), false);
    }

    /// What follows is about another drive, unless it has just been named.
    pub fn begin(&mut self) {
        self.current = None;
    }

    /// The machine has restarted, and its drives may have other names now.
    pub fn forget_names(&mut self) {
        self.by_controller = HashMap::new();
        self.identities = HashMap::new();
        self.boot += 1;
        self.begin();
    }

    /// The date that a logger has put before one of the module's lines in the kernel log.
    pub fn date(&mut self, prefix: Option<&str>) -> Option<Timestamp> {
        let prefix = prefix?.trim_end().trim_end_matches("nvme_error_log:");
        self.prefixes.read(prefix.as_bytes())?.when.time()
    }

    /// The module's lines about `device` are about this drive from now on.
    pub fn identify(&mut self, device: &str, model: &str, serial: &str) {
        self.items += 1;
        let controller = (self.host.clone(), device.into());
        (self.identities).insert(controller, (model.into(), serial.into()));
    }

    /// The drive for a fact. `has_it` says whether a drive cannot take one more of its kind.
    pub fn section(&mut self, has_it: impl Fn(&Section) -> bool) -> &mut Section {
        let name = self.named.clone().filter(|_| !self.is_name_used);
        self.is_name_used = true;
        let is_nameless =
            |&index: &usize| self.all[index].device.is_none() && !self.all[index].mentions_log();
        let candidate = match &name {
            Some(name) => (self.by_controller.get(controller(name)).copied())
                .or(self.current.filter(is_nameless)),
            None => self.current,
        };
        let index = (candidate.filter(|&index| !has_it(&self.all[index]))).unwrap_or_else(|| {
            self.all.push(Section::default());
            self.all.len() - 1
        });
        if let Some(name) = name {
            self.by_controller.insert(controller(&name).into(), index);
            self.all[index].device.get_or_insert(name);
        }
        self.current = Some(index);
        &mut self.all[index]
    }

    /// The drive for a log's heading.
    pub fn heading(&mut self, form: Form) -> &mut Section {
        let section = self.section(Section::mentions_log);
        section.form = Some(form);
        section.log = Coverage::Unread("the input ends before the first entry".into());
        section
    }

    /// A tool failed to read the log.
    pub fn unread(&mut self, reason: String) {
        self.heading(Form::Ended).log = Coverage::Unread(reason);
    }

    /// A tool failed to get at the drive, so what follows is about another, or is another try.
    pub fn unopened(&mut self, reason: String) {
        self.unread(reason);
        if let Some(section) = self.current.map(|index| &mut self.all[index]) {
            section.is_unopened = !section.has_smart();
            if let Some(name) = section.controller() {
                self.by_controller.remove(name);
            }
        }
        self.name(None);
        self.begin();
    }

    /// The drive for a slot of a log, whose number may be known.
    pub fn slot(&mut self, form: Form, number: Option<u64>) -> &mut Section {
        self.items += 1;
        let section = self.section(|section| {
            let goes_back = number.is_some_and(|number| number < section.next_slot);
            section.form.is_some_and(|other| other != form) || goes_back
        });
        if matches!(section.log, Coverage::Unread(_)) {
            section.log = Coverage::Whole;
        }
        let number = number.unwrap_or(section.next_slot);
        if section.form.replace(form).is_none() || number > section.next_slot {
            section.lacks(None);
        }
        (section.next_slot, section.ends_unused) = (number.saturating_add(1), false);
        section
    }

    /// The drive for one of the module's lines. Those of several drives can be mixed.
    pub fn origin(&mut self, device: Option<&str>, serial: Option<&str>) -> &mut Section {
        self.items += 1;
        let known = device.and_then(|it| self.identities.get(&(self.host.clone(), it.into())));
        let known = known
            .filter(|(_, it)| serial.is_none() && !it.is_empty())
            .cloned();
        let serial = serial.or(known.as_ref().map(|(_, serial)| &**serial));
        let origin = Origin {
            host: self.host.clone().filter(|_| serial.is_none()),
            device: device.map(str::to_owned).or(self.named.clone()),
            serial: serial.map(str::to_owned),
            boot: serial.is_none().then_some(self.boot),
        };
        if let Some(&index) = self.by_origin.get(&origin) {
            (self.current, self.is_name_used) = (Some(index), true);
            return &mut self.all[index];
        }
        let named = self.named.clone();
        self.name(origin.device.as_deref());
        let section = self.section(Section::mentions_log);
        section.form = Some(Form::Own);
        section.host = origin.host.clone();
        section.identity.serial = origin.serial.clone().or(section.identity.serial.take());
        if let Some((model, _)) = &known {
            section.identity.model = Some(model.clone());
        }
        self.named = named;
        let index = self.current.unwrap_or_default();
        self.by_origin.insert(origin, index);
        &mut self.all[index]
    }

    pub fn problem(&mut self, line: usize, what: impl Display) {
        let line = self.number(line);
        self.problems.push(format!("line {line}: {what}"));
    }

    fn number(&self, line: usize) -> usize {
        let picked = line.checked_sub(1).and_then(|at| self.numbers.get(at));
        picked.copied().unwrap_or(line)
    }

    /// An entry of the drive that got the last fact could not be read.
    pub fn unreadable(&mut self, line: usize, why: impl Display) {
        self.problem(line, format_args!("cannot read this entry: {why}"));
        let line = self.number(line);
        if let Some(section) = self.current() {
            section.unreadable.get_or_insert(line);
            section.lacks(None);
        }
    }

    pub fn finish(self) -> Reading {
        let mut sections: Vec<Section> = Vec::new();
        let with_log = self.all.iter().filter(|section| section.mentions_log());
        let mut reported: HashSet<_> = with_log.filter_map(Section::health).collect();
        for section in self.all {
            if !section.mentions_log() && !section.has_smart() && section.unreadable.is_none() {
                continue;
            }
            if section.has_only_smart() && section.health().is_some_and(|it| !reported.insert(it)) {
                continue;
            }
            let is_retried = |last: &Section| {
                last.is_unopened
                    && section.mentions_log()
                    && last.device.is_some()
                    && last.controller() == section.controller()
            };
            while (sections.last()).is_some_and(|last| last.echoes(&section) || is_retried(last)) {
                sections.pop();
            }
            let is_figures = section.has_only_smart() && section.identity.model.is_none();
            match &mut sections[..] {
                [.., last] if section.echoes(last) => {}
                // After several logs, there is no telling whose the figures are.
                [.., before, _] if before.has_only_log() => sections.push(section),
                [.., last] if is_figures && last.has_only_log() => {
                    (last.smart, last.device) = (section.smart.or(last.smart), section.device);
                }
                _ => sections.push(section),
            }
        }
        sections.iter_mut().for_each(Section::finish);
        Reading {
            sections,
            problems: self.problems,
            cautions: Vec::new(),
        }
    }
}

/// The name of an NVMe device at the start of `word`.
pub fn device_name(word: &str) -> Option<&str> {
    let name = word.split(|c: char| !c.is_ascii_alphanumeric()).next()?;
    let number = name.strip_prefix("nvme").or(name.strip_prefix("ng"))?;
    number
        .starts_with(|c: char| c.is_ascii_digit())
        .then_some(name)
}

/// What the names of a drive's controller and of its namespaces have in common.
fn controller(device: &str) -> &str {
    let number = device.trim_start_matches(char::is_alphabetic);
    if !number.starts_with(|c: char| c.is_ascii_digit()) {
        return device;
    }
    number.split('n').next().unwrap_or(number)
}
