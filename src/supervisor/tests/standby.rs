//! Spare processes.

use super::rig::*;

#[test]
fn a_start_waits_for_the_spares() {
    let mut rig = Rig::cold(json!({ "standby": 1 }));
    let task = rig.start();
    rig.ready(1);
    assert_eq!(rig.task(task), "pending");
    rig.ready(2);
    assert_eq!((rig.task(task), &rig.snapshot()["standby"]), (json!("done"), &json!(1)));
}

#[test]
fn ready_spares_take_over_without_backoff_and_are_restocked() {
    let mut rig = Rig::started(json!({ "standby": 2 }));
    let call = rig.run(retried(5));
    rig.exit(1);
    rig.begin(call);
    rig.exit(2);
    assert_eq!(rig.assignments(call), [(1, 1), (2, 2), (3, 3)]);
    rig.pass(1000);
    assert_eq!(rig.newest(), 5);
}

#[test]
fn dying_spares_are_replaced_up_to_a_limit_and_never_fail_the_worker() {
    let mut rig = Rig::started(json!({ "standby": 1, "restart": { "maxCrashes": 2 } }));
    for spare in 2..=4 {
        rig.exit(spare);
        rig.pass(1000);
    }
    assert_eq!((rig.newest(), rig.state()), (4, json!("ready")));
    assert!(rig.group_records("crash").is_empty());

    rig.exit(1);
    rig.ready(5);
    assert_eq!(rig.newest(), 6, "a good start gives spares another chance");
}
