// SPDX-License-Identifier: GPL-2.0

//! `nvme-errlog record`.
//!
//! One thread prints, as `follow` does. A second reads the same files for the store, and a third
//! writes that. So a disk that hangs holds up no line, and a journal that hangs no commit.

mod pace;
mod queue;
mod smart;
mod watcher;

use super::follow::{self, Stop, Uevents};
use super::verdicts;
use crate::cli::Record;
use crate::model::{Forgotten, Identity, Observation, What, When};
use crate::render::warn;
use crate::sources::store::{Batch, Failure, Loss, Store, Writer};
use crate::sources::sysfs::Sysfs;
use anyhow::{bail, Context, Result};
use jiff::Timestamp;
use pace::Pace;
use queue::{Next, Queue};
use smart::Schedule;
use std::borrow::Borrow;
use std::io::Write;
use std::os::fd::AsFd;
use std::sync::{mpsc, Arc};
use std::thread;
use std::time::{Duration, Instant};
use watcher::Watcher;

/// How long the last commit is waited for.
const LAST_COMMIT: Duration = Duration::from_secs(8);
/// How often verdicts are written down again while one of them may lapse.
const LAPSE_CHECK: Duration = Duration::from_secs(2 * 3600);

pub fn run(sysfs: &Sysfs, store: &Store, options: &Record, out: &mut impl Write) -> Result<()> {
    sysfs.require_sysfs()?;
    let mut writer = Writer::new(store.path()?);
    let schedule = Schedule::new(Duration::from_secs(options.smart_interval.into()));
    if options.once {
        let printed = follow::for_record(sysfs, store, None, out);
        let batch = take_once(sysfs, schedule);
        commit(&mut writer, sysfs, store, || &batch)?;
        verdicts::publish(sysfs, store);
        return printed;
    }

    let stop = Stop::at(&[libc::SIGTERM, libc::SIGINT])?;
    let uevents = Uevents::subscribe().context("cannot listen for new controllers")?;
    let queue = Arc::new(Queue::default());
    let (done, is_done) = mpsc::channel();
    let (own_sysfs, own_store, own_queue) = (sysfs.clone(), store.clone(), queue.clone());
    thread::Builder::new().spawn(move || {
        // Should it panic, the service is to end, and be started again.
        let _stop = stop.when_dropped();
        done.send(write(&own_sysfs, &own_store, writer, &own_queue))
    })?;
    let result = thread::scope(|scope| {
        let watcher = thread::Builder::new().spawn_scoped(scope, || {
            let _stop = stop.when_dropped();
            let result = watch(sysfs, schedule, &uevents, stop, &queue);
            queue.close();
            result
        })?;
        let printed = follow::for_record(sysfs, store, Some(stop), out);
        stop.raise();
        watcher.join().ok().context("the watcher has failed")??;
        printed
    });
    match is_done.recv_timeout(LAST_COMMIT) {
        Ok(written) => result.and(written),
        Err(_) => bail!("the last lines were not stored: the store does not answer"),
    }
}

/// As [`Writer::commit`].
pub fn commit<B: Borrow<Batch>>(
    writer: &mut Writer,
    sysfs: &Sysfs,
    store: &Store,
    batch: impl Fn() -> B,
) -> Result<bool, Failure> {
    writer.commit(batch, |loss| remains(sysfs, store, loss), warn)
}

/// What is left of a store that is lost. Whoever deletes it means its verdicts to go too.
fn remains(sysfs: &Sysfs, store: &Store, loss: Loss) -> Batch {
    let mut batch = take_all(sysfs);
    let verdicts = verdicts::recorded(store).filter(|_| loss == Loss::Damaged);
    for verdict in verdicts.into_iter().flatten().filter(|it| it.is_bad()) {
        let (level, cause) = (verdict.level, verdict.cause);
        let what = What::Forgotten(Forgotten { level, cause });
        let identity = Identity {
            name: verdict.serial.clone(),
            serial: Some(verdict.serial),
            model: Some(verdict.model),
            ..Identity::default()
        };
        (batch.others).push_back((identity, Observation::new(When::At(Timestamp::now()), what)));
    }
    batch
}

/// All that the module and the kernel hold now.
pub fn take_all(sysfs: &Sysfs) -> Batch {
    take_once(sysfs, Schedule::new(Duration::ZERO))
}

fn take_once(sysfs: &Sysfs, mut schedule: Schedule) -> Batch {
    let mut watcher = Watcher::new(sysfs);
    let mut batch = watcher.read();
    batch.append(smart::read(sysfs, &schedule.take(watcher.drives())));
    batch.append(watcher.read());
    batch
}

fn watch(
    sysfs: &Sysfs,
    mut schedule: Schedule,
    uevents: &Uevents,
    stop: Stop,
    queue: &Arc<Queue>,
) -> Result<()> {
    let mut watcher = Watcher::new(sysfs);
    loop {
        let is_last = stop.is_raised();
        let is_time = schedule.end().is_some_and(|end| end <= Instant::now());
        if is_last || is_time {
            watcher.look_again();
        }
        let batch = watcher.read();
        let has_looked = batch.present.is_some();
        if !batch.is_empty() {
            queue.add(batch);
        }
        if is_last {
            return Ok(());
        }
        let drives = (has_looked || is_time).then(|| schedule.take(watcher.drives()));
        if let Some(drives) = drives.filter(|drives| !drives.is_empty()) {
            let (sysfs, queue) = (sysfs.clone(), queue.clone());
            thread::Builder::new().spawn(move || queue.add(smart::read(&sysfs, &drives)))?;
        }
        watcher.wait(uevents, stop.as_fd(), schedule.end())?;
    }
}

fn write(sysfs: &Sysfs, store: &Store, mut writer: Writer, queue: &Queue) -> Result<()> {
    let (mut pace, mut may_lapse) = (Pace::Start, false);
    let mut complaint = None;
    loop {
        match queue.next(pace, may_lapse.then_some(LAPSE_CHECK)) {
            Next::Finish(batch) => {
                if commit(&mut writer, sysfs, store, || &batch)? {
                    verdicts::publish(sysfs, store);
                }
                return Ok(());
            }
            Next::Write(batch, news) => {
                if let Err(failure) = commit(&mut writer, sysfs, store, || &batch) {
                    pace = pace.failed(failure.is_harmless, Instant::now());
                    queue.put_back(batch, news);
                    if complaint.as_ref() != Some(&failure.why) {
                        warn(format_args!("{failure}. What is new waits in memory."));
                    }
                    complaint = Some(failure.why);
                    continue;
                }
                pace = pace.written(news, Instant::now());
                if complaint.take().is_some() {
                    warn("the store can be written again.");
                }
            }
            Next::Nothing => {}
        }
        let published = verdicts::publish(sysfs, store);
        may_lapse = published.may_lapse;
        if !published.has_read_store {
            writer.close();
        }
        release_memory();
    }
}

/// glibc would keep what a storm has needed.
fn release_memory() {
    #[cfg(target_env = "gnu")]
    // SAFETY: It takes only a number, and may be called at any time.
    unsafe {
        libc::malloc_trim(0);
    }
}
