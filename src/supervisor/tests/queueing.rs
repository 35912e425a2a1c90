//! Priorities and the limits on what waits where.

use std::sync::Arc;

use super::rig::*;
use crate::transport::Body;

#[test]
fn higher_priority_goes_first_and_ties_keep_their_order() {
    let mut rig = Rig::cold(json!({}));
    let priorities = [-0.0, -1.5, 2.0, 0.0, f64::INFINITY, -1.0, 2.0, -0.0];
    let calls = priorities.map(|priority| rig.send(CallSpec { priority, ..once() }));
    rig.ready(1);
    assert_eq!(rig.handed_to(1), [4, 2, 6, 0, 3, 7, 5, 1].map(|index| calls[index]));
}

#[test]
fn a_full_queue_refuses_and_announces_when_it_has_drained() {
    let mut rig = Rig::started(json!({ "maxInFlight": 1, "maxQueue": 2 }));
    let accepted = [(); 3].map(|()| rig.send(once()));
    assert_eq!(rig.status()["needsDrain"], true);
    let refused = rig.send(once());
    assert_eq!(rig.outcome(refused), json!({ "type": "queueFull" }));
    assert_has(&rig.snapshot(), json!({ "inFlight": 1, "queued": 2 }));
    rig.complete(accepted[0]);
    assert!(rig.group_records("drain").is_empty());
    rig.complete(accepted[1]);
    assert_eq!((rig.group_records("drain").len(), &rig.status()["needsDrain"]), (1, &json!(false)));
}

#[test]
fn without_a_queue_a_cold_start_still_takes_one_call() {
    let mut rig = Rig::cold(json!({ "maxInFlight": 1, "maxQueue": 0 }));
    let (first, second) = (rig.send(once()), rig.send(once()));
    assert_eq!(rig.outcome(first), "pending");
    assert_eq!(rig.outcome(second)["type"], "queueFull");
}

#[test]
fn a_failed_worker_does_not_ask_for_a_drain_that_cannot_come() {
    let mut rig = Rig::started(json!({ "maxQueue": 0, "restart": null }));
    rig.exit(1);
    rig.send(once());
    assert_eq!(rig.status()["needsDrain"], false);
}

#[test]
fn large_calls_wait_in_the_host_until_earlier_ones_have_started() {
    let mut rig = Rig::started(json!({}));
    let payload = Arc::new(Body::blank(9 << 20));
    let calls = [(); 3].map(|()| rig.send(CallSpec { payload: payload.clone(), ..once() }));
    assert_eq!(rig.handed_to(1), calls[..2]);
    rig.begin(calls[0]);
    assert_eq!(rig.handed_to(1), calls);
}
