//! Times out calls that wait behind streams which nobody reads, or leases which nobody uses.
//!
//! Time in a queue is otherwise free. But the consumers of those streams, or the holders of those leases, may be waiting for these
//! very calls, and then nothing would ever move.

use super::calls::{Calls, QueueId};
use super::clock::Time;
use super::context::Context;
use super::timers::Timer;
use super::workers::{Generation, Slot, Workers};
use super::{Config, GenerationId, Rejection, Stage};
use crate::time::Span;

/// A consumer that is away for less than this is only slow, however short a queued call's timeout.
/// That leaves it time for a query or a long garbage collection between two items.
const SHORTEST_STALL: Span = Span::secs(2);
/// Each look goes through the whole queue, and a timeout of two seconds or more can be this late.
pub const CHECK_GAP: Span = Span::millis(500);

pub fn note_pause(context: &mut Context) {
    context.fire_by(Timer::StalledStreams, context.after(SHORTEST_STALL));
}

/// Times out the calls that have waited too long. Returns when to look again, which it does for as
/// long as there is a paused stream or a lease.
pub fn check(context: &mut Context, calls: &mut Calls, workers: &Workers) -> Time {
    let slots = workers.slots();
    let since = |slot| slot_stalled_since(calls, workers, slot, &context.config);
    let by_slot: Vec<_> = slots.iter().map(since).collect();
    let usable = slots.iter().zip(&by_slot).filter(|(slot, _)| !slot.has_failed());
    let any_slot = latest(usable.map(|(_, since)| *since));
    if by_slot.iter().any(Option::is_some) {
        let stage = stage_behind(calls.has_leases());
        time_out_queued(context, calls, stage, |queue| match queue {
            QueueId::AnySlot => any_slot,
            QueueId::Slot(index) => by_slot[index],
        });
    }
    let any_paused = workers.generations().any(|it| calls.load(it.id()).has_paused_calls());
    if any_paused { context.after(CHECK_GAP) } else { Time::NEVER }
}

pub fn stage_behind(any_lease: bool) -> Stage {
    if any_lease { Stage::IdleLeases } else { Stage::StalledStreams }
}

pub fn time_out_queued(
    context: &mut Context,
    calls: &mut Calls,
    stage: Stage,
    stalled_since: impl Fn(QueueId) -> Option<Time>,
) {
    for id in calls.queues().in_order() {
        let Some(since) = calls[id].queue().and_then(&stalled_since) else { continue };
        if calls[id].timeout_after(since).max(since + SHORTEST_STALL) <= context.now() {
            calls.reject(context, id, Rejection::timed_out(stage));
        }
    }
}

/// Since when the group has run nothing but unread streams and idle leases.
pub fn group_stalled_since(calls: &Calls, workers: &Workers) -> Option<Time> {
    all_stalled_since(calls, workers.generations().map(Generation::id))
}

/// The last of several stalls. `None` unless there are some and all are stalled.
pub fn latest(mut stalls: impl Iterator<Item = Option<Time>>) -> Option<Time> {
    let first = stalls.next()??;
    stalls.try_fold(first, |latest, since| Some(latest.max(since?)))
}

fn slot_stalled_since(
    calls: &Calls,
    workers: &Workers,
    slot: &Slot,
    config: &Config,
) -> Option<Time> {
    let is_full = workers.server_of(slot).is_some()
        && !workers.awaits_restart(slot)
        && workers.free_places(slot, calls, config) == 0;
    if !is_full && !slot.waits_for_an_exit(config) {
        return None;
    }
    all_stalled_since(calls, slot.predecessors().chain(slot.occupant()))
}

fn all_stalled_since(calls: &Calls, on: impl Iterator<Item = GenerationId>) -> Option<Time> {
    latest(on.flat_map(|id| calls.load(id).ids()).map(|id| calls[id].stalled_since()))
}
