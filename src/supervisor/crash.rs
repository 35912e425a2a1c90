//! What the end of a generation means for its slot and for each of its calls.

use std::sync::Arc;

use super::call::Place;
use super::diagnosis::Verdict;
use super::generation::{Generation, Life, Role};
use super::group::{Group, Post};
use super::{
    CallId, Casualty, Cause, Context, Crash, Ending, GenerationId, Notice, Rejection, Route,
};

/// What becomes of one call: a rejection, or another hand-over.
type Fate = (CallId, bool, Option<Rejection>);

impl Group {
    pub fn generation_ended(&mut self, context: &mut Context, id: GenerationId, ending: Ending) {
        let Some(generation) = self.generations.remove(&id) else { return };
        let aboard = self.disembark(&generation);
        let stuck = generation.evidence.verdict == Some(Verdict::Stuck);
        let expected = matches!(generation.life, Life::Stopping(_))
            || (stuck && aboard.iter().all(|&(_, started)| !started));
        if generation.spawned {
            context.notify(Notice::Exit {
                pid: generation.pid,
                slot: generation.slot(),
                code: ending.code,
                signal: ending.signal,
                expected,
            });
        }
        if expected {
            if let Role::Slot(slot) = generation.role {
                self.slots[slot].post = Post::Vacant;
            }
            aboard.into_iter().for_each(|(call, _)| self.enqueue(context, call));
            return;
        }
        self.steady = false;
        let crash = Arc::new(Crash::explain(&generation, ending, context.now));
        match generation.role {
            Role::Spare => self.spare_died(context, generation.was_ready),
            Role::Candidate => {
                self.candidate_failed(context, generation.epoch, &Rejection::CannotStart { crash });
            }
            Role::Slot(_) | Role::Retired { .. } => {
                self.crashed(context, &generation, aboard, crash)
            }
        }
    }

    /// Drops the abandoned calls and returns the others in order, each with whether it started.
    fn disembark(&mut self, generation: &Generation) -> Vec<(CallId, bool)> {
        // Past a protocol violation the start marks are unreadable, so any call may have started.
        let unknown = generation.evidence.violation.is_some();
        let mut aboard = Vec::new();
        for id in &generation.aboard {
            let Some(call) = self.calls.get_mut(id) else { continue };
            let marked = call.trip().is_some_and(|trip| trip.started);
            call.attempts += u32::from(unknown && !marked);
            call.place = Place::Queued(None);
            if call.abandoned {
                self.calls.remove(id);
            } else {
                aboard.push((*id, marked || unknown));
            }
        }
        aboard.sort_unstable_by_key(|(id, _)| self.calls[id].ticket);
        aboard
    }

    fn crashed(
        &mut self,
        context: &mut Context,
        generation: &Generation,
        aboard: Vec<(CallId, bool)>,
        crash: Arc<Crash>,
    ) {
        self.totals.crashes += 1;
        let stuck = generation.evidence.verdict == Some(Verdict::Stuck);
        let own_slot = match generation.role {
            Role::Slot(slot) => Some(slot),
            _ => generation.answers_to().filter(|&slot| !stuck && !self.slots[slot].has_failed()),
        };
        let failed_before = self.failure(&context.config).is_some();
        let fatal =
            own_slot.is_some_and(|slot| self.charge_slot(context, slot, generation, &crash));
        let group_failed = self.failure(&context.config).is_some();

        let crash_loop = group_failed && context.config.restart.is_some();
        let mut fates: Vec<Fate> = Vec::new();
        for (id, started) in aboard {
            let Some(call) = self.calls.get_mut(&id) else { continue };
            let stranded = group_failed || (fatal && matches!(call.request.route, Route::Slot(_)));
            let again = match started {
                true => call.may_run_again(),
                false => call.request.resend_unstarted || stuck,
            };
            if started {
                call.interrupted_by = Some(crash.clone());
            }
            let rejection = (stranded || !again).then(|| call.crashed(&crash, crash_loop));
            fates.push((id, started, rejection));
        }
        let failed_start = own_slot.filter(|_| crash.start_failure.is_some());
        if let Some(slot) = own_slot.filter(|_| group_failed || failed_start.is_some()) {
            fates.extend(self.charge_retries(slot, &crash, group_failed));
        }

        let casualty = |(call, started, rejection): &Fate| Casualty {
            call: *call,
            started: *started,
            retried: rejection.is_none(),
        };
        context.notify(Notice::Crash {
            crash: crash.clone(),
            fatal,
            recent_crashes: crash.slot.map_or(0, |slot| self.slots[slot].history.recent()),
            calls: fates.iter().map(casualty).collect(),
        });
        for (id, started, rejection) in fates {
            match rejection {
                Some(rejection) => self.reject(context, id, rejection),
                None => {
                    self.totals.retried += u64::from(started);
                    self.enqueue(context, id);
                }
            }
        }

        if let Some(slot) = failed_start {
            self.start_failed(context, slot, generation.epoch, &crash);
        }
        if fatal {
            self.slot_failed(context, &crash, group_failed && !failed_before);
        }
    }

    /// Counts the crash against its slot. Returns true if that was one too many.
    fn charge_slot(
        &mut self,
        context: &mut Context,
        index: usize,
        generation: &Generation,
        crash: &Arc<Crash>,
    ) -> bool {
        let fruitless =
            !generation.was_ready || (generation.handed_total > 0 && !generation.started_any);
        let slot = &mut self.slots[index];
        let restart_at =
            slot.history.record(context.config.restart.as_ref(), fruitless, context.now);
        slot.backoff_until = restart_at.unwrap_or(0);
        // The slot of a recycled generation has a new holder by now.
        let successor = slot.holder().filter(|&holder| holder != generation.id);
        if restart_at.is_none() {
            slot.post = Post::Failed(crash.clone());
            if let Some(successor) = successor {
                self.retire(context, successor, Cause::Close);
            }
        } else if generation.role == Role::Slot(index) {
            slot.post = Post::Wanted;
        }
        self.totals.restarts += u64::from(restart_at.is_some() && self.established);
        restart_at.is_none()
    }

    /// Settles the retries that cannot happen: all if the group has failed, and otherwise those
    /// whose last attempt was the replacement that could not start.
    fn charge_retries(&mut self, slot: usize, crash: &Arc<Crash>, group_failed: bool) -> Vec<Fate> {
        let others_serve = self.slots.iter().any(|other| self.server_of(other).is_some());
        let mut fates = Vec::new();
        for id in self.queued_calls() {
            let Some(call) = self.calls.get_mut(&id) else { continue };
            let Some(interruption) = call.interrupted_by.clone() else { continue };
            let waits_for_it = match call.place {
                Place::Queued(Some(own)) => own == slot,
                _ => !others_serve,
            };
            let failed_start =
                (waits_for_it && crash.start_failure.is_some()).then(|| crash.clone());
            call.attempts += u32::from(failed_start.is_some());
            if group_failed || !call.may_run_again() {
                let rejection = Rejection::Crashed {
                    crash: interruption,
                    failed_start,
                    attempts: call.attempts,
                    started: true,
                    crash_loop: group_failed,
                };
                fates.push((id, true, Some(rejection)));
            }
        }
        fates
    }

    fn start_failed(&mut self, context: &mut Context, slot: usize, epoch: u64, crash: &Arc<Crash>) {
        let rejection = Rejection::CannotStart { crash: crash.clone() };
        self.finish_start_tasks(context, Some(&rejection));
        if !self.established || self.slots[slot].wanted_epoch.is_some_and(|wanted| epoch >= wanted)
        {
            self.finish_renewal(context, Some(&rejection));
        }
        if !self.established {
            for id in self.queued_calls() {
                self.reject(context, id, rejection.clone());
            }
            self.stand_down(context);
        }
    }

    fn slot_failed(&mut self, context: &mut Context, crash: &Arc<Crash>, group_failed: bool) {
        // Queueing again moves a call to a slot that can take it, or rejects it.
        for id in self.queued_calls() {
            self.dequeue(id);
            self.enqueue(context, id);
        }
        if let Some(slot) = crash.slot {
            self.slots[slot].wanted_epoch = None;
        }
        let rejection = Rejection::CannotStart { crash: crash.clone() };
        self.finish_start_tasks(context, Some(&rejection));
        if group_failed {
            self.finish_renewal(context, Some(&rejection));
            self.stand_down(context);
            for id in self.calls_in_order() {
                // Its worker lives on for a moment and may start it, so it counts as started.
                let rejection = Rejection::Crashed {
                    crash: crash.clone(),
                    failed_start: None,
                    attempts: self.calls[&id].attempts.max(1),
                    started: true,
                    crash_loop: true,
                };
                self.reject(context, id, rejection);
            }
            context.notify(Notice::Failed);
        }
    }

    /// Ends every process of a group that is not going to serve.
    fn stand_down(&mut self, context: &mut Context) {
        for slot in self.slots.iter_mut().filter(|slot| !slot.has_failed()) {
            slot.post = Post::Vacant;
        }
        let mut ids: Vec<_> = self.generations.keys().copied().collect();
        ids.sort_unstable();
        ids.into_iter().for_each(|id| self.retire(context, id, Cause::Close));
    }
}
