//! The limit on how many groups run at once: who waits, and who is evicted to make room.
//!
//! Groups get a permit in the order in which they asked. The least recently used idle one is
//! evicted, but only if fewer are on their way out than are waiting. A key's new group also waits
//! until its previous one, its predecessor, is gone.

use std::collections::VecDeque;

use rustc_hash::{FxHashMap, FxHashSet};

use super::GroupId;
use super::clock::Time;
use super::group::Group;
use super::stalled_streams::{CHECK_GAP, latest};

/// A group's right to run processes.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum KeyPermit {
    None,
    Wanted,
    Granted,
    /// It is ending its processes in order to give the permit back.
    Yielding,
}

pub enum Step {
    Grant(GroupId),
    Evict(GroupId),
}

#[derive(Default)]
pub struct KeyLimit {
    granted: FxHashSet<GroupId>,
    wanted: VecDeque<GroupId>,
    successors: FxHashMap<GroupId, GroupId>,
    with_predecessor: FxHashSet<GroupId>,
    stall_check_at: Time,
}

impl KeyLimit {
    #[cfg(test)]
    pub fn is_empty(&self) -> bool {
        self.granted.is_empty() && self.wanted.is_empty() && self.successors.is_empty()
    }

    pub fn is_wanted(&self) -> bool {
        !self.wanted.is_empty()
    }

    pub fn has_permit(&self, id: GroupId) -> bool {
        self.granted.contains(&id)
    }

    pub fn has_predecessor(&self, id: GroupId) -> bool {
        self.with_predecessor.contains(&id)
    }

    pub fn waiting(&self) -> impl Iterator<Item = GroupId> {
        self.wanted.iter().copied()
    }

    pub fn add_successor(&mut self, predecessor: GroupId, successor: GroupId) {
        self.successors.insert(predecessor, successor);
        self.with_predecessor.insert(successor);
    }

    /// `gone` has been removed. Returns the group that waited for that.
    pub fn release_successor(&mut self, gone: GroupId) -> Option<GroupId> {
        let successor = self.successors.remove(&gone)?;
        self.with_predecessor.remove(&successor);
        Some(successor)
    }

    pub fn record(&mut self, id: GroupId, before: KeyPermit, after: KeyPermit) {
        match before {
            KeyPermit::None => {}
            KeyPermit::Wanted => {
                if let Some(index) = self.wanted.iter().position(|&other| other == id) {
                    self.wanted.remove(index);
                }
            }
            KeyPermit::Granted | KeyPermit::Yielding => {
                self.granted.remove(&id);
            }
        }
        match after {
            KeyPermit::None => {}
            KeyPermit::Wanted => self.wanted.push_back(id),
            KeyPermit::Granted | KeyPermit::Yielding => {
                self.granted.insert(id);
            }
        }
    }

    /// What to do next for the groups that wait, if anything can be done.
    pub fn next_step<'a>(
        &self,
        limit: usize,
        group: impl Fn(GroupId) -> &'a Group,
    ) -> Option<Step> {
        if self.granted.len() < limit {
            return self.waiting().find(|&id| !self.has_predecessor(id)).map(Step::Grant);
        }
        let is_ending = |id| group(id).is_stopping() || group(id).permit() == KeyPermit::Yielding;
        // A draining group's successor has to wait for that group anyway, and then gets its permit.
        let passes_it_on = |id| {
            self.successors.get(&id).is_some_and(|&next| group(next).permit() == KeyPermit::Wanted)
        };
        let granted = || self.granted.iter().copied();
        if granted().filter(|&id| is_ending(id) || passes_it_on(id)).count() >= self.wanted.len() {
            return None;
        }
        let idle = granted()
            .filter(|&id| !is_ending(id))
            .filter_map(|id| Some((group(id).idle_since()?, id)));
        idle.min().map(|(_, id)| Step::Evict(id))
    }

    /// Since when every permit has been taken up by unread streams. It has no timer, since the
    /// clock beats while any call waits, and it looks at only some of the beats.
    pub fn stalled_since<'a>(
        &mut self,
        now: Time,
        group: impl Fn(GroupId) -> &'a Group,
    ) -> Option<Time> {
        if self.wanted.is_empty() || self.stall_check_at > now {
            return None;
        }
        self.stall_check_at = now + CHECK_GAP;
        latest(self.granted.iter().map(|&id| group(id).stalled_since()))
    }
}
