//! When `needsDrain` is set and cleared, and which calls a full queue refuses.

use std::sync::Arc;

use super::rig::*;
use crate::transport::Body;

const LIMIT: usize = 64 << 20;

fn of_size(bytes: usize) -> CallSpec {
    CallSpec { payload: Arc::new(Body::blank(bytes)), ..once() }
}

fn needs_drain(rig: &Rig) -> bool {
    rig.supervisor.needs_drain(GROUP)
}

/// Sends calls until one is refused. Returns how many were not, and after which `needsDrain` was set.
fn fill(rig: &mut Rig, send: impl Fn(&mut Rig) -> Sent) -> (usize, usize) {
    let mut welcome = 0;
    for accepted in 0..20 {
        if !needs_drain(rig) {
            welcome += 1;
        }
        let call = send(rig);
        if rig.outcome(call)["type"] == "queueFull" {
            return (accepted, welcome);
        }
    }
    panic!("no call was refused");
}

fn send(rig: &mut Rig) -> Sent {
    rig.send(once())
}

fn reserve(rig: &mut Rig) -> Sent {
    let reservation = Reservation { parent: None, type_index: 0, bytes: 0, timeout: Span::FOREVER };
    let id = rig.supervisor.reserve(GROUP, reservation, rig.now).unwrap();
    rig.collect();
    Sent { group: GROUP, id }
}

fn pool(max_queue: usize) -> Value {
    json!({ "minWorkers": 2, "maxWorkers": 2, "maxInFlight": 1, "maxQueue": max_queue })
}

#[test]
fn a_producer_is_told_to_wait_with_the_last_call_that_fits() {
    assert_eq!(fill(&mut Rig::started(pool(3)), send), (5, 5));
    assert_eq!(fill(&mut Rig::started(pool(0)), send), (2, 2));
}

#[test]
fn a_place_that_comes_free_in_the_queue_is_given_out_before_the_drain() {
    let mut rig = Rig::started(pool(3));
    let running = rig.run(once());
    fill(&mut rig, send);
    rig.finish(running);
    assert!(needs_drain(&rig));
    assert_eq!(fill(&mut rig, send), (1, 0));
}

#[test]
fn each_worker_that_starts_for_the_first_time_has_room_for_a_call() {
    assert_eq!(fill(&mut Rig::cold(pool(3)), send), (5, 5));
    let mut rig = Rig::cold(pool(3));
    rig.start();
    rig.ready(1);
    assert_eq!(fill(&mut rig, send), (5, 5));
}

#[test]
fn a_worker_that_replaces_a_crashed_one_has_no_such_room() {
    let mut rig = Rig::started(pool(3));
    rig.exit(1);
    assert_eq!(fill(&mut rig, send), (4, 4));
}

#[test]
fn nor_does_one_that_waits_out_its_backoff() {
    let mut rig = Rig::started(json!({ "maxInFlight": 1, "maxQueue": 2 }));
    rig.exit(1);
    rig.exit(2);
    assert_eq!(fill(&mut rig, send), (2, 2));
}

#[test]
fn calls_in_middleware_count_as_queued_unless_there_is_no_queue() {
    assert_eq!(fill(&mut Rig::started(pool(3)), reserve), (3, 3));
    assert_eq!(fill(&mut Rig::started(pool(0)), reserve), (2, 2));
    assert_eq!(fill(&mut Rig::cold(pool(0)), reserve), (2, 2));
}

#[test]
fn calls_in_middleware_fill_a_queue_that_is_shorter_than_the_free_places() {
    assert_eq!(fill(&mut Rig::started(pool(1)), reserve), (1, 1));
}

#[test]
fn a_call_for_a_free_worker_is_taken_although_the_queue_is_full() {
    let mut rig = Rig::started(pool(1));
    assert_eq!(fill(&mut rig, |rig| rig.send(routed(Route::Slot(0)))), (2, 2));
    let call = send(&mut rig);
    assert_eq!(rig.worker_of(call), Some(2));
}

#[test]
fn a_call_is_taken_if_a_crash_has_filled_the_queue_unannounced() {
    let mut rig = Rig::started(json!({ "maxQueue": 1 }));
    for _ in 0..3 {
        rig.run(retried(3));
    }
    rig.exit(1);
    assert_eq!(fill(&mut rig, send), (1, 1));
}

#[test]
fn without_a_queue_the_drain_comes_when_a_place_is_free() {
    let mut rig = Rig::started(pool(0));
    let calls = [(); 2].map(|()| rig.run(once()));
    rig.feed(1, Event::Pong);
    assert!(needs_drain(&rig));
    rig.finish(calls[0]);
    assert_eq!((needs_drain(&rig), rig.group_records("drain").len()), (false, 1));
}

#[test]
fn payloads_of_64_mib_ask_for_a_drain_and_refuse_nothing() {
    let mut rig = Rig::started(json!({}));
    let large = rig.run(of_size(LIMIT - 1));
    assert!(!needs_drain(&rig));
    rig.run(of_size(1));
    assert!(needs_drain(&rig));
    let small = rig.run(once());
    rig.finish(small);
    assert!(needs_drain(&rig));
    rig.finish(large);
    assert!(!needs_drain(&rig));
}

#[test]
fn under_max_in_flight_only_the_payloads_that_wait_count() {
    let mut rig = Rig::started(json!({ "maxInFlight": 1 }));
    rig.run(of_size(LIMIT));
    assert!(!needs_drain(&rig));
    rig.send(of_size(LIMIT));
    assert!(needs_drain(&rig));
}
