//! Chooses a queue for each call, and hands queued calls to the least busy worker.
//!
//! Calls leave a queue in order: one that cannot go holds up those behind it in its lane.

use super::calls::{Calls, Outlook, QueueId};
use super::context::Context;
use super::workers::Workers;
use super::{CallId, Cause, Config, GenerationId, Rejection, Route, isolation, leases, memory};

/// A worker that has room for a call. The least of several is the one to use.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Opening {
    load: usize,
    pub slot: usize,
    pub generation: GenerationId,
}

/// Queues a call that is nowhere, or rejects it if the workers that it could go to have failed.
pub fn enqueue(context: &mut Context, calls: &mut Calls, workers: &Workers, id: CallId) {
    let slots = workers.slots();
    let slot = match calls[id].route() {
        // A lease's call comes here only if it was taken back from its worker.
        Route::Lease(_) => return calls.reject(context, id, Rejection::LeaseEnded { cause: None }),
        Route::Any => None,
        Route::Slot(index) => Some(index % slots.len()),
        Route::Affinity(hash) => (0..slots.len())
            .map(|step| (hash as usize + step) % slots.len())
            .find(|&index| !slots[index].has_failed()),
    };
    let slot_failure = slot.and_then(|index| slots[index].failure());
    match workers.failure(&context.config).or(slot_failure) {
        Some(crash) => calls.reject(context, id, calls[id].crashed(crash, Outlook::CrashLoop)),
        None => calls.enqueue(id, slot.map_or(QueueId::AnySlot, QueueId::Slot), &context.config),
    }
}

/// Hands over as many queued calls as there is room for.
pub fn dispatch(context: &mut Context, calls: &mut Calls, workers: &mut Workers) {
    while !calls.queues().is_empty() {
        let next_call = |opening: Opening| {
            let server = &workers[opening.generation];
            let id = isolation::next_call(calls, opening.slot, server, context.now())?;
            Some((opening, id))
        };
        let next = openings(calls, workers, &context.config).filter_map(next_call).min();
        let Some((opening, id)) = next else { return };
        calls.dequeue(id);
        if calls[id].is_suspect() {
            workers[opening.generation].begin_isolation(context);
        }
        hand_over(context, calls, workers, opening.generation, id);
    }
}

pub fn openings(
    calls: &Calls,
    workers: &Workers,
    config: &Config,
) -> impl Iterator<Item = Opening> {
    workers.slots().iter().enumerate().filter_map(move |(index, slot)| {
        let has_room =
            !slot.waits_for_earlier_calls() && workers.free_places(slot, calls, config) > 0;
        let generation = slot.occupant().filter(|_| has_room)?;
        Some(Opening { load: calls.load(generation).places_taken(), slot: index, generation })
    })
}

/// Gives a call or a lease, which is nowhere, to a worker.
pub fn hand_over(
    context: &mut Context,
    calls: &mut Calls,
    workers: &mut Workers,
    to: GenerationId,
    id: CallId,
) {
    if calls[id].is_lease() {
        return leases::grant(context, calls, workers, id, to);
    }
    let handed_total = calls.assign(context, id, to).handed_total();
    memory::measure_soon(context, to);
    if handed_total >= context.config.recycle_messages {
        workers.recycle(context, calls, to, Cause::Recycle);
    }
}
