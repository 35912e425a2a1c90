//! Keeps a call that kills its worker from taking others with it.
//!
//! The calls that a crash sends back to the queue are suspects. They go to an empty worker, which
//! is then theirs for `isolateRetriesMs`; after that, new calls run beside them. A last retry never
//! shares a worker with another suspect, however long that takes.

use std::ops::Range;

use super::CallId;
use super::calls::{Call, Calls, Lane, QueueId};
use super::context::Context;
use super::workers::{Generation, Workers};
use crate::Micros;

/// The call that `server`, which serves `slot` and has room, should get next.
pub fn next_call(calls: &Calls, slot: usize, server: &Generation, now: Micros) -> Option<CallId> {
    let first = |lane| calls.queues().first_for(slot, lane);
    let ordinary = first(Lane::Ordinary);
    if !calls.queues().has_suspects() && server.isolation_ends().is_none() {
        return ordinary.map(|entry| entry.call);
    }
    let waiting = first(Lane::Suspect).or_else(|| first(Lane::EndlessSuspect));
    let suspect = waiting.filter(|entry| admits(calls, server, &calls[entry.call], now));
    let next = match server.isolation_ends() {
        Some(at) if at <= now => suspect.into_iter().chain(ordinary).min(),
        Some(_) if waiting.is_some() || calls.load(server.id()).has_suspects() => suspect,
        _ => suspect.or(ordinary),
    };
    next.map(|entry| entry.call)
}

fn admits(calls: &Calls, server: &Generation, suspect: &Call, now: Micros) -> bool {
    let load = calls.load(server.id());
    match server.isolation_ends() {
        _ if load.is_empty() => true,
        Some(at) if suspect.awaits_last_retry() => !load.has_suspects() && at <= now,
        Some(_) => !load.has_last_retry(),
        None => false,
    }
}

/// Ends the isolations that are no longer needed, and begins one where suspects have nowhere to go.
/// Returns true if it began any.
pub fn review(context: &mut Context, calls: &Calls, workers: &mut Workers) -> bool {
    let slots = 0..workers.slots().len();
    let shared_wait = calls.queues().has_suspects_for(QueueId::AnySlot);
    let mut begun = shared_wait && reserve_worker(context, calls, workers, slots.clone());
    for index in slots {
        let own_wait = calls.queues().has_suspects_for(QueueId::Slot(index));
        begun |= own_wait && reserve_worker(context, calls, workers, index..index + 1);
        let holder = workers.slots()[index].holder().and_then(|id| workers.get_mut(id));
        let Some((ends, holder)) = holder.and_then(|it| Some((it.isolation_ends()?, it))) else {
            continue;
        };
        let is_over = ends <= context.now();
        if !shared_wait && !own_wait && (is_over || !calls.load(holder.id()).has_suspects()) {
            holder.end_isolation();
        } else if !is_over {
            context.wake_by(ends);
        }
    }
    begun
}

/// Picks the least busy of these slots, unless one takes suspects already or is about to be empty.
fn reserve_worker(
    context: &Context,
    calls: &Calls,
    workers: &mut Workers,
    among: Range<usize>,
) -> bool {
    let slots = &workers.slots()[among];
    let provided = slots.iter().any(|slot| match workers.server_of(slot) {
        Some(server) => server.isolation_ends().is_some() || calls.load(server.id()).is_empty(),
        None => slot.is_in_use() && !slot.history().is_failing_to_start(),
    });
    let servers = slots.iter().filter_map(|slot| workers.server_of(slot)).map(Generation::id);
    let least_busy = servers.min_by_key(|&id| calls.load(id).len()).filter(|_| !provided);
    least_busy.and_then(|id| workers.get_mut(id)).map(|it| it.begin_isolation(context)).is_some()
}
