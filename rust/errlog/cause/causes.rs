// SPDX-License-Identifier: GPL-2.0

//! The way into the join. Its methods can be called in any order.

use super::inbox::{Inbox, SharedInbox, CAPACITY};
use super::join::Join;
use super::record::{Key, Mark, Window};
use crate::errlog::memory::{Memory, NoMemory};
use crate::errlog::spec::command::Command;
use crate::errlog::spec::entry::Entry;
use crate::errlog::time::{Nanos, MILLISECOND};
use crate::errlog::tracking::News;

/// The longest that a completion is worth waiting for. A virtual processor can stand still so long.
pub const PATIENCE: Nanos = 50 * MILLISECOND;

/// The failures of one controller whose entries may be yet to come.
pub struct Causes<M: Memory> {
    /// The join, and an empty inbox to swap for the full one. `None` until a command has failed.
    storage: Option<(Join<M>, Inbox<M>)>,
    /// Until then, the newest entry of the last page: the first failure may be its own.
    newest: Option<Key>,
}

impl<M: Memory> Default for Causes<M> {
    fn default() -> Self {
        Self {
            storage: None,
            newest: None,
        }
    }
}

impl<M: Memory> Causes<M> {
    /// Takes the failures out of `inbox`, and returns the present moment.
    pub fn collect(&mut self, inbox: &impl SharedInbox<M>) -> Result<Mark, NoMemory> {
        let (join, spare) = match &mut self.storage {
            Some(storage) => storage,
            None if inbox.with_inbox(|inbox| inbox.is_empty()) => return Ok(Mark::default()),
            none => {
                let mut other = Inbox::with_capacity(CAPACITY)?;
                let storage =
                    none.insert((Join::new(self.newest)?, Inbox::with_capacity(CAPACITY)?));
                inbox.with_inbox(|inbox| core::mem::swap(inbox, &mut other));
                return Ok(storage.0.add(&mut other));
            }
        };
        inbox.with_inbox(|inbox| core::mem::swap(inbox, spare));
        Ok(join.add(spare))
    }

    /// Whether the newest entry seems to have overtaken its command's completion. To have it named,
    /// wait for the next failure and collect that. Not to wait costs that one name.
    pub fn lacks_completion(&self, news: &News<'_>) -> bool {
        (self.storage.as_ref()).is_some_and(|(join, _)| join.lacks_completion(news))
    }

    /// The new entries of a page, oldest first, each with its slot and, if certain, its command.
    ///
    /// Every page that the tracker has taken comes here in its turn, an empty one too. Later
    /// failures may have been collected meanwhile, and the next page asked for.
    pub fn name<'a>(
        &'a mut self,
        news: &'a News<'_>,
        window: Window,
    ) -> impl Iterator<Item = (u8, Entry, Option<Command>)> + 'a {
        if let Some((join, _)) = &mut self.storage {
            join.run(news, window);
        } else if !news.is_first {
            self.newest = news.entries().next_back().map(|entry| Key::of(&entry));
        }
        let cause = |index| self.storage.as_ref()?.0.cause(index);
        (news.by_slot().enumerate()).map(move |(index, (slot, entry))| (slot, entry, cause(index)))
    }
}
