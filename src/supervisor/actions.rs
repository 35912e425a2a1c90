//! What comes out of the supervisor. Actions must be carried out in the order in which they come.

use std::sync::Arc;

use super::{CallId, Cause, GenerationId, Record};
use crate::time::MachineTime;
use crate::transport::{Body, InputPart};

#[derive(Debug)]
pub enum Action {
    Launch(GenerationId),
    /// It is no longer needed. If it has yet to be spawned, report its end instead.
    CancelLaunch(GenerationId),
    Tell(GenerationId, ToWorker),
    /// Answer with [`Event::KillTried`].
    Kill(GenerationId),
    /// It has outlived its kill. Tell the user, and report its end without waiting for that.
    Abandon(GenerationId),
    /// Answer with [`Event::Memory`] or [`Event::MemoryUnknown`].
    Measure(GenerationId),
    Record(Record),
}

/// A frame for a worker, before `engine::frames` has encoded it.
#[derive(Debug)]
pub enum ToWorker {
    Run {
        call: CallId,
        attempt: u32,
        flags: u8,
        payload: Arc<Body>,
        resume: Option<Arc<Body>>,
    },
    Offer {
        call: CallId,
        number: u64,
        flags: u8,
        payload: Arc<Body>,
    },
    Cancel {
        call: CallId,
        timed_out: bool,
        thrown: Option<Body>,
    },
    Credit {
        call: CallId,
        items: u32,
    },
    Input {
        call: CallId,
        part: InputPart,
        body: Body,
    },
    HostAnswer {
        number: u32,
        threw: bool,
        body: Body,
    },
    /// It fills this slot from now on.
    Slot(usize),
    Ping,
    AskStack {
        request: u32,
    },
    Shutdown {
        cause: Cause,
        deadline: MachineTime,
    },
}
