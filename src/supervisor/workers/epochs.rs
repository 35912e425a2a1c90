//! Which slots run code from before a reload. `reload.rs` replaces their workers.

use super::Workers;
use super::crash_history::CrashHistory;
use super::slot::SlotState;
use crate::supervisor::{Config, ReloadKind};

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
            if kind == ReloadKind::Restart {
                slot.restart_epoch = Some(self.epoch);
            }
        }
    }

    /// Gives up on the reloads up to this epoch.
    pub fn end_epochs(&mut self, up_to: u64) {
        self.reloading &= up_to < self.epoch;
        for slot in &mut self.slots {
            slot.wanted_epoch = slot.wanted_epoch.filter(|&wanted| wanted > up_to);
            slot.restart_epoch = slot.restart_epoch.filter(|&wanted| wanted > up_to);
        }
    }

    pub fn skip_reload_of(&mut self, slot: usize) {
        self.slots[slot].wanted_epoch = None;
    }
}
