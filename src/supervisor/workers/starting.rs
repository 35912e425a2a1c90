//! Fills the slots that are wanted, with a spare or a new generation, and keeps spares in stock.

use super::slot::SlotState;
use super::{Generation, Role, Slot, Workers};
use crate::supervisor::context::Context;
use crate::supervisor::timers::Timer;
use crate::supervisor::{GenerationId, GroupRecord, ToWorker};
use crate::transport::Violation;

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
            if self.slots[index].waits_for_an_exit(&context.config) {
                continue;
            }
            let is_due = from <= context.now();
            let usable = |spare: &&Generation| {
                let is_fresh = wanted_epoch.is_none_or(|wanted| spare.epoch() >= wanted);
                // Only a spare that is ready lets a slot skip its backoff.
                is_fresh && (is_due || spare.is_ready())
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
        self[id].take_slot(slot, context.now());
        self.slots[slot].state = SlotState::Filled(id);
        if self.reloading && self[id].epoch() < self.epoch {
            // A spare can bring old code to a slot that the reload has passed.
            self.slots[slot].wanted_epoch.get_or_insert(self.epoch);
        }
        if self[id].is_ready() {
            self.begin_serving(context, slot, id);
        }
    }

    pub fn became_ready(
        &mut self,
        context: &mut Context,
        id: GenerationId,
    ) -> Result<(), Violation> {
        let generation = &mut self[id];
        if generation.became_ready(context)?
            && let Role::Slot(slot) = generation.role()
        {
            self.begin_serving(context, slot, id);
        }
        Ok(())
    }

    fn begin_serving(&mut self, context: &mut Context, index: usize, id: GenerationId) {
        let (slot, generation) = (&mut self.slots[index], &self.generations[&id]);
        if slot.wanted_epoch.is_some_and(|wanted| generation.epoch() >= wanted) {
            slot.wanted_epoch = None;
            // Fresh code gets new calls at once, whatever the old still runs.
            slot.predecessors.clear();
        }
        if context.config.max_workers > 1 {
            context.tell(id, ToWorker::Slot(index));
        }
        let served = generation.served().to_owned();
        context.notify(GroupRecord::Ready { pid: generation.pid(), slot: index, served });
        self.spare_backoff.note_good_start();
    }
}
