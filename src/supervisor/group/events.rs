//! What workers do to a group.

use std::sync::Arc;

use super::Group;
use crate::supervisor::calls::Claims;
use crate::supervisor::context::Context;
use crate::supervisor::delay::Delay;
use crate::supervisor::workers::{CrashKind, Generation, Role};
use crate::supervisor::{
    Crash, Ending, Event, GenerationId, Rejection, WorkerStack, crash, dispatch, memory,
    stalled_streams,
};
use crate::transport::{LAST_STACK, Violation};

impl Group {
    pub fn handle(
        &mut self,
        context: &mut Context,
        id: GenerationId,
        event: Event,
    ) -> Result<(), Violation> {
        self.apply(context, id, event).inspect_err(|violation| {
            self.calls.recall_offers(context, id, Claims::All);
            self.workers.get_mut(id).into_iter().for_each(|it| it.violated(context, violation));
            self.reconcile(context);
        })
    }

    fn apply(
        &mut self,
        context: &mut Context,
        id: GenerationId,
        event: Event,
    ) -> Result<(), Violation> {
        let Some(generation) = self.workers.get_mut(id) else { return Ok(()) };
        match event {
            Event::Started { call, at } => {
                self.calls.started(context, id, call, context.clock.own_time(at))?;
                generation.note_life(context.now());
                if self.is_steady() && self.calls.queues().is_empty() {
                    return Ok(());
                }
            }
            Event::Finished { call, at, outcome } => {
                let was_awaited =
                    self.calls.finished(context, id, call, context.clock.own_time(at), outcome)?;
                generation.note_life(context.now());
                if let Some(slot) = generation.counts_for().filter(|_| was_awaited) {
                    self.workers.record_success(slot, &context.config);
                }
                self.last_used = context.now();
            }
            Event::Item { call, at, body } => {
                self.calls.yielded(context, id, call, context.clock.own_time(at), body)?;
                if self.calls.load(id).has_paused_streams() {
                    self.calls.recall_offers(context, id, Claims::Ask);
                    stalled_streams::note_pause(context);
                }
            }
            Event::Checkpoint { call, body } => return self.calls.saved(id, call, body),
            // Either wait for the host can be a deadlock, but only while suspects are queued.
            Event::InputWanted { call } => {
                self.calls.input_wanted(context, id, call)?;
                if !self.calls.queues().has_suspects() {
                    return Ok(());
                }
            }
            Event::HostCall { number, body } => {
                self.host_calls.made(context, id, number, body)?;
                if !self.calls.queues().has_suspects() {
                    return Ok(());
                }
            }
            Event::AnswersRead { bytes } => {
                return self.host_calls.answers_read(context, id, bytes);
            }
            Event::Stack { request, flags, frames } => {
                let stack = Arc::new(WorkerStack { activity: flags.activity, frames });
                match request {
                    LAST_STACK => generation.note_last_stack(context, flags, stack),
                    _ => self.stacks.answered(context, &self.calls, (id, request), flags, stack),
                }
                return Ok(());
            }
            Event::Violated(text) => return Err(Violation(text)),
            Event::TakesOffers(counter) => {
                self.calls.allow_offers(id, counter);
                return Ok(());
            }
            event => {
                if matches!(event, Event::Ended(_)) {
                    self.calls.recall_offers(context, id, Claims::None);
                }
                self.calls.recall_all_offers(context);
                self.steady = false;
                self.apply_to_process(context, id, event)?;
            }
        }
        self.advance(context);
        Ok(())
    }

    fn apply_to_process(
        &mut self,
        context: &mut Context,
        id: GenerationId,
        event: Event,
    ) -> Result<(), Violation> {
        let Some(generation) = self.workers.get_mut(id) else { return Ok(()) };
        match event {
            Event::Spawned { pid } => generation.spawned(context, pid),
            Event::Ready => self.workers.became_ready(context, id)?,
            Event::Pong => generation.note_life(context.now()),
            Event::Fatal(error) => generation.leaving(context, Some(error)),
            Event::Paused => generation.pause(context.now()),
            Event::Resumed => {
                let span = generation.resume(context.now());
                self.extend_deadlines(id, Delay::Breakpoint(span), context.now());
            }
            Event::Leaving => generation.leaving(context, None),
            Event::Disconnected(error) => generation.disconnected(context, error),
            Event::Memory { resident_bytes } => {
                memory::measured(context, &self.calls, &mut self.workers, id, resident_bytes);
            }
            Event::Ended(ending) => self.generation_ended(context, id, ending),
            _ => {}
        }
        Ok(())
    }

    fn generation_ended(&mut self, context: &mut Context, id: GenerationId, ending: Ending) {
        let Some(dead) = self.workers.remove(id) else { return };
        context.stop_timers_of(id);
        self.stacks.generation_ended(context, &self.calls, &dead);
        self.host_calls.generation_ended(context, id);
        let fruitless =
            !dead.was_ready() || self.calls.load(id).was_handed_calls_but_started_none();
        let interrupted = self.calls.take_from(id, dead.start_marks());
        let expected =
            dead.is_stopping() || (dead.was_stuck() && interrupted.iter().all(|it| !it.started));
        dead.exit_record(&ending, expected).into_iter().for_each(|record| context.notify(record));
        if expected {
            for call in interrupted {
                dispatch::enqueue(context, &mut self.calls, &self.workers, call.id);
            }
            return;
        }
        let crash = Arc::new(dead.explain_crash(ending, context.clock.machine_time(context.now())));
        let (calls, workers) = (&mut self.calls, &mut self.workers);
        match dead.role() {
            Role::Spare => workers.record_spare_death(context, &dead),
            Role::Candidate => {
                let failure = Rejection::CannotStart { crash };
                self.reload.candidate_failed(context, workers, dead.epoch(), &failure);
            }
            Role::Slot(_) | Role::Retired { .. } => {
                let kind = if fruitless { CrashKind::Fruitless } else { CrashKind::Other };
                let effects =
                    crash::handle(context, calls, workers, &dead, kind, &interrupted, &crash);
                self.after_crash(context, &dead, &crash, effects);
            }
        }
    }

    /// Ends the starts and reloads that the crash has made impossible.
    fn after_crash(
        &mut self,
        context: &mut Context,
        dead: &Generation,
        crash: &Arc<Crash>,
        effects: crash::Consequences,
    ) {
        self.crashes += 1;
        let Some(slot) = effects.charged_slot else { return };
        let (calls, workers, has_served) =
            (&mut self.calls, &mut self.workers, self.startup.has_served());
        self.restarts += u64::from(has_served && !effects.slot_failed);
        let failure = Rejection::CannotStart { crash: crash.clone() };
        if crash.start_failure.is_some() {
            self.startup.finish(context, Some(&failure));
            let was_fresh =
                workers.slots()[slot].wanted_epoch().is_some_and(|it| dead.epoch() >= it);
            if was_fresh || !has_served {
                self.reload.finish(context, calls, workers, Some(&failure));
            }
            if !has_served {
                for id in calls.queues().in_order() {
                    calls.reject(context, id, failure.clone());
                }
                workers.retire_all(context, calls);
            }
        }
        if effects.slot_failed {
            crash::reroute_queued(context, calls, workers);
            workers.skip_reload_of(slot);
            self.startup.finish(context, Some(&failure));
        }
        if effects.group_failed {
            self.reload.finish(context, calls, workers, Some(&failure));
            crash::fail_group(context, calls, workers, crash);
        }
    }
}
