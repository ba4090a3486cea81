// SPDX-License-Identifier: GPL-2.0

//! Readers of any size see whole lines, newest first, while entries pour in.

use crate::history::{any_faults, push};
use errlog::history::line::Line;
use errlog::history::readers::{ReadError, Readers, Source, MAX_READERS};
use errlog::history::text::Text;
use errlog::history::{Cursor, History};
use errlog::memory::NoMemory;
use errlog::Heap;
use proptest::prelude::*;

struct Log(History<Heap>);

impl Source for Log {
    type View = Text<Cursor, Heap>;

    fn version(&self) -> u64 {
        self.0.captured()
    }

    fn view(&self) -> Result<Text<Cursor, Heap>, NoMemory> {
        Text::new(self.0.cursor())
    }

    fn bytes<'a>(&self, text: &'a mut Text<Cursor, Heap>, offset: u64) -> Option<&'a [u8]> {
        text.bytes(offset, |cursor| self.0.next(cursor))
    }
}

struct File {
    log: Log,
    readers: Readers<Text<Cursor, Heap>, Heap>,
    /// The word of each open file.
    words: std::collections::HashMap<usize, u64>,
}

impl File {
    fn new(limit: u32, faults: &[bool]) -> Self {
        let mut history = History::new(limit);
        faults.iter().for_each(|&is| push(&mut history, is));
        Self {
            log: Log(history),
            readers: Readers::default(),
            words: Default::default(),
        }
    }

    fn read(&mut self, file: usize, offset: usize, size: usize) -> Result<Vec<u8>, ReadError> {
        let mut out = vec![0; size];
        let (file, offset) = (self.words.entry(file).or_default(), offset as u64);
        let count = self.readers.read(&self.log, file, offset, &mut out)?;
        out.truncate(count);
        Ok(out)
    }

    fn lines(&self) -> Vec<String> {
        let mut cursor = self.log.0.cursor();
        let entries = std::iter::from_fn(|| self.log.0.next(&mut cursor));
        entries
            .map(|captured| format!("{}\n", Line(&captured)))
            .collect()
    }
}

proptest! {
    #![proptest_config(crate::seeded())]

    #[test]
    fn each_reader_gets_the_lines_from_when_it_began_less_the_evicted(
        limit in 16..80u32,
        faults in any_faults(),
        sizes in prop::collection::vec(prop_oneof![7..200usize, Just(4096)], 1..4),
        pouring in prop::collection::vec(prop::option::weighted(0.2, any::<bool>()), 1..20),
    ) {
        let mut file = File::new(limit, &faults);
        let at_first = file.lines();
        let mut texts = vec![(Vec::new(), false); sizes.len()];
        for new_entry in pouring.iter().cycle() {
            for (reader, (text, has_ended)) in texts.iter_mut().enumerate().filter(|(_, (_, end))| !end) {
                let bytes = file.read(reader, text.len(), sizes[reader]).unwrap();
                *has_ended = bytes.is_empty();
                text.extend(bytes);
            }
            if texts.iter().all(|&(_, has_ended)| has_ended) {
                break;
            }
            new_entry.iter().for_each(|&is_fault| push(&mut file.log.0, is_fault));
        }
        let at_last = file.lines();
        for (text, _) in texts {
            let text = String::from_utf8(text).unwrap();
            let mut rest = text.as_str();
            for line in &at_first {
                match rest.strip_prefix(line) {
                    Some(later) => rest = later,
                    None => prop_assert!(!at_last.contains(line), "{line} was left out"),
                }
            }
            prop_assert_eq!(rest, "");
        }
    }

    #[test]
    fn a_shell_may_seek_back_to_the_end_of_each_line(faults in any_faults(), size in 300..5000usize) {
        let mut file = File::new(512, &faults[..faults.len().min(60)]);
        let mut offset = 0;
        for line in file.lines() {
            let bytes = file.read(0, offset, size).unwrap();
            prop_assert!(bytes.starts_with(line.as_bytes()));
            offset += line.len();
            push(&mut file.log.0, true);
        }
        prop_assert_eq!(file.read(0, offset, size), Ok(vec![]));
    }

    #[test]
    fn a_read_may_begin_anywhere(faults in any_faults(), offsets in prop::collection::vec(0..20_000usize, 1..5)) {
        let mut file = File::new(64, &faults);
        let text = file.lines().concat().into_bytes();
        for offset in offsets {
            let (bytes, rest) = (file.read(0, offset, 100).unwrap(), text.get(offset..).unwrap_or(&[]));
            prop_assert!(rest.starts_with(&bytes) && bytes.is_empty() == rest.is_empty());
        }
    }
}

#[test]
fn a_reader_that_lost_its_place_is_told_if_the_text_has_changed() {
    let mut file = File::new(64, &[true; 30]);
    let text = file.lines().concat().into_bytes();
    for reader in 0..MAX_READERS + 2 {
        assert_eq!(file.read(reader, 0, 10).unwrap(), text[..10]);
    }
    assert_eq!(file.read(0, 10, 10).unwrap(), text[10..20]);
    push(&mut file.log.0, false);
    assert_eq!(file.read(1, 10, 10), Err(ReadError::Stale));
    assert_eq!(file.read(MAX_READERS, 10, 90).unwrap(), text[10..100]);
}

#[test]
fn readers_that_were_abandoned_do_not_keep_a_new_one_from_seeking() {
    let mut file = File::new(64, &[true; 30]);
    for reader in 0..300 {
        file.read(reader, 0, 10).unwrap();
    }
    push(&mut file.log.0, true);
    let text = file.lines().concat().into_bytes();
    assert_eq!(file.read(300, 4096, 10).unwrap(), text[4096..4106]);
}
