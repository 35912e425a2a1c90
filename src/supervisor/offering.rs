//! Saves a worker that takes one call at a time the round trip between two short calls.
//!
//! The next calls in the queue are *offered*: sent ahead, for the worker to claim when it is free.
//! That happens only in a steady group, while calls are short and none has a priority.
//!
//! Offers are recalled in two places, both in this file. [`recall_all`] runs before any input that
//! disturbs a steady group, so the rest of the supervisor finds every waiting call in a queue.
//! [`recall_unfit`] runs within a steady group, for offers that should wait no longer.
//!
//! Without offers, the benchmark's row `tiny-2` runs at about a quarter of its speed.

use super::calls::{Calls, Claims, Lane};
use super::clock::Time;
use super::context::Context;
use super::timers::Timer;
use super::workers::{Slot, Workers};
use super::{CallId, GenerationId, dispatch};
use crate::time::Span;

/// A worker is offered as many calls as usually take this long. That bridges one turn of the
/// host's event loop, which lasts up to a millisecond, and the wake-up after it.
const WORK_AHEAD: Span = Span::micros(1_500);
/// For the shortest calls. A recall moves every offer back, so there must not be thousands.
const MOST_OFFERS: usize = 64;
/// A worker that has ended no call for this long is in a long one, and loses its offers. It is more
/// than `WORK_AHEAD`, so no call that is short enough to be offered looks long.
const LONG_CALL: Span = Span::millis(2);
/// With more workers than cores, a quick worker also waits about this long for each of the others.
const TURN_AT_CORE: Span = Span::millis(1);
/// However many workers take turns, an offer waits behind a long call only this much longer.
const LONGEST_GRACE: Span = Span::millis(10);

/// Whose word a recall cannot take for which offers were claimed.
#[derive(Clone, Copy)]
pub enum Disturbance {
    /// Every worker can be asked.
    Ordinary,
    /// This one has ended. What it claimed without marking a start has not run.
    Exit(GenerationId),
    /// This one has broken the protocol, so any of its offers may have started.
    Violation(GenerationId),
}

pub fn recall_all(context: &mut Context, calls: &mut Calls, disturbance: Disturbance) {
    for generation in calls.workers_with_offers() {
        let claims = match disturbance {
            Disturbance::Exit(id) if id == generation => Claims::None,
            Disturbance::Violation(id) if id == generation => Claims::All,
            Disturbance::Ordinary | Disturbance::Exit(_) | Disturbance::Violation(_) => Claims::Ask,
        };
        calls.recall_offers(context, generation, claims);
    }
}

/// Dispatches in a steady group, and makes or recalls offers.
pub fn advance(context: &mut Context, calls: &mut Calls, workers: &mut Workers) {
    if calls.has_offers() {
        recall_unfit(context, calls, workers);
    }
    dispatch::dispatch(context, calls, workers);
    // Dispatching can have recycled a worker, which ends the steady state.
    if context.config.max_in_flight == 1 && !workers.has_retired() {
        make_offers(context, calls, workers);
        watch_for_slow_workers(context, calls, workers);
    }
}

/// Recalls the offers that a call with a priority may have to pass, and those behind a long call or
/// a paused stream.
fn recall_unfit(context: &mut Context, calls: &mut Calls, workers: &Workers) {
    let has_priorities = calls.queues().has_priorities();
    // Many workers take turns at the cores. Unless one is free, a recall would only cause more work.
    let grace = if is_any_free(context, calls, workers) {
        Span::ZERO
    } else {
        let others = workers.slots().len().saturating_sub(2);
        LONGEST_GRACE.min(TURN_AT_CORE * others as u64)
    };
    for generation in workers.slots().iter().filter_map(Slot::occupant) {
        let is_unfit = has_priorities
            || calls.load(generation).has_paused_calls()
            || counts_as_slow_at(calls, generation) + grace <= context.now();
        if is_unfit && calls.has_open_offers(generation) {
            calls.recall_offers(context, generation, Claims::Ask);
        }
    }
}

fn make_offers(context: &mut Context, calls: &mut Calls, workers: &Workers) {
    // The newest call may be about to be refused, and so must not be offered.
    let is_overfull = calls.waiting() > context.config.max_queue;
    if calls.queues().is_empty() || calls.queues().has_priorities() || is_overfull {
        return;
    }
    while let Some((generation, id)) = next_offer(context, calls, workers) {
        calls.offer(context, id, generation);
    }
}

/// The first queued call, for the worker with the fewest offers among those that can take it.
fn next_offer(
    context: &Context,
    calls: &Calls,
    workers: &Workers,
) -> Option<(GenerationId, CallId)> {
    let usual_micros = calls.usual_run_time().as_micros().max(1);
    let depth = MOST_OFFERS.min((WORK_AHEAD.as_micros() / usual_micros) as usize);
    let candidate = |(index, slot): (usize, &Slot)| {
        let generation = slot.occupant()?;
        let offers = calls.offers_to(generation)?;
        let id = calls.queues().first_for(index, Lane::Ordinary)?.call;
        let load = calls.load(generation);
        let is_quick = counts_as_slow_at(calls, generation) > context.now();
        let is_working = load.awaited() > 0 && !load.has_paused_calls();
        // Its last call before recycling is handed over in the usual way.
        let is_last = load.handed_total() + offers + 1 >= context.config.recycle_messages;
        let fits = offers < depth && is_quick && is_working && !is_last;
        (fits && calls[id].can_be_offered()).then_some((offers, generation, id))
    };
    let (_, generation, id) = workers.slots().iter().enumerate().filter_map(candidate).min()?;
    Some((generation, id))
}

/// Any new call or reply leads to [`recall_unfit`]. If none comes, a timer must get a free worker the
/// offers that wait behind a long call. It takes the longest grace, since it nearly always fires in
/// vain, and each time wakes the I/O thread twice.
fn watch_for_slow_workers(context: &mut Context, calls: &Calls, workers: &Workers) {
    if !calls.has_offers() || !is_any_free(context, calls, workers) {
        return;
    }
    for generation in workers.slots().iter().filter_map(Slot::occupant) {
        if calls.has_open_offers(generation) {
            context.fire_by(Timer::Offers, counts_as_slow_at(calls, generation) + LONGEST_GRACE);
        }
    }
}

fn is_any_free(context: &Context, calls: &Calls, workers: &Workers) -> bool {
    dispatch::openings(calls, workers, &context.config).next().is_some()
}

fn counts_as_slow_at(calls: &Calls, generation: GenerationId) -> Time {
    calls.load(generation).last_progress() + LONG_CALL
}
