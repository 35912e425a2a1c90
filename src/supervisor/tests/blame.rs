//! Which crashes count against a worker.

use super::rig::*;

fn recent_crashes(rig: &Rig) -> Vec<u64> {
    let records = rig.group_records("crash");
    records.iter().map(|record| record["recentCrashes"].as_u64().unwrap()).collect()
}

/// Has the call crash its worker until it is rejected.
fn poison(rig: &mut Rig, spec: CallSpec) -> Value {
    let call = rig.send(spec);
    while rig.outcome(call) == "pending" {
        rig.begin(call);
        crash(rig, rig.worker_of(call).unwrap());
    }
    rig.outcome(call)
}

/// Ends a worker, and returns how long its replacement took to be launched.
fn crash(rig: &mut Rig, worker: GenerationId) -> u64 {
    let before = rig.newest();
    rig.exit(worker);
    let mut waited = 0;
    while rig.newest() == before && rig.state() != "failed" {
        rig.pass(1);
        waited += 1;
    }
    if rig.newest() > before {
        rig.ready(rig.newest());
    }
    waited
}

#[test]
fn the_example_in_the_crash_history_holds() {
    let mut rig = Rig::started(json!({ "restart": { "maxCrashes": 3 } }));
    let mut waits = vec![crash(&mut rig, 1)];
    let call = rig.send(retried(3));
    for worker in 2..=4 {
        rig.begin(call);
        waits.push(crash(&mut rig, worker));
    }
    waits.push(crash(&mut rig, 5));
    rig.exit(6);
    assert_eq!(waits, [0, 100, 200, 0, 100]);
    assert_eq!((recent_crashes(&rig), rig.state()), (vec![1, 2, 2, 2, 3, 4], json!("failed")));
}

#[test]
fn a_call_with_more_attempts_than_max_crashes_fails_its_worker() {
    for (attempts, counts, fails) in [(3, vec![1, 2, 1], false), (4, vec![1, 2, 3, 4], true)] {
        let mut rig = Rig::started(json!({ "restart": { "maxCrashes": 3 } }));
        assert_eq!(poison(&mut rig, retried(attempts))["crashLoop"], fails);
        assert_eq!(recent_crashes(&rig), counts);
    }
}

#[test]
fn without_reset_on_success_every_attempt_counts() {
    let mut rig = Rig::started(json!({ "restart": { "resetOnSuccess": false } }));
    poison(&mut rig, retried(3));
    assert_eq!(recent_crashes(&rig), [1, 2, 3]);
}

#[test]
fn a_call_that_is_not_retried_leaves_a_crash_that_no_later_call_takes_over() {
    let mut rig = Rig::started(json!({}));
    for earlier_attempts in [None, Some(0)] {
        poison(&mut rig, CallSpec { earlier_attempts, ..once() });
    }
    poison(&mut rig, CallSpec { earlier_attempts: Some(2), ..retried(3) });
    assert_eq!(recent_crashes(&rig), [1, 2, 3]);
}

#[test]
fn the_attempts_of_a_caller_that_retries_by_itself_count_as_one_crash() {
    let mut rig = Rig::started(json!({}));
    for earlier in 0..3 {
        poison(&mut rig, CallSpec { earlier_attempts: Some(earlier), ..retried(3) });
    }
    assert_eq!(recent_crashes(&rig), [1, 2, 1]);
}

#[test]
fn a_call_takes_the_blame_for_no_more_crashes_than_its_own() {
    let mut rig = Rig::started(json!({}));
    for worker in 1..=3 {
        let call = rig.run(retried(2));
        rig.exit(worker);
        rig.abort(call);
        rig.pass(2000);
        rig.ready(worker + 1);
    }
    poison(&mut rig, retried(2));
    assert_eq!(recent_crashes(&rig), [1, 2, 3, 4, 3]);
}

#[test]
fn a_recycled_workers_crash_counts_and_leaves_its_successor_in_place() {
    let mut rig = Rig::started(json!({ "recycleMessages": 1 }));
    rig.run(once());
    rig.ready(2);
    rig.exit(1);
    assert_eq!((recent_crashes(&rig), rig.newest(), rig.state()), (vec![1], 2, json!("ready")));
}

#[test]
fn the_kill_of_a_stuck_worker_does_not_count() {
    let mut rig = Rig::started(json!({ "cancelGrace": 100 }));
    let (_stuck, bystander, behind) = (rig.run(within(10)), rig.run(once()), rig.send(once()));
    rig.pass(1000);
    rig.end(1, sigkill());
    rig.ready(2);
    assert_eq!(recent_crashes(&rig), [0]);
    assert_eq!(
        (&rig.outcome(bystander)["type"], rig.worker_of(behind)),
        (&json!("crashed"), Some(2))
    );
}

#[test]
fn a_recycled_workers_crash_does_not_count_against_a_slot_that_has_failed() {
    let mut rig = Rig::started(json!({ "recycleMessages": 1, "restart": { "maxCrashes": 0 } }));
    rig.run(once());
    rig.exit(2);
    rig.exit(1);
    assert_eq!((recent_crashes(&rig), rig.group_records("failed").len()), (vec![1, 1], 1));
}

#[test]
fn failed_starts_go_on_backing_off_although_each_has_aged_out() {
    let mut rig = Rig::started(json!({ "restart": { "window": 1 } }));
    rig.exit(1);
    rig.pass(10);
    rig.exit(2);
    rig.pass(99);
    assert_eq!(rig.newest(), 2);
    rig.pass(1);
    assert_eq!(rig.newest(), 3);
}

#[test]
fn a_start_gives_a_failed_worker_a_clean_history() {
    let mut rig = Rig::started(json!({ "restart": { "maxCrashes": 0 } }));
    rig.exit(1);
    rig.start();
    rig.ready(2);
    assert_has(&rig.snapshot()["workers"][0], json!({ "state": "ready", "recentCrashes": 0 }));
}

#[test]
fn a_spare_that_dies_is_replaced_with_a_backoff_of_its_own() {
    let mut rig = Rig::started(json!({ "standby": 1 }));
    rig.exit(2);
    rig.exit(3);
    rig.pass(99);
    assert_eq!(rig.newest(), 3);
    rig.pass(1);
    assert_eq!((rig.newest(), recent_crashes(&rig)), (4, vec![]));
}
