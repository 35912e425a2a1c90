//! One call, from `send` until the user has its result and no worker still runs it.
//!
//! It moves from middleware to a queue to a worker, and back to a queue if a crash is retried.
//! Only [`Calls`](super::Calls) changes it, since that keeps counts of what is where.

use std::sync::Arc;

use super::input::InputFlow;
use super::middleware::MiddlewarePosition;
use super::queue::{Lane, QueueId, QueuePosition};
use crate::supervisor::clock::Time;
use crate::supervisor::delay::Allowance;
use crate::supervisor::{CallId, CallSpec, Crash, GenerationId, Route, Stage, ToWorker};
use crate::time::Span;
use crate::transport::{Body, HEADER_BYTES, flags};

/// How often a call that waits behind running handlers is looked at, at most. Without this, a
/// timeout of a millisecond would wake the host a thousand times a second.
const WAITING_RECHECK: Span = Span::millis(10);

pub struct Call {
    pub(super) spec: CallSpec,
    pub(super) position: QueuePosition,
    pub(super) place: Place,
    pub(super) sent_at: Time,
    /// The size of its payload.
    pub(super) bytes: usize,
    /// Tries made: handler starts, and replacements that could not start.
    pub(super) attempts: u32,
    pub(super) checkpoint: Option<Arc<Body>>,
    /// The user has seen stream items, so running again would repeat them.
    pub(super) delivered_items: bool,
    /// Its input has been read in part, and cannot be made again.
    pub(super) spent_input: bool,
    /// Since when a stream's consumer has taken nothing. `None` while it waits for an item.
    pub(super) consumer_idle_since: Option<Time>,
    /// It was in a crash and may have caused it. See `isolation.rs`.
    pub(super) suspect: bool,
    /// The crash that interrupted its handler, while it awaits a retry.
    pub(super) interrupted_by: Option<Arc<Crash>>,
    /// The user has an answer already, but the worker has not let go.
    pub(super) abandoned: bool,
}

pub(super) enum Place {
    /// Between two of the others, within one input.
    Nowhere,
    Middleware(MiddlewarePosition),
    Queued(QueueId),
    /// See `offers.rs`.
    Offered,
    Assigned(Assignment),
}

/// One hand-over to a worker.
pub(super) struct Assignment {
    pub generation: GenerationId,
    pub started: bool,
    /// The timeout counts from here: the hand-over, then the start, less any time spent paused.
    pub clock_from: Time,
    /// For its timeout or, once it is abandoned, its grace.
    pub allowance: Allowance,
    /// Another stream item may come while this is above zero. A large one can overdraw it.
    pub credits: i64,
    /// Since when a stream has waited for its consumer.
    pub paused_at: Option<Time>,
    /// When an abandoned call makes its worker due for replacement.
    pub grace_ends: Option<Time>,
    /// Set once the handler has asked for its input.
    pub input: Option<Box<InputFlow>>,
    /// It runs in the place of its lease.
    pub is_in_lease: bool,
}

impl Assignment {
    pub fn new(generation: GenerationId, clock_from: Time) -> Self {
        Self {
            generation,
            started: false,
            clock_from,
            allowance: Allowance::default(),
            credits: 0,
            paused_at: None,
            grace_ends: None,
            input: None,
            is_in_lease: false,
        }
    }
}

/// The next thing that time does to an assigned call.
pub(super) enum Deadline {
    Timeout(Stage),
    GraceEnds,
}

impl Call {
    pub(super) fn new(spec: CallSpec, sequence: u64, now: Time) -> Self {
        Self {
            position: QueuePosition::new(spec.priority, sequence),
            bytes: spec.payload.len(),
            consumer_idle_since: Some(now),
            spec,
            place: Place::Nowhere,
            sent_at: now,
            attempts: 0,
            checkpoint: None,
            delivered_items: false,
            spent_input: false,
            suspect: false,
            interrupted_by: None,
            abandoned: false,
        }
    }

    pub fn route(&self) -> Route {
        self.spec.route
    }

    pub fn is_lease(&self) -> bool {
        self.spec.is_lease
    }

    /// Its queue, if it is in one.
    pub fn queue(&self) -> Option<QueueId> {
        let Place::Queued(queue) = self.place else { return None };
        Some(queue)
    }

    /// The worker that has it.
    pub fn generation(&self) -> Option<GenerationId> {
        self.assignment().map(|assignment| assignment.generation)
    }

    /// The worker that runs its handler.
    pub fn running_on(&self) -> Option<GenerationId> {
        self.assignment().filter(|it| it.started).map(|it| it.generation)
    }

    /// When its handler started or, until then, when it was handed over.
    pub fn assigned_since(&self) -> Option<Time> {
        self.assignment().map(|assignment| assignment.clock_from)
    }

    /// Only a small, plain call that any worker may take.
    pub fn can_be_offered(&self) -> bool {
        let CallSpec { route, flags, payload, .. } = &self.spec;
        *route == Route::Any
            && !self.is_lease()
            && flags & (flags::STREAM | flags::HAS_INPUT) == 0
            && !payload.is_large()
            && self.all_attempts() == 0
    }

    pub fn is_suspect(&self) -> bool {
        self.suspect
    }

    /// When its timeout would end, if that counted from `from`.
    pub fn timeout_after(&self, from: Time) -> Time {
        from.max(self.sent_at) + self.spec.timeout
    }

    /// Since when it has been a stream that nobody reads. One with a consumer timeout ends by itself,
    /// so it never counts. A handler that outlasted its grace does: it stays for as long as the
    /// streams beside it.
    pub fn stalled_since(&self) -> Option<Time> {
        let assignment = self.assignment()?;
        if self.abandoned {
            return assignment.grace_ends;
        }
        let paused_at =
            assignment.paused_at.filter(|_| self.spec.consumer_timeout == Span::FOREVER)?;
        Some(paused_at.max(self.consumer_idle_since.unwrap_or(Time::ORIGIN)))
    }

    /// `idle_since` is since when its worker has run no handler, or `None` while it runs one.
    pub(super) fn deadline(&self, idle_since: Option<Time>, now: Time) -> (Time, Deadline) {
        let assignment = self.assignment().expect("only an assigned call has a deadline");
        if let Some(at) = assignment.grace_ends {
            return (at, Deadline::GraceEnds);
        }
        if !assignment.started {
            // Waiting behind other calls is queue time. Waiting behind nothing is not.
            let at = match idle_since {
                Some(since) => self.timeout_after(assignment.clock_from.max(since)),
                None => now + self.spec.timeout.max(WAITING_RECHECK),
            };
            return (at, Deadline::Timeout(Stage::Start));
        }
        let is_paused = assignment.paused_at.is_some();
        let own = if is_paused { Time::NEVER } else { self.timeout_after(assignment.clock_from) };
        if self.consumer_deadline() < own && !self.abandoned {
            (self.consumer_deadline(), Deadline::Timeout(Stage::Consumer))
        } else {
            (own, Deadline::Timeout(Stage::Handler))
        }
    }

    pub(super) fn consumer_deadline(&self) -> Time {
        self.consumer_idle_since.map_or(Time::NEVER, |at| at + self.spec.consumer_timeout)
    }

    pub(super) fn lane(&self) -> Lane {
        if !self.suspect {
            Lane::Ordinary
        } else if self.spec.timeout == Span::FOREVER && self.all_attempts() > 0 {
            Lane::EndlessSuspect
        } else {
            Lane::Suspect
        }
    }

    pub(super) fn run_frame(&self, id: CallId) -> ToWorker {
        let (payload, resume) = (self.spec.payload.clone(), self.checkpoint.clone());
        let attempt = self.all_attempts() + 1;
        ToWorker::Run { call: id, attempt, flags: self.spec.flags, payload, resume }
    }

    pub(super) fn frame_bytes(&self) -> usize {
        HEADER_BYTES + self.bytes
    }

    pub(super) fn assignment(&self) -> Option<&Assignment> {
        let Place::Assigned(assignment) = &self.place else { return None };
        Some(assignment)
    }

    pub(super) fn assignment_mut(&mut self) -> Option<&mut Assignment> {
        let Place::Assigned(assignment) = &mut self.place else { return None };
        Some(assignment)
    }
}
