//! Takes generations out of service.
//!
//! A generation leaves its slot before it is retired, and is told to stop only once the user awaits
//! none of its calls. It stays in the table until its exit has been seen.

use super::slot::SlotState;
use super::{Generation, Role, Workers};
use crate::impossible::impossible;
use crate::supervisor::calls::Calls;
use crate::supervisor::clock::Time;
use crate::supervisor::context::Context;
use crate::supervisor::{Cause, GenerationId};

impl Workers {
    /// Lets a slot's generation finish its calls while a new one takes the slot.
    pub fn replace(&mut self, context: &mut Context, calls: &Calls, slot: usize, cause: Cause) {
        if let Some(id) = self.slots[slot].occupant() {
            self.slots[slot].state = SlotState::WANTED_NOW;
            self.retire(context, calls, id, cause);
        }
    }

    /// Replaces this generation, if it is the one that serves a slot.
    pub fn recycle(
        &mut self,
        context: &mut Context,
        calls: &Calls,
        id: GenerationId,
        cause: Cause,
    ) {
        if self[id].is_ready()
            && let Role::Slot(slot) = self[id].role()
        {
            self.replace(context, calls, slot, cause);
        }
    }

    /// The slot is not needed any more.
    pub fn vacate(&mut self, context: &mut Context, calls: &Calls, slot: usize) {
        self.replace(context, calls, slot, Cause::Idle);
        self.slots[slot].state = SlotState::Vacant;
        self.slots[slot].wanted_epoch = None;
    }

    /// The generation must be in no slot.
    pub fn retire(&mut self, context: &mut Context, calls: &Calls, id: GenerationId, cause: Cause) {
        let Some(generation) = self.generations.get_mut(&id) else {
            return impossible!("generation {id} is retired after its end");
        };
        if matches!(generation.role(), Role::Retired { .. }) {
            return;
        }
        generation.retire(cause);
        self.retired += 1;
        let Some(slot) = generation.slot().map(|index| &mut self.slots[index]) else { return };
        // Fresh code gets new calls at once, whatever the old still runs, if the two may overlap.
        if cause != Cause::Reload || !context.config.overlap {
            slot.predecessors.push(id);
        }
        if calls.load(id).may_owe_a_start() {
            slot.behind = Some(id);
            // Start marks wake nobody. The answer to this does, and comes after them.
            generation.ping(context);
        }
    }

    /// For a group that is not going to serve.
    pub fn retire_all(&mut self, context: &mut Context, calls: &Calls, cause: Cause) {
        for slot in self.slots.iter_mut().filter(|slot| !slot.has_failed()) {
            slot.state = SlotState::Vacant;
        }
        for id in self.ids() {
            self.retire(context, calls, id, cause);
        }
    }

    /// Stops the retired generations that have finished their calls.
    pub fn release_retired(&mut self, context: &mut Context, calls: &Calls) {
        if self.retired == 0 {
            return;
        }
        for slot in &mut self.slots {
            if slot.behind.is_some_and(|old| !calls.load(old).may_owe_a_start()) {
                slot.behind = None;
            }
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
        for generation in self.generations.values_mut() {
            generation.stop(context, cause, deadline);
        }
    }

    /// It has exited. Its slot is vacant, unless a crash is recorded next.
    pub fn remove(&mut self, id: GenerationId) -> Generation {
        let generation = self.generations.remove(&id).expect("a generation ends once");
        self.retired -= usize::from(matches!(generation.role(), Role::Retired { .. }));
        if let Some(slot) = generation.slot().map(|index| &mut self.slots[index]) {
            slot.predecessors.retain(|&old| old != id);
            if slot.behind == Some(id) {
                slot.behind = None;
            }
            if slot.occupant() == Some(id) {
                slot.state = SlotState::Vacant;
            }
        }
        generation
    }
}
