//! The limits on a worker's memory: when it is measured, and what too much of it leads to.

use super::calls::{Calls, Load};
use super::clock::Time;
use super::context::Context;
use super::timers::{Timer, WorkerTimer};
use super::workers::{Generation, KillReason, Role, Workers};
use super::{Action, Cause, GenerationId, GroupRecord};
use crate::time::Span;

/// A handler can touch a few gigabytes a second, so it overshoots its limit by some tens of MiB.
const MEASURE_EVERY: Span = Span::millis(20);
/// For a worker that has no calls and does not grow. Fifty of those must cost under 0.1% of a core.
const MEASURE_AT_REST: Span = Span::secs(4);
/// An idle Node process moves by less than this.
const LEAST_GROWTH: u64 = 1 << 20;
/// A worker can go on loading after it is ready, as one that fetches a model does. Until it is this
/// old or has had a call, its size is what its script needs, and not a leak.
const FRESH_FOR: Span = Span::secs(60);
/// One or two fresh workers may outgrow the recycling limit by chance. After this many, all will.
const MOST_FRESH_RECYCLED: u32 = 3;

/// What is known of one worker's memory.
#[derive(Default)]
pub struct Footprint {
    ready_at: Time,
    /// `None` until it has been measured.
    peak: Option<u64>,
    grew_at: Time,
    /// It was past the recycling limit while fresh, so its replacement would be too.
    is_oversized: bool,
}

/// What a handle has learned of its limits. Each warning is given once.
#[derive(Default)]
pub struct Findings {
    fresh_recycled: u32,
    warned_of_size: bool,
    warned_of_blindness: bool,
}

/// The worker has become ready. It is measured before its first call, and from then on.
pub fn begin_watching(context: &mut Context, worker: &mut Generation) {
    if context.config.watches_memory() && worker.is_ready() {
        let now = context.now();
        *worker.footprint_mut() = Footprint { ready_at: now, grew_at: now, ..Footprint::default() };
        context.act(Action::Measure(worker.id()));
        measure_soon(context, worker.id());
    }
}

/// For a worker that has been handed a call, or is growing.
pub fn measure_soon(context: &mut Context, id: GenerationId) {
    if context.config.watches_memory() {
        context.fire_by(Timer::Worker(id, WorkerTimer::Memory), context.after(MEASURE_EVERY));
    }
}

/// Asks for a measurement, and returns when to take the next.
pub fn measure(context: &mut Context, calls: &Calls, worker: &Generation) -> Time {
    if worker.is_killed() {
        return Time::NEVER;
    }
    context.act(Action::Measure(worker.id()));
    let load = calls.load(worker.id());
    if load.owes_answers() {
        return context.after(MEASURE_EVERY);
    }
    // Waiting for as long as it has been quiet doubles the pause each time.
    let quiet_for = context.now() - load.last_progress().max(worker.footprint().grew_at);
    if quiet_for < MEASURE_AT_REST {
        context.after(quiet_for.max(MEASURE_EVERY))
    } else {
        // A wake-up costs more than a measurement, so all workers at rest share one.
        context.now().next_multiple_of(MEASURE_AT_REST)
    }
}

pub fn measured(
    context: &mut Context,
    calls: &Calls,
    workers: &mut Workers,
    id: GenerationId,
    bytes: u64,
) {
    let footprint = workers[id].footprint_mut();
    let is_first = footprint.peak.is_none();
    if footprint.peak.is_none_or(|peak| bytes >= peak + LEAST_GROWTH) {
        footprint.peak = Some(bytes);
        footprint.grew_at = context.now();
        measure_soon(context, id);
    }
    let exceeds = |limit: Option<f64>| limit.is_some_and(|limit| bytes as f64 > limit);
    if exceeds(context.config.max_memory_bytes) {
        workers[id].kill(context, Some(KillReason::MemoryLimit));
    } else if exceeds(context.config.recycle_memory_bytes) && workers[id].is_ready() {
        let load = calls.load(id);
        if is_first || outgrows_limit_as_others_did(context, workers[id].footprint(), load) {
            workers[id].footprint_mut().is_oversized = true;
            if !std::mem::replace(&mut context.memory.warned_of_size, true) {
                context.notify(GroupRecord::FreshWorkerTooLarge { resident_bytes: bytes });
            }
        }
        recycle(context, calls, workers, id);
    }
}

/// The system gave no measurement. After a good one, that only means that the worker is ending.
pub fn not_measured(context: &mut Context, worker: &Generation) {
    if worker.is_ready()
        && worker.footprint().peak.is_none()
        && !std::mem::replace(&mut context.memory.warned_of_blindness, true)
    {
        context.notify(GroupRecord::MemoryUnmeasurable);
    }
}

fn is_fresh(context: &Context, footprint: &Footprint, load: &Load) -> bool {
    load.handed_total() == 0 && context.now() - footprint.ready_at < FRESH_FOR
}

fn outgrows_limit_as_others_did(context: &Context, footprint: &Footprint, load: &Load) -> bool {
    is_fresh(context, footprint, load) && context.memory.fresh_recycled >= MOST_FRESH_RECYCLED
}

fn recycle(context: &mut Context, calls: &Calls, workers: &mut Workers, id: GenerationId) {
    let (footprint, load) = (workers[id].footprint(), calls.load(id));
    // Replacing it before it has been used would go on for ever.
    if footprint.is_oversized && load.handed_total() == 0 {
        return;
    }
    let was_fresh = is_fresh(context, footprint, load);
    match workers[id].role() {
        Role::Slot(_) => workers.recycle(context, calls, id, Cause::Recycle),
        Role::Spare => workers.retire(context, calls, id, Cause::Recycle),
        Role::Candidate(_) | Role::Retired { .. } => return,
    }
    context.memory.fresh_recycled += u32::from(was_fresh);
}
