// SPDX-License-Identifier: GPL-2.0

//! The way from the threads that read the drives to the one that writes the store.

use super::pace::{News, Pace};
use crate::sources::store::Batch;
use std::mem;
use std::sync::{Condvar, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

/// Adding to it never waits for the store.
#[derive(Default)]
pub struct Queue {
    waiting: Mutex<Waiting>,
    changed: Condvar,
}

#[derive(Default)]
struct Waiting {
    batch: Batch,
    news: Option<News>,
    is_closed: bool,
}

pub enum Next {
    Write(Batch, News),
    /// Nothing has come in the time that was given.
    Nothing,
    /// This is the last.
    Finish(Batch),
}

impl Queue {
    fn lock(&self) -> MutexGuard<'_, Waiting> {
        self.waiting.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn add(&self, batch: Batch) {
        let mut waiting = self.lock();
        waiting.news = Some(News {
            came: Instant::now(),
            is_unrelated: !batch.may_be_from_writes()
                || waiting.news.is_some_and(|it| it.is_unrelated),
        });
        waiting.batch.append(batch);
        self.changed.notify_one();
    }

    /// For a batch that could not be written.
    pub fn put_back(&self, mut batch: Batch, news: News) {
        let mut waiting = self.lock();
        batch.append(mem::take(&mut waiting.batch));
        waiting.batch = batch;
        waiting.news.get_or_insert(news);
    }

    pub fn close(&self) {
        self.lock().is_closed = true;
        self.changed.notify_one();
    }

    /// Sleeps until a commit is due, or until nothing has come for `patience`.
    pub fn next(&self, pace: Pace, patience: Option<Duration>) -> Next {
        let end = patience.map(|patience| Instant::now() + patience);
        let mut waiting = self.lock();
        loop {
            if waiting.is_closed {
                return Next::Finish(mem::take(&mut waiting.batch));
            }
            let due = waiting.news.map(|news| pace.due(news)).or(end);
            waiting = match due.map(|due| due.checked_duration_since(Instant::now())) {
                None => (self.changed.wait(waiting)).unwrap_or_else(PoisonError::into_inner),
                Some(Some(left)) => {
                    let woken = self.changed.wait_timeout(waiting, left);
                    woken.unwrap_or_else(PoisonError::into_inner).0
                }
                Some(None) => {
                    let batch = mem::take(&mut waiting.batch);
                    return (waiting.news.take())
                        .map_or(Next::Nothing, |it| Next::Write(batch, it));
                }
            };
        }
    }
}
