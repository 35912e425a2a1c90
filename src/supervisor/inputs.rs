//! What goes into the supervisor: commands from the user, and events from the workers.
//!
//! The events of one generation must go in as it wrote them, with `Ended` last.

use std::sync::Arc;

use super::{CallId, CloseMode, Haste, TaskId};
use crate::time::{MachineTime, Span};
use crate::transport::{Body, OfferCounter, StackFlags};

/// A call, as the user made it.
#[derive(Debug, Default)]
pub struct CallSpec {
    pub payload: Arc<Body>,
    /// Passed to the worker.
    pub flags: u8,
    /// Under which of the totals by type it is counted.
    pub type_index: u8,
    pub route: Route,
    pub priority: f64,
    pub timeout: Span,
    /// How long the consumer of a stream may take no item.
    pub consumer_timeout: Span,
    /// 1 under `reject`.
    pub max_attempts: u32,
    pub resend_unstarted: bool,
    /// From a caller that does its own retrying: the tries it has made. The call gets one more.
    pub earlier_attempts: Option<u32>,
    /// It runs no handler. It only keeps a place on a worker, until it is cancelled.
    pub is_lease: bool,
    /// Accepted work waits for it, so it is refused neither for a full queue nor for a drain.
    pub is_needed: bool,
}

/// A call that is still in the host's middleware. Its [`CallSpec`] follows.
#[derive(Debug, Clone, Copy)]
pub struct Reservation {
    /// Names the call whose middleware sent this one, if any did.
    pub parent: Option<u32>,
    pub type_index: u8,
    pub bytes: usize,
    pub timeout: Span,
}

#[derive(Debug, Default, Clone, Copy, PartialEq, Eq)]
pub enum Route {
    #[default]
    Any,
    /// The slot that this hash picks or, while that one has failed, the next.
    Affinity(u32),
    /// This slot or none.
    Slot(usize),
    /// The worker that this lease is on, or none.
    Lease(CallId),
}

/// What the user asks of a group, other than calls.
#[derive(Debug)]
pub enum Command {
    Start(TaskId),
    /// Replace processes, all or one slot's.
    Reload {
        task: TaskId,
        slot: Option<usize>,
        kind: ReloadKind,
    },
    Close(CloseMode),
    /// The whole host is shutting down. The group stays open for the calls that running ones need,
    /// in any group, until a `Close` follows.
    HostShutdown(HostDeadlines),
    /// Answered by [`GroupRecord::Stacks`].
    Stacks(TaskId),
    /// This also releases a lease. `thrown` is what a stream's consumer threw into it, for the handler's iterator.
    Cancel {
        call: CallId,
        thrown: Option<Body>,
    },
    /// The consumer of a stream took this many items.
    Credit(CallId, u32),
    /// The consumer of a stream took an item, or is `waiting` for one.
    Consumer {
        call: CallId,
        waiting: bool,
    },
}

/// The time that a host's shutdown leaves its groups, from now.
#[derive(Debug, Clone, Copy)]
pub struct HostDeadlines {
    pub for_calls: Span,
    /// It is longer, so that workers whose calls were cut off still run their hooks.
    pub for_workers: Span,
}

impl Command {
    /// False if it leaves a steady group steady, and touches no call that may be on offer. True is
    /// always safe.
    pub(super) fn disturbs(&self) -> bool {
        match self {
            Self::Stacks(_) | Self::Credit(..) | Self::Consumer { .. } => false,
            Self::Start(_)
            | Self::Reload { .. }
            | Self::Close(_)
            | Self::HostShutdown(_)
            | Self::Cancel { .. } => true,
        }
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum ReloadKind {
    Reload,
    /// It also clears the crash history.
    Restart,
}

/// What happened to one generation.
#[derive(Debug)]
pub enum Event {
    /// It shares memory, and so can claim offers.
    TakesOffers(OfferCounter),
    Spawned {
        pid: Option<u32>,
    },
    /// `served` lists its message types, in a form that only JavaScript reads.
    Ready {
        served: String,
    },
    Started {
        call: CallId,
        at: MachineTime,
    },
    Finished {
        call: CallId,
        at: MachineTime,
        outcome: Outcome,
    },
    Item {
        call: CallId,
        at: MachineTime,
        body: Body,
    },
    Checkpoint {
        call: CallId,
        body: Body,
    },
    InputWanted {
        call: CallId,
    },
    HostCall {
        number: u32,
        body: Body,
    },
    /// It has read this many more bytes of the answers to its host calls.
    AnswersRead {
        bytes: usize,
    },
    Pong,
    /// The uncaught error, encoded by JavaScript.
    Fatal(Body),
    Leaving,
    /// It starts no more calls, and is to be replaced once its running ones have ended.
    Retiring,
    /// The answer to a request so far or, under `LAST_STACK`, where it is ending.
    Stack {
        request: u32,
        flags: StackFlags,
        frames: String,
    },
    /// A debugger holds it at a breakpoint.
    Paused,
    Resumed,
    Memory {
        resident_bytes: u64,
    },
    /// The system would not say how much memory it has.
    MemoryUnknown,
    /// The host guard has picked it.
    FillsGroup(Haste),
    /// The socket ended, with this error if there was one.
    Disconnected(Option<String>),
    Violated(String),
    /// The system has been asked to kill it.
    KillTried {
        refused: bool,
    },
    Ended(Ending),
}

impl Event {
    /// False if it leaves a steady group steady, and touches no call that may be on offer. True is
    /// always safe.
    pub(super) fn disturbs(&self) -> bool {
        match self {
            Self::Started { .. }
            | Self::Finished { .. }
            | Self::Item { .. }
            | Self::Checkpoint { .. }
            | Self::InputWanted { .. }
            | Self::HostCall { .. }
            | Self::AnswersRead { .. }
            | Self::Stack { .. }
            | Self::KillTried { .. }
            | Self::TakesOffers(_) => false,
            // It changes nothing by itself. The kill for it follows as for any other violation.
            Self::Violated(_) => false,
            Self::Spawned { .. }
            | Self::Ready { .. }
            | Self::Pong
            | Self::Fatal(_)
            | Self::Leaving
            | Self::Retiring
            | Self::Paused
            | Self::Resumed
            | Self::Memory { .. }
            | Self::MemoryUnknown
            | Self::FillsGroup(_)
            | Self::Disconnected(_)
            | Self::Ended(_) => true,
        }
    }
}

#[derive(Debug)]
pub enum Outcome {
    Returned(Body),
    Threw(Body),
    Skipped,
}

/// How a process or thread ended. Everything it wrote has been fed in before this.
#[derive(Clone, Default)]
pub struct Ending {
    pub code: Option<i64>,
    pub signal: Option<i32>,
    /// The status is the one that [`super::Action::Kill`] leaves.
    pub looks_killed: bool,
    pub stderr_tail: String,
    pub out_of_memory: bool,
    /// It never ran, for this reason.
    pub spawn_error: Option<String>,
}
