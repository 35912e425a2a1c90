//! What a crash means for its slot and for each of its calls. Every retry is decided here.
//!
//! The slot is charged first, since a call is not retried in a group that has failed. The crash is
//! then reported, before any of the rejections that it causes.

use std::sync::Arc;

use super::calls::{Calls, Interrupted, QueueId};
use super::context::Context;
use super::workers::{CrashKind, Generation, Role, Workers};
use super::{Config, Crash, CrashedCall, GroupRecord, Rejection, Route, dispatch};

/// What the crash did beyond its own calls.
pub struct Consequences {
    /// The slot that it was counted against, if any.
    pub charged_slot: Option<usize>,
    pub slot_failed: bool,
    /// The group has failed with this crash, and had not before.
    pub group_failed: bool,
}

/// What becomes of one call. Without a rejection it is queued again.
struct Decision {
    call: Interrupted,
    rejection: Option<Rejection>,
}

pub fn handle(
    context: &mut Context,
    calls: &mut Calls,
    workers: &mut Workers,
    dead: &Generation,
    kind: CrashKind,
    interrupted: &[Interrupted],
    crash: &Arc<Crash>,
) -> Consequences {
    let charged_slot = match dead.role() {
        Role::Slot(slot) => Some(slot),
        _ => dead.counts_for().filter(|&at| !dead.was_stuck() && !workers.slots()[at].has_failed()),
    };
    let failed_before = workers.failure(&context.config).is_some();
    if let Some(slot) = charged_slot {
        let kind = blame_call(&context.config, calls, workers, slot, interrupted, kind);
        workers.record_crash(context, calls, slot, dead, kind, crash);
    }
    let slot_failed = charged_slot.is_some_and(|slot| workers.slots()[slot].has_failed());
    let is_failed = workers.failure(&context.config).is_some();

    let crash_loop = is_failed && context.config.restart.is_some();
    let decide = |&it: &Interrupted| {
        let call = &calls[it.id];
        let has_nowhere_to_go =
            is_failed || (slot_failed && matches!(call.route(), Route::Slot(_)));
        let runs_again = match it.started {
            true => call.may_run_again(),
            false => call.resends_unstarted() || dead.was_stuck(),
        };
        let rejection = (has_nowhere_to_go || !runs_again).then(|| call.crashed(crash, crash_loop));
        Decision { call: it, rejection }
    };
    let mut decisions: Vec<_> = interrupted.iter().map(decide).collect();
    if let Some(slot) = charged_slot.filter(|_| is_failed || crash.start_failure.is_some()) {
        decisions.extend(end_queued_retries(&context.config, calls, workers, slot, crash));
    }

    let describe = |&Decision { call: Interrupted { id, started }, ref rejection }: &Decision| {
        let by_caller = (started || is_failed) && calls[id].is_retried_by_caller();
        CrashedCall { call: id, started, retried: rejection.is_none() || by_caller }
    };
    context.notify(GroupRecord::Crash {
        crash: crash.clone(),
        fatal: slot_failed,
        recent_crashes: crash.slot.map_or(0, |slot| workers.slots()[slot].history().recent()),
        calls: decisions.iter().map(describe).collect(),
    });
    let any_retry = decisions.iter().any(|it| it.call.started && it.rejection.is_none());
    for Decision { call, rejection } in decisions {
        if let Some(rejection) = rejection {
            calls.reject(context, call.id, rejection);
            continue;
        }
        if any_retry {
            calls.mark_suspect(call, crash);
        }
        dispatch::enqueue(context, calls, workers, call.id);
    }
    Consequences { charged_slot, slot_failed, group_failed: is_failed && !failed_before }
}

/// A call that has crashed its last retry takes the blame for its earlier crashes. Returns what the
/// crash counts as, which is `kind` if no retry is involved.
fn blame_call(
    config: &Config,
    calls: &Calls,
    workers: &mut Workers,
    slot: usize,
    interrupted: &[Interrupted],
    kind: CrashKind,
) -> CrashKind {
    // Without `resetOnSuccess` the user has asked for every crash to count.
    let policy = config.restart.filter(|it| it.reset_on_success && kind != CrashKind::Fruitless);
    let Some(policy) = policy else { return kind };
    let running = || interrupted.iter().filter(|it| it.started).map(|it| &calls[it.id]);
    let exhausted = running().filter(|call| !call.has_attempts_left());
    match exhausted.map(|call| call.all_attempts() - 1).max().unwrap_or(0) {
        0 if running().any(|it| it.may_run_again() || it.is_retried_by_caller()) => {
            CrashKind::Retried
        }
        0 => kind,
        earlier if earlier as usize >= policy.max_crashes => CrashKind::Retried,
        earlier => {
            workers.forget_crashes(slot, earlier);
            CrashKind::LastRetry
        }
    }
}

/// The queued retries that cannot happen: all if the group has failed, and otherwise those whose
/// last attempt was the replacement that could not start.
fn end_queued_retries(
    config: &Config,
    calls: &mut Calls,
    workers: &Workers,
    slot: usize,
    crash: &Arc<Crash>,
) -> Vec<Decision> {
    let (crash_loop, others_serve) = (workers.failure(config).is_some(), workers.serving() > 0);
    let mut decisions = Vec::new();
    for id in calls.queues().in_order() {
        let Some(interruption) = calls[id].interrupted_by().cloned() else { continue };
        let waits_for_it = match calls[id].queue() {
            Some(QueueId::Slot(own)) => own == slot,
            _ => !others_serve,
        };
        let failed_start = (waits_for_it && crash.start_failure.is_some()).then(|| crash.clone());
        if failed_start.is_some() {
            calls.charge_attempt(id);
        }
        if crash_loop || !calls[id].may_run_again() {
            let (crash, attempts) = (interruption, calls[id].attempts());
            let rejection =
                Rejection::Crashed { crash, failed_start, attempts, started: true, crash_loop };
            decisions.push(Decision {
                call: Interrupted { id, started: true },
                rejection: Some(rejection),
            });
        }
    }
    decisions
}

/// After a slot has failed: moves each queued call to a slot that can take it, or rejects it.
pub fn reroute_queued(context: &mut Context, calls: &mut Calls, workers: &Workers) {
    for id in calls.queues().in_order() {
        calls.dequeue(id);
        dispatch::enqueue(context, calls, workers, id);
    }
}

/// Ends the processes of a failed group and rejects their calls. A process that was replaced before
/// has no part in the failure, and finishes what it has.
pub fn fail_group(
    context: &mut Context,
    calls: &mut Calls,
    workers: &mut Workers,
    crash: &Arc<Crash>,
) {
    let mut rejected = calls.in_order();
    rejected.retain(|&id| {
        let worker = calls[id].generation().and_then(|generation| workers.get(generation));
        worker.is_some_and(|worker| matches!(worker.role(), Role::Slot(_)))
    });
    workers.retire_all(context, calls);
    for id in rejected {
        // Its worker lives on for a moment and may start it, so it counts as started.
        let rejection = Rejection::Crashed {
            crash: crash.clone(),
            failed_start: None,
            attempts: calls[id].attempts().max(1),
            started: true,
            crash_loop: true,
        };
        calls.reject(context, id, rejection);
    }
    context.notify(GroupRecord::Failed);
}
