//! Follows each call on its worker, and settles it exactly once.

use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::call::{Call, Place};
use super::group::Group;
use super::{CallId, Context, GenerationId, Order, Outcome, Rejection, Report};
use crate::Micros;
use crate::transport::{Body, Violation};

/// A table that a burst grew beyond this is given back once it is empty.
const KEPT_CAPACITY: usize = 4096;

impl Group {
    pub fn call_started(
        &mut self,
        context: &mut Context,
        on: GenerationId,
        id: CallId,
        at: Micros,
    ) -> Result<(), Violation> {
        let call = call_aboard(&mut self.calls, on, id, false)?;
        let Some(generation) = self.generations.get_mut(&on) else { return Ok(()) };
        generation.stop_waiting_for(call);
        generation.started_any = true;
        generation.note_life(context.now);
        call.attempts += 1;
        call.interrupted_by = None;
        if let Place::Aboard(trip) = &mut call.place {
            trip.started = true;
            trip.clock_from = at.max(trip.clock_from).min(context.now);
            if call.attempts == 1 {
                self.wait_times.record(trip.clock_from.saturating_sub(call.sent_at));
            }
            if call.abandoned {
                let grace_ends = context.after(context.config.cancel_grace);
                trip.grace_ends = Some(grace_ends);
                generation.check_calls_by(grace_ends, &mut self.alarm);
            }
        }
        if self.queued > 0 || !self.steady {
            self.advance(context);
        }
        Ok(())
    }

    pub fn call_finished(
        &mut self,
        context: &mut Context,
        on: GenerationId,
        id: CallId,
        at: Micros,
        outcome: Outcome,
    ) -> Result<(), Violation> {
        let ran = !matches!(outcome, Outcome::Skipped);
        let call = call_aboard(&mut self.calls, on, id, ran)?;
        if !ran && !call.abandoned {
            return Err(Violation::new("a refusal of a call that was not cancelled"));
        }
        let (Some(mut call), Some(generation)) =
            (self.calls.remove(&id), self.generations.get_mut(&on))
        else {
            return Ok(());
        };
        generation.aboard.remove(&id);
        generation.reserved_for.take_if(|reserved| *reserved == id);
        generation.last_finished = context.now;
        generation.note_life(context.now);
        self.last_used = context.now;
        if !ran {
            generation.stop_waiting_for(&call);
        } else if let Some(trip) = call.trip() {
            self.run_times.record(at.min(context.now).saturating_sub(trip.clock_from));
        }
        if call.abandoned {
            generation.abandoned -= 1;
        } else {
            if let Some(slot) = generation.answers_to().filter(|&at| !self.slots[at].has_failed()) {
                self.slots[slot].history.note_success(context.config.restart.as_ref());
            }
            self.awaited -= 1;
            match outcome {
                Outcome::Returned(body) => {
                    self.totals.completed += 1;
                    context.report(Report::Returned(id, body));
                }
                Outcome::Threw(body) => {
                    self.totals.failed += 1;
                    context.report(Report::Threw(id, body));
                }
                Outcome::Skipped => {}
            }
        }
        if self.calls.is_empty() && self.calls.capacity() > KEPT_CAPACITY {
            self.calls.shrink_to_fit();
            generation.aboard.shrink_to_fit();
        }
        self.advance(context);
        Ok(())
    }

    pub fn call_yielded(
        &mut self,
        context: &mut Context,
        on: GenerationId,
        id: CallId,
        body: Body,
    ) -> Result<(), Violation> {
        let call = call_aboard(&mut self.calls, on, id, true)?;
        let Some(trip) = call.trip().filter(|trip| trip.credits > 0) else {
            return Err(Violation::new("a stream item that was not asked for"));
        };
        trip.credits -= 1;
        if trip.credits == 0 {
            trip.paused_at = Some(context.now);
        }
        call.delivered_items = true;
        if !call.abandoned {
            context.report(Report::Item(id, body));
        }
        Ok(())
    }

    pub fn credit(&mut self, context: &mut Context, id: CallId, items: u32) {
        let Some(call) = self.calls.get_mut(&id).filter(|call| !call.abandoned) else { return };
        let timeout = call.request.timeout;
        let Some(trip) = call.trip() else { return };
        trip.credits = trip.credits.saturating_add(items);
        if let Some(since) = trip.paused_at.take() {
            trip.clock_from = (trip.clock_from + (context.now - since)).min(context.now);
            if let Some(generation) = self.generations.get_mut(&trip.generation) {
                generation.check_calls_by(trip.clock_from.saturating_add(timeout), &mut self.alarm);
            }
        }
        context.tell(trip.generation, Order::Credit { call: id, items });
    }

    pub fn call_saved(
        &mut self,
        on: GenerationId,
        id: CallId,
        body: Body,
    ) -> Result<(), Violation> {
        call_aboard(&mut self.calls, on, id, true)?.checkpoint = Some(Arc::new(body));
        Ok(())
    }

    pub fn calls_in_order(&self) -> Vec<CallId> {
        let mut ids: Vec<_> = self.calls.keys().copied().collect();
        ids.sort_unstable_by_key(|id| self.calls[id].ticket);
        ids
    }

    /// The user aborted the call and has settled it already.
    pub fn cancel(&mut self, context: &mut Context, id: CallId) {
        if self.give_up(id) {
            self.recall(context, id, false);
            self.advance(context);
        }
    }

    /// Settles a call with a rejection. One that is aboard stays there until its worker lets go.
    pub fn reject(&mut self, context: &mut Context, id: CallId, rejection: Rejection) {
        if self.give_up(id) {
            context.report(Report::Rejected(id, rejection));
        }
    }

    /// Returns false if the call was settled before.
    fn give_up(&mut self, id: CallId) -> bool {
        let Some(call) = self.calls.get_mut(&id).filter(|call| !call.abandoned) else {
            return false;
        };
        self.awaited -= 1;
        self.totals.failed += 1;
        match call.trip().and_then(|trip| self.generations.get_mut(&trip.generation)) {
            Some(generation) => {
                call.abandoned = true;
                generation.abandoned += 1;
            }
            None => {
                self.dequeue(id);
                self.calls.remove(&id);
            }
        }
        true
    }

    /// Tells the worker to drop an abandoned call, and starts its grace.
    pub fn recall(&mut self, context: &mut Context, id: CallId, timed_out: bool) {
        let Some(trip) = self.calls.get_mut(&id).and_then(Call::trip) else { return };
        let Some(generation) = self.generations.get_mut(&trip.generation) else { return };
        context.tell(generation.id, Order::Cancel { call: id, timed_out });
        // An aborted call that only waits behind another's work says nothing against the worker.
        if trip.started || timed_out {
            let grace_ends = context.after(context.config.cancel_grace);
            trip.grace_ends = Some(grace_ends);
            generation.check_calls_by(grace_ends, &mut self.alarm);
            if generation.pinged_at.is_none() {
                generation.ping(context);
            }
        }
    }
}

/// The call that a worker speaks of, provided that it has it and has or has not `started` it.
fn call_aboard(
    calls: &mut FxHashMap<CallId, Call>,
    on: GenerationId,
    id: CallId,
    started: bool,
) -> Result<&mut Call, Violation> {
    let fits = |call: &&mut Call| matches!(&call.place, Place::Aboard(trip) if trip.generation == on && trip.started == started);
    calls
        .get_mut(&id)
        .filter(fits)
        .ok_or_else(|| Violation(format!("news of call {id} out of turn")))
}
