//! How many slots of a pool are in use: more while calls wait, fewer once workers have been idle.
//!
//! Growing and shrinking go by the same number, or a worker would come and go without end.

use super::calls::{Calls, QueueId};
use super::clock::Time;
use super::context::Context;
use super::timers::Timer;
use super::workers::Workers;
use crate::time::Span;

/// With `idleTimeoutMs: 0`, a busy worker would otherwise be looked at without pause.
const SHORTEST_IDLE_CHECK: Span = Span::millis(10);

/// `least` is how many slots are wanted however few calls there are.
pub fn grow(calls: &Calls, workers: &mut Workers, least: usize) {
    let slots = 0..workers.slots().len();
    for index in slots.clone().filter(|&index| calls.queues().len_for(QueueId::Slot(index)) > 0) {
        workers.want_if_vacant(index);
    }
    let mut missing = slots_wanted(calls, least).saturating_sub(workers.slots_in_use());
    for index in slots {
        if missing > 0 && workers.slots()[index].is_vacant() {
            workers.want_if_vacant(index);
            missing -= 1;
        }
    }
}

pub fn shrink(context: &mut Context, calls: &Calls, workers: &mut Workers, least: usize) {
    let mut in_use = workers.slots_in_use();
    for index in (0..workers.slots().len()).rev() {
        if in_use <= context.config.min_workers {
            return;
        }
        let Some(server) = workers.server_of(&workers.slots()[index]) else { continue };
        let load = calls.load(server.id());
        let has_work = |queue| calls.queues().len_for(queue) > 0;
        let needed = !load.is_empty()
            || has_work(QueueId::Slot(index))
            || has_work(QueueId::AnySlot)
            || in_use <= slots_wanted(calls, least);
        let idle_since = server.serving_since().max(load.last_progress());
        if has_been_idle(context, (!needed).then_some(idle_since)) {
            workers.vacate(context, calls, index);
            in_use -= 1;
        }
    }
}

/// Whether `idleTimeoutMs` has passed. If not, it asks to look again. `since` is `None` while busy.
pub fn has_been_idle(context: &mut Context, since: Option<Time>) -> bool {
    let timeout = context.config.idle_timeout;
    let due = match since {
        Some(since) => since + timeout,
        // Looking again after a whole timeout spares every call the cost of moving a timer.
        None => context.after(timeout.max(SHORTEST_IDLE_CHECK)),
    };
    if due > context.now() {
        context.fire_by(Timer::Idle, due);
    }
    due <= context.now()
}

/// A handler that was given up on takes a worker as much as any.
fn slots_wanted(calls: &Calls, least: usize) -> usize {
    let for_one_slot = calls.queues().len() - calls.queues().len_for(QueueId::AnySlot);
    least.max(calls.len() - calls.in_middleware() - calls.in_leases() - for_one_slot)
}
