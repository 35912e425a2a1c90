//! The supervisor's records for JavaScript, and the types in them. Most cross as JSON.
//!
//! A crash is named by its id and described once, since thousands of rejections can share it.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::stats::{Percentiles, Totals, TypeSnapshot};
use super::{CallId, GenerationId, HostCallId, TaskId};
use crate::time::MachineTime;
use crate::transport::{Activity, Body};

/// For the user. A call gets exactly one `Returned`, `Threw` or `Rejected`, unless it is cancelled.
#[derive(Debug)]
pub enum Record {
    Returned(CallId, Body),
    Threw(CallId, Body),
    Rejected(CallId, Rejection),
    Item(CallId, Body),
    InputWanted { call: CallId, attempt: u32 },
    HostCall(HostCallId, Body),
    Group(GroupRecord),
}

impl Record {
    /// The crashes that this record names by id. Thousands of rejections can share one.
    pub fn crashes(&self) -> [Option<&Arc<Crash>>; 2] {
        match self {
            Self::Rejected(_, rejection) => rejection.crashes(),
            Self::Group(record) => record.crashes(),
            Self::Returned(..)
            | Self::Threw(..)
            | Self::Item(..)
            | Self::InputWanted { .. }
            | Self::HostCall(..) => [None, None],
        }
    }
}

/// Closing again can only hasten the end.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Deserialize)]
#[serde(rename_all = "camelCase")]
#[cfg_attr(test, derive(ts_rs::TS))]
pub enum CloseMode {
    Now,
    /// After the accepted calls.
    Drain,
    /// Like `Drain`, but it stays even when idle, for calls that middleware may yet make.
    Linger,
}

/// Why a worker is asked to end.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[cfg_attr(test, derive(ts_rs::TS), ts(repr(enum), rename = "StopCause"))]
pub enum Cause {
    Close = 0,
    Reload = 1,
    Recycle = 2,
    HostExit = 3,
    /// A handler called `context.retire()`.
    Retire = 4,
    /// A pool shrinks, or a key is not needed.
    Idle = 5,
    /// A handler went on after its call had timed out or was aborted.
    Stuck = 6,
}

/// Why a worker ended, as the user is told.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "camelCase")]
#[cfg_attr(test, derive(ts_rs::TS))]
pub enum ExitCause {
    Crash,
    Close,
    Reload,
    Recycle,
    Retire,
    Idle,
    Stuck,
}

impl From<Cause> for ExitCause {
    fn from(cause: Cause) -> Self {
        match cause {
            Cause::Close | Cause::HostExit => Self::Close,
            Cause::Reload => Self::Reload,
            Cause::Recycle => Self::Recycle,
            Cause::Retire => Self::Retire,
            Cause::Idle => Self::Idle,
            Cause::Stuck => Self::Stuck,
        }
    }
}

#[derive(Debug, Clone, Serialize)]
#[serde(tag = "type", rename_all = "camelCase", rename_all_fields = "camelCase")]
#[cfg_attr(test, derive(ts_rs::TS))]
pub enum Rejection {
    Crashed {
        #[serde(serialize_with = "by_id")]
        #[cfg_attr(test, ts(as = "GenerationId"))]
        crash: Arc<Crash>,
        /// The replacement that could not start, if that used the last attempt.
        #[serde(serialize_with = "by_optional_id")]
        #[cfg_attr(test, ts(as = "Option<GenerationId>"))]
        failed_start: Option<Arc<Crash>>,
        attempts: u32,
        started: bool,
        crash_loop: bool,
        /// A part of its input had been read, which ruled out a retry.
        spent_input: bool,
        verdict: Verdict,
    },
    CannotStart {
        #[serde(serialize_with = "by_id")]
        #[cfg_attr(test, ts(as = "GenerationId"))]
        crash: Arc<Crash>,
    },
    TimedOut {
        stage: Stage,
        /// The one that had the call.
        worker: Option<WorkerIdentity>,
        stack: Option<Arc<WorkerStack>>,
    },
    QueueFull,
    /// For a lease, with why its worker left. For a call that its lease could not run, without.
    LeaseEnded {
        cause: Option<ExitCause>,
    },
    Closed {
        /// False only if the handler certainly never ran.
        started: bool,
        /// Set if a drain ran out of time.
        cut_off_by: Option<DrainLimit>,
        stack: Option<Arc<WorkerStack>>,
    },
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "camelCase")]
#[cfg_attr(test, derive(ts_rs::TS))]
pub enum DrainLimit {
    /// The user's `shutdownTimeoutMs`, for the whole drain.
    ShutdownTimeout,
    /// The default, for which no call has settled.
    NoProgress,
    /// The `timeoutMs` of `closeOnSignals`.
    HostShutdown,
}

/// What a caller that does its own retrying is to do after a crash.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "camelCase")]
#[cfg_attr(test, derive(ts_rs::TS))]
pub enum Verdict {
    /// The error is the call's outcome. It is always so for other callers.
    Final,
    /// It has used an attempt, and has more.
    Retry,
    /// It has not run, and cannot run here.
    SendElsewhere,
}

impl Rejection {
    fn crashes(&self) -> [Option<&Arc<Crash>>; 2] {
        match self {
            Self::Crashed { crash, failed_start, .. } => [Some(crash), failed_start.as_ref()],
            Self::CannotStart { crash } => [Some(crash), None],
            Self::TimedOut { .. }
            | Self::QueueFull
            | Self::LeaseEnded { .. }
            | Self::Closed { .. } => [None, None],
        }
    }

    /// For a call that no worker has.
    pub fn timed_out(stage: Stage) -> Self {
        Self::TimedOut { stage, worker: None, stack: None }
    }
}

#[derive(Debug, Clone, Copy, Serialize)]
#[cfg_attr(test, derive(ts_rs::TS))]
pub struct WorkerIdentity {
    pub pid: Option<u32>,
    pub slot: Option<usize>,
}

/// Where a worker was, by its own word.
#[derive(Debug, Serialize)]
#[cfg_attr(test, derive(ts_rs::TS), ts(rename = "RawStack"))]
pub struct WorkerStack {
    pub activity: Activity,
    /// One a line, innermost first. There may be none.
    pub frames: String,
}

#[derive(Debug, Serialize)]
#[cfg_attr(test, derive(ts_rs::TS))]
pub struct Sample {
    pub worker: WorkerIdentity,
    pub stack: Option<Arc<WorkerStack>>,
}

/// What a call was waiting for when it timed out.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "camelCase")]
#[cfg_attr(test, derive(ts_rs::TS))]
pub enum Stage {
    Middleware,
    /// Every worker that could take it is taken up by streams that nobody reads.
    StalledStreams,
    /// The same, with leases that run no call among them.
    IdleLeases,
    Start,
    Handler,
    Consumer,
}

/// A record about a whole group, and not about one call.
#[derive(Debug, Serialize)]
#[serde(tag = "type", rename_all = "camelCase", rename_all_fields = "camelCase")]
#[cfg_attr(test, derive(ts_rs::TS))]
pub enum GroupRecord {
    Ready {
        pid: Option<u32>,
        slot: usize,
        served: String,
    },
    Exit {
        pid: Option<u32>,
        slot: Option<usize>,
        code: Option<i64>,
        signal: Option<i32>,
        expected: bool,
        cause: ExitCause,
        /// If it was asked to end and had to be killed.
        stack: Option<Arc<WorkerStack>>,
    },
    /// Comes before the rejections that the crash causes.
    Crash {
        #[serde(serialize_with = "by_id")]
        #[cfg_attr(test, ts(as = "GenerationId"))]
        crash: Arc<Crash>,
        fatal: bool,
        recent_crashes: usize,
        calls: Vec<CrashedCall>,
    },
    /// The whole group has failed, with the crash reported last.
    Failed,
    Drain,
    LeaseGranted {
        lease: CallId,
        pid: Option<u32>,
    },
    /// A worker that was behind with the answers to its host calls has caught up, or has ended.
    AnswersRead {
        generation: GenerationId,
    },
    /// The memory limits cannot be enforced. It comes once for a handle.
    MemoryUnmeasurable,
    /// A worker is past the recycling limit before its first call. It comes once for a handle.
    FreshWorkerTooLarge {
        resident_bytes: u64,
    },
    TaskDone {
        task: TaskId,
        failure: Option<Rejection>,
    },
    Stacks {
        task: TaskId,
        samples: Vec<Sample>,
    },
    /// The group's last record.
    Closed {
        snapshot: Box<Snapshot>,
    },
}

impl GroupRecord {
    fn crashes(&self) -> [Option<&Arc<Crash>>; 2] {
        match self {
            Self::Crash { crash, .. } => [Some(crash), None],
            Self::TaskDone { failure: Some(rejection), .. } => rejection.crashes(),
            Self::TaskDone { failure: None, .. }
            | Self::Ready { .. }
            | Self::Exit { .. }
            | Self::Failed
            | Self::Drain
            | Self::LeaseGranted { .. }
            | Self::AnswersRead { .. }
            | Self::MemoryUnmeasurable
            | Self::FreshWorkerTooLarge { .. }
            | Self::Stacks { .. }
            | Self::Closed { .. } => [None, None],
        }
    }
}

/// A call whose outcome a crash decided.
#[derive(Debug, Serialize)]
#[cfg_attr(test, derive(ts_rs::TS))]
pub struct CrashedCall {
    pub call: CallId,
    pub started: bool,
    pub retried: bool,
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
#[serde(tag = "type", rename_all = "camelCase")]
#[cfg_attr(test, derive(ts_rs::TS))]
pub enum Reason {
    Exit { code: Option<i64>, signal: Option<i32> },
    Error { message: String },
    Close,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
#[cfg_attr(test, derive(ts_rs::TS))]
pub enum Diagnosis {
    Exit,
    Signal,
    UncaughtException,
    OutOfMemory,
    Disconnected,
    Protocol,
    MemoryLimit,
    Unresponsive,
}

/// How far a generation that never became ready got.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "camelCase")]
#[cfg_attr(test, derive(ts_rs::TS))]
pub enum StartFailure {
    NotSpawned,
    TimedOut,
    Ended,
}

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
#[cfg_attr(test, derive(ts_rs::TS), ts(rename = "RawCrash"))]
pub struct Crash {
    pub id: GenerationId,
    #[serde(skip)]
    pub at: MachineTime,
    pub pid: Option<u32>,
    pub slot: Option<usize>,
    pub reason: Reason,
    pub diagnosis: Diagnosis,
    pub stderr_tail: String,
    /// The thrown value as JavaScript encoded it, in base64.
    pub uncaught_error: Option<String>,
    pub start_failure: Option<StartFailure>,
    pub stack: Option<Arc<WorkerStack>>,
}

/// In order of precedence: a group is in the first state that any of its slots is in.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "camelCase")]
#[cfg_attr(test, derive(ts_rs::TS))]
pub enum State {
    Ready,
    Starting,
    Crashed,
    Draining,
    Failed,
    Stopped,
}

#[derive(Debug, Serialize)]
#[serde(rename_all = "camelCase")]
#[cfg_attr(test, derive(ts_rs::TS))]
pub struct Status {
    pub state: State,
    pub pid: Option<u32>,
    pub connected: bool,
    pub needs_drain: bool,
    /// The slots that have, or are about to have, a worker.
    pub slots_in_use: Vec<usize>,
}

#[derive(Debug, Serialize)]
#[serde(rename_all = "camelCase")]
#[cfg_attr(test, derive(ts_rs::TS), ts(rename = "RawSnapshot"))]
pub struct Snapshot {
    pub state: State,
    pub pid: Option<u32>,
    pub in_flight: usize,
    pub queued: usize,
    pub standby: usize,
    pub totals: Totals,
    pub wait_ms: Percentiles,
    pub run_ms: Percentiles,
    pub by_type: Vec<TypeSnapshot>,
    pub workers: Vec<SlotSnapshot>,
}

#[derive(Debug, Serialize)]
#[serde(rename_all = "camelCase")]
#[cfg_attr(test, derive(ts_rs::TS), ts(rename = "RawSlotSnapshot"))]
pub struct SlotSnapshot {
    pub index: usize,
    pub state: State,
    pub pid: Option<u32>,
    pub in_flight: usize,
    pub queued: usize,
    pub recent_crashes: usize,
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
