//! The slots of one group, and the generations that fill them, stand by, or are on their way out.
//!
//! A generation leaves its slot before it is retired, and is told to stop only once the user awaits
//! none of its calls. It stays in the table until its exit has been seen.

mod crash_history;
mod diagnosis;
mod generation;
mod slot;
mod spares;

use std::ops::{Index, IndexMut};
use std::sync::Arc;

use crash_history::CrashHistory;
pub use crash_history::CrashKind;
pub use diagnosis::KillReason;
pub use generation::{Generation, Role};
use rustc_hash::FxHashMap;
pub use slot::Slot;
use slot::SlotState;
use spares::SpareBackoff;

use super::calls::Calls;
use super::context::Context;
use super::{Cause, Config, Crash, GenerationId, GroupRecord, ReloadKind, ToWorker};
use crate::supervisor::clock::Time;
use crate::supervisor::timers::Timer;
use crate::transport::Violation;

pub struct Workers {
    slots: Vec<Slot>,
    generations: FxHashMap<GenerationId, Generation>,
    retired: usize,
    spare_backoff: SpareBackoff,
    /// Counts reloads. A generation launched before one may run older code.
    epoch: u64,
    reloading: bool,
}

/// For a generation that is known to be in the table.
impl Index<GenerationId> for Workers {
    type Output = Generation;

    fn index(&self, id: GenerationId) -> &Generation {
        self.generations.get(&id).expect("the generation has not ended")
    }
}

impl IndexMut<GenerationId> for Workers {
    fn index_mut(&mut self, id: GenerationId) -> &mut Generation {
        self.generations.get_mut(&id).expect("the generation has not ended")
    }
}

/// Looking.
impl Workers {
    pub fn new(slots: usize) -> Self {
        Self {
            slots: (0..slots).map(|_| Slot::default()).collect(),
            generations: FxHashMap::default(),
            retired: 0,
            spare_backoff: SpareBackoff::default(),
            epoch: 0,
            reloading: false,
        }
    }

    pub fn slots(&self) -> &[Slot] {
        &self.slots
    }

    pub fn get(&self, id: GenerationId) -> Option<&Generation> {
        self.generations.get(&id)
    }

    pub fn get_mut(&mut self, id: GenerationId) -> Option<&mut Generation> {
        self.generations.get_mut(&id)
    }

    pub fn generations(&self) -> impl Iterator<Item = &Generation> {
        self.generations.values()
    }

    /// Oldest first.
    pub fn ids(&self) -> Vec<GenerationId> {
        let mut ids: Vec<_> = self.generations.keys().copied().collect();
        ids.sort_unstable();
        ids
    }

    pub fn is_empty(&self) -> bool {
        self.generations.is_empty()
    }

    pub fn has_retired(&self) -> bool {
        self.retired > 0
    }

    pub fn epoch(&self) -> u64 {
        self.epoch
    }

    /// The generation that fills `slot`, if it is ready.
    pub fn server_of(&self, slot: &Slot) -> Option<&Generation> {
        self.get(slot.occupant()?).filter(|generation| generation.is_ready())
    }

    pub fn serving(&self) -> usize {
        self.slots.iter().filter(|slot| self.server_of(slot).is_some()).count()
    }

    pub fn slots_in_use(&self) -> usize {
        self.slots.iter().filter(|slot| slot.is_in_use()).count()
    }

    pub fn spares(&self) -> impl Iterator<Item = &Generation> {
        let usable = |spare: &Generation| spare.is_ready() || spare.is_starting();
        self.generations().filter(move |spare| spare.role() == Role::Spare && usable(spare))
    }

    /// The crash that failed the group, if it has failed.
    pub fn failure(&self, config: &Config) -> Option<&Arc<Crash>> {
        if !config.fail_fast && !self.slots.iter().all(Slot::has_failed) {
            return None;
        }
        self.slots.iter().filter_map(Slot::failure).max_by_key(|crash| crash.at)
    }

    /// How many more calls the slot can be handed now.
    pub fn free_places(&self, slot: &Slot, calls: &Calls, config: &Config) -> usize {
        let load = self.server_of(slot).map(|server| calls.load(server.id()));
        let Some(load) = load.filter(|load| load.takes_more_bytes()) else { return 0 };
        let inherited: usize = slot.predecessors().map(|old| calls.load(old).len()).sum();
        config.max_in_flight.saturating_sub(load.len() + inherited)
    }
}

/// Starting.
impl Workers {
    pub fn want_if_vacant(&mut self, slot: usize) {
        if self.slots[slot].is_vacant() {
            self.slots[slot].state = SlotState::WANTED_NOW;
        }
    }

    /// Gives each wanted slot a spare or a new generation. Returns true if any got one.
    pub fn fill_slots(&mut self, context: &mut Context) -> bool {
        let mut filled = false;
        for index in 0..self.slots.len() {
            let Slot { state: SlotState::Wanted { from }, wanted_epoch, .. } = self.slots[index]
            else {
                continue;
            };
            let is_due = from <= context.now();
            let usable = |spare: &&Generation| {
                Some(spare.epoch()) >= wanted_epoch && (is_due || spare.is_ready())
            };
            let spare = self.spares().filter(usable).min_by_key(|it| (!it.is_ready(), it.id()));
            let id = match spare.map(Generation::id) {
                Some(id) => {
                    self.spare_backoff.note_taken(context);
                    id
                }
                None if is_due => self.launch(context, Role::Slot(index)),
                None => {
                    context.fire_by(Timer::Restart, from);
                    continue;
                }
            };
            self.appoint(context, index, id);
            filled = true;
        }
        filled
    }

    pub fn stock_spares(&mut self, context: &mut Context) {
        let existing = self.generations().filter(|spare| spare.role() == Role::Spare).count();
        if existing >= context.config.standby || self.slots_in_use() == 0 {
            return;
        }
        if self.spare_backoff.next_start() > context.now() {
            return context.fire_by(Timer::Spares, self.spare_backoff.next_start());
        }
        for _ in existing..context.config.standby {
            self.launch(context, Role::Spare);
        }
    }

    pub fn launch(&mut self, context: &mut Context, role: Role) -> GenerationId {
        let generation = Generation::launch(context, role, self.epoch);
        let id = generation.id();
        self.generations.insert(id, generation);
        id
    }

    pub fn appoint(&mut self, context: &mut Context, slot: usize, id: GenerationId) {
        let Some(generation) = self.generations.get_mut(&id) else { return };
        generation.take_slot(slot, context.now());
        self.slots[slot].state = SlotState::Filled(id);
        if self.reloading && generation.epoch() < self.epoch {
            // A spare can bring old code to a slot that the reload has passed.
            self.slots[slot].wanted_epoch.get_or_insert(self.epoch);
        }
        if generation.is_ready() {
            self.begin_serving(context, slot, id);
        }
    }

    pub fn became_ready(
        &mut self,
        context: &mut Context,
        id: GenerationId,
    ) -> Result<(), Violation> {
        let Some(generation) = self.generations.get_mut(&id) else { return Ok(()) };
        if generation.became_ready(context)?
            && let Role::Slot(slot) = generation.role()
        {
            self.begin_serving(context, slot, id);
        }
        Ok(())
    }

    fn begin_serving(&mut self, context: &mut Context, index: usize, id: GenerationId) {
        let (slot, generation) = (&mut self.slots[index], &self.generations[&id]);
        if slot.wanted_epoch.take_if(|wanted| generation.epoch() >= *wanted).is_some() {
            // Fresh code gets new calls at once, whatever the old still runs.
            slot.predecessors.clear();
        }
        if context.config.max_workers > 1 {
            context.tell(id, ToWorker::Slot(index));
        }
        context.notify(GroupRecord::Ready { pid: generation.pid(), slot: index });
        self.spare_backoff.note_good_start();
    }
}

/// Stopping.
impl Workers {
    /// Lets a slot's generation finish its calls while a new one takes the slot.
    pub fn replace(&mut self, context: &mut Context, calls: &Calls, slot: usize, cause: Cause) {
        if let Some(id) = self.slots[slot].occupant() {
            self.slots[slot].state = SlotState::WANTED_NOW;
            self.retire(context, calls, id, cause);
        }
    }

    /// Replaces this generation, if it is the one that serves a slot.
    pub fn recycle(&mut self, context: &mut Context, calls: &Calls, id: GenerationId) {
        if let Some(Role::Slot(slot)) =
            self.get(id).filter(|it| it.is_ready()).map(Generation::role)
        {
            self.replace(context, calls, slot, Cause::Recycle);
        }
    }

    /// The slot is not needed any more.
    pub fn vacate(&mut self, context: &mut Context, calls: &Calls, slot: usize) {
        self.replace(context, calls, slot, Cause::Close);
        self.slots[slot].state = SlotState::Vacant;
        self.slots[slot].wanted_epoch = None;
    }

    /// The generation must be in no slot.
    pub fn retire(&mut self, context: &mut Context, calls: &Calls, id: GenerationId, cause: Cause) {
        let Some(generation) = self.generations.get_mut(&id) else { return };
        if matches!(generation.role(), Role::Retired { .. }) {
            return;
        }
        generation.retire(cause);
        self.retired += 1;
        let Some(slot) = generation.slot().map(|index| &mut self.slots[index]) else { return };
        if cause != Cause::Reload {
            slot.predecessors.push(id);
        }
        if calls.load(id).may_owe_a_start() {
            slot.behind = Some(id);
            // Start marks wake nobody. The answer to this does, and comes after them.
            generation.ping(context);
        }
    }

    /// For a group that is not going to serve.
    pub fn retire_all(&mut self, context: &mut Context, calls: &Calls) {
        for slot in self.slots.iter_mut().filter(|slot| !slot.has_failed()) {
            slot.state = SlotState::Vacant;
        }
        self.ids().into_iter().for_each(|id| self.retire(context, calls, id, Cause::Close));
    }

    /// Stops the retired generations that have finished their calls.
    pub fn release_retired(&mut self, context: &mut Context, calls: &Calls) {
        if self.retired == 0 {
            return;
        }
        for slot in &mut self.slots {
            slot.behind.take_if(|old| !calls.load(*old).may_owe_a_start());
        }
        for (&id, generation) in &mut self.generations {
            if let Role::Retired { cause, .. } = generation.role()
                && calls.load(id).awaited() == 0
                && !generation.is_stopping()
            {
                if calls.load(id).is_stuck() {
                    generation.ping_unless_pinged(context);
                }
                generation.stop(context, cause, context.after(context.config.shutdown_timeout));
            }
        }
    }

    /// Whatever they still run.
    pub fn stop_all(&mut self, context: &mut Context, cause: Cause, deadline: Time) {
        for slot in self.slots.iter_mut().filter(|slot| slot.occupant().is_none()) {
            slot.state = SlotState::Vacant;
        }
        self.generations.values_mut().for_each(|it| it.stop(context, cause, deadline));
    }

    /// It has exited. Its slot is vacant, unless a crash is recorded next.
    pub fn remove(&mut self, id: GenerationId) -> Generation {
        let generation = self.generations.remove(&id).expect("a generation ends once");
        self.retired -= usize::from(matches!(generation.role(), Role::Retired { .. }));
        if let Some(slot) = generation.slot().map(|index| &mut self.slots[index]) {
            slot.predecessors.retain(|&old| old != id);
            slot.behind.take_if(|old| *old == id);
            if slot.occupant() == Some(id) {
                slot.state = SlotState::Vacant;
            }
        }
        generation
    }
}

/// Crash limits.
impl Workers {
    /// Counts a crash against a slot. If it is one too many, the slot has failed after this.
    pub fn record_crash(
        &mut self,
        context: &mut Context,
        calls: &Calls,
        index: usize,
        dead: &Generation,
        kind: CrashKind,
        crash: &Arc<Crash>,
    ) {
        let slot = &mut self.slots[index];
        // The slot of a recycled generation has a new occupant by now.
        let successor = slot.occupant();
        match slot.history.record(context.config.restart.as_ref(), kind, context.now()) {
            Some(from) => {
                let is_wanted = matches!(slot.state, SlotState::Wanted { .. });
                if is_wanted || dead.role() == Role::Slot(index) {
                    slot.state = SlotState::Wanted { from };
                }
            }
            None => {
                slot.state = SlotState::Failed(crash.clone());
                successor.into_iter().for_each(|id| self.retire(context, calls, id, Cause::Close));
            }
        }
    }

    pub fn record_spare_death(&mut self, context: &Context, dead: &Generation) {
        let kind = if dead.was_ready() { CrashKind::Other } else { CrashKind::Fruitless };
        self.spare_backoff.note_death(context, kind);
    }

    pub fn record_success(&mut self, slot: usize, config: &Config) {
        if !self.slots[slot].has_failed() {
            self.slots[slot].history.note_success(config.restart.as_ref());
        }
    }

    /// Forgets crashes that a call has been blamed for, looking at the slot `first` first.
    pub fn forget_crashes(&mut self, first: usize, mut count: u32) {
        for index in (first..self.slots.len()).chain(0..first) {
            let slot = &mut self.slots[index];
            while count > 0 && !slot.has_failed() && slot.history.forget_provisional() {
                count -= 1;
            }
        }
    }

    /// Gives failed slots another chance if their crashes have aged out.
    pub fn recover_by_time(&mut self, context: &Context) {
        for slot in self.slots.iter_mut().filter(|slot| slot.has_failed()) {
            if slot.history.try_recover(context.config.restart.as_ref(), context.now()) {
                slot.state = SlotState::Vacant;
            }
        }
    }

    pub fn recover_all(&mut self) {
        for slot in self.slots.iter_mut().filter(|slot| slot.has_failed()) {
            slot.history = CrashHistory::default();
            slot.state = SlotState::Vacant;
        }
    }
}

/// Reloading.
impl Workers {
    /// Marks the code of all slots, or of `only` one, as old. Failed slots among them recover.
    pub fn begin_epoch(&mut self, config: &Config, only: Option<usize>, kind: ReloadKind) {
        self.epoch += 1;
        self.reloading = true;
        let group_failed = self.failure(config).is_some();
        for (index, slot) in self.slots.iter_mut().enumerate() {
            let chosen =
                only.is_none_or(|only| only == index) || (group_failed && slot.has_failed());
            if !chosen || slot.is_vacant() {
                continue;
            }
            if kind == ReloadKind::Restart || slot.has_failed() {
                slot.history = CrashHistory::default();
            }
            if slot.occupant().is_none() {
                // A failed key has given its permit back, and must ask for one again.
                let needs_permit = config.keyed && slot.has_failed();
                slot.state = if needs_permit { SlotState::Vacant } else { SlotState::WANTED_NOW };
            }
            slot.wanted_epoch = Some(self.epoch);
        }
    }

    /// Gives up on the reloads up to this epoch.
    pub fn end_epochs(&mut self, up_to: u64) {
        self.reloading &= up_to < self.epoch;
        for slot in &mut self.slots {
            slot.wanted_epoch.take_if(|wanted| *wanted <= up_to);
        }
    }

    pub fn skip_reload_of(&mut self, slot: usize) {
        self.slots[slot].wanted_epoch = None;
    }

    /// For the simulation, which must notice this fault.
    #[cfg(test)]
    pub fn forget_predecessors(&mut self) {
        self.slots.iter_mut().for_each(|slot| slot.predecessors.clear());
    }
}
