//! The limits on a worker's memory: when it is measured, and what too much of it leads to.

use super::calls::Calls;
use super::clock::Time;
use super::context::Context;
use super::timers::{Timer, WorkerTimer};
use super::workers::{Generation, KillReason, Workers};
use super::{Action, Cause, GenerationId};
use crate::time::Span;

/// A handler can touch a few gigabytes a second, so it overshoots its limit by some tens of MiB.
const MEASURE_EVERY: Span = Span::millis(20);

/// The worker's memory is measured from now until it has no calls.
pub fn start_measuring(context: &mut Context, id: GenerationId) {
    if context.config.watches_memory() {
        context.fire_by(Timer::Worker(id, WorkerTimer::Memory), context.after(MEASURE_EVERY));
    }
}

/// Asks for a measurement, and returns when to take the next.
pub fn measure(context: &mut Context, calls: &Calls, worker: &Generation) -> Time {
    context.act(Action::Measure(worker.id()));
    let is_busy = !calls.load(worker.id()).is_empty() && !worker.is_killed();
    if is_busy { context.after(MEASURE_EVERY) } else { Time::NEVER }
}

pub fn measured(
    context: &mut Context,
    calls: &Calls,
    workers: &mut Workers,
    id: GenerationId,
    bytes: u64,
) {
    let exceeds = |limit: Option<f64>| limit.is_some_and(|limit| bytes as f64 > limit);
    if exceeds(context.config.max_memory_bytes) {
        workers[id].kill(context, Some(KillReason::MemoryLimit));
    } else if exceeds(context.config.recycle_memory_bytes) {
        workers.recycle(context, calls, id, Cause::Recycle);
    }
}
