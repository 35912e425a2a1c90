//! Leases: a place on one worker that the user keeps, and calls that go to that worker or to none.
//!
//! A lease waits and is dispatched as a call is, and `calls/leases.rs` makes it look like one that
//! runs. So reloading, recycling, shrinking, eviction and draining need no rule for it.

use super::calls::Calls;
use super::context::Context;
use super::workers::Workers;
use super::{CallId, ExitCause, GenerationId, GroupRecord, Rejection, dispatch, stalled_streams};

pub fn grant(
    context: &mut Context,
    calls: &mut Calls,
    workers: &Workers,
    lease: CallId,
    on: GenerationId,
) {
    calls.grant(lease, on, context.now());
    stalled_streams::note_pause(context);
    context.notify(GroupRecord::LeaseGranted { lease, pid: workers[on].pid() });
}

/// Hands a new call to the worker of its lease, past the queue.
pub fn run(
    context: &mut Context,
    calls: &mut Calls,
    workers: &mut Workers,
    id: CallId,
    lease: CallId,
) {
    match calls.worker_of_lease(lease) {
        Some(generation) => dispatch::hand_over(context, calls, workers, generation, id),
        None => calls.reject(context, id, Rejection::LeaseEnded { cause: None }),
    }
}

/// Ends the leases on a worker that runs no more calls, and that has not crashed.
pub fn end_all(context: &mut Context, calls: &mut Calls, on: GenerationId, cause: ExitCause) {
    for lease in calls.leases_on(on) {
        calls.reject(context, lease, Rejection::LeaseEnded { cause: Some(cause) });
    }
}
