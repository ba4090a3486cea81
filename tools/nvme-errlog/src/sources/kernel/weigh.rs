// SPDX-License-Identifier: GPL-2.0

//! What each of a controller's messages counts as, given those before it.
//!
//! One fault makes the kernel print many lines. The first counts. A later one may revise it, as
//! when a reset fails, and the others are consequences.

use crate::model::kernel::{Action, BlockError, Event, Message, Subject, Weight, CSTS_FATAL};
use crate::model::{Blocks, Kind, When};
use errlog::spec::class::Class;
use errlog::spec::status::Status;
use jiff::SignedDuration;
use std::collections::VecDeque;

/// After so long with no message, trouble is taken to be over. The line that says so is of a low
/// level, and many logs lack it. It is twice the longest that a controller may take to get ready.
const EPISODE: SignedDuration = SignedDuration::from_secs(256);
/// The lines of one failed request or one PCIe error are no further apart.
pub const MOMENT: SignedDuration = SignedDuration::from_secs(5);
/// How many commands are remembered for a later line about them.
const MOST_COMMANDS: usize = 256;

const KEEP_ALIVE: u8 = 0x18;
const FABRICS_COMMAND: u8 = 0x7f;

#[derive(Clone, Copy, Default, PartialEq)]
enum State {
    #[default]
    Working,
    /// It is being reset or reconnected, for a fault of this kind.
    Recovering(Kind),
    /// It seems to be lost. If it gets ready after all, the fault was of this kind.
    Failing(Kind),
    Lost,
    /// Somebody has asked for its removal.
    Leaving,
}

/// A failed command, of which the block layer will tell too.
struct Failure {
    blocks: Option<Blocks>,
    error: BlockError,
    kind: Option<Kind>,
}

#[derive(Default)]
pub struct Weigher {
    state: State,
    /// The time of the latest message.
    latest: Option<SignedDuration>,
    /// The queue and the tag of the commands that it was asked to abort.
    aborted: VecDeque<(u16, u16)>,
    failures: VecDeque<Failure>,
    /// What the block layer made of the latest status, and what that status counted as.
    latest_failure: Option<(BlockError, Option<Kind>)>,
    /// A port has announced an error, corrected or not, and its report is still to come.
    notice: Option<bool>,
    /// The device that has just reported an uncorrected error.
    uncorrected: Option<Subject>,
    /// A port has cut the link, and reports the error that made it do so next.
    is_contained: bool,
    /// The fatal status has been counted. It stays set until a reset succeeds.
    is_fatal: bool,
    /// The latest sector whose status was told, and what that counted as.
    latest_sector: Option<(u64, BlockError, Kind)>,
    /// Commands have just been called off, by an abort or by a reset that was asked for.
    is_cancelling: bool,
    /// The dropout was first seen in its configuration space, and may be seen in CSTS next.
    is_inaccessible: bool,
    /// The state was reached so long ago that the log may lack the lines of a restart since.
    is_stale: bool,
    /// This message has come in the same second as the one before.
    is_at_once: bool,
    pub is_pcie: bool,
    pub is_fabrics: bool,
}

impl Weigher {
    pub fn is_in_trouble(&self) -> bool {
        self.uncorrected.is_some() || matches!(self.state, State::Recovering(_) | State::Failing(_))
    }

    /// Whether failures are to be expected now.
    pub fn is_asked_for(&self) -> bool {
        self.state == State::Leaving || (self.is_cancelling && self.aborted.is_empty())
    }

    pub fn weigh(&mut self, message: &Message, when: When) -> Option<Weight> {
        self.pass_time(when);
        let needs_controller = matches!(
            message.event,
            Event::Timeout { .. }
                | Event::Down { .. }
                | Event::InternalError
                | Event::NotReady
                | Event::Fatal
                | Event::GivenUp
                | Event::Disconnected
                | Event::Abandoned
        );
        if self.is_stale
            && needs_controller
            && !matches!(self.state, State::Working | State::Recovering(_))
        {
            self.ready();
        }
        let before = self.state;
        let weight = self.take(message);
        self.is_stale &= self.state == before;
        weight
    }

    fn take(&mut self, message: &Message) -> Option<Weight> {
        match message.event {
            Event::Failed {
                opcode,
                status,
                is_passthrough,
            } => self.failed(message, opcode, Status(status), is_passthrough),
            Event::BlockError { error, sector } => self.block_error(message, error, sector),
            Event::Ready => self.ready(),
            Event::Reset => {
                self.is_cancelling = true;
                None
            }
            Event::Removed | Event::Button { is_off: true, .. } if self.state != State::Lost => {
                self.state = State::Leaving;
                None
            }
            Event::Button { is_off: false, .. } if self.state == State::Leaving => self.ready(),
            // A lost controller has no commands. The log lacks the lines of a restart.
            Event::Down { .. }
            | Event::Timeout {
                action: Action::Poll | Action::Abort,
                ..
            } if self.state == State::Lost => {
                self.ready();
                self.trouble(message)
            }
            _ if matches!(self.state, State::Lost | State::Leaving) => None,
            _ => self.trouble(message),
        }
    }

    fn pass_time(&mut self, when: When) {
        self.is_at_once = false;
        let Some(now) = when.clock() else { return };
        self.is_stale |= self
            .latest
            .is_some_and(|then| then.saturating_sub(now) > MOMENT);
        let pause = (self.latest.replace(now)).map(|then| now.saturating_sub(then).abs());
        self.is_stale |= pause > Some(EPISODE);
        self.is_at_once = pause.is_some_and(|pause| pause.as_secs() == 0);
        if pause > Some(MOMENT) {
            (self.is_cancelling, self.is_contained) = (false, false);
            self.failures.clear();
            (self.latest_failure, self.notice, self.uncorrected) = (None, None, None);
        }
        if pause > Some(EPISODE) && matches!(self.state, State::Recovering(_)) {
            self.ready();
        }
    }

    fn ready(&mut self) -> Option<Weight> {
        self.aborted.clear();
        (self.is_contained, self.is_fatal) = (false, false);
        (self.uncorrected, self.is_cancelling, self.is_inaccessible) = (None, false, false);
        let State::Failing(kind) = std::mem::take(&mut self.state) else {
            return None;
        };
        revised(Kind::Lost, kind).map(with_reset)
    }

    fn trouble(&mut self, message: &Message) -> Option<Weight> {
        let is_working = self.state == State::Working;
        match message.event {
            Event::Timeout {
                sqid,
                tag,
                opcode,
                action,
            } => self.timeout(sqid, tag, opcode, action),
            Event::Down { csts: u32::MAX, .. } if self.is_inaccessible => {
                self.is_inaccessible = false;
                None
            }
            Event::Down { csts: u32::MAX, .. } => self.recover(Kind::Dropout),
            Event::Down { csts, .. } if csts & CSTS_FATAL != 0 => self.recover(Kind::Fatal),
            Event::Down { .. } => self.recover(Kind::Hang),
            Event::Inaccessible => match self.state {
                State::Recovering(Kind::Dropout) | State::Failing(_) => None,
                _ => {
                    self.is_inaccessible = true;
                    self.recover(Kind::Dropout)
                }
            },
            Event::NotReady | Event::NoShutdown | Event::Fatal
                if self.is_fabrics && !is_working =>
            {
                None
            }
            Event::Fatal if !self.is_fatal => {
                let before = self.state;
                let weight = self.recover(Kind::Fatal);
                if let State::Failing(_) = before {
                    self.state = before;
                }
                weight
            }
            Event::NotReady | Event::Fatal => self.fail(Kind::Hang),
            Event::NoShutdown if is_working => new(Kind::Hang),
            Event::GivenUp
            | Event::Abandoned
            | Event::SlotDown { .. }
            | Event::Identity { is_lost: true, .. } => {
                let weight = self.loss();
                self.state = State::Lost;
                weight
            }
            Event::InternalError => self.recover(Kind::Device),
            Event::StrayCompletion | Event::DmaFault => new(Kind::Platform),
            Event::PcieNotice { .. } | Event::PcieError { .. } | Event::PcieUncorrected
                if self.is_contained =>
            {
                None
            }
            Event::PcieNotice { is_corrected, .. } => {
                self.notice = Some(is_corrected);
                self.pcie_error(message, is_corrected)
            }
            Event::PcieError { is_corrected } => {
                let is_told = self.notice.take() == Some(is_corrected);
                self.pcie_error(message, is_corrected).filter(|_| !is_told)
            }
            Event::PcieUncorrected => {
                self.uncorrected = Some(message.subject);
                revised(Kind::CorrectedLink, Kind::Link)
            }
            Event::Frozen => {
                self.is_contained = matches!(message.subject, Subject::Pci(_));
                let is_told = self.uncorrected.replace(message.subject).is_some();
                self.recover(Kind::Link).filter(|_| !is_told)
            }
            // If the drive was not reset, it was another device below the port that failed.
            Event::RecoveryFailed => match self.uncorrected {
                Some(Subject::Function(_)) => self.fail(Kind::Link),
                _ if !is_working => self.fail(Kind::Link),
                Some(_) => None,
                None => new(Kind::Link),
            },
            Event::Disconnected | Event::ConnectFailed if is_working => self.recover(Kind::Path),
            Event::ConnectFailed if self.state == State::Recovering(Kind::Hang) => {
                self.state = State::Recovering(Kind::Path);
                revised(Kind::Hang, Kind::Path)
            }
            // An unbind, or the detaching of a namespace, leaves no path either.
            Event::NoPath if self.is_pcie || (self.is_fabrics && is_working) => None,
            Event::NoPath => self.fail(Kind::Path),
            _ => None,
        }
    }

    fn recover(&mut self, kind: Kind) -> Option<Weight> {
        self.state = State::Recovering(kind);
        self.is_fatal |= kind == Kind::Fatal;
        new(kind).map(with_reset)
    }

    fn fail(&mut self, otherwise: Kind) -> Option<Weight> {
        let weight = self.loss();
        self.state = match self.state {
            State::Recovering(Kind::Dropout) => State::Failing(Kind::Dropout),
            State::Failing(_) => return None,
            _ => State::Failing(otherwise),
        };
        weight
    }

    /// A dropout is one only if the drive comes back.
    fn loss(&self) -> Option<Weight> {
        match self.state {
            State::Recovering(Kind::Dropout) => revised(Kind::Dropout, Kind::Lost),
            State::Failing(_) => revised(Kind::Lost, Kind::Lost),
            _ => new(Kind::Lost),
        }
    }

    fn timeout(
        &mut self,
        sqid: u16,
        tag: u16,
        opcode: Option<u8>,
        action: Action,
    ) -> Option<Weight> {
        match action {
            Action::Poll => new(Kind::Platform),
            Action::Abort => {
                remember(&mut self.aborted, (sqid, tag));
                self.is_cancelling = true;
                new(Kind::Hang)
            }
            Action::Reset => {
                let revises = self.aborted.contains(&(sqid, tag)).then_some(Kind::Hang);
                // Old kernels print this for each command that has timed out at once.
                let is_reset = !(self.is_at_once && self.state == State::Recovering(Kind::Hang));
                self.is_cancelling = false;
                self.aborted.retain(|&command| command != (sqid, tag));
                (self.recover(Kind::Hang)).map(|weight| Weight {
                    revises,
                    is_reset,
                    ..weight
                })
            }
            Action::Disable => self.fail(Kind::Hang),
            Action::Reconnect => {
                let is_transports = matches!(opcode, None | Some(KEEP_ALIVE | FABRICS_COMMAND));
                match self.state {
                    State::Recovering(Kind::Hang) => new(Kind::Hang),
                    State::Working if sqid == 0 && is_transports => self.recover(Kind::Path),
                    State::Working => self.recover(Kind::Hang),
                    _ => new(Kind::Path),
                }
            }
        }
    }

    fn pcie_error(&mut self, message: &Message, is_corrected: bool) -> Option<Weight> {
        if is_corrected {
            return new(Kind::CorrectedLink);
        }
        self.uncorrected = Some(message.subject);
        new(Kind::Link)
    }

    fn failed(
        &mut self,
        message: &Message,
        opcode: u8,
        status: Status,
        is_passthrough: bool,
    ) -> Option<Weight> {
        const ABORT_REQUESTED: u16 = 0x007;
        let is_data = matches!(message.subject, Subject::Disk { .. }) && !is_passthrough;
        let (_, class) = message.status()?;
        let error = block_error_of(status);
        let kind = match class {
            _ if status.is_cancellation() => None,
            _ if status.code() == ABORT_REQUESTED && !self.aborted.is_empty() => None,
            Class::Media => Some(Kind::Media),
            Class::Device => Some(Kind::Device),
            _ if !is_data || (error == BlockError::Unsupported && is_optional(opcode)) => None,
            Class::Path => Some(Kind::Path),
            Class::Vendor => Some(Kind::Vendor),
            Class::Host | Class::Unknown => Some(Kind::FailedIo),
        };
        if is_data {
            let blocks = message.blocks;
            remember(
                &mut self.failures,
                Failure {
                    blocks,
                    error,
                    kind,
                },
            );
        }
        new(kind?)
    }

    fn block_error(&mut self, message: &Message, error: BlockError, sector: u64) -> Option<Weight> {
        let is_twin = |failure: &Failure| {
            let is_there = |it: Blocks| (0..8).any(|shift| it.first << shift == sector);
            failure.error == error && failure.blocks.is_none_or(is_there)
        };
        if let Some(at) = self.failures.iter().rposition(is_twin) {
            self.latest_failure = self.failures.remove(at).map(|it| (it.error, it.kind));
            self.latest_sector =
                (self.latest_failure).and_then(|(_, kind)| Some((sector, error, kind?)));
            return None;
        }
        // Each of the two lines has a rate limit of its own. The status says more.
        let beside = (self.failures.back().map(|it| (it.error, it.kind))).or(self.latest_failure);
        if let Some((_, kind)) = beside.filter(|(other, _)| *other == error) {
            return new(kind?);
        }
        if let Some((_, _, kind)) = self
            .latest_sector
            .filter(|it| (it.0, it.1) == (sector, error))
        {
            return new(kind);
        }
        match error {
            BlockError::Medium | BlockError::Protection => new(Kind::Media),
            _ if self.state != State::Working || self.is_cancelling => None,
            BlockError::Transport => new(Kind::Path),
            BlockError::Unsupported
                if !["(READ)", "(WRITE)"]
                    .iter()
                    .any(|op| message.text.contains(op)) =>
            {
                None
            }
            BlockError::Unsupported | BlockError::Other => new(Kind::FailedIo),
        }
    }
}

/// What the kernel's `nvme_error_status()` makes of it.
fn block_error_of(status: Status) -> BlockError {
    match status.code() {
        0x280 | 0x281 | 0x285..=0x287 | 0x182 => BlockError::Medium,
        0x282..=0x284 | 0x181 => BlockError::Protection,
        0x001 | 0x002 | 0x00b | 0x180 | 0x183 => BlockError::Unsupported,
        0x370 => BlockError::Transport,
        _ => BlockError::Other,
    }
}

/// Write Zeroes and Dataset Management, without which the kernel manages.
fn is_optional(opcode: u8) -> bool {
    matches!(opcode, 0x08 | 0x09)
}

fn remember<T>(commands: &mut VecDeque<T>, command: T) {
    if commands.len() == MOST_COMMANDS {
        commands.pop_front();
    }
    commands.push_back(command);
}

fn new(kind: Kind) -> Option<Weight> {
    Some(Weight {
        kind,
        revises: None,
        is_reset: false,
    })
}

fn revised(was: Kind, kind: Kind) -> Option<Weight> {
    let revises = Some(was);
    new(kind).map(|weight| Weight { revises, ..weight })
}

fn with_reset(weight: Weight) -> Weight {
    Weight {
        is_reset: true,
        ..weight
    }
}
