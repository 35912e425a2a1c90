//! Every call of one group: where it is, what its worker says of it, and its one settlement.
//!
//! A call that the user has an answer for is *abandoned*. It stays in the table until its worker
//! lets go, so that its id is not reused and it still counts against the worker.
//!
//! This file has the table, and a call's way to a worker. From there it ends in `replies` or in
//! `interruptions`.

#[cfg(test)]
mod audit;
mod call;
mod input;
mod interruptions;
mod leases;
mod load;
mod middleware;
mod offers;
mod queue;
mod replies;
mod retries;

use std::collections::hash_map::Entry;
use std::ops::Index;

pub use call::Call;
use call::{Assignment, Place};
pub use input::InputStatus;
pub use interruptions::{Interrupted, StartMarks};
pub use load::Load;
use middleware::{InMiddleware, MiddlewarePosition};
pub use offers::Claims;
pub use queue::{Lane, QueueId, Queues};
pub use retries::Outlook;
use rustc_hash::FxHashMap;

use super::context::Context;
use super::stats::Stats;
use super::{CallId, CallSpec, Config, GenerationId, Reservation, Route};
use crate::impossible::impossible;
use crate::supervisor::clock::Time;
use crate::supervisor::timers::{Timer, WorkerTimer};
use crate::time::Span;
use crate::transport::flags;

/// The credits that a stream starts with. A small item takes one, and its consumer gives that back.
pub const STREAM_WINDOW: u32 = 16;
/// An item takes another credit for each this many bytes, so a window holds about 32 MiB.
pub const BYTES_PER_CREDIT: usize = 2 << 20;
/// However large items are, the next can be made while the consumer has the one before.
pub const MOST_CREDITS_PER_ITEM: u32 = STREAM_WINDOW / 2;
/// Ids stay small integers in every JavaScript engine, and 0 is never one.
const LARGEST_ID: CallId = (1 << 30) - 1;
/// A longer call counts as this long in `usual_run_time`. That is too long for offers, and short
/// enough that they resume within about ten quick calls.
const LONG_RUN: Span = Span::millis(4);

pub struct Calls {
    table: FxHashMap<CallId, Call>,
    last_id: CallId,
    in_middleware: InMiddleware,
    queues: Queues,
    loads: FxHashMap<GenerationId, Load>,
    no_load: Load,
    offered: usize,
    /// A moving average. It starts out long, so nothing is offered until calls prove short.
    usual_run_time: Span,
    last_settled: Time,
    awaited: usize,
    awaited_bytes: usize,
    waiting_bytes: usize,
    /// Counts the calls so far, which gives each its place in the order.
    sequence: u64,
    stats: Stats,
}

impl Index<CallId> for Calls {
    type Output = Call;

    fn index(&self, id: CallId) -> &Call {
        self.table.get(&id).expect("the call is in the table")
    }
}

impl Calls {
    pub fn new(slots: usize) -> Self {
        Self {
            table: FxHashMap::default(),
            last_id: 0,
            in_middleware: InMiddleware::default(),
            queues: Queues::new(slots),
            loads: FxHashMap::default(),
            no_load: Load::default(),
            offered: 0,
            usual_run_time: LONG_RUN,
            last_settled: Time::ORIGIN,
            awaited: 0,
            awaited_bytes: 0,
            waiting_bytes: 0,
            sequence: 0,
            stats: Stats::default(),
        }
    }

    pub fn get(&self, id: CallId) -> Option<&Call> {
        self.table.get(&id)
    }

    pub fn queues(&self) -> &Queues {
        &self.queues
    }

    pub fn load(&self, generation: GenerationId) -> &Load {
        self.loads.get(&generation).unwrap_or(&self.no_load)
    }

    /// All of them, the abandoned included.
    pub fn len(&self) -> usize {
        self.table.len()
    }

    /// Those that the user awaits, wherever they are.
    pub fn awaited(&self) -> usize {
        self.awaited
    }

    pub fn last_settled(&self) -> Time {
        self.last_settled
    }

    pub fn awaited_bytes(&self) -> usize {
        self.awaited_bytes
    }

    pub fn in_middleware(&self) -> usize {
        self.in_middleware.len()
    }

    /// Those in middleware, in a queue or on offer.
    pub fn waiting(&self) -> usize {
        self.queues.len() + self.in_middleware.len() + self.offered
    }

    pub fn waiting_bytes(&self) -> usize {
        self.waiting_bytes
    }

    pub fn in_order(&self) -> Vec<CallId> {
        let mut ids: Vec<_> = self.table.keys().copied().collect();
        ids.sort_unstable_by_key(|id| self.table[id].position);
        ids
    }

    pub fn usual_run_time(&self) -> Span {
        self.usual_run_time
    }

    pub fn stats(&self) -> &Stats {
        &self.stats
    }
}

/// The way to a worker.
impl Calls {
    /// The call is nowhere until it is queued or assigned.
    pub fn accept(&mut self, context: &mut Context, spec: CallSpec) -> CallId {
        self.insert(context, Call::new(spec, self.sequence, context.now()))
    }

    pub fn reserve(&mut self, context: &mut Context, reservation: Reservation) -> CallId {
        let Reservation { parent, type_index, bytes, timeout } = reservation;
        let position = MiddlewarePosition { parent, sequence: self.sequence };
        let call = Call::new(
            CallSpec { type_index, ..CallSpec::default() },
            position.sequence,
            context.now(),
        );
        let id = self.insert(context, Call { place: Place::Middleware(position), bytes, ..call });
        self.waiting_bytes += bytes;
        self.in_middleware.add(position, id, context.after(timeout));
        context.fire_by(Timer::Middleware, context.after(timeout));
        id
    }

    /// The call's middleware is done. If it was settled meanwhile, nothing happens.
    pub fn supply(&mut self, id: CallId, spec: CallSpec) {
        let Some(call) = self.table.get_mut(&id) else { return };
        let Place::Middleware(position) = call.place else {
            return impossible!("call {id} was supplied twice");
        };
        let bytes = spec.payload.len();
        self.waiting_bytes = self.waiting_bytes - call.bytes + bytes;
        self.awaited_bytes = self.awaited_bytes - call.bytes + bytes;
        call.bytes = bytes;
        call.position = call.position.with_priority(spec.priority);
        call.spec = spec;
        self.in_middleware.mark_done(position);
    }

    /// A call whose middleware is done and whose turn it is. It is nowhere after this.
    pub fn next_out_of_middleware(&mut self) -> Option<CallId> {
        let id = self.in_middleware.next_to_leave()?;
        self.dequeue(id);
        Some(id)
    }

    pub fn enqueue(&mut self, id: CallId, queue: QueueId, config: &Config) {
        let call = known(&mut self.table, id);
        debug_assert!(matches!(call.place, Place::Nowhere), "call {id} would be in two places");
        // A worker that takes one call at a time isolates every call.
        call.suspect = (call.suspect || call.all_attempts() > 0) && config.max_in_flight > 1;
        call.place = Place::Queued(queue);
        self.queues.insert(queue, call.lane(), call.position, id);
        self.waiting_bytes += call.bytes;
    }

    /// Takes a call out of its queue or out of middleware, if it is there.
    pub fn dequeue(&mut self, id: CallId) {
        let call = known(&mut self.table, id);
        match call.place {
            Place::Middleware(position) => self.in_middleware.remove(position),
            Place::Queued(queue) => self.queues.remove(queue, call.lane(), call.position),
            Place::Nowhere | Place::Offered | Place::Assigned(_) => return,
        }
        call.place = Place::Nowhere;
        self.waiting_bytes -= call.bytes;
    }

    /// Sends a call that is nowhere to `generation`, and returns that one's load.
    pub fn assign(&mut self, context: &mut Context, id: CallId, generation: GenerationId) -> &Load {
        context.tell(generation, self[id].run_frame(id));
        self.place_on(context, id, generation, context.now())
    }

    fn place_on(
        &mut self,
        context: &mut Context,
        id: CallId,
        generation: GenerationId,
        clock_from: Time,
    ) -> &Load {
        let load = self.loads.entry(generation).or_default();
        let call = known(&mut self.table, id);
        debug_assert!(matches!(call.place, Place::Nowhere), "call {id} would be in two places");
        let CallSpec { flags, timeout, .. } = call.spec;
        let may_stream = flags & (flags::STREAM | flags::MAY_STREAM) != 0;
        call.place = Place::Assigned(Assignment {
            credits: if may_stream { STREAM_WINDOW.into() } else { 0 },
            is_in_lease: matches!(call.route(), Route::Lease(_)),
            ..Assignment::new(generation, clock_from)
        });
        if flags & flags::MAY_STREAM != 0 {
            // Until it turns out to stream, its caller simply waits.
            call.consumer_idle_since = None;
        }
        load.add(id, call);
        check_calls_by(context, generation, context.after(timeout));
        load
    }

    fn insert(&mut self, context: &mut Context, call: Call) -> CallId {
        self.sequence += 1;
        self.stats.of(&call.spec).totals.sent += 1;
        self.awaited += 1;
        self.awaited_bytes += call.bytes;
        loop {
            self.last_id = self.last_id % LARGEST_ID + 1;
            if let Entry::Vacant(free) = self.table.entry(self.last_id) {
                free.insert(call);
                context.trace(format_args!("   it is call {}", self.last_id));
                return self.last_id;
            }
        }
    }
}

/// No call has a timer of its own. Its worker has one for all its calls, which are looked through
/// only when that fires.
fn check_calls_by(context: &mut Context, generation: GenerationId, at: Time) {
    context.fire_by(Timer::Worker(generation, WorkerTimer::Calls), at);
}

/// For an id that the supervisor has from its own books. It borrows only the table.
#[track_caller]
fn known(table: &mut FxHashMap<CallId, Call>, id: CallId) -> &mut Call {
    table.get_mut(&id).expect("the call is in the table")
}
