//! What the end of a worker does to its group: to its calls, and to the starts and reloads under way.

use std::sync::Arc;

use super::Group;
use crate::supervisor::calls::Interrupted;
use crate::supervisor::context::Context;
use crate::supervisor::crash::Death;
use crate::supervisor::workers::{Generation, Role};
use crate::supervisor::{
    Cause, Crash, Ending, ExitCause, GenerationId, Rejection, crash, dispatch,
};

impl Group {
    pub(super) fn generation_ended(
        &mut self,
        context: &mut Context,
        id: GenerationId,
        ending: Ending,
    ) {
        let dead = self.workers.remove(id);
        context.stop_timers_of(id);
        self.stacks.generation_ended(context, &self.calls, &dead);
        self.host_calls.generation_ended(context, id);
        let fruitless =
            !dead.was_ready() || self.calls.load(id).was_handed_calls_but_started_none();
        let interrupted = self.calls.take_from(id, dead.start_marks());

        let was_running = |call: &Interrupted| call.started && !self.calls[call.id].is_lease();
        let cause = dead.exit_cause(interrupted.iter().any(was_running));
        if let Some(record) = dead.exit_record(&ending, cause) {
            context.notify(record);
        }
        if cause != ExitCause::Crash {
            if dead.was_replaced() {
                self.replaced += 1;
            }
            for Interrupted { id, .. } in interrupted {
                if self.calls[id].is_lease() {
                    self.calls.reject(context, id, Rejection::LeaseEnded { cause: Some(cause) });
                } else {
                    dispatch::enqueue(context, &mut self.calls, &self.workers, id);
                }
            }
            return;
        }

        let crash = Arc::new(dead.explain_crash(ending, context.clock.machine_time(context.now())));
        let (calls, workers) = (&mut self.calls, &mut self.workers);
        match dead.role() {
            Role::Spare => workers.record_spare_death(context, &dead),
            Role::Candidate(_) => {
                let failure = Rejection::CannotStart { crash };
                self.reload.candidate_failed(context, workers, dead.epoch(), &failure);
            }
            Role::Slot(_) | Role::Retired { .. } => {
                let death = Death {
                    worker: &dead,
                    crash: &crash,
                    interrupted: &interrupted,
                    fruitless,
                    group_is_closing: self.closing.has_begun(),
                };
                let effects = crash::handle(context, calls, workers, &death);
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
        let has_served = self.startup.has_served();
        if has_served && !effects.slot_failed {
            self.restarts += 1;
        }
        let (calls, workers) = (&mut self.calls, &mut self.workers);
        let failure = Rejection::CannotStart { crash: crash.clone() };
        if crash.start_failure.is_some() {
            self.startup.finish(context, Some(&failure));
            let wanted_epoch = workers.slots()[slot].wanted_epoch();
            let was_fresh_code = wanted_epoch.is_some_and(|wanted| dead.epoch() >= wanted);
            if was_fresh_code || !has_served {
                self.reload.finish(context, calls, workers, Some(&failure));
            }
            if !has_served {
                for id in calls.queues().in_order() {
                    calls.reject(context, id, failure.clone());
                }
                workers.retire_all(context, calls, Cause::Close);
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
