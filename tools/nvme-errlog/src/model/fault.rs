// SPDX-License-Identifier: GPL-2.0

//! Something that has gone wrong, counted once however many sources tell of it.

use super::kernel::{Event, Message};
use super::kind::Kind;
use super::line::{Blocks, Line};
use super::observation::{Observation, When};

#[derive(Clone, Copy, Debug)]
pub struct Fault<'a> {
    pub kind: Kind,
    pub when: When,
    /// How many alike it stands for.
    pub count: u64,
    /// How often the controller was reset because of it.
    pub resets: u64,
    pub blocks: Option<Blocks>,
    /// The observation that tells most of it. There is none if only a counter does.
    pub evidence: Option<&'a Observation>,
}

impl<'a> Fault<'a> {
    pub fn of(kind: Kind, evidence: &'a Observation) -> Self {
        Self {
            blocks: evidence.line().and_then(Line::blocks),
            evidence: Some(evidence),
            ..Self::counted(kind, evidence.when, evidence.count)
        }
    }

    pub fn counted(kind: Kind, when: When, count: u64) -> Self {
        Self {
            kind,
            when,
            count,
            resets: 0,
            blocks: None,
            evidence: None,
        }
    }

    pub fn message(&self) -> Option<&'a Message> {
        self.evidence?.message()
    }

    /// Whether a write failed.
    pub fn is_write(&self) -> bool {
        const WRITE: u8 = 0x01;
        const WRITE_FAULT: u16 = 0x280;
        const READ_ONLY_RANGE: u16 = 0x182;
        let (opcode, code) = match (self.line(), self.message()) {
            (Some(line), _) => (line.opcode, line.code()),
            (_, Some(message)) => match message.event {
                Event::Failed { opcode, status, .. } => (Some(opcode), Some(status)),
                _ => return message.text.contains("(WRITE)"),
            },
            _ => return false,
        };
        opcode == Some(WRITE) || matches!(code, Some(WRITE_FAULT | READ_ONLY_RANGE))
    }

    /// Where its request began, if only the block layer tells of it. That does not give the length.
    pub fn sector(&self) -> Option<u64> {
        match self.message()?.event {
            Event::BlockError { sector, .. } => Some(sector),
            _ => None,
        }
    }

    pub fn line(&self) -> Option<&'a Line> {
        self.evidence?.line()
    }
}
