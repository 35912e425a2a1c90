//! Counts crashes and successes against slots, which fail and recover by them.

use std::sync::Arc;

use super::crash_history::{CrashHistory, CrashKind};
use super::slot::SlotState;
use super::{Generation, Role, Workers};
use crate::supervisor::calls::Calls;
use crate::supervisor::context::Context;
use crate::supervisor::{Cause, Config, Crash};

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
                if let Some(id) = successor {
                    self.retire(context, calls, id, Cause::Close);
                }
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
