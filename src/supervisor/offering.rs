//! Saves a worker that takes one call at a time the round trip between two short calls.
//!
//! The next calls in the queue are *offered*: sent ahead, for the worker to claim when it is free.
//! That happens only in a steady group, while calls are short and none has a priority. Whatever
//! disturbs this recalls the offers first, so the rest of the supervisor finds them in the queue.

use super::calls::{Calls, Claims, Lane};
use super::clock::Time;
use super::context::Context;
use super::timers::Timer;
use super::workers::{Slot, Workers};
use super::{Config, GenerationId, dispatch};
use crate::time::Span;

/// A worker is offered as many calls as usually take this long.
const WORK_AHEAD: Span = Span::micros(1500);
const MOST_OFFERS: usize = 64;
/// A worker that has ended no call for this long is in a long one, and loses its offers.
const LONG_CALL: Span = Span::millis(2);
const TURN_AT_CORE: Span = Span::millis(1);
const LONGEST_GRACE: Span = Span::millis(10);

/// Dispatches, and makes or recalls offers.
pub fn advance(context: &mut Context, calls: &mut Calls, workers: &mut Workers) {
    if calls.offered() > 0 {
        recall_from_slow(context, calls, workers);
    } else if calls.queues().is_empty() {
        return;
    }
    dispatch::dispatch(context, calls, workers);
    if context.config.max_in_flight == 1 && !workers.has_retired() {
        make_offers(context, calls, workers);
    }
}

fn recall_from_slow(context: &mut Context, calls: &mut Calls, workers: &Workers) {
    // Many workers take turns at the cores. Unless one is free, a recall would only cause more work.
    let is_any_free = dispatch::openings(calls, workers, &context.config).next().is_some();
    let grace = if is_any_free {
        Span::ZERO
    } else {
        TURN_AT_CORE * workers.slots().len().saturating_sub(2) as u64
    };
    for generation in workers.slots().iter().filter_map(Slot::occupant) {
        if calls.offers_to(generation) > Some(0)
            && counts_as_slow_at(calls, generation) + grace.min(LONGEST_GRACE) <= context.now()
        {
            calls.recall_offers(context, generation, Claims::Ask);
        }
    }
}

fn make_offers(context: &mut Context, calls: &mut Calls, workers: &Workers) {
    let depth = MOST_OFFERS
        .min((WORK_AHEAD.as_micros() / calls.usual_run_time().as_micros().max(1)) as usize);
    // A call that is about to be refused must not be offered.
    let is_allowed =
        !calls.queues().has_priorities() && calls.waiting() <= context.config.max_queue;
    while is_allowed && depth > 0 && !calls.queues().is_empty() {
        let candidates = workers.slots().iter().enumerate().filter_map(|(index, slot)| {
            let generation = slot.occupant()?;
            let offers = calls.offers_to(generation).filter(|&offers| offers < depth)?;
            let is_quick = counts_as_slow_at(calls, generation) > context.now();
            let id = calls.queues().first_for(index, Lane::Ordinary)?.call;
            (is_quick
                && has_room(calls, generation, offers, &context.config)
                && calls[id].can_be_offered())
            .then_some((offers, generation, id))
        });
        let Some((_, generation, id)) = candidates.min() else { break };
        calls.offer(context, id, generation);
    }
    // A busy worker's next reply leads here again. A free one has none to send.
    if calls.offered() > 0 && dispatch::openings(calls, workers, &context.config).next().is_some() {
        let occupants = workers.slots().iter().filter_map(Slot::occupant);
        for generation in occupants.filter(|&it| calls.offers_to(it) > Some(0)) {
            context.fire_by(Timer::Offers, counts_as_slow_at(calls, generation));
        }
    }
}

fn has_room(calls: &Calls, generation: GenerationId, offers: usize, config: &Config) -> bool {
    let load = calls.load(generation);
    // Its last call before recycling is handed over in the usual way.
    load.awaited() > 0
        && !load.has_paused_streams()
        && load.handed_total() + offers + 1 < config.recycle_messages
}

fn counts_as_slow_at(calls: &Calls, generation: GenerationId) -> Time {
    calls.load(generation).last_progress() + LONG_CALL
}
