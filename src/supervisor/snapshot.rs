//! A group's calls and slots as the user sees them. Nothing here changes anything.

use super::calls::{Calls, QueueId};
use super::stats::Totals;
use super::workers::{Slot, Workers};
use super::{SlotSnapshot, Snapshot, State, Status};

/// The best state that a slot in use is in.
pub fn state_of_slots(workers: &Workers) -> Option<State> {
    let in_use = workers.slots().iter().filter(|slot| slot.is_in_use());
    in_use.map(|slot| state_of(workers, slot)).min()
}

pub fn status(workers: &Workers, state: State, needs_drain: bool) -> Status {
    let slots = workers.slots();
    Status {
        state,
        pid: first_pid(workers),
        connected: workers.serving() > 0,
        needs_drain,
        slots_in_use: (0..slots.len()).filter(|&index| slots[index].is_in_use()).collect(),
    }
}

pub fn snapshot(calls: &Calls, workers: &Workers, state: State, totals: Totals) -> Snapshot {
    let describe = |(index, slot): (usize, &Slot)| {
        let own = workers.generations().filter(|any| any.slot() == Some(index));
        SlotSnapshot {
            index,
            state: state_of(workers, slot),
            pid: pid_of(workers, slot),
            in_flight: own.map(|generation| calls.load(generation.id()).awaited()).sum(),
            queued: calls.queues().len_for(QueueId::Slot(index)),
            recent_crashes: slot.history().recent(),
        }
    };
    let slots = workers.slots().iter().enumerate().filter(|(_, slot)| !slot.is_vacant());
    Snapshot {
        state,
        pid: first_pid(workers),
        in_flight: calls.awaited() - calls.waiting(),
        queued: calls.waiting(),
        standby: workers.spares().filter(|spare| spare.is_ready()).count(),
        totals,
        wait_ms: calls.stats().wait_times(),
        run_ms: calls.stats().run_times(),
        by_type: calls.stats().by_type(),
        workers: slots.map(describe).collect(),
    }
}

fn first_pid(workers: &Workers) -> Option<u32> {
    workers.slots().iter().find_map(|slot| pid_of(workers, slot))
}

fn pid_of(workers: &Workers, slot: &Slot) -> Option<u32> {
    workers.get(slot.occupant()?)?.pid()
}

fn state_of(workers: &Workers, slot: &Slot) -> State {
    match slot.occupant().and_then(|id| workers.get(id)) {
        Some(occupant) => occupant.state(),
        None if slot.has_failed() => State::Failed,
        None if slot.is_between_processes() => State::Starting,
        None => State::Crashed,
    }
}
