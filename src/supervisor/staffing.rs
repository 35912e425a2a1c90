//! Keeps the right processes running: starts, replacements, spares, growth and shrinking.

use super::config::RestartPolicy;
use super::generation::{Generation, Life, Role};
use super::group::{Group, Post};
use super::restart::CrashHistory;
use super::seats::Seat;
use super::{Cause, Context, GenerationId, Notice, Rejection, TaskId};
use crate::{Micros, NEVER};

/// Spawning competes for a core with the retry that the spare has just taken over.
const RESTOCK_DELAY: Micros = 20_000;
/// A key without a process is remembered at least this long.
const DORMANT_LIFE: Micros = 1_000_000;
const SHORTEST_IDLE_CHECK: Micros = 10_000;

impl Group {
    /// Moves the group towards what its settings and its load ask for. Calling it twice is harmless.
    pub fn reconcile(&mut self, context: &mut Context) {
        self.steady = false;
        self.continue_closing(context);
        if self.is_stopping() {
            return;
        }
        self.release_retired(context);
        let failed = self.failure(&context.config).is_some();
        if self.is_seated() && !failed {
            self.install_candidate(context);
            self.grow(context);
            // Handing over can recycle a worker, whose slot then needs filling in turn.
            self.dispatch(context);
            while self.fill_slots(context) {
                self.dispatch(context);
            }
            self.shrink(context);
            if self.is_stopping() {
                return;
            }
            self.continue_renewal(context);
            self.stock_spares(context);
            self.check_started(context);
            self.release_retired(context);
        }
        self.announce_drain(context);
        self.review_seat(context);
        self.steady = self.established
            && self.closing.is_none()
            && !self.renewal.is_under_way()
            && self.slots.iter().all(|slot| self.server_of(slot).is_some())
            && !self.generations.values().any(|other| matches!(other.role, Role::Retired { .. }));
    }

    pub fn is_seated(&self) -> bool {
        self.seat == Seat::Held
    }

    pub fn start(&mut self, context: &mut Context, task: TaskId) {
        self.start_tasks.push(task);
        self.last_used = context.now;
        for slot in self.slots.iter_mut().filter(|slot| slot.has_failed()) {
            slot.history = CrashHistory::default();
            slot.post = Post::Vacant;
        }
        self.reconcile(context);
    }

    pub fn finish_start_tasks(&mut self, context: &mut Context, failure: Option<&Rejection>) {
        for task in self.start_tasks.drain(..) {
            context.notify(Notice::TaskDone { task, failure: failure.cloned() });
        }
    }

    fn check_started(&mut self, context: &mut Context) {
        let serving = self.slots.iter().filter(|slot| self.server_of(slot).is_some()).count();
        if serving >= context.config.min_workers.max(1) {
            self.established = true;
            if !self.start_tasks.is_empty() && !self.spares().any(Generation::is_starting) {
                self.last_used = context.now;
                self.finish_start_tasks(context, None);
            }
        }
    }

    /// Gives failed slots another chance if their crashes have aged out.
    pub fn recover_by_time(&mut self, context: &mut Context) {
        for slot in self.slots.iter_mut().filter(|slot| slot.has_failed()) {
            if slot.history.try_recover(context.config.restart.as_ref(), context.now) {
                slot.post = Post::Vacant;
            }
        }
    }

    /// How many slots the load calls for. Growing and shrinking must agree on this.
    fn slots_wanted(&self, context: &Context) -> usize {
        let least = match (self.has_demand(), self.established) {
            (true, _) => context.config.min_workers.max(1),
            (false, true) => context.config.min_workers,
            (false, false) => 0,
        };
        let pinned = self.queued - self.queue.len();
        least.max(self.awaited - pinned)
    }

    fn grow(&mut self, context: &mut Context) {
        let wanted = self.slots_wanted(context);
        for slot in &mut self.slots {
            if matches!(slot.post, Post::Vacant) && !slot.queue.is_empty() {
                slot.post = Post::Wanted;
            }
        }
        let in_use = self.slots.iter().filter(|slot| slot.is_in_use()).count();
        let vacant = self.slots.iter_mut().filter(|slot| matches!(slot.post, Post::Vacant));
        vacant.take(wanted.saturating_sub(in_use)).for_each(|slot| slot.post = Post::Wanted);
    }

    /// Returns true if any slot got a generation.
    fn fill_slots(&mut self, context: &mut Context) -> bool {
        let mut filled = false;
        for index in 0..self.slots.len() {
            let slot = &self.slots[index];
            if !matches!(slot.post, Post::Wanted) {
                continue;
            }
            let backoff_until = slot.backoff_until;
            let fresh_enough = |spare: &&Generation| Some(spare.epoch) >= slot.wanted_epoch;
            let spare = self
                .spares()
                .filter(fresh_enough)
                .min_by_key(|spare| (!spare.is_ready(), spare.id));
            let id = match spare.map(|spare| (spare.id, spare.is_ready())) {
                Some((id, ready)) if ready || backoff_until <= context.now => {
                    self.spares_from = self.spares_from.max(context.after(RESTOCK_DELAY));
                    id
                }
                _ if backoff_until <= context.now => self.launch(context, Role::Slot(index)),
                _ => {
                    self.wake_by(backoff_until);
                    continue;
                }
            };
            self.appoint(context, index, id);
            filled = true;
        }
        filled
    }

    pub fn launch(&mut self, context: &mut Context, role: Role) -> GenerationId {
        let generation = Generation::launch(context, role, self.renewal.epoch);
        let id = generation.id;
        self.generations.insert(id, generation);
        id
    }

    pub fn appoint(&mut self, context: &mut Context, slot: usize, id: GenerationId) {
        let Some(generation) = self.generations.get_mut(&id) else { return };
        generation.role = Role::Slot(slot);
        generation.last_finished = context.now;
        self.slots[slot].post = Post::Held(id);
        if self.renewal.is_under_way() && generation.epoch < self.renewal.epoch {
            // A spare can bring old code to a slot that the renewal has passed.
            self.slots[slot].wanted_epoch.get_or_insert(self.renewal.epoch);
        }
        if generation.is_ready() {
            self.begin_serving(context, slot, id);
        }
    }

    pub fn begin_serving(&mut self, context: &mut Context, slot: usize, id: GenerationId) {
        let generation = &self.generations[&id];
        self.slots[slot].wanted_epoch.take_if(|wanted| generation.epoch >= *wanted);
        context.notify(Notice::Ready { pid: generation.pid, slot });
        if self.spares_from == NEVER {
            // The script starts again, so spares that were given up on get another chance.
            self.spare_history = CrashHistory::default();
            self.spares_from = 0;
        }
    }

    /// Lets a slot's generation finish its calls while a new one takes the slot.
    pub fn replace(&mut self, context: &mut Context, slot: usize, cause: Cause) {
        if let Some(id) = self.slots[slot].holder() {
            self.slots[slot].post = Post::Wanted;
            self.slots[slot].backoff_until = 0;
            self.retire(context, id, cause);
        }
    }

    /// The caller has already taken the generation out of its slot.
    pub fn retire(&mut self, context: &mut Context, id: GenerationId, cause: Cause) {
        let Some(generation) = self.generations.get_mut(&id) else { return };
        if matches!(generation.role, Role::Retired { .. }) {
            return;
        }
        self.steady = false;
        let slot = generation.slot();
        generation.role = Role::Retired { slot, cause };
        if let Some(slot) = slot.filter(|_| generation.may_owe_a_start()) {
            self.slots[slot].behind = Some(id);
            // Start marks ring no bell. The answer to this does, and comes after them.
            generation.ping(context);
        }
    }

    /// Stops the retired generations that have finished their calls.
    fn release_retired(&mut self, context: &mut Context) {
        for slot in &mut self.slots {
            let generations = &self.generations;
            slot.behind.take_if(|id| generations.get(id).is_none_or(|old| !old.may_owe_a_start()));
        }
        for generation in self.generations.values_mut() {
            if let Role::Retired { cause, .. } = generation.role
                && generation.awaited() == 0
                && !matches!(generation.life, Life::Stopping(_))
            {
                if generation.overdue && generation.pinged_at.is_none() {
                    generation.ping(context);
                }
                let deadline = context.after(context.config.shutdown_timeout);
                generation.stop(context, cause, deadline, &mut self.alarm);
            }
        }
    }

    pub fn spares(&self) -> impl Iterator<Item = &Generation> {
        let usable = |spare: &Generation| spare.is_ready() || spare.is_starting();
        self.generations.values().filter(move |spare| spare.role == Role::Spare && usable(spare))
    }

    fn stock_spares(&mut self, context: &mut Context) {
        let needed = self.closing.is_none() && self.slots.iter().any(|slot| slot.is_in_use());
        let existing = self.generations.values().filter(|spare| spare.role == Role::Spare).count();
        let missing = context.config.standby.saturating_sub(existing);
        if !needed || missing == 0 {
            return;
        }
        if self.spares_from > context.now {
            return self.wake_by(self.spares_from);
        }
        for _ in 0..missing {
            self.launch(context, Role::Spare);
        }
    }

    /// Spares have a backoff and a crash limit of their own, so they never fail a worker.
    pub fn spare_died(&mut self, context: &mut Context, was_ready: bool) {
        let policy = context.config.restart.as_ref().unwrap_or(&RestartPolicy::FOR_SPARES);
        let retry_at = self.spare_history.record(Some(policy), !was_ready, context.now);
        self.spares_from = retry_at.unwrap_or(NEVER);
    }

    fn shrink(&mut self, context: &mut Context) {
        let timeout = context.config.idle_timeout;
        if timeout == NEVER || self.closing.is_some() {
            return;
        }
        // Looking again after a whole timeout spares every call the cost of moving a timer.
        let look_again = context.after(timeout.max(SHORTEST_IDLE_CHECK));
        if context.config.keyed {
            let idle_until = self.last_used.saturating_add(timeout);
            match self.has_demand() {
                true => self.wake_by(look_again),
                false if idle_until > context.now => self.wake_by(idle_until),
                false => self.close(context, false, Cause::Close),
            }
            return;
        }
        let mut in_use = self.slots.iter().filter(|slot| slot.is_in_use()).count();
        for index in (0..self.slots.len()).rev() {
            if in_use <= context.config.min_workers {
                return;
            }
            let slot = &self.slots[index];
            let Some(server) = self.server_of(slot) else { continue };
            let (id, idle_until) = (server.id, server.last_finished.saturating_add(timeout));
            let needed =
                !server.aboard.is_empty() || !slot.queue.is_empty() || !self.queue.is_empty();
            if needed || in_use <= self.slots_wanted(context) {
                self.wake_by(look_again);
            } else if idle_until > context.now {
                self.wake_by(idle_until);
            } else {
                self.slots[index].post = Post::Vacant;
                self.slots[index].wanted_epoch = None;
                self.retire(context, id, Cause::Close);
                in_use -= 1;
            }
        }
    }

    /// Asks for a seat when there is work, gives it up with the last process, and lets a key go
    /// once nothing about it is worth remembering.
    fn review_seat(&mut self, context: &mut Context) {
        let running =
            !self.generations.is_empty() || self.slots.iter().any(|slot| slot.is_in_use());
        if running || self.is_stopping() {
            return;
        }
        if self.has_demand() {
            if self.seat == Seat::None {
                self.seat = Seat::Wanted;
            }
        } else if context.config.keyed {
            self.seat = Seat::None;
            self.established = false;
            let history_ends = self.slots[0].history.expires_at(context.config.restart.as_ref());
            match history_ends.max(self.last_used + DORMANT_LIFE) {
                at if at > context.now => self.wake_by(at),
                _ => self.close(context, false, Cause::Close),
            }
        }
    }
}
