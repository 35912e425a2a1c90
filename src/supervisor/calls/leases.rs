//! A lease in the table of calls.
//!
//! It is a call that has started and is paused for good, like a stream that waits for its consumer.
//! So it takes a place, keeps its worker from being stopped, has no timeout, and counts as stalled
//! from when it was last used. Its own calls are ordinary ones that take no further place.

use super::call::{Assignment, Place};
use super::{Calls, known};
use crate::supervisor::clock::Time;
use crate::supervisor::{CallId, GenerationId, Route};

impl Calls {
    pub fn has_leases(&self) -> bool {
        self.loads.values().any(|load| load.leases > 0)
    }

    /// How many calls run in a lease's place.
    pub fn in_leases(&self) -> usize {
        self.loads.values().map(|load| load.in_leases).sum()
    }

    /// In the order in which they were asked for.
    pub fn leases_on(&self, generation: GenerationId) -> Vec<CallId> {
        let mut leases: Vec<_> =
            self.load(generation).ids().filter(|&id| self[id].is_lease()).collect();
        leases.sort_unstable_by_key(|&id| self[id].position);
        leases
    }

    /// `None` once the lease has ended.
    pub fn worker_of_lease(&self, lease: CallId) -> Option<GenerationId> {
        self.get(lease).filter(|call| call.is_lease())?.generation()
    }

    /// Gives a lease that is nowhere a place on `generation`.
    pub fn grant(&mut self, id: CallId, generation: GenerationId, now: Time) {
        let lease = known(&mut self.table, id);
        lease.attempts = 1;
        lease.place = Place::Assigned(Assignment {
            started: true,
            paused_at: Some(now),
            ..Assignment::new(generation, now)
        });
        self.loads.entry(generation).or_default().add_lease(id);
    }

    /// After a call has ended on its worker. If it is a lease's, that lease is idle only from now on.
    pub(super) fn note_lease_use(&mut self, route: Route, now: Time) {
        if let Route::Lease(lease) = route
            && let Some(lease) = self.table.get_mut(&lease)
        {
            lease.consumer_idle_since = Some(now);
        }
    }

    /// Takes a lease off its worker. Those of its calls that still run take places of their own.
    pub(super) fn end_lease(&mut self, id: CallId, generation: GenerationId, now: Time) {
        self.table.remove(&id);
        let load = self.loads.entry(generation).or_default();
        load.remove_lease(id, now);
        for other in &load.calls {
            let call = known(&mut self.table, *other);
            if call.route() == Route::Lease(id)
                && let Some(assignment) = call.assignment_mut()
            {
                assignment.is_in_lease = false;
                load.in_leases -= 1;
            }
        }
    }
}
