//! Every deadline of the supervisor has a name here, and an entry in one table while it runs.
//!
//! A timer is brought forward but never put back, so a call that ends in time need not touch it. It may
//! therefore fire early, and whatever handles it looks at the state to see what is really due.
//! `group/timeouts.rs` handles each one, and has to say when it fires next.

use std::collections::BTreeSet;

use rustc_hash::FxHashMap;

use super::clock::Time;
use super::{GenerationId, GroupId};

/// Timers that are due together fire in this order.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Timer {
    Worker(GenerationId, WorkerTimer),
    /// A rejection or a call of `stacks()` has waited long enough for a stack.
    Stacks,
    /// A call times out in the host's middleware.
    Middleware,
    /// Queued calls may time out behind streams that nobody reads.
    StalledStreams,
    /// A closing group stops waiting for its calls.
    Drain,
    /// A worker with offers turns out to be slow.
    Offers,
    /// New calls, or one more suspect, may join the suspects on a worker.
    Isolation,
    /// A slot's backoff after a crash is over.
    Restart,
    /// A spare may be started.
    Spares,
    /// A worker or a key has been idle for `idleTimeoutMs`.
    Idle,
    /// A key without a process can be forgotten.
    Dormant,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum WorkerTimer {
    /// One of its calls times out, or an abandoned one outlasts its grace.
    Calls,
    /// It has taken too long to load or to end, or its kill has waited long enough for its stack.
    Kill,
    /// It has outlived its kill for too long.
    Abandon,
    /// Its memory is measured.
    Memory,
    /// It is pinged, or has been silent for too long.
    Watchdog,
}

#[derive(Default)]
pub struct TimerTable {
    by_group: FxHashMap<GroupId, FxHashMap<Timer, Time>>,
    by_time: BTreeSet<(Time, GroupId, Timer)>,
}

impl TimerTable {
    pub fn next_deadline(&self) -> Time {
        self.by_time.first().map_or(Time::NEVER, |&(at, ..)| at)
    }

    /// Makes `timer` fire at `at`, unless it fires sooner already.
    pub fn fire_by(&mut self, group: GroupId, timer: Timer, at: Time) {
        if at == Time::NEVER {
            return;
        }
        let current = self.by_group.entry(group).or_default().entry(timer).or_insert(Time::NEVER);
        if at < *current {
            self.by_time.remove(&(*current, group, timer));
            self.by_time.insert((at, group, timer));
            *current = at;
        }
    }

    /// The groups that have a timer due, the longest overdue first.
    pub fn due_groups(&self, now: Time) -> Vec<GroupId> {
        let mut seen = BTreeSet::new();
        let due = self.by_time.iter().take_while(|&&(at, ..)| at <= now);
        due.map(|&(_, group, _)| group).filter(|&group| seen.insert(group)).collect()
    }

    /// Stops the group's timers that are due, and returns them in the order in which they fire.
    pub fn take_due(&mut self, group: GroupId, now: Time) -> Vec<Timer> {
        let mut due = self.stop_where(group, |_, at| at <= now);
        due.sort_unstable();
        due
    }

    pub fn stop(&mut self, group: GroupId, timer: Timer) {
        self.stop_where(group, |running, _| running == timer);
    }

    pub fn stop_worker(&mut self, group: GroupId, worker: GenerationId) {
        self.stop_where(group, |timer, _| matches!(timer, Timer::Worker(id, _) if id == worker));
    }

    pub fn stop_group(&mut self, group: GroupId) {
        self.stop_where(group, |_, _| true);
        self.by_group.remove(&group);
    }

    fn stop_where(&mut self, group: GroupId, stops: impl Fn(Timer, Time) -> bool) -> Vec<Timer> {
        let mut stopped = Vec::new();
        if let Some(timers) = self.by_group.get_mut(&group) {
            for (timer, at) in timers.extract_if(|&timer, at| stops(timer, *at)) {
                self.by_time.remove(&(at, group, timer));
                stopped.push(timer);
            }
        }
        stopped
    }

    /// For the simulation, which checks that no timer outlives what it is for.
    #[cfg(test)]
    pub fn running(&self) -> impl Iterator<Item = (GroupId, Timer)> {
        self.by_time.iter().map(|&(_, group, timer)| (group, timer))
    }
}
