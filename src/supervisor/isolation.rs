//! Keeps a call that kills its worker from taking others with it.
//!
//! The calls that a crash sends back to the queue are suspects. They go to an empty worker, which
//! is then theirs for `isolateRetriesMs`; after that, new calls run beside them. A last retry never
//! shares a worker with another suspect, however long that takes.
//!
//! There is one exception. A suspect that waits for the host may be waiting for another suspect, by
//! way of an exposed function or of its input, and then neither would ever end. So once it has waited
//! long, one more suspect joins it.

use std::ops::Range;

use super::calls::{Call, Calls, Lane, QueueId};
use super::clock::Time;
use super::context::Context;
use super::host_calls::HostCalls;
use super::timers::Timer;
use super::workers::{Generation, Workers};
use super::{CallId, GenerationId, dispatch};
use crate::time::Span;

/// A wait for the host may be a deadlock after this long, or after `isolateRetriesMs` if that is
/// longer. Most queries and requests are answered sooner, and so cost no suspect its isolation.
const SHORTEST_DEADLOCK: Span = Span::secs(1);

/// The call that `server`, which serves `slot` and has room, should get next.
pub fn next_call(calls: &Calls, slot: usize, server: &Generation, now: Time) -> Option<CallId> {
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

fn admits(calls: &Calls, server: &Generation, suspect: &Call, now: Time) -> bool {
    let load = calls.load(server.id());
    match server.isolation_ends() {
        _ if load.is_empty() => true,
        Some(at) if suspect.awaits_last_retry() => !load.has_suspects() && at <= now,
        Some(_) => !load.has_last_retry(),
        None => false,
    }
}

/// Hands one more suspect to a worker whose suspects have waited long for the host. Returns true if
/// it did.
///
/// It takes the newest, since a call that another waits for was usually sent later. Only one joins
/// at a time, so that a wrong guess puts few calls at risk.
pub fn break_deadlock(
    context: &mut Context,
    calls: &mut Calls,
    workers: &mut Workers,
    host_calls: &HostCalls,
) -> bool {
    if !calls.queues().has_suspects() {
        return false;
    }
    let patience = context.config.isolate_retries.max(SHORTEST_DEADLOCK);
    let openings: Vec<_> = dispatch::openings(calls, workers, &context.config).collect();
    for opening in openings {
        let Some(newest) = calls.queues().last_suspect_for(opening.slot) else { continue };
        let Some(since) = awaits_host_since(calls, host_calls, opening.generation) else {
            continue;
        };
        let due = since + patience;
        if due > context.now() {
            context.fire_by(Timer::Isolation, due);
            continue;
        }
        calls.dequeue(newest);
        dispatch::hand_over(context, calls, workers, opening, newest);
        return true;
    }
    false
}

/// Since when every suspect on a worker may have been waiting for the host. A host call does not say
/// which handler made it, so it counts for all of them.
fn awaits_host_since(calls: &Calls, host_calls: &HostCalls, on: GenerationId) -> Option<Time> {
    if !calls.load(on).has_suspects() {
        return None;
    }
    let oldest_host_call = host_calls.oldest_unanswered(on);
    let mut latest = Time::ORIGIN;
    for suspect in calls.load(on).ids().map(|id| &calls[id]).filter(|call| call.is_suspect()) {
        let since = suspect.awaits_input_since().or(oldest_host_call)?;
        latest = latest.max(since).max(suspect.assigned_since()?);
    }
    Some(latest)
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
        let occupant = workers.slots()[index].occupant().and_then(|id| workers.get_mut(id));
        let Some((ends, occupant)) = occupant.and_then(|it| Some((it.isolation_ends()?, it)))
        else {
            continue;
        };
        let is_over = ends <= context.now();
        if !shared_wait && !own_wait && (is_over || !calls.load(occupant.id()).has_suspects()) {
            occupant.end_isolation();
        } else if !is_over {
            context.fire_by(Timer::Isolation, ends);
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
