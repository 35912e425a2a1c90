//! One worker's place in a group, which one generation after another fills.
//!
//! It goes from vacant to wanted to filled, and back to wanted after a crash. Once it has failed, only
//! the user or the ageing of its crashes makes it vacant again.

use std::sync::Arc;

use super::crash_history::CrashHistory;
use crate::supervisor::clock::Time;
use crate::supervisor::{Config, Crash, GenerationId};

#[derive(Debug, Default)]
pub(super) enum SlotState {
    /// Not needed at present.
    #[default]
    Vacant,
    /// To be filled, but not before this time.
    Wanted {
        from: Time,
    },
    Filled(GenerationId),
    Failed(Arc<Crash>),
}

impl SlotState {
    pub const WANTED_NOW: Self = Self::Wanted { from: Time::ORIGIN };
}

#[derive(Default)]
pub struct Slot {
    pub(super) state: SlotState,
    pub(super) history: CrashHistory,
    /// A reload waits for a generation of at least this epoch to serve here.
    pub(super) wanted_epoch: Option<u64>,
    /// A restart waits for a generation of at least this epoch. An older one gets no more calls.
    pub(super) restart_epoch: Option<u64>,
    /// A retired generation that has yet to start earlier calls. Later ones wait, to keep order.
    pub(super) behind: Option<GenerationId>,
    /// Retired generations whose calls still count against this slot's `maxInFlight`.
    pub(super) predecessors: Vec<GenerationId>,
}

impl Slot {
    pub fn occupant(&self) -> Option<GenerationId> {
        let SlotState::Filled(id) = self.state else { return None };
        Some(id)
    }

    pub fn failure(&self) -> Option<&Arc<Crash>> {
        let SlotState::Failed(crash) = &self.state else { return None };
        Some(crash)
    }

    pub fn has_failed(&self) -> bool {
        self.failure().is_some()
    }

    pub fn is_vacant(&self) -> bool {
        matches!(self.state, SlotState::Vacant)
    }

    pub fn is_in_use(&self) -> bool {
        matches!(self.state, SlotState::Wanted { .. } | SlotState::Filled(_))
    }

    pub fn history(&self) -> &CrashHistory {
        &self.history
    }

    pub fn wanted_epoch(&self) -> Option<u64> {
        self.wanted_epoch
    }

    pub fn waits_for_earlier_calls(&self) -> bool {
        self.behind.is_some()
    }

    /// Whether it stays empty until its earlier processes have ended.
    pub fn waits_for_an_exit(&self, config: &Config) -> bool {
        !config.overlap && !self.predecessors.is_empty()
    }

    /// It is empty, but not because of a crash.
    pub fn is_between_processes(&self) -> bool {
        matches!(self.state, SlotState::Wanted { from } if from == Time::ORIGIN)
    }

    pub fn predecessors(&self) -> impl Iterator<Item = GenerationId> {
        self.predecessors.iter().copied()
    }
}
