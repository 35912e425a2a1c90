//! Looks inside the supervisor after each input: its counters must match what they count.

use crate::supervisor::Supervisor;
use crate::supervisor::calls::QueueId;
use crate::supervisor::timers::Timer;
use crate::supervisor::workers::Role;

pub fn audit(supervisor: &Supervisor) {
    for group in supervisor.groups.values() {
        let (calls, workers) = (group.calls(), group.workers());
        calls.audit();
        let with_role = |role| workers.generations().filter(move |any| any.role() == role);
        assert!(with_role(Role::Spare).count() <= supervisor.context.config.standby);
        let candidates = workers.generations().filter(|it| matches!(it.role(), Role::Candidate(_)));
        assert!(candidates.count() <= 1);
        let slots = workers.slots().iter().enumerate();
        for (index, slot) in slots.filter(|_| !group.is_stopping()) {
            assert!(with_role(Role::Slot(index)).map(|occupant| occupant.id()).eq(slot.occupant()));
            let idle = workers.server_of(slot).is_some_and(|server| {
                slot.predecessors().chain([server.id()]).all(|any| calls.load(any).is_empty())
            });
            let has_work = [QueueId::Slot(index), QueueId::AnySlot]
                .iter()
                .any(|&it| calls.queues().len_for(it) > 0);
            assert!(
                !idle
                    || !has_work
                    || slot.waits_for_earlier_calls()
                    || workers.awaits_restart(slot),
                "a call waits for an idle worker"
            );
        }
    }
    for (id, timer) in supervisor.context.timers.running() {
        let group = supervisor.group(id).expect("a timer outlived its group");
        if let Timer::Worker(worker, _) = timer {
            assert!(group.workers().get(worker).is_some(), "a timer outlived its worker");
        }
    }
}
