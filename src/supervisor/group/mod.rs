//! One group: it passes each input to the part that owns it, and then lets every part react.
//!
//! `commands` takes what the user and the key limit ask for, `events` and `exits` what workers do,
//! and `timeouts` what time does. All lead to `reconcile`. This file has the state, and the ways to look at it.

mod commands;
mod events;
mod exits;
mod reconcile;
mod timeouts;

use super::backpressure::Backpressure;
use super::calls::Calls;
use super::closing::Closing;
use super::host_calls::HostCalls;
use super::key_limit::KeyPermit;
use super::reload::Reload;
use super::stacks::StackRequests;
use super::stalled_streams;
use super::startup::Startup;
use super::stats::Totals;
use super::workers::{Generation, Workers};
use super::{Config, Snapshot, State, Status, snapshot};
use crate::supervisor::clock::Time;

pub struct Group {
    calls: Calls,
    workers: Workers,
    startup: Startup,
    reload: Reload,
    closing: Closing,
    backpressure: Backpressure,
    stacks: StackRequests,
    host_calls: HostCalls,
    permit: KeyPermit,
    last_used: Time,
    /// As of the last `reconcile`.
    steady: bool,
    crashes: u64,
    restarts: u64,
    replaced: u64,
}

impl Group {
    pub fn new(config: &Config, now: Time) -> Self {
        Self {
            calls: Calls::new(config.max_workers),
            workers: Workers::new(config.max_workers),
            startup: Startup::default(),
            reload: Reload::default(),
            closing: Closing::default(),
            backpressure: Backpressure::default(),
            stacks: StackRequests::default(),
            host_calls: HostCalls::default(),
            permit: KeyPermit::None,
            last_used: now,
            steady: false,
            crashes: 0,
            restarts: 0,
            replaced: 0,
        }
    }

    pub fn calls(&self) -> &Calls {
        &self.calls
    }

    pub fn host_calls(&self) -> &HostCalls {
        &self.host_calls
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
    pub fn idle_since(&self) -> Option<Time> {
        let has_demand = self.calls.awaited() > self.calls.in_middleware()
            || self.startup.is_awaited()
            || self.reload.is_under_way();
        (!has_demand).then_some(self.last_used)
    }

    /// Whether a deadline is running that frozen time must not count towards.
    pub fn is_timing(&self) -> bool {
        self.calls.len() > 0 || self.workers.generations().any(Generation::is_being_timed)
    }

    pub fn stalled_since(&self) -> Option<Time> {
        stalled_streams::group_stalled_since(&self.calls, &self.workers)
    }

    pub fn status(&self, config: &Config) -> Status {
        snapshot::status(&self.workers, self.state(config), self.needs_drain())
    }

    pub fn snapshot(&self, config: &Config) -> Snapshot {
        let totals = Totals {
            crashes: self.crashes,
            restarts: self.restarts,
            replaced: self.replaced,
            ..self.calls.stats().totals()
        };
        snapshot::snapshot(&self.calls, &self.workers, self.state(config), totals)
    }

    #[cfg(test)]
    pub fn is_closing(&self) -> bool {
        self.closing.has_begun()
    }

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
