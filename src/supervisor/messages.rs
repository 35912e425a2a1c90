//! What goes into the supervisor and what comes out.

use std::sync::Arc;

use serde::Serialize;

use super::{CallId, Crash, GenerationId, Snapshot, TaskId};
use crate::Micros;
use crate::transport::Body;

/// A call, as the user made it.
#[derive(Debug)]
pub struct Request {
    pub payload: Arc<Body>,
    /// Passed to the worker.
    pub flags: u8,
    pub route: Route,
    pub priority: f64,
    pub timeout: Micros,
    /// 1 under `reject`.
    pub max_attempts: u32,
    pub resend_unstarted: bool,
    /// From a caller that does its own retrying: the tries it has made. The call gets one more.
    pub earlier_attempts: Option<u32>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Route {
    Any,
    /// The slot that this hash picks or, while that one has failed, the next.
    Affinity(u32),
    /// This slot or none.
    Slot(usize),
}

/// What the user asks of a group, other than calls.
#[derive(Debug, Clone, Copy)]
pub enum Command {
    Start(TaskId),
    /// Replace processes, all or one slot's. `forgive` also clears their crash history.
    Renew {
        task: TaskId,
        slot: Option<usize>,
        forgive: bool,
    },
    Close {
        drain: bool,
    },
    Cancel(CallId),
    /// The consumer of a stream took this many items.
    Credit(CallId, u32),
}

/// What happened to one generation.
#[derive(Debug)]
pub enum Event {
    Spawned {
        pid: Option<u32>,
    },
    Ready,
    Started {
        call: CallId,
        at: Micros,
    },
    Finished {
        call: CallId,
        at: Micros,
        outcome: Outcome,
    },
    Item {
        call: CallId,
        body: Body,
    },
    Checkpoint {
        call: CallId,
        body: Body,
    },
    Pong,
    /// The uncaught error, encoded by JavaScript.
    Fatal(String),
    Leaving,
    Memory {
        resident_bytes: u64,
    },
    /// The socket ended, with this error if there was one.
    Disconnected(Option<String>),
    Violated(String),
    Ended(Ending),
}

#[derive(Debug)]
pub enum Outcome {
    Returned(Body),
    Threw(Body),
    Skipped,
}

/// How a process or thread ended. Everything it wrote has been fed in before this.
#[derive(Debug, Clone, Default)]
pub struct Ending {
    pub code: Option<i64>,
    pub signal: Option<i32>,
    /// The status is the one that [`Action::Kill`] leaves.
    pub looks_killed: bool,
    pub stderr_tail: String,
    pub out_of_memory: bool,
    /// It never ran, for this reason.
    pub spawn_error: Option<String>,
}

#[derive(Debug)]
pub enum Action {
    Launch(GenerationId),
    Tell(GenerationId, Order),
    Kill(GenerationId),
    /// Answer with [`Event::Memory`].
    Measure(GenerationId),
    Report(Report),
}

/// For a worker.
#[derive(Debug)]
pub enum Order {
    Run { call: CallId, attempt: u32, flags: u8, payload: Arc<Body>, resume: Option<Arc<Body>> },
    Cancel { call: CallId, timed_out: bool },
    Credit { call: CallId, items: u32 },
    Ping,
    Shutdown { cause: Cause, deadline: Micros },
}

/// Why a worker is asked to end.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Cause {
    Close = 0,
    Reload = 1,
    Recycle = 2,
    HostExit = 3,
}

/// For the user. A call gets exactly one `Returned`, `Threw` or `Rejected`, unless it is cancelled.
#[derive(Debug)]
pub enum Report {
    Returned(CallId, Body),
    Threw(CallId, Body),
    Rejected(CallId, Rejection),
    Item(CallId, Body),
    Notice(Notice),
}

#[derive(Debug, Clone, Serialize)]
#[serde(tag = "type", rename_all = "camelCase", rename_all_fields = "camelCase")]
pub enum Rejection {
    Crashed {
        #[serde(serialize_with = "by_id")]
        crash: Arc<Crash>,
        /// The replacement that could not start, if that used the last attempt.
        #[serde(serialize_with = "by_optional_id")]
        failed_start: Option<Arc<Crash>>,
        attempts: u32,
        started: bool,
        crash_loop: bool,
    },
    CannotStart {
        #[serde(serialize_with = "by_id")]
        crash: Arc<Crash>,
    },
    TimedOut {
        started: bool,
    },
    QueueFull,
    Closed,
}

#[derive(Debug, Serialize)]
#[serde(tag = "type", rename_all = "camelCase", rename_all_fields = "camelCase")]
pub enum Notice {
    Ready {
        pid: Option<u32>,
        slot: usize,
    },
    Exit {
        pid: Option<u32>,
        slot: Option<usize>,
        code: Option<i64>,
        signal: Option<i32>,
        expected: bool,
    },
    /// Comes before the rejections that the crash causes.
    Crash {
        #[serde(serialize_with = "by_id")]
        crash: Arc<Crash>,
        fatal: bool,
        recent_crashes: usize,
        calls: Vec<Casualty>,
    },
    /// The whole group has failed, with the crash reported last.
    Failed,
    Drain,
    TaskDone {
        task: TaskId,
        failure: Option<Rejection>,
    },
    /// The group's last report.
    Closed {
        snapshot: Box<Snapshot>,
    },
}

#[derive(Debug, Serialize)]
pub struct Casualty {
    pub call: CallId,
    pub started: bool,
    pub retried: bool,
}

impl Report {
    /// The crashes that this report names by id. Thousands of rejections can share one.
    pub fn crashes(&self) -> [Option<&Arc<Crash>>; 2] {
        let rejection = match self {
            Self::Notice(Notice::Crash { crash, .. }) => return [Some(crash), None],
            Self::Rejected(_, rejection)
            | Self::Notice(Notice::TaskDone { failure: Some(rejection), .. }) => rejection,
            _ => return [None, None],
        };
        match rejection {
            Rejection::Crashed { crash, failed_start, .. } => [Some(crash), failed_start.as_ref()],
            Rejection::CannotStart { crash } => [Some(crash), None],
            _ => [None, None],
        }
    }
}

fn by_id<S: serde::Serializer>(crash: &Arc<Crash>, output: S) -> Result<S::Ok, S::Error> {
    crash.id.serialize(output)
}

fn by_optional_id<S: serde::Serializer>(
    crash: &Option<Arc<Crash>>,
    output: S,
) -> Result<S::Ok, S::Error> {
    crash.as_ref().map(|crash| crash.id).serialize(output)
}
