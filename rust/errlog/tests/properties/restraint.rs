// SPDX-License-Identifier: GPL-2.0

//! What a sick drive is spared, and how soon it is seen again.

use crate::worker::Worker;
use errlog::schedule::trigger::{Aen, Trigger};
use errlog::schedule::{FetchError, Fetched, Retry, Schedule, Unanswered};
use errlog::spec::status::Status;
use errlog::time::{Nanos, MILLISECOND, SECOND};

const INTERNAL_ERROR: FetchError = FetchError::Status(Status(0x006));
const REJECTION: FetchError = FetchError::Status(Status(0x4109));
const HOUR: Nanos = 3600 * SECOND;

/// A worker whose drive has just been given up on, after one trigger.
fn stopped(failure: FetchError, is_event: bool) -> (Worker, usize) {
    let mut worker = Worker::new(16, 0, None);
    worker.error = Some(failure);
    worker.trigger(is_event, 1);
    while worker.schedule.state().name() != "stopped" {
        worker.wait(100 * MILLISECOND);
    }
    worker.now = worker.fetches.last().unwrap().started;
    let tries = worker.take_triggers().len();
    (worker, tries)
}

/// The seconds from `start` to each fetch.
fn seconds(worker: &Worker, start: Nanos) -> Vec<u64> {
    let times = worker.fetches.iter();
    times
        .map(|fetch| (fetch.started - start) / SECOND)
        .collect()
}

#[test]
fn a_stopped_drive_gets_nothing_while_idle_and_is_seen_again_on_a_new_trigger() {
    for (failure, expected) in [
        (FetchError::TimedOut, 2),
        (INTERNAL_ERROR, 5),
        (FetchError::Host(-12), 5),
        (REJECTION, 1),
    ] {
        let (mut worker, tries) = stopped(failure, false);
        assert_eq!(
            (tries, worker.schedule.due()),
            (expected, None),
            "{failure:?}"
        );
        worker.error = None;
        worker.wait(HOUR);
        worker.trigger(false, 1);
        worker.wait(0);
        assert_eq!(worker.take_triggers(), [Trigger::Command]);
        assert_eq!((worker.schedule.state(), worker.unread), (Retry::Active, 0));
    }
}

#[test]
fn a_reset_is_a_new_trigger() {
    let (mut worker, _) = stopped(REJECTION, false);
    worker.error = None;
    worker.reset();
    worker.wait(15 * SECOND);
    assert_eq!(worker.take_triggers(), [Trigger::Reset]);
}

#[test]
fn steady_triggers_and_polls_are_tried_within_a_minute_and_no_more_often() {
    let (mut worker, _) = stopped(INTERNAL_ERROR, false);
    let start = worker.now;
    for _ in 0..200 {
        worker.trigger(false, 0);
        worker.wait(SECOND);
    }
    assert_eq!(seconds(&worker, start), [15, 45, 90, 135, 180]);

    let mut worker = Worker::new(16, 0, Some(10 * SECOND));
    worker.error = Some(REJECTION);
    worker.wait(100 * SECOND);
    assert_eq!(seconds(&worker, 0), [10, 25, 55, 100]);
}

#[test]
fn a_masked_event_is_tried_again_ever_more_seldom() {
    let (mut worker, _) = stopped(INTERNAL_ERROR, true);
    let start = worker.now;
    worker.wait(500 * SECOND);
    assert_eq!(seconds(&worker, start), [15, 45, 105, 225, 465]);
}

#[test]
fn a_long_run_of_triggers_does_not_put_off_a_masked_event() {
    let (mut worker, _) = stopped(INTERNAL_ERROR, true);
    for _ in 0..1200 {
        worker.trigger(false, 0);
        worker.wait(SECOND);
    }
    worker.wait(45 * SECOND);
    worker.error = None;
    worker.wait(60 * SECOND);
    assert_eq!(worker.schedule.state(), Retry::Active);
}

#[test]
fn a_late_answer_is_a_refresh_only_if_a_user_asked() {
    for is_asked in [false, true] {
        let mut worker = Worker::new(16, 0, Some(HOUR));
        worker.error = Some(FetchError::TimedOut);
        worker.wait(HOUR);
        if is_asked {
            worker.schedule.refresh();
            worker.wait(0);
        }
        worker.take_triggers();
        worker.error = None;
        worker.schedule.reaped(Unanswered {
            left: 0,
            one_was_served: true,
        });
        worker.wait(SECOND);
        assert_eq!(
            worker.take_triggers(),
            Vec::from_iter(is_asked.then_some(Trigger::Refresh))
        );
    }
}

#[test]
fn a_drive_that_never_served_the_log_is_asked_once() {
    for failure in [REJECTION, FetchError::NoLog, FetchError::OneTag] {
        let mut schedule = Schedule::new(Some(SECOND));
        schedule.set_live(true);
        let fetch = schedule.begin(0).unwrap();
        assert_eq!(
            schedule.end(&fetch, 0, Err(failure)),
            Some(Retry::Unsupported)
        );
        schedule.event(Aen::default(), HOUR);
        schedule.command_failed();
        schedule.set_live(false);
        schedule.set_live(true);
        assert_eq!(schedule.due(), None);
    }
}

#[test]
fn each_change_of_state_is_told_once() {
    let fetched = Fetched {
        slots: 4,
        in_sequence: 0,
        has_rae: true,
    };
    let mut schedule = Schedule::new(None);
    for (result, told, name) in [
        (Err(FetchError::TimedOut), None, "active"),
        (Err(FetchError::TimedOut), Some("stopped"), "stopped"),
        (Err(FetchError::TimedOut), None, "stopped"),
        (Err(FetchError::NoLog), Some("unsupported"), "unsupported"),
        (Err(FetchError::NoLog), None, "unsupported"),
        (Err(FetchError::TimedOut), None, "unsupported"),
        (Ok(fetched), Some("active"), "active"),
        (Ok(fetched), None, "active"),
    ] {
        schedule.refresh();
        let fetch = schedule.begin(0).unwrap();
        assert_eq!(schedule.end(&fetch, 0, result).map(Retry::name), told);
        assert_eq!(schedule.state().name(), name);
    }
}

#[test]
fn a_full_admin_queue_is_no_failure() {
    let (mut worker, _) = stopped(INTERNAL_ERROR, false);
    worker.error = Some(FetchError::Busy);
    worker.wait(HOUR);
    worker.trigger(false, 1);
    worker.wait(SECOND - 1);
    assert_eq!(worker.take_triggers().len(), 10);
    worker.error = None;
    worker.wait(1);
    assert_eq!(worker.schedule.state(), Retry::Active);
}

#[test]
fn four_commands_at_most_are_left_unanswered_and_a_late_answer_ends_the_wait() {
    let (mut worker, tries) = stopped(FetchError::TimedOut, true);
    worker.wait(HOUR);
    assert_eq!(
        (tries + worker.take_triggers().len(), worker.schedule.due()),
        (4, None)
    );
    worker.error = None;
    worker.schedule.reaped(Unanswered {
        left: 3,
        one_was_served: true,
    });
    worker.wait(0);
    assert_eq!(worker.take_triggers(), [Trigger::Aen]);
    assert_eq!(worker.schedule.state(), Retry::Active);
}

#[test]
fn a_refresh_that_succeeds_ends_the_wait_for_four_answers() {
    let (mut worker, _) = stopped(FetchError::TimedOut, true);
    worker.wait(HOUR);
    worker.error = None;
    worker.schedule.refresh();
    worker.wait(SECOND);
    assert_eq!(worker.schedule.state(), Retry::Active);
    worker.take_triggers();

    // It is as active as it says, and the next timeout is the last.
    worker.error = Some(FetchError::TimedOut);
    worker.trigger(true, 1);
    worker.wait(HOUR);
    assert_eq!(worker.take_triggers(), [Trigger::Aen]);
    assert_eq!(worker.schedule.state().name(), "stopped");
}

#[test]
fn a_drive_that_is_always_late_is_not_asked_for_ever() {
    let (mut worker, _) = stopped(FetchError::TimedOut, false);
    for _ in 0..100 {
        worker.schedule.reaped(Unanswered {
            left: 0,
            one_was_served: true,
        });
        worker.wait(60 * SECOND);
    }
    assert_eq!(worker.take_triggers().len(), 3);
}

/// The core resets the controller `after` a fetch began. Tells whether fetches end there.
fn reset_in_a_fetch(worker: &mut Worker, after: Nanos) -> bool {
    // The log keeps this entry, and the fetch after the reset gets it.
    worker.trigger(false, 1);
    let fetch = worker.schedule.begin(worker.now).unwrap();
    worker.now += after;
    worker.schedule.set_live(false);
    let is_last = worker.schedule.suspect_reset(worker.now);
    worker
        .schedule
        .end(&fetch, worker.now, Err(FetchError::Status(Status(0x371))));
    worker.schedule.set_live(true);
    worker.wait(HOUR);
    is_last
}

#[test]
fn two_resets_in_fetches_end_them_until_a_refresh() {
    // Only a quick one can be chance, and only a page with entries shows that.
    for (after, entries, is_last) in [(0, 0, true), (SECOND, 1, true), (SECOND - 1, 1, false)] {
        let mut worker = Worker::new(16, 0, None);
        assert!(!reset_in_a_fetch(&mut worker, after));
        worker.trigger(false, entries);
        worker.wait(HOUR);
        assert_eq!(reset_in_a_fetch(&mut worker, after), is_last);
        worker.trigger(true, 1);
        assert_eq!(worker.schedule.due().is_none(), is_last);
        assert_eq!(worker.schedule.state().name() == "stopped", is_last);

        worker.schedule.refresh();
        worker.wait(SECOND);
        assert_eq!(worker.schedule.state(), Retry::Active);
        assert!(!reset_in_a_fetch(&mut worker, after));
    }
}

#[test]
fn a_refresh_of_an_active_controller_forgets_no_reset() {
    for (after, entries) in [(0, 0), (0, 1), (SECOND, 0), (SECOND, 1)] {
        let mut worker = Worker::new(16, 0, None);
        assert!(!reset_in_a_fetch(&mut worker, after));
        worker.unread = entries;
        worker.schedule.refresh();
        worker.wait(HOUR);
        assert!(reset_in_a_fetch(&mut worker, after), "{after} {entries}");
    }
}

#[test]
fn a_reset_in_a_refresh_is_never_put_down_to_chance() {
    let mut worker = Worker::new(16, 0, None);
    for is_last in [false, true] {
        worker.schedule.refresh();
        assert_eq!(reset_in_a_fetch(&mut worker, 0), is_last);
        worker.trigger(false, 1);
        worker.wait(HOUR);
    }
}

#[test]
fn a_refresh_that_is_answered_late_or_outlasts_the_second_reset_forgets_none() {
    let mut worker = Worker::new(16, 0, None);
    assert!(!reset_in_a_fetch(&mut worker, SECOND));
    worker.error = Some(FetchError::TimedOut);
    for _ in 0..2 {
        worker.schedule.refresh();
        worker.wait(SECOND);
    }
    assert_eq!(worker.schedule.state().name(), "stopped");
    worker.error = None;
    worker.schedule.reaped(Unanswered {
        left: 0,
        one_was_served: true,
    });
    worker.wait(SECOND);
    assert_eq!(worker.schedule.state(), Retry::Active);

    worker.schedule.refresh();
    let fetch = worker.schedule.begin(worker.now).unwrap();
    assert!(worker.schedule.suspect_reset(worker.now));
    worker.end(&fetch);
    assert_eq!(worker.schedule.state(), Retry::Halted);
}

#[test]
fn an_event_that_is_raised_again_soon_comes_once_a_second() {
    for (has_rae, honours_rae) in [(true, true), (true, false), (false, false)] {
        for delay in [0, 20 * MILLISECOND] {
            let mut worker = Worker::new(16, MILLISECOND, None);
            (worker.has_rae, worker.honours_rae) = (has_rae, honours_rae);
            worker.raises_again = Some(delay);
            worker.trigger(true, 0);
            let settled = worker.now + 3 * SECOND;
            // Failed commands cause fetches too, and those must not unmask either.
            for _ in 0..100 {
                worker.trigger(false, 0);
                worker.wait(230 * MILLISECOND);
            }
            worker.events.retain(|&time| time >= settled);
            assert!(
                (15..=20).contains(&worker.events.len()),
                "{:?}",
                worker.events
            );
            assert!(worker
                .events
                .windows(2)
                .all(|two| two[1] - two[0] >= SECOND));
            assert!(has_rae || worker.fetches.iter().all(|fetch| !fetch.retains_event));

            worker.unread = 1;
            worker.wait(if honours_rae { 110 } else { 1110 } * MILLISECOND);
            assert_eq!(worker.unread, 0);
            worker.raises_again = None;
            worker.wait(3 * SECOND);
            assert_eq!(worker.schedule.due(), None);
            assert!(!worker.fetches.last().unwrap().retains_event);
        }
    }
}

#[test]
fn separate_events_with_entries_are_unmasked_for_longer() {
    let mut worker = Worker::new(16, MILLISECOND, None);
    while worker
        .fetches
        .last()
        .is_none_or(|fetch| !fetch.retains_event)
    {
        worker.trigger(true, 1);
        worker.wait(20 * MILLISECOND);
    }
    assert!((256..270).contains(&worker.fetches.len()));
    worker.schedule.refresh();
    worker.wait(2 * MILLISECOND);
    assert!(!worker.fetches.last().unwrap().retains_event);
}

#[test]
fn a_kernel_that_may_pass_only_the_type_is_believed_if_there_is_more() {
    let of = Aen::from_result_or_type;
    assert_eq!(of(0x0001_0400), Aen::from_result(0x0001_0400));
    assert_eq!(of(0x0000_0100), Aen::from_result(0x0000_0100));
    assert_eq!([0, 0xf0].map(of), [Some(Aen::UNKNOWN); 2]);
    assert_eq!([1, 2, 0x0002_0101].map(of), [None; 3]);
}
