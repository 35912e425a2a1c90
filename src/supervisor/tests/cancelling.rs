//! Aborts, and the grace that an abandoned handler gets.

use super::rig::*;

#[test]
fn a_queued_call_is_never_handed_over() {
    let mut rig = Rig::started(json!({ "maxInFlight": 1 }));
    let [first, aborted, last] = [(); 3].map(|()| rig.send(once()));
    rig.abort(aborted);
    rig.complete(first);
    assert_eq!(rig.handed_to(1), [first, last]);
}

#[test]
fn a_handler_that_ends_within_the_grace_keeps_its_worker() {
    let mut rig = Rig::started(json!({}));
    let call = rig.run(once());
    rig.abort(call);
    assert!(
        rig.frames_to(1).any(|frame| matches!(frame, ToWorker::Cancel { timed_out: false, .. }))
    );
    rig.pass(4999);
    rig.finish(call);
    rig.pass(60_000);
    assert_eq!(rig.newest(), 1);
    assert_eq!(rig.outcome(call), "pending", "the user has settled it already");
}

#[test]
fn a_call_that_only_waited_on_the_worker_says_nothing_against_the_worker() {
    let mut rig = Rig::started(json!({}));
    let (long, waiting) = (rig.run(once()), rig.send(once()));
    rig.abort(waiting);
    rig.pass(60_000);
    rig.finish(long);
    rig.finish_with(waiting, Outcome::Skipped);
    assert_eq!((rig.newest(), rig.killed.len()), (1, 0));
}

#[test]
fn a_live_worker_is_replaced_gracefully_after_the_grace() {
    let mut rig = Rig::started(json!({ "cancelGrace": 200 }));
    let (stubborn, neighbour) = (rig.run(once()), rig.run(once()));
    rig.abort(stubborn);
    rig.pass_alive(1, 199);
    assert_eq!(rig.newest(), 1);
    rig.pass_alive(1, 1000);
    assert_eq!((rig.newest(), rig.stopped(1)), (2, None));
    rig.finish(neighbour);
    assert_eq!((rig.stopped(1), rig.killed.len()), (Some(Cause::Stuck), 0));
}

#[test]
fn a_blocked_worker_is_killed_free_of_charge_and_its_unstarted_calls_are_resent() {
    for with_running_neighbour in [false, true] {
        let mut rig = Rig::started(json!({ "cancelGrace": 200, "restart": null }));
        let neighbour = with_running_neighbour.then(|| rig.run(once()));
        rig.run(within(100));
        let waiting = rig.send(once());
        rig.pass(300);
        assert_eq!(rig.killed, [1]);
        rig.end(1, sigkill());
        rig.ready(2);
        assert_eq!(rig.assignments(waiting), [(1, 1), (2, 1)]);
        assert_eq!(rig.state(), "ready");
        if let Some(neighbour) = neighbour {
            assert_has(&rig.outcome(neighbour), json!({ "type": "crashed", "started": true }));
        }
    }
}
