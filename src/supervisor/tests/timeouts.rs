//! When a call's clock runs.

use super::rig::*;

#[test]
fn the_clock_runs_from_the_handlers_start() {
    let mut rig = Rig::started(json!({}));
    let call = rig.send(within(100));
    rig.pass(60);
    rig.begin(call);
    rig.pass(99);
    assert_eq!(rig.outcome(call), "pending");
    rig.pass(1);
    assert_has(&rig.outcome(call), json!({ "type": "timedOut", "stage": "handler" }));
    assert!(
        rig.frames_to(1).any(|frame| matches!(frame, ToWorker::Cancel { timed_out: true, .. }))
    );
    rig.finish(call);
    assert_has(&rig.snapshot()["totals"], json!({ "timedOut": 1, "failed": 1, "completed": 0 }));
}

#[test]
fn time_behind_other_calls_is_free_in_the_queue_and_on_the_worker() {
    for max_in_flight in [1, 2] {
        let mut rig = Rig::started(json!({ "maxInFlight": max_in_flight }));
        let (long, short) = (rig.run(once()), rig.send(within(100)));
        rig.pass(5050);
        rig.finish(long);
        rig.pass(99);
        assert_eq!(rig.outcome(short), "pending");
        rig.pass(1);
        assert_has(&rig.outcome(short), json!({ "type": "timedOut", "stage": "start" }));
    }
}

#[test]
fn each_attempt_gets_the_whole_timeout() {
    let mut rig = Rig::started(json!({}));
    let call = rig.run(CallSpec { timeout: Span::millis(100), ..retried(3) });
    rig.pass(90);
    rig.exit(1);
    rig.pass(500);
    rig.ready(2);
    rig.begin(call);
    rig.pass(99);
    assert_eq!(rig.outcome(call), "pending");
    rig.pass(1);
    assert_eq!(rig.outcome(call)["type"], "timedOut");
}

#[test]
fn time_that_the_host_cost_does_not_count() {
    let mut rig = Rig::started(json!({}));
    let call = rig.run(within(100));
    rig.pass(80);
    rig.wait_for_host(50);
    rig.pass(69);
    assert_eq!(rig.outcome(call), "pending");
    rig.pass(1);
    assert_eq!(rig.outcome(call)["type"], "timedOut");
}

#[test]
fn only_the_longest_wait_for_the_host_is_made_up_for() {
    let mut rig = Rig::started(json!({}));
    let call = rig.run(within(100));
    for wait in [30, 40, 30, 39] {
        rig.pass(wait);
        rig.wait_for_host(wait);
    }
    assert_eq!(rig.outcome(call), "pending");
    rig.pass(1);
    assert_eq!(rig.outcome(call)["type"], "timedOut");
}

#[test]
fn an_idle_worker_needs_no_timer() {
    let mut rig = Rig::started(json!({}));
    let call = rig.send(within(100));
    rig.complete(call);
    rig.pass(10_000);
    assert_eq!(rig.supervisor.next_deadline(), MachineTime::NEVER);
}
