//! Picks the worker to kill before the kernel kills the host along with it.
//!
//! Under `memory.oom.group`, a cgroup that runs out of memory loses all of its processes. So one guard
//! watches the group's free memory, for all the supervisors of a host. It acts only when memory is
//! about to run out and workers have taken it: a group that is full but level loses nobody.

use std::collections::{BTreeMap, VecDeque};

use crate::time::{MachineTime, Span};

const MIB: u64 = 1 << 20;
/// The guard looks again before growth of this many bytes a second could take half of what is free.
/// One core cannot touch new pages much faster.
const FASTEST_GROWTH: u64 = 4096 * MIB;
/// A busy group near its limit pays about 1% of a core for looks this far apart.
const SHORTEST_PAUSE: Span = Span::millis(5);
/// Also the pause at rest, when the guard must cost well under 0.1% of a core.
const LONGEST_PAUSE: Span = Span::secs(1);
/// It rests after this long without calls or growth, so a stream of short calls need not wake it.
const ALERT_FOR: Span = Span::secs(2);
/// Time for the next look, for the worker's stack, and for the kill to take effect. The group keeps
/// in reserve what it has lost in this time.
const TIME_TO_STOP: Span = Span::millis(40);
/// The reserve when growth is slow. It is room for a few huge pages, and for taking a stack.
const LEAST_RESERVE: u64 = 12 * MIB;
/// The kernel's figures are less exact in a large group, which therefore keeps 1% of its limit.
const LIMIT_PER_RESERVE: u64 = 100;
/// The blame goes by who took this much of the memory that went last, however long that took. More
/// would blame a worker that has stopped growing, and less one that only had a call.
const BLAMED_BYTES: u64 = 8 * MIB;
/// Workers that have grown by less than this are level.
const LEAST_GROWTH: u64 = 2 * MIB;

/// The group's memory, in bytes.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Room {
    pub limit: u64,
    /// It includes what the kernel can reclaim.
    pub free: u64,
}

/// The bytes that each worker holds, by pid.
pub type Sizes = BTreeMap<u32, u64>;

/// Whether a kill may wait for the worker's stack.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Haste {
    AfterStack,
    AtOnce,
}

/// The workers' sizes, when the group had this much free.
struct Census {
    free: u64,
    sizes: Sizes,
}

#[derive(Default)]
pub struct HostGuard {
    /// The free memory at each look of the last [`TIME_TO_STOP`], and at the one before those.
    looks: VecDeque<(MachineTime, u64)>,
    /// The way down to the present: each has less free than the one before.
    descent: VecDeque<Census>,
    /// The workers that have been picked, and have yet to end.
    condemned: BTreeMap<u32, Haste>,
    alert_until: MachineTime,
}

impl HostGuard {
    /// A worker is loading or has a call, and so may start to grow at any moment.
    pub fn note_work(&mut self, now: MachineTime) {
        self.alert_until = now + ALERT_FOR;
    }

    pub fn is_resting(&self, now: MachineTime) -> bool {
        self.alert_until <= now
    }

    /// How long to wait for the next look.
    pub fn pause(&self, now: MachineTime) -> Span {
        match self.looks.back() {
            Some(&(_, free)) if !self.is_resting(now) => {
                let time_to_fill = Span::secs(1) * free / FASTEST_GROWTH;
                (time_to_fill / 2).clamp(SHORTEST_PAUSE, LONGEST_PAUSE)
            }
            Some(_) | None => LONGEST_PAUSE,
        }
    }

    /// Returns the pid of a worker to kill. `measure` is called only if the free memory has moved.
    pub fn look(
        &mut self,
        now: MachineTime,
        room: Room,
        measure: impl FnOnce() -> Sizes,
    ) -> Option<(u32, Haste)> {
        let fall = self.record_look(now, room.free);
        let previous = self.descent.back().map(|census| census.free);
        if previous.is_some_and(|free| free.abs_diff(room.free) < MIB.max(room.free / 8)) {
            return None;
        }
        self.record_census(Census { free: room.free, sizes: measure() });
        if previous.is_none_or(|free| free < room.free) {
            return None;
        }
        self.note_work(now);

        let least = LEAST_RESERVE.max(room.limit / LIMIT_PER_RESERVE);
        if room.free >= least + fall {
            return None;
        }
        if !self.condemned.is_empty() {
            // One kill may be enough, so the next step waits until most of the reserve is gone.
            if room.free >= (least + fall) / 3 {
                return None;
            }
            if let Some((&pid, haste)) =
                self.condemned.iter_mut().find(|(_, haste)| **haste == Haste::AfterStack)
            {
                *haste = Haste::AtOnce;
                return Some((pid, Haste::AtOnce));
            }
        }
        let pid = self.culprit()?;
        self.condemned.insert(pid, Haste::AfterStack);
        Some((pid, Haste::AfterStack))
    }

    /// Returns how much the group has lost within [`TIME_TO_STOP`].
    fn record_look(&mut self, now: MachineTime, free: u64) -> u64 {
        self.looks.push_back((now, free));
        while self.looks.get(1).is_some_and(|&(at, _)| at + TIME_TO_STOP <= now) {
            self.looks.pop_front();
        }
        let fall_since = |&(at, earlier): &(MachineTime, u64)| {
            // Of the fall since an older look, only a share lies within that time.
            let age = (now - at).max(TIME_TO_STOP);
            earlier.saturating_sub(free).saturating_mul(TIME_TO_STOP.as_micros()) / age.as_micros()
        };
        self.looks.iter().map(fall_since).max().unwrap_or(0)
    }

    /// Afterwards the descent begins with the latest census that had [`BLAMED_BYTES`] more free.
    fn record_census(&mut self, census: Census) {
        self.condemned.retain(|pid, _| census.sizes.contains_key(pid));
        self.descent.retain(|earlier| earlier.free > census.free);
        while self.descent.get(1).is_some_and(|next| next.free - census.free >= BLAMED_BYTES) {
            self.descent.pop_front();
        }
        self.descent.push_back(census);
    }

    /// The worker that has grown most on the way down.
    fn culprit(&self) -> Option<u32> {
        let (first, last) = (self.descent.front()?, self.descent.back()?);
        let growths: Vec<(u64, u32)> = last
            .sizes
            .iter()
            .filter(|(pid, _)| !self.condemned.contains_key(pid))
            .map(|(&pid, size)| (size.saturating_sub(*first.sizes.get(&pid).unwrap_or(&0)), pid))
            .collect();
        let total: u64 = growths.iter().map(|&(growth, _)| growth).sum();
        // If the host or another program took nearly all of it, no kill would help.
        if total < LEAST_GROWTH.max((first.free - last.free) / 4) {
            return None;
        }
        growths.into_iter().max().map(|(_, pid)| pid)
    }
}
