//! Every call of one group: where it is, what its worker says of it, and its one settlement.
//!
//! A call that the user has an answer for is *abandoned*. It stays in the table until its worker
//! lets go, so that its id is not reused and it still counts against the worker. A worker may speak
//! of a call only in turn: started, then items and checkpoints, then finished.

#[cfg(test)]
mod audit;
mod call;
mod input;
mod load;
mod middleware;
mod offers;
mod queue;

use std::ops::Index;
use std::sync::Arc;

pub use call::Call;
use call::{Assignment, Deadline, Place};
pub use input::InputStatus;
pub use load::Load;
use middleware::{InMiddleware, MiddlewarePosition};
pub use offers::Claims;
pub use queue::{Lane, QueueId, Queues};
use rustc_hash::FxHashMap;

use super::context::Context;
use super::stats::Stats;
use super::{
    CallId, Config, Crash, GenerationId, Instruction, Outcome, Rejection, Report, Request,
    Reservation, Stage,
};
use crate::transport::{Body, Violation, flags};
use crate::{Micros, NEVER};

/// How many items a stream may run ahead of its consumer.
pub const STREAM_WINDOW: u32 = 16;
/// Ids stay small integers in every JavaScript engine, and 0 is never one.
const LARGEST_ID: CallId = (1 << 30) - 1;
/// A table that a burst grew beyond this is given back once it is empty.
const KEPT_CAPACITY: usize = 4096;
const SHORTEST_CHECK_GAP: Micros = 1_000;
const LONG_RUN: Micros = 4_000;

pub struct Calls {
    table: FxHashMap<CallId, Call>,
    last_id: CallId,
    in_middleware: InMiddleware,
    queues: Queues,
    loads: FxHashMap<GenerationId, Load>,
    no_load: Load,
    offered: usize,
    /// A moving average, in which no call counts as more than `LONG_RUN`.
    usual_run_time: Micros,
    awaited: usize,
    awaited_bytes: usize,
    waiting_bytes: usize,
    /// Counts the calls so far, which gives each its place in the order.
    sequence: u64,
    stats: Stats,
}

/// A call that was on a generation when that ended. It is now nowhere, and must be queued or rejected.
#[derive(Clone, Copy)]
pub struct Interrupted {
    pub id: CallId,
    pub started: bool,
}

/// Whether a dead worker's word on which calls it started can be believed.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum StartMarks {
    Trusted,
    Unreadable,
}

/// What a look through one generation's calls found.
#[derive(Default)]
pub struct Expired {
    /// They have been given up. The caller reports that.
    pub timed_out: Vec<(CallId, Stage)>,
    pub grace_ended: bool,
}

impl Index<CallId> for Calls {
    type Output = Call;

    fn index(&self, id: CallId) -> &Call {
        &self.table[&id]
    }
}

/// Looking.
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

    pub fn usual_run_time(&self) -> Micros {
        self.usual_run_time
    }

    pub fn stats(&self) -> &Stats {
        &self.stats
    }
}

/// The way to a worker.
impl Calls {
    /// The call is nowhere until it is queued or assigned.
    pub fn accept(&mut self, request: Request, now: Micros) -> CallId {
        self.insert(Call::new(request, self.sequence, now))
    }

    pub fn reserve(&mut self, context: &mut Context, reservation: Reservation) -> CallId {
        let Reservation { parent, type_index, bytes, timeout } = reservation;
        let position = MiddlewarePosition { parent, sequence: self.sequence };
        let call = Call::new(
            Request { type_index, ..Request::default() },
            position.sequence,
            context.now(),
        );
        let id = self.insert(Call { place: Place::Middleware(position), bytes, ..call });
        self.waiting_bytes += bytes;
        self.in_middleware.add(position, id, context.after(timeout));
        context.wake_by(context.after(timeout));
        id
    }

    /// The call's middleware is done. If it was settled meanwhile, nothing happens.
    pub fn supply(&mut self, id: CallId, request: Request) {
        let Some(call) = self.table.get_mut(&id) else { return };
        let Place::Middleware(position) = call.place else { return };
        let bytes = request.payload.len();
        self.waiting_bytes = self.waiting_bytes - call.bytes + bytes;
        self.awaited_bytes = self.awaited_bytes - call.bytes + bytes;
        call.bytes = bytes;
        call.position = call.position.with_priority(request.priority);
        call.request = request;
        self.in_middleware.mark_done(position);
    }

    /// A call whose middleware is done and whose turn it is. It is nowhere after this.
    pub fn next_out_of_middleware(&mut self) -> Option<CallId> {
        self.in_middleware.next_to_leave().inspect(|&id| self.dequeue(id))
    }

    pub fn enqueue(&mut self, id: CallId, queue: QueueId, config: &Config) {
        let Some(call) = self.table.get_mut(&id) else { return };
        // A worker that takes one call at a time isolates every call.
        call.suspect = (call.suspect || call.all_attempts() > 0) && config.max_in_flight > 1;
        call.place = Place::Queued(queue);
        self.queues.insert(queue, call.lane(), call.position, id);
        self.waiting_bytes += call.bytes;
    }

    /// Takes a call out of its queue or out of middleware, if it is there.
    pub fn dequeue(&mut self, id: CallId) {
        let Some(call) = self.table.get_mut(&id) else { return };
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
        self.table.get(&id).inspect(|call| context.tell(generation, call.run_instruction(id)));
        self.place_on(context, id, generation, context.now())
    }

    fn place_on(
        &mut self,
        context: &mut Context,
        id: CallId,
        generation: GenerationId,
        clock_from: Micros,
    ) -> &Load {
        let load = self.loads.entry(generation).or_default();
        let Some(call) = self.table.get_mut(&id) else { return load };
        let Request { flags, timeout, .. } = call.request;
        call.place = Place::Assigned(Assignment {
            generation,
            started: false,
            clock_from,
            credits: if flags & (flags::STREAM | flags::MAY_STREAM) == 0 {
                0
            } else {
                STREAM_WINDOW
            },
            paused_at: None,
            grace_ends: None,
            input: None,
        });
        if flags & flags::MAY_STREAM != 0 {
            // Until it turns out to stream, its caller simply waits.
            call.consumer_idle_since = None;
        }
        load.add(id, call);
        load.check_by(context.after(timeout), context);
        load
    }

    fn insert(&mut self, call: Call) -> CallId {
        self.sequence += 1;
        self.stats.of(call.request.type_index).totals.sent += 1;
        self.awaited += 1;
        self.awaited_bytes += call.bytes;
        loop {
            self.last_id = self.last_id % LARGEST_ID + 1;
            if let std::collections::hash_map::Entry::Vacant(free) = self.table.entry(self.last_id)
            {
                free.insert(call);
                return self.last_id;
            }
        }
    }
}

/// What a worker and a stream's consumer say. `at` is the worker's time, since a busy host reads late.
impl Calls {
    pub fn started(
        &mut self,
        context: &mut Context,
        on: GenerationId,
        id: CallId,
        at: Micros,
    ) -> Result<(), Violation> {
        let call = in_turn(&mut self.table, on, id, Turn::Unstarted)?;
        let load = self.loads.entry(on).or_default();
        load.note_start(call);
        call.attempts += 1;
        call.interrupted_by = None;
        if let Place::Assigned(assignment) = &mut call.place {
            assignment.started = true;
            assignment.clock_from = at.max(assignment.clock_from).min(context.now());
            if call.attempts == 1 {
                self.stats.record_wait(assignment.clock_from.saturating_sub(call.sent_at));
            }
            if call.abandoned {
                begin_grace(assignment, load, context);
            }
        }
        if call.request.consumer_timeout != NEVER {
            call.consumer_idle_since = call.consumer_idle_since.map(|_| context.now());
            load.check_by(call.consumer_deadline(), context);
        }
        Ok(())
    }

    /// Returns false if the user had given up on the call.
    pub fn finished(
        &mut self,
        context: &mut Context,
        on: GenerationId,
        id: CallId,
        at: Micros,
        outcome: Outcome,
    ) -> Result<bool, Violation> {
        let turn =
            if matches!(outcome, Outcome::Skipped) { Turn::Unstarted } else { Turn::Running };
        let call = in_turn(&mut self.table, on, id, turn)?;
        if turn == Turn::Unstarted && !call.abandoned {
            return Err(Violation::new("a refusal of a call that was not cancelled"));
        }
        let load = self.loads.entry(on).or_default();
        load.remove(id, call, context.now());
        let stats = self.stats.of(call.request.type_index);
        if let Some(assignment) = call.assignment().filter(|it| it.started) {
            let run_time = at.min(context.now()).saturating_sub(assignment.clock_from);
            stats.run_times.record(run_time);
            self.usual_run_time = (7 * self.usual_run_time + run_time.min(LONG_RUN)) / 8;
        }
        let awaited = !call.abandoned;
        if awaited {
            self.awaited -= 1;
            self.awaited_bytes -= call.bytes;
            match outcome {
                Outcome::Returned(body) => {
                    stats.totals.completed += 1;
                    context.report(Report::Returned(id, body));
                }
                Outcome::Threw(body) => {
                    stats.totals.failed += 1;
                    context.report(Report::Threw(id, body));
                }
                Outcome::Skipped => {}
            }
        }
        self.table.remove(&id);
        if self.table.is_empty() && self.table.capacity() > KEPT_CAPACITY {
            self.table.shrink_to_fit();
            load.calls.shrink_to_fit();
        }
        if self.offered > 0 {
            self.promote_offer(context, on);
        }
        Ok(awaited)
    }

    /// A stream that has used its credits is paused, and its timeout stands still.
    pub fn yielded(
        &mut self,
        context: &mut Context,
        on: GenerationId,
        id: CallId,
        at: Micros,
        body: Body,
    ) -> Result<(), Violation> {
        let call = in_turn(&mut self.table, on, id, Turn::Running)?;
        let (load, abandoned) = (self.loads.entry(on).or_default(), call.abandoned);
        let Some(assignment) = call.assignment_mut().filter(|it| it.credits > 0) else {
            return Err(Violation::new("a stream item that was not asked for"));
        };
        assignment.credits -= 1;
        if abandoned {
            return Ok(());
        }
        if assignment.credits == 0 {
            assignment.paused_at = Some(at.max(assignment.clock_from).min(context.now()));
            load.paused += 1;
            load.last_progress = context.now();
        }
        call.delivered_items = true;
        if std::mem::take(&mut call.suspect) {
            load.clear_one_suspect();
        }
        context.report(Report::Item(id, body));
        Ok(())
    }

    pub fn saved(&mut self, on: GenerationId, id: CallId, body: Body) -> Result<(), Violation> {
        in_turn(&mut self.table, on, id, Turn::Running)?.checkpoint = Some(Arc::new(body));
        Ok(())
    }

    /// Feed in the items that the worker has written first, or its pause goes unnoticed.
    pub fn credit(&mut self, context: &mut Context, id: CallId, items: u32) {
        let Some(call) = self.table.get_mut(&id).filter(|call| !call.abandoned) else { return };
        let timeout = call.request.timeout;
        let Some(assignment) = call.assignment_mut() else { return };
        assignment.credits = assignment.credits.saturating_add(items);
        if let Some(since) = assignment.paused_at.take() {
            let (now, load) = (context.now(), self.loads.entry(assignment.generation).or_default());
            load.paused -= 1;
            assignment.clock_from = (assignment.clock_from + (now - since)).min(now);
            load.check_by(assignment.clock_from.saturating_add(timeout), context);
        }
        context.tell(assignment.generation, Instruction::Credit { call: id, items });
    }

    /// `idle_since` is `None` while the consumer waits for an item.
    pub fn note_consumer(&mut self, context: &mut Context, id: CallId, idle_since: Option<Micros>) {
        let Some(call) = self.table.get_mut(&id) else { return };
        call.consumer_idle_since = idle_since;
        if let Some(generation) = call.generation() {
            self.loads.entry(generation).or_default().check_by(call.consumer_deadline(), context);
        }
    }
}

/// Ends other than a reply.
impl Calls {
    pub fn reject(&mut self, context: &mut Context, id: CallId, rejection: Rejection) {
        let was_awaited = match rejection {
            Rejection::TimedOut { .. } => self.time_out(id),
            _ => self.give_up(id),
        };
        if was_awaited {
            context.report(Report::Rejected(id, rejection));
        }
    }

    /// The user has aborted and settled the call. Returns its worker, if the handler is running.
    pub fn cancel(
        &mut self,
        context: &mut Context,
        id: CallId,
        thrown: Option<Body>,
    ) -> Option<GenerationId> {
        if self.get(id).is_some_and(|call| call.queue().is_none()) {
            self.recall_all_offers(context);
        }
        let assignment = self.give_up(id).then(|| self.table.get_mut(&id))??.assignment_mut()?;
        let generation = assignment.generation;
        context.tell(generation, Instruction::Cancel { call: id, timed_out: false, thrown });
        // A call that only waits behind another's work says nothing against the worker.
        assignment.started.then(|| {
            begin_grace(assignment, self.loads.entry(generation).or_default(), context);
            generation
        })
    }

    /// Gives up what is due on one generation.
    pub fn check_deadlines(&mut self, context: &mut Context, generation: GenerationId) -> Expired {
        let (now, load) = (context.now(), self.loads.entry(generation).or_default());
        let (mut found, mut next, mut due) = (Expired::default(), NEVER, Vec::new());
        for id in load.ids() {
            let call = &self.table[&id];
            match call.deadline(load.idle_since(), now) {
                (at, _) if at > now => next = next.min(at),
                (_, Deadline::GraceEnds) => found.grace_ended = true,
                (_, Deadline::Timeout(stage)) => due.push((call.position, id, stage)),
            }
        }
        // A microsecond per call keeps the looking to a small share of a core, however many there are.
        load.check_at = next.max(now + SHORTEST_CHECK_GAP.max(load.len() as Micros));
        load.overdue |= found.grace_ended;
        due.sort_unstable();
        for (_, id, stage) in due {
            if self.time_out(id) {
                found.timed_out.push((id, stage));
            }
            if let Some(assignment) = self.table.get_mut(&id).and_then(Call::assignment_mut) {
                begin_grace(assignment, self.loads.entry(generation).or_default(), context);
            }
        }
        found
    }

    pub fn check_middleware(&mut self, context: &mut Context) {
        while let Some(id) = self.in_middleware.first_expired(context.now()) {
            self.reject(context, id, Rejection::timed_out(Stage::Middleware));
        }
        context.wake_by(self.in_middleware.next_deadline());
    }

    pub fn extend_deadlines(&mut self, generation: GenerationId, span: Micros, now: Micros) {
        for id in self.loads.get(&generation).into_iter().flat_map(Load::ids) {
            let Some(it) = self.table.get_mut(&id).and_then(Call::assignment_mut) else { continue };
            it.clock_from = it.clock_from.saturating_add(span).min(now);
            it.grace_ends = it.grace_ends.map(|at| at.saturating_add(span));
        }
    }

    /// Drops an ended generation's abandoned calls, and returns the others in order.
    pub fn take_from(&mut self, generation: GenerationId, marks: StartMarks) -> Vec<Interrupted> {
        let mut interrupted = Vec::new();
        for id in self.loads.remove(&generation).unwrap_or_default().calls {
            let Some(call) = self.table.get_mut(&id) else { continue };
            let marked = call.assignment().is_some_and(|assignment| assignment.started);
            let started = marked || marks == StartMarks::Unreadable;
            call.attempts += u32::from(started && !marked);
            call.place = Place::Nowhere;
            if call.abandoned {
                self.table.remove(&id);
            } else {
                interrupted.push(Interrupted { id, started });
            }
        }
        interrupted.sort_unstable_by_key(|call| self.table[&call.id].position);
        interrupted
    }

    /// Notes that a call, which is nowhere, runs again after a crash that has led to retries.
    pub fn mark_suspect(&mut self, Interrupted { id, started }: Interrupted, crash: &Arc<Crash>) {
        let Some(call) = self.table.get_mut(&id) else { return };
        call.suspect = true;
        if started {
            call.interrupted_by = Some(crash.clone());
            self.stats.of(call.request.type_index).totals.retried += 1;
        }
    }

    /// A replacement that a queued retry waited for could not start.
    pub fn charge_attempt(&mut self, id: CallId) {
        self.table.entry(id).and_modify(|call| call.attempts += 1);
    }

    fn time_out(&mut self, id: CallId) -> bool {
        if let Some(call) = self.table.get(&id).filter(|call| !call.abandoned) {
            self.stats.of(call.request.type_index).totals.timed_out += 1;
        }
        self.give_up(id)
    }

    /// Settles a call without a report. Returns false if it was settled before.
    pub fn give_up(&mut self, id: CallId) -> bool {
        let Some(call) = self.table.get_mut(&id).filter(|call| !call.abandoned) else {
            return false;
        };
        self.awaited -= 1;
        self.awaited_bytes -= call.bytes;
        self.stats.of(call.request.type_index).totals.failed += 1;
        if let Place::Assigned(assignment) = &mut call.place {
            let load = self.loads.entry(assignment.generation).or_default();
            call.abandoned = true;
            load.abandoned += 1;
            load.paused -= usize::from(assignment.paused_at.take().is_some());
        } else {
            self.dequeue(id);
            self.table.remove(&id);
        }
        true
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Turn {
    Unstarted,
    Running,
}

/// The call that a worker speaks of, provided that it has it and this is the time to say so.
fn in_turn(
    table: &mut FxHashMap<CallId, Call>,
    on: GenerationId,
    id: CallId,
    turn: Turn,
) -> Result<&mut Call, Violation> {
    let fits = |it: &Assignment| it.generation == on && it.started == (turn == Turn::Running);
    let call = table.get_mut(&id).filter(|call| call.assignment().is_some_and(fits));
    call.ok_or_else(|| Violation(format!("news of call {id} out of turn")))
}

fn begin_grace(assignment: &mut Assignment, load: &mut Load, context: &mut Context) {
    let ends = context.after(context.config.cancel_grace);
    assignment.grace_ends = Some(ends);
    load.check_by(ends, context);
}
