// SPDX-License-Identifier: GPL-2.0

//! Any entry gives one well-formed line, and reads of any size give the same text.

#![no_main]

use arbitrary::Arbitrary;
use errlog::history::captured::Captured;
use errlog::history::line::{Line, MAX_LENGTH};
use errlog::history::text::Text;
use errlog::history::History;
use errlog::schedule::trigger::{Aen, Trigger};
use errlog::spec::command::{Comm, Command, Sender};
use errlog::spec::entry::Entry;
use errlog::spec::status::Status;
use errlog::time::Utc;
use errlog_fuzz::{Heap, Words};
use std::num::{NonZeroU16, NonZeroU32};

const MOST_ENTRIES: u32 = 32;

#[derive(Arbitrary, Debug)]
struct Input {
    time: u64,
    entry: [u8; 64],
    is_backlog: bool,
    trigger: u8,
    aen: u32,
    cause: Option<Cause>,
}

#[derive(Arbitrary, Clone, Copy, Debug)]
struct Cause {
    dwords: [u32; 16],
    csi: Option<u8>,
    sender: Option<(NonZeroU32, [u8; 16])>,
}

impl Input {
    fn captured(&self) -> Captured {
        use Trigger::{Attach, Poll, Refresh, Reset};
        let triggers = [Attach, Trigger::Aen, Trigger::Command, Reset, Refresh, Poll];
        let entry = Entry::from_bytes(&self.entry);
        Captured {
            time: Utc(self.time),
            entry,
            is_memory: false,
            is_backlog: self.is_backlog,
            trigger: triggers[usize::from(self.trigger) % triggers.len()],
            aen: Aen::from_result(self.aen & !7).unwrap(),
            cause: self
                .cause
                .map(|cause| cause.command(entry.sqid.get(), entry.status())),
        }
    }

    /// The line when each bit of the metadata and data pointers is the other way.
    fn line_with_other_pointers(&mut self) -> String {
        let pointers = self.cause.iter_mut().flat_map(|c| &mut c.dwords[4..10]);
        pointers.for_each(|dword| *dword = !*dword);
        Line(&self.captured()).to_string()
    }
}

impl Cause {
    fn command(self, sqid: u16, status: Status) -> Command {
        let mut command = Command::new(sqid, self.dwords, status);
        command.csi = self.csi;
        command.sender = self.sender.map(|(pid, name)| Sender {
            pid,
            comm: Comm(name),
        });
        command
    }
}

fn unescape(text: &str) -> Vec<u8> {
    let mut pieces = text.split("\\x");
    let mut bytes = Vec::from(pieces.next().unwrap());
    for piece in pieces {
        bytes.push(u8::from_str_radix(&piece[..2], 16).unwrap());
        bytes.extend(piece[2..].bytes());
    }
    bytes
}

fn check_line(line: &str, input: &mut Input) {
    assert!(line.len() < MAX_LENGTH);
    let words = Words::of(line);
    let time = words.text("time").unwrap();
    let form = time.replace(|c: char| c.is_ascii_digit(), "0");
    assert_eq!(form, "0000-00-00T00:00:00.000000Z");
    assert!(("01"..="12").contains(&&time[5..7]) && ("01"..="31").contains(&&time[8..10]));

    let sender = input.cause.and_then(|cause| cause.sender);
    assert_eq!(words.number("pid"), sender.map(|(pid, _)| pid.get().into()));
    let name = sender
        .iter()
        .flat_map(|(_, name)| name)
        .take_while(|&&byte| byte != 0);
    assert!(name.eq(&unescape(words.text("comm").unwrap_or_default())));
    assert_eq!(input.line_with_other_pointers(), line);
}

libfuzzer_sys::fuzz_target!(|input: (NonZeroU16, Vec<Input>)| {
    let (read_size, mut inputs) = input;
    inputs.truncate(MOST_ENTRIES as usize);
    let mut history = History::<Heap>::new(MOST_ENTRIES);
    history.reserve(inputs.len()).unwrap();
    let mut expected = String::new();
    for input in &mut inputs {
        let line = Line(&input.captured()).to_string();
        history.push(input.captured());
        check_line(&line, input);
        expected.insert_str(0, &(line + "\n"));
    }

    let mut text = Text::<_, Heap>::new(history.cursor()).unwrap();
    let mut read = Vec::new();
    loop {
        let bytes = text.bytes(read.len() as u64, |cursor| history.next(cursor));
        match bytes.unwrap().chunks(read_size.get().into()).next() {
            Some(bytes) => read.extend_from_slice(bytes),
            None => break,
        }
    }
    assert_eq!(read, expected.as_bytes());
});
