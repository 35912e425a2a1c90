//! Replacing a worker after a number of calls.

use super::rig::*;

#[test]
fn a_worker_gets_its_share_and_later_calls_keep_their_order() {
    let mut rig = Rig::started(json!({ "recycleMessages": 2 }));
    let calls = [(); 3].map(|()| rig.send(once()));
    rig.ready(2);
    rig.complete(calls[0]);
    assert_eq!(rig.worker_of(calls[2]), None);
    rig.begin(calls[1]);
    assert_eq!((rig.worker_of(calls[2]), rig.stopped(1)), (Some(2), None));
    rig.finish(calls[1]);
    assert_eq!(rig.stopped(1), Some(Cause::Recycle));
    rig.end(1, exit_code(0));
    assert_eq!(rig.group_records("exit")[0]["expected"], true);
    assert!(rig.group_records("crash").is_empty());
}

#[test]
fn workers_that_always_die_on_their_last_call_reach_the_crash_limit() {
    let mut rig = Rig::started(json!({ "recycleMessages": 1, "restart": { "maxCrashes": 2 } }));
    let call = rig.send(retried(2));
    for generation in 1..=3 {
        assert_eq!(rig.outcome(call), "pending");
        rig.ready(generation + 1);
        rig.exit(generation);
    }
    assert_has(&rig.outcome(call), json!({ "crashLoop": true, "started": false }));
    assert_eq!((rig.state(), rig.stopped(4)), (json!("failed"), Some(Cause::Close)));
}

#[test]
fn a_workers_last_call_counts_as_a_success_too() {
    let mut rig = Rig::started(json!({ "recycleMessages": 1 }));
    rig.exit(1);
    rig.ready(2);
    let call = rig.run(once());
    rig.finish(call);
    assert_eq!(rig.snapshot()["workers"][0]["recentCrashes"], 0);
}
