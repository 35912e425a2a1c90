//! Time in which the host was frozen, or a debugger held the worker.

use super::rig::*;

#[test]
fn a_frozen_host_costs_a_call_at_most_one_beat() {
    let mut rig = Rig::started(json!({ "unresponsiveAfter": 5000 }));
    let call = rig.run(within(1000));
    rig.pass(450);
    rig.now += Span::secs(3600);
    rig.pass(450);
    assert_eq!((rig.outcome(call), rig.killed.len()), (json!("pending"), 0));
    rig.pass(100);
    assert_eq!(rig.outcome(call)["type"], "timedOut");
}

#[test]
fn nor_does_it_use_up_a_start_or_a_drain() {
    let mut rig = Rig::cold(json!({}));
    let call = rig.send(once());
    rig.close(true);
    rig.now += Span::secs(3600);
    rig.pass(9000);
    rig.ready(1);
    rig.complete(call);
    assert_eq!((rig.outcome(call), rig.killed.len()), (json!("returned"), 0));
    let now = rig.now;
    let has_time_left =
        |it: &ToWorker| matches!(it, ToWorker::Shutdown { deadline, .. } if *deadline > now);
    assert!(rig.frames_to(1).any(has_time_left));
}

#[test]
fn a_breakpoint_stops_that_workers_clocks() {
    let mut rig = Rig::started(json!({ "unresponsiveAfter": 2000 }));
    let call = rig.run(within(1000));
    rig.pass(600);
    rig.feed(1, Event::Paused);
    rig.pass(60_000);
    rig.feed(1, Event::Resumed);
    rig.pass(399);
    assert_eq!((rig.outcome(call), rig.killed.len()), (json!("pending"), 0));
    rig.pass(1);
    assert_eq!(rig.outcome(call)["type"], "timedOut");
}

#[test]
fn a_paused_worker_is_still_killed_when_it_does_not_close() {
    let mut rig = Rig::started(json!({}));
    rig.feed(1, Event::Paused);
    rig.close(false);
    rig.pass(10_000);
    assert_eq!(rig.killed, [1]);
}
