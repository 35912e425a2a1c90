//! The limit on how many groups run at once: who waits, and who is evicted to make room.

use std::collections::VecDeque;

use rustc_hash::FxHashSet;

use super::{Cause, GroupId, Supervisor};

/// A group's right to run processes.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Seat {
    None,
    Wanted,
    Held,
}

#[derive(Default)]
pub struct Seats {
    held: FxHashSet<GroupId>,
    wanted: VecDeque<GroupId>,
}

impl Seats {
    #[cfg(test)]
    pub fn is_empty(&self) -> bool {
        self.held.is_empty() && self.wanted.is_empty()
    }

    pub fn record(&mut self, id: GroupId, before: Seat, after: Seat) {
        match before {
            Seat::None => {}
            Seat::Wanted => {
                if let Some(index) = self.wanted.iter().position(|&other| other == id) {
                    self.wanted.remove(index);
                }
            }
            Seat::Held => drop(self.held.remove(&id)),
        }
        match after {
            Seat::None => {}
            Seat::Wanted => self.wanted.push_back(id),
            Seat::Held => drop(self.held.insert(id)),
        }
    }
}

impl Supervisor {
    pub(super) fn seat_waiting_groups(&mut self) {
        while !self.seats.wanted.is_empty() && self.seat_or_evict_one() {}
    }

    fn seat_or_evict_one(&mut self) -> bool {
        let groups = &self.groups;
        if self.seats.held.len() < self.context.config.max_groups {
            let next = self.seats.wanted.iter().find(|id| !groups[id].awaits_predecessor);
            let Some(&id) = next else { return false };
            self.visit(id, |group, context| {
                group.seat = Seat::Held;
                group.reconcile(context);
            });
            return true;
        }
        let seated = || self.seats.held.iter().map(|id| (*id, &groups[id]));
        // A draining group's successor has to wait for that group anyway, and then gets its seat.
        let wants_seat = |id| groups.get(&id).is_some_and(|group| group.seat == Seat::Wanted);
        let leaving = seated()
            .filter(|(_, group)| group.is_stopping() || group.successor.is_some_and(wants_seat));
        if leaving.count() >= self.seats.wanted.len() {
            return false;
        }
        let idle = seated().filter(|(_, group)| group.closing.is_none() && !group.has_demand());
        let Some((id, _)) = idle.min_by_key(|(id, group)| (group.last_used, *id)) else {
            return false;
        };
        self.visit(id, |group, context| group.close(context, false, Cause::Close));
        true
    }
}
