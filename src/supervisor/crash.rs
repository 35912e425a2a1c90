//! What a crash means for its slot and for each of its calls. Every retry is decided here.
//!
//! Say that a worker dies with three calls:
//!
//! | Call | Strategy | Had started | So it is |
//! | --- | --- | --- | --- |
//! | A | `retry`, with an attempt left | yes | queued again, as a suspect |
//! | B | `reject` | yes | rejected |
//! | C | `retry` | no | queued again without using an attempt, as a suspect too |
//!
//! The slot is charged first, as `blame.rs` says. If that is one crash too many and the group fails,
//! A and C are rejected as well. The crash is then reported, before any rejection that it causes.
//! `isolation.rs` decides where the suspects run.

use std::sync::Arc;

use super::calls::{Call, Calls, Interrupted, Outlook, QueueId};
use super::context::Context;
use super::workers::{Generation, Role, Workers};
use super::{
    Cause, Config, Crash, CrashedCall, GroupRecord, Rejection, Route, Verdict, blame, dispatch,
};

/// A worker that has crashed, and what it left behind.
pub struct Death<'a> {
    pub worker: &'a Generation,
    pub crash: &'a Arc<Crash>,
    pub interrupted: &'a [Interrupted],
    /// It had started none of the work that waited for it.
    pub fruitless: bool,
    pub group_is_closing: bool,
}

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
    death: &Death,
) -> Consequences {
    let crash = death.crash;
    let failed_before = workers.failure(&context.config).is_some();
    let charged_slot = slot_to_charge(workers, death.worker);
    if let Some(slot) = charged_slot {
        let blame = blame::assign(&context.config, calls, death.interrupted, death.fruitless);
        workers.forget_crashes(slot, blame.crashes_to_forget);
        workers.record_crash(context, calls, slot, death.worker, blame.kind, crash);
    }
    let slot_failed = charged_slot.is_some_and(|slot| workers.slots()[slot].has_failed());
    let is_failed = workers.failure(&context.config).is_some();

    let outlook = if is_failed && context.config.restart.is_some() {
        Outlook::CrashLoop
    } else if is_failed || death.group_is_closing {
        Outlook::Ending
    } else {
        Outlook::Serving
    };
    let mut decisions = Vec::new();
    for &interrupted in death.interrupted {
        let call = &calls[interrupted.id];
        let needs_this_slot = matches!(call.route(), Route::Slot(_));
        let has_nowhere_to_go = is_failed || (slot_failed && needs_this_slot);
        let is_retried = !has_nowhere_to_go && runs_again(call, interrupted.started, death.worker);
        let rejection = if is_retried { None } else { Some(call.crashed(crash, outlook)) };
        decisions.push(Decision { call: interrupted, rejection });
    }
    if let Some(slot) = charged_slot {
        decisions.extend(end_queued_retries(&context.config, calls, workers, slot, crash));
    }

    let of_calls = decisions.iter().filter(|decision| !calls[decision.call.id].is_lease());
    context.notify(GroupRecord::Crash {
        crash: crash.clone(),
        fatal: slot_failed,
        recent_crashes: crash.slot.map_or(0, |slot| workers.slots()[slot].history().recent()),
        calls: of_calls.map(Decision::describe).collect(),
    });
    carry_out(context, calls, workers, decisions, crash);
    Consequences { charged_slot, slot_failed, group_failed: is_failed && !failed_before }
}

fn slot_to_charge(workers: &Workers, dead: &Generation) -> Option<usize> {
    if let Role::Slot(slot) = dead.role() {
        return Some(slot);
    }
    // A recycled worker's crash counts too, unless the host killed it for a call that was given up.
    let slot = dead.counts_for()?;
    if dead.was_stuck() || workers.slots()[slot].has_failed() { None } else { Some(slot) }
}

fn runs_again(call: &Call, started: bool, dead: &Generation) -> bool {
    if call.is_lease() || matches!(call.route(), Route::Lease(_)) {
        // What the user had in the process is gone.
        false
    } else if started {
        call.may_run_again()
    } else {
        // Behind a stuck handler, a call was only unlucky enough to be handed over.
        call.resends_unstarted() || dead.was_stuck()
    }
}

impl Decision {
    fn describe(&self) -> CrashedCall {
        let by_caller = matches!(self.rejection, Some(Rejection::Crashed { verdict, .. }) if verdict != Verdict::Final);
        let Interrupted { id, started } = self.call;
        CrashedCall { call: id, started, retried: self.rejection.is_none() || by_caller }
    }
}

fn carry_out(
    context: &mut Context,
    calls: &mut Calls,
    workers: &Workers,
    decisions: Vec<Decision>,
    crash: &Arc<Crash>,
) {
    // If no running call comes back, the cause of the crash is not among those that do.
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
    let crash_loop = workers.failure(config).is_some();
    let could_not_start = crash.start_failure.is_some();
    let mut decisions = Vec::new();
    if !crash_loop && !could_not_start {
        return decisions;
    }
    for id in calls.queues().in_order() {
        let Some(interruption) = calls[id].interrupted_by().cloned() else { continue };
        let waited_for_it = match calls[id].queue() {
            Some(QueueId::Slot(own)) => own == slot,
            Some(QueueId::AnySlot) | None => workers.serving() == 0,
        };
        let mut failed_start = None;
        if could_not_start && waited_for_it {
            calls.charge_attempt(id);
            failed_start = Some(crash.clone());
        }
        if crash_loop || !calls[id].may_run_again() {
            let outlook = if crash_loop { Outlook::CrashLoop } else { Outlook::Serving };
            let rejection =
                calls[id].crashed_after(calls[id].attempts(), &interruption, failed_start, outlook);
            let call = Interrupted { id, started: true };
            decisions.push(Decision { call, rejection: Some(rejection) });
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
    let fills_a_slot = |generation| matches!(workers[generation].role(), Role::Slot(_));
    let mut rejected = calls.in_order();
    rejected.retain(|&id| calls[id].generation().is_some_and(fills_a_slot));
    workers.retire_all(context, calls, Cause::Close);
    for id in rejected {
        // Its worker lives on for a moment and may start it, so it counts as started.
        let attempts = calls[id].attempts().max(1);
        let rejection = calls[id].crashed_after(attempts, crash, None, Outlook::CrashLoop);
        calls.reject(context, id, rejection);
    }
    context.notify(GroupRecord::Failed);
}
