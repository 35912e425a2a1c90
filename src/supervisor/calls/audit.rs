//! For the simulation: every counter must match what it counts.

use super::{Call, Calls, Place};

impl Calls {
    pub fn audit(&self) {
        let all = || self.table.values();
        let bytes =
            |calls: &mut dyn Iterator<Item = &Call>| calls.map(|it| it.bytes).sum::<usize>();
        let awaited = || all().filter(|call| !call.abandoned);
        assert_eq!(self.awaited, awaited().count());
        assert_eq!(self.awaited_bytes, bytes(&mut awaited()));
        assert_eq!(self.waiting_bytes, bytes(&mut all().filter(|it| it.assignment().is_none())));
        assert_eq!(self.queues.len(), all().filter(|call| call.queue().is_some()).count());
        assert_eq!(self.queues.len(), self.queues.in_order().len());
        let in_middleware = all().filter(|call| matches!(call.place, Place::Middleware(_)));
        assert_eq!(self.in_middleware(), in_middleware.count());
        assert_eq!(self.offered, all().filter(|call| matches!(call.place, Place::Offered)).count());
        for (&id, load) in &self.loads {
            assert!(self.offers_to(id).unwrap_or(0) == 0 || !load.is_empty());
        }
        let totals = self.stats.totals().calls;
        assert_eq!(
            totals.sent,
            totals.completed + totals.failed + awaited().filter(|it| !it.is_lease()).count() as u64
        );
        for load in self.loads.values() {
            let calls = || load.ids().map(|id| &self[id]);
            let unstarted = || calls().filter(|call| !call.assignment().unwrap().started);
            let paused = calls().filter(|call| call.assignment().unwrap().paused_at.is_some());
            assert_eq!(load.abandoned, calls().filter(|call| call.abandoned).count());
            assert_eq!(load.suspects, calls().filter(|call| call.suspect).count());
            assert_eq!(load.unstarted, unstarted().count());
            assert_eq!(load.unstarted_bytes, unstarted().map(Call::frame_bytes).sum::<usize>());
            assert_eq!(load.leases, calls().filter(|call| call.is_lease()).count());
            assert_eq!(
                load.in_leases,
                calls().filter(|call| call.assignment().unwrap().is_in_lease).count()
            );
            assert_eq!(load.paused, paused.count());
        }
        let assigned: usize = self.loads.values().map(|load| load.len()).sum();
        assert_eq!(self.len(), self.waiting() + assigned);
    }
}
