//! Where the suspects of a crash run, and who may join them.

use super::rig::*;

fn pool(changes: Value) -> Rig {
    let mut changes = changes;
    changes["minWorkers"] = 2.into();
    changes["maxWorkers"] = 2.into();
    Rig::started(changes)
}

/// A retry that its caller sends, which is a suspect without a crash here.
fn suspect(earlier: u32) -> CallSpec {
    CallSpec { earlier_attempts: Some(earlier), ..retried(3) }
}

#[test]
fn retries_with_attempts_to_spare_run_together_and_no_new_call_joins_them() {
    let mut rig = Rig::started(json!({}));
    let retries = [(); 2].map(|()| rig.run(retried(3)));
    rig.exit(1);
    rig.ready(2);
    let fresh = rig.send(once());
    assert_eq!(rig.handed_to(2), retries);
    rig.complete(retries[0]);
    assert_eq!(rig.worker_of(fresh), None);
    rig.complete(retries[1]);
    assert_eq!(rig.worker_of(fresh), Some(2));
}

#[test]
fn no_suspect_joins_a_last_retry() {
    let mut rig = Rig::started(json!({}));
    let (last, _other) = (rig.run(retried(2)), rig.run(retried(3)));
    rig.exit(1);
    rig.ready(2);
    rig.pass(5000);
    assert_eq!(rig.handed_to(2), [last]);
}

#[test]
fn an_only_attempt_that_has_not_started_is_no_last_retry() {
    let mut rig = Rig::started(json!({}));
    let (retry, unstarted) = (rig.run(retried(3)), rig.send(retried(1)));
    rig.exit(1);
    rig.ready(2);
    assert_eq!([retry, unstarted].map(|call| rig.worker_of(call)), [Some(2); 2]);
}

#[test]
fn calls_that_come_back_without_a_running_one_are_no_suspects() {
    let mut rig = Rig::started(json!({}));
    let (_rejected, resent) = (rig.run(once()), rig.send(retried(2)));
    rig.exit(1);
    rig.ready(2);
    let fresh = rig.send(once());
    assert_eq!(rig.handed_to(2), [resent, fresh]);
}

#[test]
fn the_least_busy_worker_is_set_aside_for_a_last_retry_which_waits_out_the_isolation() {
    let mut rig = pool(json!({}));
    for _ in 0..3 {
        rig.run(once());
    }
    let last = rig.send(suspect(2));
    let fresh = [(); 2].map(|()| rig.send(once()));
    assert_eq!(fresh.map(|call| rig.worker_of(call)), [Some(1); 2]);
    rig.pass(999);
    assert_eq!(rig.worker_of(last), None);
    rig.pass(1);
    assert_eq!(rig.worker_of(last), Some(2));
}

#[test]
fn a_suspect_for_one_slot_sets_that_worker_aside() {
    let mut rig = pool(json!({}));
    for _ in 0..3 {
        rig.run(once());
    }
    let retry = rig.send(CallSpec { route: Route::Slot(0), ..suspect(1) });
    assert_eq!(rig.worker_of(retry), Some(1));
    let last = rig.send(CallSpec { route: Route::Slot(1), ..suspect(2) });
    let fresh = rig.send(once());
    assert_eq!([last, fresh].map(|call| rig.worker_of(call)), [None; 2]);
}

#[test]
fn a_busy_worker_takes_the_suspects_if_the_replacement_cannot_start() {
    let mut rig = pool(json!({}));
    let (retry, _bystander) = (rig.run(retried(3)), rig.run(once()));
    rig.exit(1);
    assert_eq!(rig.assignments(retry).len(), 1);
    rig.exit(3);
    assert_eq!(rig.assignments(retry), [(1, 1), (2, 2)]);
}

#[test]
fn after_the_isolation_a_call_with_a_priority_passes_the_suspects() {
    let mut rig = Rig::started(json!({ "maxInFlight": 2 }));
    let first = rig.run(suspect(1));
    rig.run(suspect(1));
    let (third, urgent) = (rig.send(suspect(1)), rig.send(CallSpec { priority: 1.0, ..once() }));
    rig.pass(1000);
    rig.finish(first);
    assert_eq!([third, urgent].map(|call| rig.worker_of(call)), [None, Some(1)]);
}

#[test]
fn an_isolation_ends_with_its_suspects_so_that_the_next_has_its_full_length() {
    let mut rig = Rig::started(json!({}));
    let first = rig.run(suspect(1));
    rig.pass(600);
    rig.finish(first);
    rig.run(suspect(1));
    let fresh = rig.send(once());
    rig.pass(999);
    assert_eq!(rig.worker_of(fresh), None);
    rig.pass(1);
    assert_eq!(rig.worker_of(fresh), Some(1));
}
