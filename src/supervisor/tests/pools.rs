//! Routing, growth and failure with several workers.

use super::rig::*;

fn pool_of(size: usize, mut changes: Value) -> Rig {
    changes["minWorkers"] = size.into();
    changes["maxWorkers"] = size.into();
    Rig::started(changes)
}

#[test]
fn a_call_goes_to_the_least_busy_worker() {
    let mut rig = pool_of(3, json!({}));
    let calls = [(); 5].map(|()| rig.send(once()));
    assert_eq!(calls.map(|call| rig.worker_of(call).unwrap()), [1, 2, 3, 1, 2]);
    rig.complete(calls[1]);
    rig.complete(calls[4]);
    let next = rig.send(once());
    assert_eq!(rig.worker_of(next), Some(2));
}

#[test]
fn a_crash_touches_one_worker_and_its_retry_goes_to_any() {
    let mut rig = pool_of(2, json!({ "maxInFlight": 1 }));
    let (victim, bystander) = (rig.run(retried(2)), rig.run(once()));
    rig.exit(1);
    rig.exit(3);
    rig.finish(bystander);
    assert_eq!(rig.outcome(bystander), "returned");
    assert_eq!(rig.assignments(victim), [(1, 1), (2, 2)]);
}

#[test]
fn an_elastic_pool_grows_with_load_and_shrinks_when_idle() {
    let mut rig = Rig::started(json!({ "maxWorkers": 3, "maxInFlight": 1, "idleTimeout": 1000 }));
    let calls = [(); 5].map(|()| rig.send(once()));
    assert_eq!(rig.newest(), 3);
    rig.ready(2);
    rig.ready(3);
    calls.into_iter().for_each(|call| rig.complete(call));
    rig.pass(999);
    assert_eq!(rig.status()["slotsInUse"], json!([0, 1, 2]));
    rig.pass(1);
    assert_eq!(rig.status()["slotsInUse"], json!([0]));
    assert_eq!([1, 2, 3].map(|id| rig.stopped(id).is_some()), [false, true, true]);
}

#[test]
fn long_calls_on_one_worker_do_not_make_another_come_and_go() {
    let mut rig = Rig::started(json!({ "maxWorkers": 2, "maxInFlight": 2, "idleTimeout": 1000 }));
    let calls = [rig.run(once()), rig.run(once())];
    rig.ready(2);
    rig.pass(10_000);
    assert_eq!((rig.newest(), rig.stopped(2)), (2, None));
    calls.into_iter().for_each(|call| rig.finish(call));
    rig.pass(1000);
    assert_eq!(rig.status()["slotsInUse"], json!([0]));
}

#[test]
fn affinity_waits_for_its_worker_unless_that_has_failed() {
    let mut rig = pool_of(3, json!({ "maxInFlight": 1, "restart": null }));
    let [first, second] = [(); 2].map(|()| rig.send(routed(Route::Affinity(4))));
    let pinned = rig.send(routed(Route::Slot(1)));
    assert_eq!((rig.worker_of(first), rig.worker_of(second)), (Some(2), None));
    rig.exit(2);
    assert_eq!(rig.worker_of(second), Some(3));
    assert_eq!(rig.outcome(pinned)["crashLoop"], true);
}

#[test]
fn a_pool_fails_when_all_its_workers_have() {
    let mut rig = pool_of(2, json!({ "restart": { "maxCrashes": 0 } }));
    rig.exit(1);
    assert_eq!((rig.state(), rig.group_records("failed").len()), (json!("ready"), 0));
    rig.exit(2);
    assert_eq!((rig.state(), rig.group_records("failed").len()), (json!("failed"), 1));
}

#[test]
fn with_fail_fast_one_worker_fails_the_pool() {
    let mut rig = pool_of(2, json!({ "failFast": true, "restart": { "maxCrashes": 0 } }));
    let elsewhere = rig.send(routed(Route::Slot(1)));
    rig.exit(1);
    assert_eq!((rig.state(), rig.stopped(2)), (json!("failed"), Some(Cause::Close)));
    assert_has(&rig.outcome(elsewhere), json!({ "crashLoop": true, "started": true }));
}

#[test]
fn one_worker_can_be_restarted() {
    let mut rig = pool_of(2, json!({}));
    let task = rig.restart(Some(1));
    rig.ready(3);
    rig.end(2, exit_code(0));
    assert_eq!((rig.task(task), rig.stopped(1), rig.newest()), (json!("done"), None, 3));
}
