//! A group as the user sees it.

use serde::Serialize;

use super::Config;
use super::generation::Life;
use super::group::{Group, Post, Slot};
use super::seats::Seat;
use super::stats::{Percentiles, Totals};

/// In order of precedence: a group is in the first state that any of its slots is in.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "camelCase")]
pub enum State {
    Ready,
    Starting,
    Crashed,
    Draining,
    Failed,
    Stopped,
}

#[derive(Debug, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Status {
    pub state: State,
    pub pid: Option<u32>,
    pub connected: bool,
    pub needs_drain: bool,
    /// The slots that have, or are about to have, a worker.
    pub slots_in_use: Vec<usize>,
}

#[derive(Debug, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Snapshot {
    pub state: State,
    pub pid: Option<u32>,
    pub in_flight: usize,
    pub queued: usize,
    pub standby: usize,
    pub totals: Totals,
    pub wait_ms: Percentiles,
    pub run_ms: Percentiles,
    pub workers: Vec<SlotSnapshot>,
}

#[derive(Debug, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct SlotSnapshot {
    pub index: usize,
    pub state: State,
    pub pid: Option<u32>,
    pub in_flight: usize,
    pub queued: usize,
    pub recent_crashes: usize,
}

impl Group {
    pub fn status(&self, config: &Config) -> Status {
        let in_use = || self.slots.iter().enumerate().filter(|(_, slot)| slot.is_in_use());
        let state = if self.is_finished() {
            State::Stopped
        } else if self.closing.is_some() {
            State::Draining
        } else if self.failure(config).is_some() {
            State::Failed
        } else if let Some(state) = in_use().map(|(_, slot)| self.state_of(slot)).min() {
            state
        } else if self.seat == Seat::Wanted {
            State::Starting
        } else if self.established {
            // A pool that has shrunk to nothing takes calls as ever.
            State::Ready
        } else {
            State::Stopped
        };
        Status {
            state,
            pid: self.slots.iter().find_map(|slot| self.pid_of(slot)),
            connected: self.slots.iter().any(|slot| self.server_of(slot).is_some()),
            needs_drain: self.needs_drain,
            slots_in_use: in_use().map(|(index, _)| index).collect(),
        }
    }

    pub fn snapshot(&self, config: &Config) -> Snapshot {
        let Status { state, pid, .. } = self.status(config);
        let slots = self.slots.iter().enumerate();
        let workers =
            slots.filter(|(_, slot)| !matches!(slot.post, Post::Vacant)).map(|(index, slot)| {
                let own = self.generations.values().filter(|any| any.slot() == Some(index));
                SlotSnapshot {
                    index,
                    state: self.state_of(slot),
                    pid: self.pid_of(slot),
                    in_flight: own.map(|generation| generation.awaited()).sum(),
                    queued: slot.queue.len(),
                    recent_crashes: slot.history.recent(),
                }
            });
        Snapshot {
            state,
            pid,
            in_flight: self.awaited - self.queued,
            queued: self.queued,
            standby: self.spares().filter(|spare| spare.is_ready()).count(),
            totals: self.totals.clone(),
            wait_ms: self.wait_times.percentiles(),
            run_ms: self.run_times.percentiles(),
            workers: workers.collect(),
        }
    }

    fn pid_of(&self, slot: &Slot) -> Option<u32> {
        self.generations.get(&slot.holder()?)?.pid
    }

    fn state_of(&self, slot: &Slot) -> State {
        let generation = match &slot.post {
            Post::Vacant => return State::Stopped,
            Post::Wanted => return State::Crashed,
            Post::Failed(_) => return State::Failed,
            Post::Held(id) => &self.generations[id],
        };
        match generation.life {
            Life::Stopping(_) => State::Draining,
            _ if generation.is_ready() => State::Ready,
            _ if generation.is_starting() => State::Starting,
            _ => State::Crashed,
        }
    }
}
