// SPDX-License-Identifier: GPL-2.0

//! The host's own record.

use errlog::history::failure::{Buffer, Failures, What};
use errlog::history::line::{Untimed, MAX_LENGTH};
use errlog::schedule::trigger::Aen;
use errlog::spec::class::Class;
use errlog::spec::command::{Comm, Command, Origin, Sender};
use errlog::spec::status::Status;
use errlog::time::Utc;
use errlog::Heap;
use proptest::prelude::*;

fn failed(opcode: u32, status: u16, origin: Origin) -> Command {
    let mut dwords = [0; 16];
    (dwords[0], dwords[1], dwords[10], dwords[12]) = (0x14_0000 | opcode, 1, 4096, 31);
    let mut command = Command::new(1, dwords, Status(status));
    command.origin = origin;
    command
}

fn line(what: What) -> String {
    let mut failures = Failures::<Heap>::new().unwrap();
    let class = what.class().unwrap_or(Class::Unknown);
    Untimed(&failures.push(what, class, Utc(0))).to_string()
}

#[test]
fn faults_are_recorded_and_rejections_only_of_the_kernels_own_io() {
    let class = |opcode, status, origin| What::Command(failed(opcode, status, origin)).class();
    for origin in [Origin::Driver, Origin::BlockLayer, Origin::User] {
        assert_eq!(class(0x09, 0x281, origin), Some(Class::Media));
        assert_eq!(class(0x09, 0x002, origin), None);
        for opcode in [0x00, 0x01, 0x02, 0x7d] {
            let expected = (origin == Origin::BlockLayer).then_some(Class::Host);
            assert_eq!(class(opcode, 0x020, origin), expected);
        }
    }
}

#[test]
fn a_cancelled_command_is_recorded_only_if_it_timed_out() {
    let read = |status| failed(0x02, status, Origin::BlockLayer);
    for status in [0x008, 0x4008, 0x370, 0x371, 0x37f] {
        assert_eq!(What::Command(read(status)).class(), None);
        assert_eq!(What::TimedOut(read(status)).class(), Some(Class::Path));
    }
    assert_eq!(What::TimedOut(read(0x281)).class(), Some(Class::Media));
    assert!(line(What::TimedOut(read(0x371))).ends_with(" cmd_blocks=32 timed_out=1"));
}

#[test]
fn a_timeout_is_kept_with_the_faults_whatever_its_class() {
    let aborted = What::TimedOut(failed(0x09, 0x007, Origin::User));
    let mut failures = Failures::<Heap>::new().unwrap();
    let line = failures.push(aborted, aborted.class().unwrap(), Utc(0));
    for _ in 0..100 {
        failures.push(What::Event(Aen::default()), Class::Host, Utc(0));
    }
    assert_eq!((line.class, failures.timeouts), (Class::Host, 1));
    assert_eq!(failures.faults().get(0), Some(line));
}

#[test]
fn a_large_buffer_that_comes_late_keeps_the_indices() {
    let mut failures = Failures::<Heap>::new().unwrap();
    for count in 0..20 {
        if count == 10 {
            failures.grow(&mut Buffer::large().unwrap());
        }
        failures.push(What::Event(Aen::default()), Class::Device, Utc(0));
    }
    let numbers = (0..21).map(|index| failures.faults().get(index).map(|line| line.number));
    assert!(numbers.eq((1..22).map(|number| Some(number).filter(|_| (5..=20).contains(&number)))));
}

#[test]
fn lines_have_the_keys_of_the_interface() {
    assert_eq!(
        line(What::Command(failed(0x02, 0x6281, Origin::User))),
        "failure_count=1 class=media status=unrecovered_read_error command=read sqid=1 \
         cmdid=0x0014 status_field=0x6281 sct=0x2 sc=0x81 more=1 dnr=1 cmd_opcode=0x02 cmd_nsid=1 \
         cmd_slba=4096 cmd_blocks=32 passthrough=1"
    );
    let event = |result| line(What::Event(Aen::from_result(result).unwrap()));
    assert_eq!(
        event(0x1_0100),
        "failure_count=1 class=host aen=invalid_doorbell_value"
    );
    assert_eq!(
        event(0x1_0200),
        "failure_count=1 class=device aen=diagnostic_failure"
    );
}

proptest! {
    #![proptest_config(crate::seeded())]

    /// The trace event is formatted on an interrupt's stack, in half the space of an entry's.
    #[test]
    fn a_line_fits_half_the_longest(dwords: [u32; 16], sqid in 0..2u16, status in 0..0x8000u16) {
        let mut command = Command::new(sqid, dwords, Status(status));
        command.origin = Origin::User;
        command.sender = Some(Sender { pid: u32::MAX.try_into().unwrap(), comm: Comm([0xff; 16]) });
        let longest_number = u64::MAX.to_string().len();
        prop_assert!(line(What::TimedOut(command)).len() + longest_number < MAX_LENGTH / 2);
    }

    #[test]
    fn the_newest_of_each_kind_are_kept_if_a_large_buffer_comes_in_time(
        classes in prop::collection::vec(prop::sample::select(&Class::ALL[..]), 0..700),
    ) {
        let (mut failures, mut spare) = (Failures::<Heap>::new().unwrap(), Buffer::large().unwrap());
        for (index, &class) in classes.iter().enumerate() {
            if index >= 2 {
                failures.grow(&mut spare);
            }
            failures.push(What::Event(Aen::default()), class, Utc(0));
        }
        prop_assert_eq!(spare.is_large(), classes.len() <= 2);

        let mut left = [64, 256];
        let newest_first = classes.iter().copied().zip(1..=classes.len() as u64).collect::<Vec<_>>();
        let expected = newest_first.into_iter().rev().filter(|(class, _)| {
            left[usize::from(class.is_fault())] -= 1;
            left[usize::from(class.is_fault())] >= 0
        });
        let mut cursor = failures.tally.total();
        let kept = std::iter::from_fn(|| failures.next(&mut cursor));
        prop_assert!(kept.map(|line| (line.class, line.number)).eq(expected));
        for class in Class::ALL {
            let count = classes.iter().filter(|&&other| other == class).count();
            prop_assert_eq!(failures.tally.of(class), count as u64);
        }
    }
}
