//! What a worker and a stream's consumer say of a call.
//!
//! A worker may speak of a call only in turn: started, then items and checkpoints, then finished.
//! `at` is the worker's time, since a busy host reads late.

use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::call::{Assignment, Call, Place};
use super::interruptions::begin_grace;
use super::{BYTES_PER_CREDIT, Calls, LONG_RUN, MOST_CREDITS_PER_ITEM, check_calls_by};
use crate::supervisor::clock::Time;
use crate::supervisor::context::Context;
use crate::supervisor::{CallId, GenerationId, Outcome, Record, ToWorker};
use crate::time::Span;
use crate::transport::{Body, Violation, flags};

/// A table that a burst grew beyond this is given back once it is empty. Below it, the table
/// takes about a megabyte, and growing it anew for each burst would cost more.
const KEPT_CAPACITY: usize = 4096;

impl Calls {
    pub fn started(
        &mut self,
        context: &mut Context,
        on: GenerationId,
        id: CallId,
        at: Time,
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
                self.stats.record_wait(assignment.clock_from - call.sent_at);
            }
            if call.abandoned {
                begin_grace(assignment, context);
            }
        }
        if call.spec.consumer_timeout != Span::FOREVER {
            call.consumer_idle_since = call.consumer_idle_since.map(|_| context.now());
            check_calls_by(context, on, call.consumer_deadline());
        }
        Ok(())
    }

    /// Returns false if the user had given up on the call.
    pub fn finished(
        &mut self,
        context: &mut Context,
        on: GenerationId,
        id: CallId,
        at: Time,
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
        let stats = self.stats.of(&call.spec);
        if let Some(assignment) = call.assignment().filter(|it| it.started) {
            let run_time = at.min(context.now()) - assignment.clock_from;
            stats.run_times.record(run_time);
            self.usual_run_time = (self.usual_run_time * 7 + run_time.min(LONG_RUN)) / 8;
        }
        let awaited = !call.abandoned;
        if awaited {
            self.last_settled = context.now();
            self.awaited -= 1;
            self.awaited_bytes -= call.bytes;
            match outcome {
                Outcome::Returned(body) => {
                    stats.totals.completed += 1;
                    context.report(Record::Returned(id, body));
                }
                Outcome::Threw(body) => {
                    stats.totals.failed += 1;
                    context.report(Record::Threw(id, body));
                }
                Outcome::Skipped => {}
            }
        }
        let route = call.route();
        self.table.remove(&id);
        if self.table.is_empty() && self.table.capacity() > KEPT_CAPACITY {
            self.table.shrink_to_fit();
            load.calls.shrink_to_fit();
        }
        self.note_lease_use(route, context.now());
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
        at: Time,
        body: Body,
    ) -> Result<(), Violation> {
        let call = in_turn(&mut self.table, on, id, Turn::Running)?;
        let (load, abandoned) = (self.loads.entry(on).or_default(), call.abandoned);
        let Some(assignment) = call.assignment_mut().filter(|it| it.credits > 0) else {
            return Err(Violation::new("a stream item that was not asked for"));
        };
        assignment.credits -= credits_for(&body);
        if abandoned {
            return Ok(());
        }
        if assignment.credits <= 0 {
            assignment.paused_at = Some(at.max(assignment.clock_from).min(context.now()));
            load.paused += 1;
            load.last_progress = context.now();
        }
        if !call.delivered_items {
            call.delivered_items = true;
            // The payload was kept for a retry, which is now ruled out. If it still counted towards
            // `needsDrain`, a consumer that waits for the drain would wait for its own stream.
            self.awaited_bytes -= std::mem::take(&mut call.bytes);
            call.spec.payload = Arc::default();
        }
        if std::mem::take(&mut call.suspect) {
            load.clear_one_suspect();
        }
        context.report(Record::Item(id, body));
        Ok(())
    }

    pub fn saved(&mut self, on: GenerationId, id: CallId, body: Body) -> Result<(), Violation> {
        in_turn(&mut self.table, on, id, Turn::Running)?.checkpoint = Some(Arc::new(body));
        Ok(())
    }

    /// Feed in the items that the worker has written first, or its pause goes unnoticed.
    pub fn credit(&mut self, context: &mut Context, id: CallId, items: u32) {
        let Some(call) = self.table.get_mut(&id).filter(|call| !call.abandoned) else { return };
        let timeout = call.spec.timeout;
        let Some(assignment) = call.assignment_mut() else { return };
        assignment.credits = assignment.credits.saturating_add(items.into());
        if assignment.credits > 0
            && let Some(since) = assignment.paused_at.take()
        {
            let (now, load) = (context.now(), self.loads.entry(assignment.generation).or_default());
            load.paused -= 1;
            assignment.clock_from = (assignment.clock_from + (now - since)).min(now);
            check_calls_by(context, assignment.generation, assignment.clock_from + timeout);
        }
        context.tell(assignment.generation, ToWorker::Credit { call: id, items });
    }

    /// `idle_since` is `None` while the consumer waits for an item.
    pub fn note_consumer(&mut self, context: &mut Context, id: CallId, idle_since: Option<Time>) {
        let Some(call) = self.table.get_mut(&id) else { return };
        call.consumer_idle_since = idle_since;
        // A proxy's call has a consumer only once its handler has begun to stream. From then on it
        // is a stream like any other, so a retry keeps its consumer's clock.
        if call.spec.flags & flags::MAY_STREAM != 0 {
            call.spec.flags = (call.spec.flags & !flags::MAY_STREAM) | flags::STREAM;
        }
        if let Some(generation) = call.generation() {
            check_calls_by(context, generation, call.consumer_deadline());
        }
    }
}

/// The worker and the consumer count in the same way, in `lib/shared/bridge/credits.ts`.
fn credits_for(item: &Body) -> i64 {
    (1 + (item.len() / BYTES_PER_CREDIT) as i64).min(MOST_CREDITS_PER_ITEM.into())
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Turn {
    Unstarted,
    Running,
}

/// The call that a worker speaks of, provided that it has it and this is the time to say so.
pub(super) fn in_turn(
    table: &mut FxHashMap<CallId, Call>,
    on: GenerationId,
    id: CallId,
    turn: Turn,
) -> Result<&mut Call, Violation> {
    let fits = |it: &Assignment| it.generation == on && it.started == (turn == Turn::Running);
    let call =
        table.get_mut(&id).filter(|call| !call.is_lease() && call.assignment().is_some_and(fits));
    call.ok_or_else(|| Violation(format!("news of call {id} out of turn")))
}
