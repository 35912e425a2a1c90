//! Keeps a call that kills its worker from taking others with it.
//!
//! The calls that a crash sends back to the queue are suspects. They go to an empty worker, which
//! is then theirs for `isolateRetriesMs`; after that, new calls run beside them. A last retry never
//! shares a worker with another suspect, however long that takes.
//!
//! Say that A, B and C have two attempts each, and B kills its worker while all three run. D is sent
//! after that.
//!
//! 1. The new worker is empty, so it gets A, and is isolated. B and C are last retries too, and wait.
//! 2. If A runs for longer than `isolateRetriesMs`, D joins it. Otherwise D waits.
//! 3. A ends, and the worker gets B. That kills it again, and B alone is out of attempts.
//! 4. The next worker gets C. When C has ended no suspect is left, and neither is the isolation.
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
    let waiting_suspect = first(Lane::Suspect).or_else(|| first(Lane::EndlessSuspect));
    let suspect = waiting_suspect.filter(|entry| admits(calls, server, &calls[entry.call], now));
    let has_suspects = || waiting_suspect.is_some() || calls.load(server.id()).has_suspects();
    let next = match server.isolation_ends() {
        // The isolation has run out, so the earlier of the two goes first.
        Some(ends) if ends <= now => [suspect, ordinary].into_iter().flatten().min(),
        Some(_) if has_suspects() => suspect,
        Some(_) | None => suspect.or(ordinary),
    };
    next.map(|entry| entry.call)
}

fn admits(calls: &Calls, server: &Generation, suspect: &Call, now: Time) -> bool {
    let load = calls.load(server.id());
    if load.is_empty() {
        return true;
    }
    let Some(isolation_ends) = server.isolation_ends() else { return false };
    if suspect.awaits_last_retry() {
        // Ordinary calls get until the end of the isolation to leave, since it may kill them.
        !load.has_suspects() && isolation_ends <= now
    } else {
        !load.has_last_retry()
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
        dispatch::hand_over(context, calls, workers, opening.generation, newest);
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
    let mut begun = false;
    if shared_wait {
        begun |= reserve_worker(context, calls, workers, slots.clone());
    }
    for index in slots {
        let own_wait = calls.queues().has_suspects_for(QueueId::Slot(index));
        if own_wait {
            begun |= reserve_worker(context, calls, workers, index..index + 1);
        }
        if let Some(id) = workers.slots()[index].occupant() {
            end_if_unneeded(context, calls, &mut workers[id], shared_wait || own_wait);
        }
    }
    begun
}

/// An isolation that has run out stays while suspects wait, to mark the worker that takes them.
fn end_if_unneeded(
    context: &mut Context,
    calls: &Calls,
    worker: &mut Generation,
    suspects_wait: bool,
) {
    let Some(ends) = worker.isolation_ends() else { return };
    let has_run_out = ends <= context.now();
    let protects_anyone = !has_run_out && calls.load(worker.id()).has_suspects();
    if !suspects_wait && !protects_anyone {
        worker.end_isolation();
    } else if !has_run_out {
        context.fire_by(Timer::Isolation, ends);
    }
}

/// Isolates the least busy of these slots, unless one takes suspects already or is about to be empty.
fn reserve_worker(
    context: &Context,
    calls: &Calls,
    workers: &mut Workers,
    among: Range<usize>,
) -> bool {
    let slots = &workers.slots()[among];
    let will_take_suspects = |slot| match workers.server_of(slot) {
        Some(server) => server.isolation_ends().is_some() || calls.load(server.id()).is_empty(),
        None => slot.is_in_use() && !slot.history().is_failing_to_start(),
    };
    if slots.iter().any(will_take_suspects) {
        return false;
    }
    let servers = slots.iter().filter_map(|slot| workers.server_of(slot)).map(Generation::id);
    let Some(least_busy) = servers.min_by_key(|&id| calls.load(id).len()) else { return false };
    workers[least_busy].begin_isolation(context);
    true
}
