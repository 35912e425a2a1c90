//! One call, from `send` until the user has its result and no worker still runs it.

use std::sync::Arc;

use super::queue::Ticket;
use super::{Crash, GenerationId, Rejection, Request};
use crate::Micros;
use crate::transport::{Body, HEADER_BYTES, flags};

/// How many items a stream may run ahead of its consumer. `lib/protocol.ts` has the same number.
pub const STREAM_WINDOW: u32 = 16;

pub struct Call {
    pub request: Request,
    pub ticket: Ticket,
    pub place: Place,
    pub sent_at: Micros,
    /// Tries made: handler starts, and replacements that could not start.
    pub attempts: u32,
    pub checkpoint: Option<Arc<Body>>,
    /// The user has seen stream items, so running again would repeat them.
    pub delivered_items: bool,
    /// The crash that interrupted its handler, while it awaits a retry.
    pub interrupted_by: Option<Arc<Crash>>,
    /// The user has an answer already, but the worker has not let go.
    pub abandoned: bool,
}

pub enum Place {
    /// In this slot's queue, or the group's.
    Queued(Option<usize>),
    Aboard(Trip),
}

/// One hand-over to a worker.
pub struct Trip {
    pub generation: GenerationId,
    pub started: bool,
    /// The timeout counts from here: the hand-over, then the start, less any excused time.
    pub clock_from: Micros,
    pub credits: u32,
    /// Since when a stream has waited for its consumer.
    pub paused_at: Option<Micros>,
    /// When an abandoned call makes its worker due for replacement.
    pub grace_ends: Option<Micros>,
}

impl Call {
    pub fn new(request: Request, sequence: u64, now: Micros) -> Self {
        Self {
            ticket: Ticket::new(request.priority, sequence),
            request,
            place: Place::Queued(None),
            sent_at: now,
            attempts: 0,
            checkpoint: None,
            delivered_items: false,
            interrupted_by: None,
            abandoned: false,
        }
    }

    pub fn board(&mut self, generation: GenerationId, now: Micros) {
        let credits = if self.request.flags & flags::STREAM == 0 { 0 } else { STREAM_WINDOW };
        self.place = Place::Aboard(Trip {
            generation,
            started: false,
            clock_from: now,
            credits,
            paused_at: None,
            grace_ends: None,
        });
    }

    pub fn trip(&mut self) -> Option<&mut Trip> {
        match &mut self.place {
            Place::Aboard(trip) => Some(trip),
            Place::Queued(_) => None,
        }
    }

    /// What the handler will see as `context.attempt`.
    pub fn next_attempt(&self) -> u32 {
        self.request.earlier_attempts.unwrap_or(0) + self.attempts + 1
    }

    /// A last retry runs alone, so that another call's crash cannot end it.
    pub fn must_run_alone(&self) -> bool {
        self.next_attempt() > 1 && self.next_attempt() == self.request.max_attempts
    }

    pub fn may_run_again(&self) -> bool {
        self.attempts < self.request.max_attempts
            && !self.delivered_items
            && self.request.earlier_attempts.is_none()
    }

    pub fn wire_bytes(&self) -> usize {
        HEADER_BYTES + self.request.payload.len()
    }

    pub fn crashed(&self, crash: &Arc<Crash>, crash_loop: bool) -> Rejection {
        Rejection::Crashed {
            crash: crash.clone(),
            failed_start: None,
            attempts: self.attempts,
            started: self.attempts > 0,
            crash_loop,
        }
    }
}
