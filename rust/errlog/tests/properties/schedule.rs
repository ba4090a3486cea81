// SPDX-License-Identifier: GPL-2.0

//! When fetches are sent, on a simulated clock.

use crate::drive::any_slots;
use crate::worker::Worker;
use errlog::schedule::trigger::{Aen, Trigger};
use errlog::schedule::{FetchError, Retry, Schedule, MAX_ERRORS};
use errlog::spec::status::Status;
use errlog::time::{Nanos, MILLISECOND, SECOND};
use proptest::prelude::*;

const MICROSECOND: Nanos = 1000;
const INTERNAL_ERROR: FetchError = FetchError::Status(Status(0x006));

fn any_pattern() -> impl Strategy<Value = Vec<(Nanos, bool, u32)>> {
    let pause = prop_oneof![0..MILLISECOND, 0..200 * MILLISECOND];
    prop::collection::vec((pause, any::<bool>(), 0..3u32), 1..200)
}

proptest! {
    #![proptest_config(crate::seeded())]

    #[test]
    fn every_trigger_gets_a_later_fetch_and_then_all_is_quiet(
        slots in any_slots(),
        duration in MICROSECOND..20 * MILLISECOND,
        pattern in any_pattern(),
    ) {
        let (mut worker, mut times) = (Worker::new(slots, duration, None), Vec::new());
        for (pause, is_event, entries) in pattern {
            worker.wait(pause + 1);
            if !(is_event && worker.is_masked) {
                times.push(worker.now);
            }
            worker.trigger(is_event, entries);
        }
        worker.wait(2 * SECOND);
        prop_assert_eq!(worker.schedule.due(), None);
        // Reads with RAE set go on until the event can be unmasked, and are bounded elsewhere.
        let unmasking = worker.fetches.iter().filter(|fetch| !fetch.retains_event);
        prop_assert!(unmasking.count() <= times.len());
        for time in times {
            let soon = time..=time + duration + 100 * MILLISECOND;
            prop_assert!(worker.fetches.iter().any(|fetch| soon.contains(&fetch.started)));
        }
    }

    #[test]
    fn a_lone_trigger_is_fetched_at_once_whatever_came_before(pattern in any_pattern(), is_event: bool) {
        let mut worker = Worker::new(64, MILLISECOND, None);
        for (pause, is_event, entries) in pattern {
            worker.wait(pause);
            worker.trigger(is_event, entries);
        }
        worker.wait(2 * SECOND);
        worker.trigger(is_event, 1);
        prop_assert!(worker.schedule.begin(worker.now).is_some());
    }

    #[test]
    fn a_burst_is_fetched_before_the_log_wraps(
        slots in any_slots(),
        pause in 10 * MICROSECOND..5 * MILLISECOND,
        slowness in 0.01..0.25f64,
        is_event: bool,
    ) {
        // A storm of events is left masked and polled for, and a poll cannot hit a single slot.
        let slots = slots.max(if is_event { 2 } else { 1 });
        let time_to_wrap = pause * slots as u64;
        let mut worker = Worker::new(slots, (time_to_wrap as f64 * slowness) as Nanos, None);
        for _ in 0..1500 {
            worker.trigger(is_event, 1);
            worker.wait(pause);
        }
        worker.wait(2 * SECOND);
        prop_assert_eq!((worker.lost, worker.unread), (0, 0));
    }

    #[test]
    fn a_burst_of_failures_is_merged(pause in 10 * MICROSECOND..2 * MILLISECOND) {
        let mut worker = Worker::new(128, pause, None);
        for _ in 0..2000 {
            worker.trigger(false, 1);
            worker.wait(pause);
        }
        prop_assert!(worker.fetches.len() <= 200, "{} fetches", worker.fetches.len());
    }

    #[test]
    fn fetches_that_bring_nothing_slow_down(
        slots in any_slots(),
        pause in MILLISECOND..50 * MILLISECOND,
        is_event: bool,
    ) {
        let mut worker = Worker::new(slots, 100 * MICROSECOND, None);
        let settled = worker.now + SECOND;
        while worker.now < settled + SECOND {
            worker.trigger(is_event, 0);
            worker.wait(pause);
        }
        let late = worker.fetches.iter().filter(|fetch| (settled..settled + SECOND).contains(&fetch.started));
        prop_assert!((5..=10).contains(&late.count()));
    }

    #[test]
    fn events_that_never_end_leave_the_admin_queue_half_free(slots in any_slots(), entries in 1..300u32) {
        let mut worker = Worker::new(slots, MILLISECOND, None);
        for _ in 0..2000 {
            worker.trigger(true, entries);
            worker.wait(MILLISECOND / 2);
        }
        prop_assert!(worker.fetches.len() <= 520, "{} fetches", worker.fetches.len());
    }
}

#[test]
fn a_passing_failure_is_retried_ever_later_and_keeps_its_trigger() {
    let mut worker = Worker::new(16, 0, None);
    worker.error = Some(INTERNAL_ERROR);
    worker.trigger(true, 1);
    let start = worker.now;
    worker.wait(500 * MILLISECOND);
    worker.error = None;
    worker.wait(60 * SECOND);
    let times = worker.fetches.iter().map(|fetch| fetch.started - start);
    assert!(times.eq([0, 100, 300, 700].map(|time| time * MILLISECOND)));
    assert_eq!(worker.take_triggers(), [Trigger::Aen; 4]);
}

#[test]
fn triggers_wait_for_the_controller_and_an_event_gets_the_credit() {
    let mut worker = Worker::new(16, MILLISECOND, None);
    worker.schedule.set_live(false);
    worker.trigger(false, 1);
    worker.trigger(true, 1);
    assert_eq!(worker.schedule.due(), None);
    worker.schedule.set_live(true);
    worker.wait(SECOND);
    assert!(worker.fetches[0].follows_reset());
    assert_eq!(worker.take_triggers(), [Trigger::Aen]);
}

#[test]
fn polls_keep_their_interval() {
    let mut worker = Worker::new(16, 0, Some(10 * SECOND));
    worker.wait(30 * SECOND);
    assert_eq!(worker.take_triggers(), [Trigger::Poll; 3]);
}

#[test]
fn a_trigger_before_the_poll_is_due_gets_the_credit_and_puts_the_poll_off() {
    let mut worker = Worker::new(16, 0, Some(10 * SECOND));
    worker.schedule.refresh();
    worker.wait(10 * SECOND - 1);
    assert_eq!(worker.take_triggers(), [Trigger::Refresh]);
    worker.wait(1);
    assert_eq!(worker.take_triggers(), [Trigger::Poll]);
}

#[test]
fn only_a_return_to_life_is_a_reset() {
    let mut schedule = Schedule::new(None);
    assert!(!schedule.set_live(false), "it was never up");
    assert_eq!((schedule.state(), schedule.due()), (Retry::Pending, None));
    assert!(!schedule.set_live(true));
    assert!(!schedule.begin(0).unwrap().follows_reset());

    let mut worker = Worker::new(16, MILLISECOND, None);
    assert!(!worker.schedule.set_live(true));
    worker.wait(SECOND);
    assert_eq!(worker.take_triggers(), []);
    assert!(worker.schedule.set_live(false), "it has just gone down");
    assert!(!worker.schedule.set_live(false), "it was down already");
    assert!(!worker.schedule.set_live(true));
    worker.wait(SECOND);
    assert_eq!(worker.take_triggers(), [Trigger::Reset]);
}

#[test]
fn a_refresh_is_told_the_number_of_a_fetch_that_begins_after_it() {
    let mut worker = Worker::new(16, MILLISECOND, None);
    assert_eq!(worker.schedule.refresh(), 2);
    worker.wait(MICROSECOND);
    assert_eq!(worker.schedule.refresh(), 3);
    worker.wait(SECOND);
    assert!(worker.fetches.iter().map(|fetch| fetch.number).eq([2, 3]));
}

#[test]
fn a_refresh_that_fails_is_not_sent_again() {
    for failure in [FetchError::NotLive, INTERNAL_ERROR] {
        let mut worker = Worker::new(16, MILLISECOND, None);
        worker.error = Some(failure);
        worker.schedule.refresh();
        worker.wait(60 * SECOND);
        assert_eq!(worker.take_triggers(), [Trigger::Refresh]);
    }
}

#[test]
fn a_controller_that_is_down_has_not_failed() {
    let mut schedule = Schedule::new(None);
    schedule.set_live(true);
    for _ in 0..2 * MAX_ERRORS {
        let fetch = schedule.begin(0).unwrap();
        assert_eq!(fetch.trigger, Trigger::Attach);
        assert_eq!(schedule.end(&fetch, 0, Err(FetchError::NotLive)), None);
    }
    assert_eq!(schedule.state(), Retry::Pending);
}

#[test]
fn a_fetch_carries_the_latest_error_event() {
    assert_eq!(Aen::from_result(0x0001_0402), None, "a notice");
    let mut worker = Worker::new(16, MILLISECOND, None);
    for result in [0x0001_0300, 0x0001_0400] {
        worker
            .schedule
            .event(Aen::from_result(result).unwrap(), worker.now);
    }
    worker.wait(SECOND);
    assert_eq!(worker.fetches[0].aen.result(), 0x0001_0400);
}

#[test]
fn events_and_triggers_have_the_names_of_the_interface() {
    use Trigger::{Attach, Command, Poll, Refresh, Reset};
    let event = |code: u32| Aen::from_result(code << 8).unwrap().to_string();
    assert_eq!(
        [0, 1, 2, 3, 4, 5, 6].map(event).join(" "),
        "invalid_doorbell_register invalid_doorbell_value diagnostic_failure \
         persistent_internal_error transient_internal_error firmware_image_load_error 0x06"
    );
    let triggers = [Attach, Trigger::Aen, Command, Reset, Refresh, Poll].map(Trigger::name);
    assert_eq!(triggers.join(" "), "attach aen command reset refresh poll");
}
