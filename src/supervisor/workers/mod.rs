//! The slots of one group, and the generations that fill them, stand by, or are on their way out.
//!
//! This file has the table, and the ways to look at it. `starting`, `retiring`, `crash_limits` and
//! `epochs` change it.

mod crash_history;
mod crash_limits;
mod diagnosis;
mod epochs;
mod generation;
mod retiring;
mod slot;
mod spares;
mod starting;

use std::ops::{Index, IndexMut};
use std::sync::Arc;

pub use crash_history::CrashKind;
pub use diagnosis::KillReason;
pub use generation::{Generation, Role};
use rustc_hash::FxHashMap;
pub use slot::Slot;
use spares::SpareBackoff;

use super::calls::Calls;
use super::{Config, Crash, GenerationId};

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

    /// Whether the slot's occupant is one that the user has asked to be rid of. It may be broken, so
    /// it gets calls again only if its successor cannot start.
    pub fn awaits_restart(&self, slot: &Slot) -> bool {
        let Some(wanted) = slot.restart_epoch else { return false };
        slot.occupant().is_some_and(|id| self[id].epoch() < wanted)
    }

    /// How many more calls the slot can be handed now.
    pub fn free_places(&self, slot: &Slot, calls: &Calls, config: &Config) -> usize {
        let Some(server) = self.server_of(slot) else { return 0 };
        let load = calls.load(server.id());
        if !load.takes_more_bytes() || self.awaits_restart(slot) {
            return 0;
        }
        let inherited: usize = slot.predecessors().map(|old| calls.load(old).places_taken()).sum();
        config.max_in_flight.saturating_sub(load.places_taken() + inherited)
    }

    /// For the simulation, which must notice this fault.
    #[cfg(test)]
    pub fn forget_predecessors(&mut self) {
        for slot in &mut self.slots {
            slot.predecessors.clear();
        }
    }
}
