//! Leases: their place on a worker, their calls, and how they end.

use super::rig::*;

fn acquire(rig: &mut Rig) -> Sent {
    rig.send(CallSpec { is_lease: true, ..within(5000) })
}

fn in_lease(lease: Sent) -> CallSpec {
    CallSpec { route: Route::Lease(lease.id), ..retried(3) }
}

fn granted_on(rig: &Rig, lease: Sent) -> Option<u64> {
    let granted = rig.group_records("leaseGranted");
    granted.iter().find(|record| record["lease"] == lease.id)?["pid"].as_u64()
}

fn one_place(mut changes: Value) -> Rig {
    changes["maxInFlight"] = 1.into();
    Rig::started(changes)
}

#[test]
fn a_lease_waits_in_the_queue_takes_one_place_and_runs_all_its_calls_there() {
    let mut rig = one_place(json!({ "maxQueue": 1 }));
    let before = rig.run(once());
    let lease = acquire(&mut rig);
    assert_eq!(granted_on(&rig, lease), None);
    rig.finish(before);
    let outsider = rig.send(once());
    let own = [(); 3].map(|()| rig.send(in_lease(lease)));
    assert_eq!(rig.handed_to(1)[1..], own);
    for call in own {
        rig.complete(call);
    }
    rig.pass(60_000);
    assert_eq!((rig.outcome(lease), rig.worker_of(outsider)), (json!("pending"), None));
    rig.abort(lease);
    assert_eq!(rig.worker_of(outsider), Some(1));
    assert_has(&rig.snapshot()["totals"], json!({ "sent": 5, "completed": 4, "failed": 0 }));
}

#[test]
fn a_call_that_outlives_its_lease_keeps_the_place() {
    let mut rig = one_place(json!({}));
    let lease = acquire(&mut rig);
    let (own, outsider) = (rig.run(in_lease(lease)), rig.send(once()));
    rig.abort(lease);
    let late = rig.send(in_lease(lease));
    assert_eq!((rig.worker_of(outsider), &rig.outcome(late)["type"]), (None, &json!("leaseEnded")));
    rig.finish(own);
    assert_eq!(rig.worker_of(outsider), Some(1));
}

#[test]
fn a_crash_ends_the_lease_and_none_of_its_calls_is_retried_or_resent() {
    let mut rig = Rig::started(json!({}));
    let lease = acquire(&mut rig);
    let calls = [rig.run(in_lease(lease)), rig.send(in_lease(lease))];
    rig.exit(1);
    rig.ready(2);
    for ended in [lease, calls[0], calls[1]] {
        assert_eq!(rig.outcome(ended)["type"], "crashed");
    }
    assert_eq!(rig.group_records("crash")[0]["calls"].as_array().unwrap().len(), 2);
    assert_eq!(rig.handed_to(2), []);
}

#[test]
fn the_kill_of_a_stuck_worker_ends_the_lease_and_is_no_crash() {
    let mut rig = Rig::started(json!({ "cancelGrace": 100 }));
    let lease = acquire(&mut rig);
    rig.run(CallSpec { route: Route::Lease(lease.id), ..within(10) });
    let behind = rig.send(CallSpec { route: Route::Lease(lease.id), ..once() });
    rig.pass(1000);
    rig.end(1, sigkill());
    assert_eq!(rig.outcome(lease), json!({ "type": "leaseEnded", "cause": "stuck" }));
    assert_eq!(rig.outcome(behind)["type"], "leaseEnded");
    assert_has(&rig.snapshot()["totals"], json!({ "crashes": 0, "replaced": 1 }));
}

#[test]
fn a_lease_goes_on_through_a_reload_or_recycling_and_keeps_the_old_process() {
    for reloads in [true, false] {
        let mut rig = one_place(json!({ "recycleMessages": if reloads { 100 } else { 1 } }));
        let lease = acquire(&mut rig);
        if reloads {
            rig.reload();
            rig.ready(2);
        }
        for _ in 0..3 {
            let call = rig.send(in_lease(lease));
            assert_eq!(rig.worker_of(call), Some(1));
            rig.complete(call);
        }
        assert_eq!((rig.newest(), rig.stopped(1)), (2, None));
        rig.abort(lease);
        assert!(rig.stopped(1).is_some());
    }
}

#[test]
fn retiring_ends_the_lease() {
    let mut rig = Rig::started(json!({}));
    let lease = acquire(&mut rig);
    let (running, unstarted) = (rig.run(in_lease(lease)), rig.send(in_lease(lease)));
    rig.feed(1, Event::Retiring);
    rig.finish(running);
    assert_eq!(rig.outcome(lease), json!({ "type": "leaseEnded", "cause": "retire" }));
    assert_eq!(
        (rig.outcome(running), &rig.outcome(unstarted)["type"]),
        (json!("returned"), &json!("leaseEnded"))
    );
}

#[test]
fn a_drain_waits_for_a_lease_and_takes_its_calls() {
    let mut rig = Rig::started(json!({}));
    let lease = acquire(&mut rig);
    rig.close(true);
    let call = rig.send(in_lease(lease));
    rig.complete(call);
    assert_eq!(rig.stopped(1), None);
    rig.abort(lease);
    assert_eq!(rig.stopped(1), Some(Cause::Close));
}

#[test]
fn a_wait_behind_a_lease_times_out_only_once_that_has_been_idle_for_long() {
    let mut rig = one_place(json!({}));
    let lease = acquire(&mut rig);
    let waiting = [acquire(&mut rig), rig.send(within(5000))];
    let own = rig.run(in_lease(lease));
    rig.pass(20_000);
    rig.finish(own);
    rig.pass(4999);
    assert_eq!(waiting.map(|call| rig.outcome(call)), ["pending"; 2]);
    rig.pass(501);
    for call in waiting {
        assert_has(&rig.outcome(call), json!({ "type": "timedOut", "stage": "idleLeases" }));
    }
}

#[test]
fn the_calls_of_a_lease_do_not_make_a_pool_grow() {
    let mut rig = one_place(json!({ "maxWorkers": 3 }));
    let lease = acquire(&mut rig);
    rig.send(in_lease(lease));
    rig.send(in_lease(lease));
    assert_eq!(rig.newest(), 1);
}

#[test]
fn a_worker_cannot_speak_of_a_lease() {
    let mut rig = Rig::started(json!({}));
    let lease = acquire(&mut rig);
    let outcome = Outcome::Returned(Default::default());
    assert!(!rig.try_feed(1, Event::Finished { call: lease.id, at: rig.now, outcome }));
}
