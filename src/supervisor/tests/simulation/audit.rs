//! Looks inside the supervisor after each input: its counters must match what they count.

use crate::supervisor::Supervisor;
use crate::supervisor::call::{Call, Place};
use crate::supervisor::generation::Role;
use crate::supervisor::group::Group;

pub fn audit(supervisor: &Supervisor) {
    for (id, group) in &supervisor.groups {
        audit_calls(group);
        let with_role = |role| group.generations.values().filter(move |any| any.role == role);
        assert!(with_role(Role::Spare).count() <= supervisor.context.config.standby);
        assert!(with_role(Role::Candidate).count() <= 1);
        for (index, slot) in group.slots.iter().enumerate().filter(|_| !group.is_stopping()) {
            assert!(with_role(Role::Slot(index)).map(|holder| holder.id).eq(slot.holder()));
            let idle = group.server_of(slot).is_some_and(|server| server.aboard.is_empty());
            let has_work = !slot.queue.is_empty() || !group.queue.is_empty();
            assert!(
                !(idle && has_work && slot.behind.is_none()),
                "a call waits for an idle worker"
            );
        }
        assert!(group.alarm == crate::NEVER || supervisor.alarms.contains(&(group.alarm, *id)));
    }
    assert!(supervisor.alarms.len() <= supervisor.groups.len());
}

fn audit_calls(group: &Group) {
    let count = |wanted: &dyn Fn(&Call) -> bool| group.calls.values().filter(|c| wanted(c)).count();
    assert_eq!(group.awaited, count(&|call| !call.abandoned));
    assert_eq!(group.queued, count(&|call| matches!(call.place, Place::Queued(_))));
    assert_eq!(group.queued, group.queued_calls().len());
    let totals = &group.totals;
    assert_eq!(totals.sent, totals.completed + totals.failed + group.awaited as u64);
    let mut aboard = 0;
    for generation in group.generations.values() {
        let calls = || generation.aboard.iter().map(|id| &group.calls[id]);
        let unstarted =
            || calls().filter(|call| matches!(&call.place, Place::Aboard(trip) if !trip.started));
        assert_eq!(generation.abandoned, calls().filter(|call| call.abandoned).count());
        assert_eq!(generation.unstarted, unstarted().count());
        assert_eq!(generation.unstarted_bytes, unstarted().map(Call::wire_bytes).sum::<usize>());
        aboard += generation.aboard.len();
    }
    assert_eq!(group.calls.len(), group.queued + aboard);
}
