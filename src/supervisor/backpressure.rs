//! When a producer must wait, and when a call is refused.
//!
//! A call is refused only if `needsDrain` was true before it came. A producer that looks after each
//! call is therefore never refused, whatever a crash does to the queue in between.

use super::calls::Calls;
use super::context::Context;
use super::workers::{Slot, Workers};
use super::{CallId, Config, GroupRecord, Rejection};

/// With this much in the host, producers are asked to wait. It is four times what a worker may have
/// unstarted, so workers stay busy meanwhile, and little beside a host's usual heap.
const DRAIN_AT_BYTES: usize = 64 << 20;

#[derive(Default)]
pub struct Backpressure {
    needs_drain: bool,
}

impl Backpressure {
    pub fn needs_drain(&self) -> bool {
        self.needs_drain
    }

    /// After a call has come, and has been handed over if it could be.
    pub fn apply(
        &mut self,
        context: &mut Context,
        calls: &mut Calls,
        workers: &Workers,
        newest: CallId,
    ) {
        let config = &context.config;
        if calls.waiting() >= config.max_queue {
            let limit = config.max_queue.saturating_add(allowance(calls, workers, config));
            let newest_waits = calls.get(newest).is_some_and(|call| call.generation().is_none());
            if self.needs_drain && newest_waits && calls.waiting() > limit {
                calls.reject(context, newest, Rejection::QueueFull);
            } else if calls.waiting() >= limit && !takes_another(calls, workers, config) {
                self.needs_drain = true;
            }
        }
        if holds_too_much(calls, &context.config) {
            self.needs_drain = true;
        }
    }

    pub fn announce_drain(&mut self, context: &mut Context, calls: &Calls, workers: &Workers) {
        let config = &context.config;
        if !self.needs_drain || calls.waiting() > 0 || holds_too_much(calls, config) {
            return;
        }
        // Where there is no queue, an empty one is not enough.
        if config.max_queue > 0 || takes_another(calls, workers, config) {
            self.needs_drain = false;
            context.notify(GroupRecord::Drain);
        }
    }
}

/// The host keeps a running call's payload too. `maxInFlight` bounds those, if it is set.
fn holds_too_much(calls: &Calls, config: &Config) -> bool {
    let is_unlimited = config.max_in_flight == usize::MAX;
    let bytes = if is_unlimited { calls.awaited_bytes() } else { calls.waiting_bytes() };
    bytes >= DRAIN_AT_BYTES
}

/// Waiting calls that are as good as handed over: a worker is starting for them or, without a queue,
/// they are in middleware and a place is free.
fn allowance(calls: &Calls, workers: &Workers, config: &Config) -> usize {
    if workers.is_empty() && workers.slots_in_use() == 0 {
        return workers.slots().len();
    }
    let is_first_start = |slot: &&Slot| {
        let has_no_server = workers.server_of(slot).is_none() || workers.awaits_restart(slot);
        slot.is_in_use() && slot.history().recent() == 0 && has_no_server
    };
    let free = if config.max_queue == 0 { free_places(calls, workers, config) } else { 0 };
    workers.slots().iter().filter(is_first_start).count() + free.min(calls.in_middleware())
}

/// Whether one more call would not have to wait in a full queue.
fn takes_another(calls: &Calls, workers: &Workers, config: &Config) -> bool {
    if calls.awaited() == 0 {
        return true;
    }
    let goes_straight_to_a_worker = config.max_queue == 0 && calls.queues().is_empty();
    goes_straight_to_a_worker && free_places(calls, workers, config) > calls.in_middleware()
}

fn free_places(calls: &Calls, workers: &Workers, config: &Config) -> usize {
    let by_slot = workers.slots().iter().map(|slot| workers.free_places(slot, calls, config));
    by_slot.fold(0, usize::saturating_add)
}
