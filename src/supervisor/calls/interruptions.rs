//! What ends a call or an attempt other than a reply: a rejection, an abort, a deadline, or the end
//! of its worker.

use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::call::{Assignment, Call, Deadline, Place};
use super::{Calls, Load, check_calls_by, known};
use crate::supervisor::clock::Time;
use crate::supervisor::context::Context;
use crate::supervisor::delay::{Allowance, Delay};
use crate::supervisor::{CallId, Crash, GenerationId, Record, Rejection, Stage, ToWorker};
use crate::time::Span;
use crate::transport::Body;

/// The engine's timer is no finer than this.
const SHORTEST_CHECK_GAP: Span = Span::millis(1);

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
    pub look_again_at: Time,
}

impl Calls {
    pub fn reject(&mut self, context: &mut Context, id: CallId, rejection: Rejection) {
        let timed_out = matches!(rejection, Rejection::TimedOut { .. });
        let was_awaited = if timed_out {
            self.time_out(id, context.now())
        } else {
            self.give_up(id, context.now())
        };
        if was_awaited {
            context.report(Record::Rejected(id, rejection));
        }
    }

    /// The user has aborted and settled the call. Returns its worker, if the handler is running.
    pub fn cancel(
        &mut self,
        context: &mut Context,
        id: CallId,
        thrown: Option<Body>,
    ) -> Option<GenerationId> {
        if !self.give_up(id, context.now()) {
            return None;
        }
        // It is still in the table only if a worker has it.
        let assignment = self.table.get_mut(&id)?.assignment_mut()?;
        let generation = assignment.generation;
        context.tell(generation, ToWorker::Cancel { call: id, timed_out: false, thrown });
        // A call that only waits behind another's work says nothing against the worker.
        if !assignment.started {
            return None;
        }
        begin_grace(assignment, context);
        Some(generation)
    }

    /// Gives up what is due on one generation.
    pub fn check_deadlines(&mut self, context: &mut Context, generation: GenerationId) -> Expired {
        let (now, load) = (context.now(), self.loads.entry(generation).or_default());
        let (mut found, mut next, mut due) = (Expired::default(), Time::NEVER, Vec::new());
        for id in load.ids() {
            let call = &self.table[&id];
            match call.deadline(load.idle_since(), now) {
                (at, _) if at > now => next = next.min(at),
                (_, Deadline::GraceEnds) => found.grace_ended = true,
                (_, Deadline::Timeout(stage)) => due.push((call.position, id, stage)),
            }
        }
        // A microsecond per call keeps the looking to a small share of a core, however many there are.
        found.look_again_at =
            next.max(now + SHORTEST_CHECK_GAP.max(Span::micros(load.len() as u64)));
        load.overdue |= found.grace_ended;
        due.sort_unstable();
        for (_, id, stage) in due {
            if self.time_out(id, now) {
                found.timed_out.push((id, stage));
            }
            begin_grace(assignment_of(&mut self.table, id), context);
        }
        found
    }

    /// Returns when to look again.
    pub fn check_middleware(&mut self, context: &mut Context) -> Time {
        while let Some(id) = self.in_middleware.first_expired(context.now()) {
            self.reject(context, id, Rejection::timed_out(Stage::Middleware));
        }
        self.in_middleware.next_deadline()
    }

    pub fn extend_deadlines(&mut self, generation: GenerationId, delay: Delay, now: Time) {
        for id in self.loads.get(&generation).into_iter().flat_map(Load::ids) {
            let assignment = assignment_of(&mut self.table, id);
            let span = assignment.allowance.extend(delay);
            assignment.clock_from = (assignment.clock_from + span).min(now);
            assignment.grace_ends = assignment.grace_ends.map(|at| at + span);
        }
    }

    /// Drops an ended generation's abandoned calls, and returns the others in order.
    pub fn take_from(&mut self, generation: GenerationId, marks: StartMarks) -> Vec<Interrupted> {
        let mut interrupted = Vec::new();
        for id in self.loads.remove(&generation).unwrap_or_default().calls {
            let call = known(&mut self.table, id);
            let marked = call.assignment().is_some_and(|assignment| assignment.started);
            let started = marked || marks == StartMarks::Unreadable;
            if started && !marked {
                call.attempts += 1;
            }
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

    /// Takes back the calls that a living generation has not started. Drops the abandoned ones, and
    /// returns the others in order. They are nowhere after this.
    pub fn take_unstarted(&mut self, generation: GenerationId, now: Time) -> Vec<CallId> {
        let load = self.loads.entry(generation).or_default();
        let mut unstarted: Vec<_> =
            load.ids().filter(|id| self.table[id].running_on().is_none()).collect();
        unstarted.sort_unstable_by_key(|id| self.table[id].position);
        let mut awaited = Vec::new();
        for id in unstarted {
            let call = known(&mut self.table, id);
            load.remove(id, call, now);
            call.place = Place::Nowhere;
            if call.abandoned {
                self.table.remove(&id);
            } else {
                awaited.push(id);
            }
        }
        awaited
    }

    /// Notes that a call, which is nowhere, runs again after a crash that has led to retries.
    pub fn mark_suspect(&mut self, Interrupted { id, started }: Interrupted, crash: &Arc<Crash>) {
        let call = known(&mut self.table, id);
        call.suspect = true;
        if started {
            call.interrupted_by = Some(crash.clone());
            self.stats.of(&call.spec).totals.retried += 1;
        }
    }

    /// A replacement that a queued retry waited for could not start.
    pub fn charge_attempt(&mut self, id: CallId) {
        known(&mut self.table, id).attempts += 1;
    }

    fn time_out(&mut self, id: CallId, now: Time) -> bool {
        if let Some(call) = self.table.get(&id).filter(|call| !call.abandoned) {
            self.stats.of(&call.spec).totals.timed_out += 1;
        }
        self.give_up(id, now)
    }

    /// Settles a call without a report. Returns false if it was settled before.
    pub fn give_up(&mut self, id: CallId, now: Time) -> bool {
        let Some(call) = self.table.get_mut(&id).filter(|call| !call.abandoned) else {
            return false;
        };
        self.last_settled = now;
        self.awaited -= 1;
        self.awaited_bytes -= call.bytes;
        self.stats.of(&call.spec).totals.failed += 1;
        if call.is_lease()
            && let Some(generation) = call.generation()
        {
            // Its worker knows nothing of it, so there is nobody to wait for.
            self.end_lease(id, generation, now);
        } else if let Place::Assigned(assignment) = &mut call.place {
            let load = self.loads.entry(assignment.generation).or_default();
            call.abandoned = true;
            load.abandoned += 1;
            if assignment.paused_at.take().is_some() {
                load.paused -= 1;
            }
        } else {
            self.dequeue(id);
            self.table.remove(&id);
        }
        true
    }
}

/// For a call in a worker's load.
fn assignment_of(table: &mut FxHashMap<CallId, Call>, id: CallId) -> &mut Assignment {
    known(table, id).assignment_mut().expect("a call in a load is assigned")
}

/// Gives an abandoned handler `cancel_grace` to end, before its worker is due for replacement.
pub(super) fn begin_grace(assignment: &mut Assignment, context: &mut Context) {
    let ends = context.after(context.config.cancel_grace);
    assignment.grace_ends = Some(ends);
    assignment.allowance = Allowance::default();
    check_calls_by(context, assignment.generation, ends);
}
