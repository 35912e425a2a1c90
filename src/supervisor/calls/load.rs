//! The calls that one generation has been handed, counted by what they are doing.

use rustc_hash::FxHashSet;

use super::call::Call;
use super::offers::Offers;
use crate::supervisor::CallId;
use crate::supervisor::clock::Time;

/// A worker holds at most this much, plus one call, that it has not started. The rest waits in the
/// host, where it survives a crash and does not count as the worker's memory. Eight rings'
/// worth keeps the channel busy while the host hears of a start.
const UNSTARTED_BYTES: usize = 16 << 20;

#[derive(Default)]
pub struct Load {
    pub(super) calls: FxHashSet<CallId>,
    pub(super) unstarted: usize,
    pub(super) unstarted_bytes: usize,
    pub(super) abandoned: usize,
    /// Streams that wait for their consumers, and leases.
    pub(super) paused: usize,
    pub(super) leases: usize,
    /// Calls that run in the place of a lease.
    pub(super) in_leases: usize,
    pub(super) suspects: usize,
    has_last_retry: bool,
    handed_total: usize,
    started_any: bool,
    pub(super) overdue: bool,
    /// When a handler last ended or paused.
    pub(super) last_progress: Time,
    /// `None` where no memory is shared.
    pub(super) offers: Option<Offers>,
}

impl Load {
    pub fn len(&self) -> usize {
        self.calls.len()
    }

    /// What counts towards `maxInFlight`.
    pub fn places_taken(&self) -> usize {
        self.calls.len() - self.in_leases
    }

    pub fn owes_answers(&self) -> bool {
        self.calls.len() > self.leases
    }

    pub fn is_empty(&self) -> bool {
        self.calls.is_empty()
    }

    pub fn ids(&self) -> impl Iterator<Item = CallId> {
        self.calls.iter().copied()
    }

    /// Calls whose result the user still awaits.
    pub fn awaited(&self) -> usize {
        self.calls.len() - self.abandoned
    }

    pub fn takes_more_bytes(&self) -> bool {
        self.unstarted_bytes < UNSTARTED_BYTES
    }

    /// False if no call that the user awaits has yet to start here.
    pub fn may_owe_a_start(&self) -> bool {
        self.unstarted > 0 && self.awaited() > 0
    }

    pub fn has_paused_calls(&self) -> bool {
        self.paused > 0
    }

    pub fn has_suspects(&self) -> bool {
        self.suspects > 0
    }

    pub fn has_last_retry(&self) -> bool {
        self.has_last_retry
    }

    pub fn handed_total(&self) -> usize {
        self.handed_total
    }

    pub fn has_started_any(&self) -> bool {
        self.started_any
    }

    pub fn was_handed_calls_but_started_none(&self) -> bool {
        self.handed_total > 0 && !self.started_any
    }

    /// An abandoned call has outlasted its grace, and one is still here.
    pub fn is_stuck(&self) -> bool {
        self.overdue && self.abandoned > 0
    }

    pub fn last_progress(&self) -> Time {
        self.last_progress
    }

    pub(super) fn has_offers_to_recall(&self) -> bool {
        self.offers.as_ref().is_some_and(|offers| !offers.is_empty())
    }

    /// Since when no handler has run. A paused stream is not running.
    pub(super) fn idle_since(&self) -> Option<Time> {
        (self.calls.len() == self.unstarted + self.paused).then_some(self.last_progress)
    }

    pub(super) fn add(&mut self, id: CallId, call: &Call) {
        self.calls.insert(id);
        self.unstarted += 1;
        self.unstarted_bytes += call.frame_bytes();
        self.handed_total += 1;
        self.in_leases += usize::from(is_in_lease(call));
        if call.suspect {
            self.suspects += 1;
            self.has_last_retry |= call.awaits_last_retry();
        }
    }

    pub(super) fn add_lease(&mut self, id: CallId) {
        self.calls.insert(id);
        self.leases += 1;
        self.paused += 1;
    }

    pub(super) fn remove_lease(&mut self, id: CallId, now: Time) {
        self.calls.remove(&id);
        self.leases -= 1;
        self.paused -= 1;
        self.last_progress = now;
    }

    pub(super) fn note_start(&mut self, call: &Call) {
        self.started_any = true;
        if let Some(offers) = &mut self.offers {
            offers.note_start();
        }
        self.stop_waiting_for(call);
    }

    /// A last retry has company only to break a deadlock. It then counts until all have left.
    pub(super) fn clear_one_suspect(&mut self) {
        self.suspects -= 1;
        self.has_last_retry &= self.suspects > 0;
    }

    pub(super) fn remove(&mut self, id: CallId, call: &Call, now: Time) {
        self.calls.remove(&id);
        self.last_progress = now;
        self.abandoned -= usize::from(call.abandoned);
        self.in_leases -= usize::from(is_in_lease(call));
        if call.suspect {
            self.clear_one_suspect();
        }
        match call.assignment() {
            Some(it) if it.started => self.paused -= usize::from(it.paused_at.is_some()),
            Some(_) | None => self.stop_waiting_for(call),
        }
    }

    fn stop_waiting_for(&mut self, call: &Call) {
        self.unstarted -= 1;
        self.unstarted_bytes -= call.frame_bytes();
    }
}

fn is_in_lease(call: &Call) -> bool {
    call.assignment().is_some_and(|assignment| assignment.is_in_lease)
}
