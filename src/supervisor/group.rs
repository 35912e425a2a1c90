//! One group: it passes each input to the part that owns it, and then lets every part react.
//!
//! Most inputs are calls and replies in a *steady* group, where every slot is served and nothing is
//! under way. Those need only dispatching. Everything else goes through [`Group::reconcile`], whose
//! order matters: closing first, then starting and dispatching, and ending processes last.

use std::sync::Arc;

use super::backpressure::Backpressure;
use super::calls::{Calls, Claims, Expired};
use super::closing::Closing;
use super::context::Context;
use super::host_calls::HostCalls;
use super::key_limit::KeyPermit;
use super::reload::Reload;
use super::stacks::StackRequests;
use super::stalled_streams::{self, StallWatch};
use super::startup::Startup;
use super::stats::Totals;
use super::workers::{CrashKind, Generation, Role, Workers};
use super::{
    CallId, Cause, CloseMode, Command, Config, Crash, Ending, Event, GenerationId, InputStatus,
    Rejection, Request, Reservation, Route, Snapshot, State, Status, WorkerStack, crash, dispatch,
    isolation, offering, scaling, snapshot,
};
use crate::transport::{Body, InputPart, LAST_STACK, Violation};
use crate::{Micros, NEVER};

/// A key without a process is remembered at least this long.
const DORMANT_LIFE: Micros = 1_000_000;

pub struct Group {
    calls: Calls,
    workers: Workers,
    startup: Startup,
    reload: Reload,
    closing: Closing,
    backpressure: Backpressure,
    stall_watch: StallWatch,
    stacks: StackRequests,
    host_calls: HostCalls,
    permit: KeyPermit,
    last_used: Micros,
    /// As of the last `reconcile`.
    steady: bool,
    crashes: u64,
    restarts: u64,
}

/// Inputs.
impl Group {
    pub fn new(config: &Config, now: Micros) -> Self {
        Self {
            calls: Calls::new(config.max_workers),
            workers: Workers::new(config.max_workers),
            startup: Startup::default(),
            reload: Reload::default(),
            closing: Closing::default(),
            backpressure: Backpressure::default(),
            stall_watch: StallWatch::default(),
            stacks: StackRequests::default(),
            host_calls: HostCalls::default(),
            permit: KeyPermit::None,
            last_used: now,
            steady: false,
            crashes: 0,
            restarts: 0,
        }
    }

    pub fn submit(&mut self, context: &mut Context, request: Request) -> Option<CallId> {
        if self.closing.has_begun() {
            return None;
        }
        let is_plain = request.route == Route::Any && request.earlier_attempts.unwrap_or(0) == 0;
        let skips_queue = is_plain
            && self.is_steady()
            && self.calls.queues().is_empty()
            && self.calls.offered() == 0;
        let opening = skips_queue
            .then(|| dispatch::openings(&self.calls, &self.workers, &context.config).min())
            .flatten();
        self.last_used = context.now();
        let id = self.calls.accept(request, context.now());
        match opening {
            Some(to) => dispatch::hand_over(context, &mut self.calls, &mut self.workers, to, id),
            None => self.enqueue_new(context, id),
        }
        if opening.is_none() || !self.is_steady() {
            self.advance(context);
        }
        self.backpressure.apply(context, &mut self.calls, &self.workers, id);
        Some(id)
    }

    pub fn reserve(&mut self, context: &mut Context, reservation: Reservation) -> Option<CallId> {
        // A call that middleware sends is needed by an accepted one, so it gets past both limits.
        let has_parent = reservation.parent.is_some();
        if self.closing.is_stopping() || (self.closing.has_begun() && !has_parent) {
            return None;
        }
        self.last_used = context.now();
        let id = self.calls.reserve(context, reservation);
        if !has_parent {
            self.backpressure.apply(context, &mut self.calls, &self.workers, id);
        }
        Some(id)
    }

    pub fn supply(&mut self, context: &mut Context, id: CallId, request: Request) {
        self.calls.supply(id, request);
        self.advance(context);
    }

    /// Returns false if it is too late for the command.
    pub fn command(&mut self, context: &mut Context, command: Command) -> bool {
        match command {
            Command::Start(_) | Command::Reload { .. } if self.closing.has_begun() => return false,
            Command::Start(task) => {
                self.calls.recall_all_offers(context);
                self.startup.add_task(task);
                self.workers.recover_all();
                self.last_used = context.now();
                self.reconcile(context);
            }
            Command::Reload { task, slot, kind } => {
                self.calls.recall_all_offers(context);
                self.workers.begin_epoch(&context.config, slot, kind);
                self.reload.add_task(task, self.workers.epoch());
                self.last_used = context.now();
                self.reconcile(context);
            }
            Command::Close(mode) => self.close(context, mode, Cause::Close),
            Command::Stacks(task) => self.stacks.sample(context, &self.calls, &self.workers, task),
            Command::Cancel { call, thrown } => {
                let running_on = self.calls.cancel(context, call, thrown);
                if let Some(generation) = running_on.and_then(|id| self.workers.get_mut(id)) {
                    generation.ping_unless_pinged(context);
                }
                self.advance(context);
            }
            Command::AnswerHostCall { id, threw, body } => {
                self.host_calls.answer(context, id, threw, body)
            }
            Command::Credit(call, items) => self.calls.credit(context, call, items),
            Command::Consumer { call, waiting } => {
                self.calls.note_consumer(context, call, (!waiting).then_some(context.now()));
            }
        }
        true
    }

    pub fn give_input(
        &mut self,
        context: &mut Context,
        to: (CallId, u32),
        part: InputPart,
        body: Body,
    ) -> InputStatus {
        self.calls.give_input(context, to, part, body)
    }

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

    pub fn handle_timeout(&mut self, context: &mut Context) {
        context.clear_alarm();
        self.calls.recall_all_offers(context);
        for id in self.workers.ids() {
            self.check_generation(context, id);
        }
        self.stacks.check(context, &self.calls);
        self.calls.check_middleware(context);
        self.stall_watch.check(context, &mut self.calls, &self.workers);
        self.reconcile(context);
    }

    pub fn extend_deadlines(&mut self, id: GenerationId, span: Micros, now: Micros) {
        self.workers.get_mut(id).into_iter().for_each(|it| it.extend_deadlines(span, now));
        self.calls.extend_deadlines(id, span, now);
    }

    pub fn close(&mut self, context: &mut Context, mode: CloseMode, cause: Cause) {
        self.calls.recall_all_offers(context);
        self.closing.begin(context, mode, cause);
        let closed = Rejection::Closed { started: false, stack: None };
        self.startup.finish(context, Some(&closed));
        self.reload.finish(context, &self.calls, &mut self.workers, Some(&closed));
        self.reconcile(context);
    }

    pub fn grant_permit(&mut self, context: &mut Context) {
        self.permit = KeyPermit::Held;
        self.reconcile(context);
    }

    /// Another key needs its permit. With calls in middleware it stays open, without a process.
    pub fn evict(&mut self, context: &mut Context) {
        if self.calls.in_middleware() == 0 {
            return self.close(context, CloseMode::Now, Cause::Close);
        }
        self.permit = KeyPermit::Yielding;
        self.workers.retire_all(context, &self.calls);
        self.reconcile(context);
    }

    /// Every key that has a permit has run nothing but unread streams since then.
    pub fn time_out_behind_other_keys(&mut self, context: &mut Context, since: Micros) {
        self.calls.recall_all_offers(context);
        stalled_streams::time_out_queued(context, &mut self.calls, |_| Some(since));
        self.reconcile(context);
    }
}

/// Looking.
impl Group {
    pub fn calls(&self) -> &Calls {
        &self.calls
    }

    pub fn permit(&self) -> KeyPermit {
        self.permit
    }

    pub fn has_served(&self) -> bool {
        self.startup.has_served()
    }

    pub fn needs_drain(&self) -> bool {
        self.backpressure.needs_drain()
    }

    pub fn is_stopping(&self) -> bool {
        self.closing.is_stopping()
    }

    pub fn has_stopped(&self) -> bool {
        self.is_stopping() && self.workers.is_empty()
    }

    /// `None` while the user is waiting for anything that needs a process.
    pub fn idle_since(&self) -> Option<Micros> {
        let has_demand = self.calls.awaited() > self.calls.in_middleware()
            || self.startup.is_awaited()
            || self.reload.is_under_way();
        (!has_demand).then_some(self.last_used)
    }

    /// Whether a deadline is running that frozen time must not count towards.
    pub fn is_timing(&self) -> bool {
        self.calls.len() > 0 || self.workers.generations().any(Generation::is_being_timed)
    }

    pub fn stalled_since(&self) -> Option<Micros> {
        stalled_streams::group_stalled_since(&self.calls, &self.workers)
    }

    pub fn status(&self, config: &Config) -> Status {
        snapshot::status(&self.workers, self.state(config), self.needs_drain())
    }

    pub fn snapshot(&self, config: &Config) -> Snapshot {
        let totals = Totals {
            crashes: self.crashes,
            restarts: self.restarts,
            ..self.calls.stats().totals()
        };
        snapshot::snapshot(&self.calls, &self.workers, self.state(config), totals)
    }

    #[cfg(test)]
    pub fn is_closing(&self) -> bool {
        self.closing.has_begun()
    }

    #[cfg(test)]
    pub fn workers(&self) -> &Workers {
        &self.workers
    }

    #[cfg(test)]
    pub fn workers_mut(&mut self) -> &mut Workers {
        &mut self.workers
    }

    fn state(&self, config: &Config) -> State {
        if self.closing.has_begun() {
            if self.has_stopped() { State::Stopped } else { State::Draining }
        } else if self.workers.failure(config).is_some() {
            State::Failed
        } else if let Some(state) = snapshot::state_of_slots(&self.workers) {
            state
        } else if self.permit == KeyPermit::Wanted {
            State::Starting
        } else if self.has_served() {
            // A pool that has shrunk to nothing takes calls as ever.
            State::Ready
        } else {
            State::Stopped
        }
    }

    fn is_steady(&self) -> bool {
        self.steady && !self.workers.has_retired() && !self.calls.queues().has_suspects()
    }
}

/// What workers do, and what time does.
impl Group {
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
                    self.stall_watch.note_pause(context);
                }
            }
            Event::Checkpoint { call, body } => return self.calls.saved(id, call, body),
            Event::InputWanted { call } => return self.calls.input_wanted(context, id, call),
            Event::HostCall { number, body } => {
                return self.host_calls.made(context, id, number, body);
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
                self.extend_deadlines(id, span, context.now());
                context.wake_by(context.now());
            }
            Event::Leaving => generation.leaving(context, None),
            Event::Disconnected(error) => generation.disconnected(context, error),
            Event::Memory { resident_bytes } => {
                self.workers.check_memory(context, &self.calls, id, resident_bytes);
            }
            Event::Ended(ending) => self.generation_ended(context, id, ending),
            _ => {}
        }
        Ok(())
    }

    fn check_generation(&mut self, context: &mut Context, id: GenerationId) {
        if self.workers.get(id).is_some_and(Generation::is_paused) {
            return;
        }
        let calls_are_due = self.calls.load(id).check_at() <= context.now();
        let expired = if calls_are_due {
            self.calls.check_deadlines(context, id)
        } else {
            Expired::default()
        };
        if expired.grace_ended {
            self.workers.recycle(context, &self.calls, id);
        }
        let (Some(generation), load) = (self.workers.get_mut(id), self.calls.load(id)) else {
            return;
        };
        for &(call, stage) in &expired.timed_out {
            self.stacks.time_out(context, generation, call, stage);
        }
        if !expired.timed_out.is_empty() {
            generation.ping_unless_pinged(context);
        }
        if calls_are_due || generation.check_at() <= context.now() {
            generation.check(context, load);
        }
        context.wake_by(generation.check_at().min(load.check_at()));
    }

    fn generation_ended(&mut self, context: &mut Context, id: GenerationId, ending: Ending) {
        let Some(dead) = self.workers.remove(id) else { return };
        self.stacks.generation_ended(context, &self.calls, &dead);
        self.host_calls.generation_ended(id);
        let fruitless =
            !dead.was_ready() || self.calls.load(id).was_handed_calls_but_started_none();
        let interrupted = self.calls.take_from(id, dead.start_marks());
        let expected =
            dead.is_stopping() || (dead.was_stuck() && interrupted.iter().all(|it| !it.started));
        dead.exit_notice(&ending, expected).into_iter().for_each(|notice| context.notify(notice));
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

/// Reacting.
impl Group {
    /// Moves the group towards what its settings and its load ask for. Calling it twice is harmless.
    pub fn reconcile(&mut self, context: &mut Context) {
        self.steady = false;
        self.calls.recall_all_offers(context);
        self.release_from_middleware(context);
        self.closing.advance(context, &mut self.calls, &mut self.workers, &mut self.stacks);
        if !self.is_stopping() {
            self.workers.release_retired(context, &self.calls);
            if self.permit == KeyPermit::Held && self.workers.failure(&context.config).is_none() {
                self.run_workers(context);
            }
        }
        // Also when closing, or a producer that waits for this would wait for ever.
        self.backpressure.announce_drain(context, &self.calls, &self.workers);
        self.review_permit(context);
        let is_settled =
            |slot| self.workers.server_of(slot).is_some_and(|it| it.isolation_ends().is_none());
        self.steady = self.has_served()
            && !self.closing.has_begun()
            && !self.reload.is_under_way()
            && self.workers.slots().iter().all(is_settled);
    }

    /// Does what a call's arrival or end calls for, as cheaply as the group's state allows.
    fn advance(&mut self, context: &mut Context) {
        self.release_from_middleware(context);
        if self.is_steady() {
            offering::advance(context, &mut self.calls, &mut self.workers);
            self.backpressure.announce_drain(context, &self.calls, &self.workers);
        }
        // Dispatching can have recycled a worker.
        if !self.is_steady() {
            self.reconcile(context);
        }
    }

    fn run_workers(&mut self, context: &mut Context) {
        let least = self.least_slots(&context.config);
        let (calls, workers) = (&mut self.calls, &mut self.workers);
        self.reload.install_candidate(context, calls, workers);
        scaling::grow(calls, workers, least);
        // Handing over can recycle a worker, whose slot then needs filling in turn.
        dispatch::dispatch(context, calls, workers);
        while workers.fill_slots(context) || isolation::review(context, calls, workers) {
            dispatch::dispatch(context, calls, workers);
        }
        if context.config.idle_timeout != NEVER && !self.closing.has_begun() {
            if !context.config.keyed {
                scaling::shrink(context, calls, workers, least);
            } else if scaling::has_been_idle(
                context,
                self.idle_since().filter(|_| self.calls.awaited() == 0),
            ) {
                return self.close(context, CloseMode::Now, Cause::Close);
            }
        }
        let reloaded = self.reload.advance(context, &self.calls, &mut self.workers);
        if !self.closing.has_begun() {
            self.workers.stock_spares(context);
        }
        if self.startup.check(context, &self.workers) || reloaded {
            self.last_used = context.now();
        }
        self.workers.release_retired(context, &self.calls);
    }

    fn least_slots(&self, config: &Config) -> usize {
        match self.idle_since() {
            None => config.min_workers.max(1),
            Some(_) if self.has_served() => config.min_workers,
            Some(_) => 0,
        }
    }

    fn release_from_middleware(&mut self, context: &mut Context) {
        while let Some(id) = self.calls.next_out_of_middleware() {
            self.enqueue_new(context, id);
        }
    }

    fn enqueue_new(&mut self, context: &mut Context, id: CallId) {
        if !self.steady {
            self.workers.recover_by_time(context);
        }
        dispatch::enqueue(context, &mut self.calls, &self.workers, id);
        if self.calls.offered() > 0 && self.calls.queues().has_priorities() {
            self.calls.recall_all_offers(context);
        }
    }

    /// Asks for a permit when there is work, gives it up with the last process, and lets a key go
    /// once nothing about it is worth remembering.
    fn review_permit(&mut self, context: &mut Context) {
        if self.is_stopping() {
            if self.permit == KeyPermit::Wanted {
                self.permit = KeyPermit::None;
            }
            return;
        }
        if !self.workers.is_empty() || self.workers.slots_in_use() > 0 {
            return;
        }
        let idle_since = self.idle_since();
        if self.permit == KeyPermit::Yielding || (idle_since.is_some() && context.config.keyed) {
            self.permit = KeyPermit::None;
            self.startup.reset();
        }
        match idle_since {
            None if self.permit == KeyPermit::None => self.permit = KeyPermit::Wanted,
            Some(since) if context.config.keyed => {
                let history = self.workers.slots()[0].history();
                match history.expires_at(context.config.restart.as_ref()).max(since + DORMANT_LIFE)
                {
                    at if at > context.now() => context.wake_by(at),
                    _ if self.calls.in_middleware() > 0 => {}
                    _ => self.close(context, CloseMode::Now, Cause::Close),
                }
            }
            _ => {}
        }
    }
}
