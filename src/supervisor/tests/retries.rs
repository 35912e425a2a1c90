//! Attempts, the lone last retry, failed replacements and checkpoints.

use super::rig::*;
use crate::transport::{Body, InputPart, flags};

#[test]
fn a_call_starts_at_most_attempts_times() {
    let mut rig = Rig::started(json!({ "restart": { "delay": 0 } }));
    let call = rig.send(retried(3));
    for generation in 1..=3 {
        assert_eq!(rig.outcome(call), "pending");
        rig.begin(call);
        rig.exit(generation);
        rig.ready(generation + 1);
    }
    assert_eq!(rig.assignments(call), [(1, 1), (2, 2), (3, 3)]);
    assert_has(&rig.outcome(call), json!({ "crash": 3, "attempts": 3, "started": true }));
}

#[test]
fn a_close_counts_a_call_as_started_if_it_was_handed_over_or_awaits_a_retry() {
    let mut rig = Rig::started(json!({}));
    let handed_over = rig.send(once());
    rig.close(false);
    assert_has(&rig.outcome(handed_over), json!({ "type": "closed", "started": true }));

    let mut rig = Rig::started(json!({}));
    let interrupted = rig.run(retried(2));
    rig.exit(1);
    rig.close(false);
    assert_has(&rig.outcome(interrupted), json!({ "type": "closed", "started": true }));
}

#[test]
fn a_thrown_error_is_not_retried() {
    let mut rig = Rig::started(json!({}));
    let call = rig.run(retried(3));
    rig.finish_with(call, Outcome::Threw(Body::default()));
    assert_eq!((rig.outcome(call), rig.assignments(call).len()), (json!("threw"), 1));
}

#[test]
fn a_caller_that_retries_by_itself_gets_one_numbered_try() {
    let mut rig = Rig::started(json!({}));
    let neighbour = rig.send(once());
    let last = rig.send(CallSpec { earlier_attempts: Some(2), ..retried(3) });
    assert_eq!(rig.handed_to(1), [neighbour]);
    rig.complete(neighbour);
    assert_eq!(rig.assignments(last), [(1, 3)]);
    rig.complete(last);

    let first = rig.run(CallSpec { earlier_attempts: Some(0), ..retried(3) });
    rig.exit(1);
    assert_has(&rig.outcome(first), json!({ "attempts": 1, "started": true }));
}

#[test]
fn a_poison_call_fails_alone() {
    let mut rig = Rig::started(json!({ "restart": { "delay": 0 } }));
    let [before, poison, after] = [(); 3].map(|()| rig.run(retried(2)));
    rig.exit(1);
    let fresh = rig.send(once());
    rig.ready(2);
    assert_eq!(rig.handed_to(2), [before]);
    rig.complete(before);
    rig.begin(poison);
    assert_eq!(rig.handed_to(2), [before, poison]);
    rig.exit(2);
    rig.ready(3);
    assert_eq!(rig.handed_to(3), [after]);
    rig.complete(after);
    rig.complete(fresh);
    assert_eq!([before, after, fresh].map(|call| rig.outcome(call)), ["returned"; 3]);
    assert_eq!(rig.outcome(poison)["attempts"], 2);
}

#[test]
fn a_last_retry_waits_for_an_empty_worker() {
    let mut rig = Rig::started(json!({}));
    let (early, last) = (rig.run(retried(3)), rig.run(retried(2)));
    rig.exit(1);
    rig.ready(2);
    assert_eq!(rig.handed_to(2), [early]);
    rig.complete(early);
    assert_eq!(rig.handed_to(2), [early, last]);
}

#[test]
fn a_failed_replacement_costs_only_retries_an_attempt() {
    let mut rig = Rig::started(json!({ "restart": { "delay": 0 } }));
    let (short, long, unstarted) = (rig.run(retried(2)), rig.run(retried(4)), rig.send(retried(2)));
    rig.exit(1);
    rig.exit(2);
    assert_has(&rig.outcome(short), json!({ "crash": 1, "failedStart": 2, "attempts": 2 }));
    rig.ready(3);
    assert_eq!(rig.assignments(long), [(1, 1), (3, 3)]);
    assert_eq!(rig.assignments(unstarted), [(1, 1), (3, 1)]);
}

#[test]
fn a_retry_resumes_from_the_last_checkpoint() {
    let mut rig = Rig::started(json!({}));
    let call = rig.run(retried(2));
    for state in [b"300", b"600"] {
        rig.feed(1, Event::Checkpoint { call: call.id, body: Body::copy_of(state) });
    }
    rig.exit(1);
    rig.ready(2);
    let frame = rig.frames_to(2).next();
    assert!(
        matches!(frame, Some(ToWorker::Run { resume: Some(state), .. }) if state[..] == *b"600")
    );
}

#[test]
fn new_calls_join_a_retry_when_the_isolation_is_over() {
    let mut rig = Rig::started(json!({}));
    let [first, second] = [(); 2].map(|()| rig.run(retried(2)));
    rig.exit(1);
    let fresh = rig.send(once());
    rig.pass(5000);
    rig.ready(2);
    rig.pass(999);
    assert_eq!(rig.handed_to(2), [first]);
    rig.pass(1);
    assert_eq!(rig.handed_to(2), [first, fresh]);
    rig.complete(first);
    assert_eq!(rig.handed_to(2), [first, fresh, second]);
}

#[test]
fn a_retry_waits_for_the_replacement_and_spares_a_busy_neighbour() {
    let mut rig = Rig::started(json!({ "minWorkers": 2, "maxWorkers": 2 }));
    let (suspect, bystander) = (rig.run(retried(3)), rig.run(once()));
    rig.exit(1);
    let fresh = rig.send(once());
    rig.ready(3);
    assert_eq!((rig.handed_to(2), rig.handed_to(3)), (vec![bystander, fresh], vec![suspect]));
}

#[test]
fn a_call_that_crashes_on_every_attempt_counts_as_one_crash() {
    for size in [1, 3] {
        let sizes = json!({ "minWorkers": size, "maxWorkers": size, "maxInFlight": 1, "restart": { "delay": 0 } });
        let mut rig = Rig::started(sizes);
        for _ in 0..10 {
            let poison = rig.send(retried(5));
            while rig.outcome(poison) == "pending" {
                rig.begin(poison);
                rig.exit(rig.worker_of(poison).unwrap());
                rig.ready(rig.newest());
            }
            assert_has(&rig.outcome(poison), json!({ "attempts": 5, "crashLoop": false }));
        }
        let workers = rig.snapshot()["workers"].as_array().unwrap().clone();
        let counted = workers.iter().map(|worker| worker["recentCrashes"].as_u64().unwrap());
        assert_eq!(counted.sum::<u64>(), 10);
    }
}

#[test]
fn a_retry_that_may_never_end_lets_the_others_go_first() {
    let mut rig = Rig::started(json!({}));
    let endless = rig.run(retried(2));
    let short = rig.run(CallSpec { timeout: Span::millis(100), ..retried(2) });
    rig.exit(1);
    rig.ready(2);
    rig.complete(short);
    assert_eq!(rig.handed_to(2), [short, endless]);
}

fn call_host(rig: &mut Rig, generation: GenerationId) {
    rig.feed(generation, Event::HostCall { number: 0, body: Body::default() });
}

#[test]
fn suspects_join_a_last_retry_that_waits_for_the_host_newest_first_and_one_at_a_time() {
    let mut rig = Rig::started(json!({}));
    let [waiting, older, middle, newest] = [(); 4].map(|()| rig.run(retried(2)));
    rig.exit(1);
    rig.ready(2);
    rig.begin(waiting);
    rig.pass(300);
    call_host(&mut rig, 2);
    rig.pass(999);
    assert_eq!(rig.handed_to(2), [waiting]);
    rig.pass(1);
    assert_eq!(rig.handed_to(2), [waiting, newest]);
    rig.complete(newest);
    rig.pass(999);
    assert_eq!(rig.handed_to(2), [waiting, newest, middle]);
    rig.pass(1);
    assert_eq!(rig.handed_to(2), [waiting, newest, middle, older]);
}

#[test]
fn a_last_retry_stays_alone_if_the_host_answers_in_time() {
    let mut rig = Rig::started(json!({ "isolateRetries": 0 }));
    let [first, _second] = [(); 2].map(|()| rig.run(retried(2)));
    rig.exit(1);
    rig.ready(2);
    rig.begin(first);
    for id in 1..=5 {
        call_host(&mut rig, 2);
        rig.pass(999);
        rig.supervisor.answer_host_call(GROUP, id, false, Body::default(), rig.now);
    }
    rig.pass(5000);
    assert_eq!(rig.handed_to(2), [first]);
}

#[test]
fn a_suspect_joins_a_last_retry_that_waits_for_its_input_but_not_one_that_has_it_all() {
    for (part, joins) in
        [(None, true), (Some(InputPart::Chunk), false), (Some(InputPart::End), false)]
    {
        let mut rig = Rig::started(json!({}));
        let reader = rig.run(CallSpec { flags: flags::HAS_INPUT, ..retried(2) });
        let source = rig.run(retried(2));
        rig.exit(1);
        rig.ready(2);
        rig.begin(reader);
        rig.feed(2, Event::InputWanted { call: reader.id });
        if let Some(part) = part {
            rig.supervisor.give_input(GROUP, (reader.id, 2), part, Body::default(), rig.now);
        }
        rig.pass(1000);
        assert_eq!(rig.worker_of(source) == Some(2), joins, "{part:?}");
    }
}

#[test]
fn a_failed_replacement_costs_an_attempt_only_to_retries_that_no_other_worker_can_take() {
    let mut rig = Rig::started(json!({ "minWorkers": 3, "maxWorkers": 3, "maxInFlight": 1 }));
    let on = |slot| CallSpec { route: Route::Affinity(slot), ..retried(2) };
    let (own, other) = (rig.run(on(0)), rig.run(on(1)));
    rig.exit(1);
    rig.exit(2);
    rig.exit(4);
    assert_has(&rig.outcome(own), json!({ "failedStart": 4, "attempts": 2 }));
    assert_eq!(rig.outcome(other), "pending");
}

#[test]
fn a_replacement_that_had_started_costs_a_waiting_retry_nothing() {
    let mut rig = Rig::started(json!({}));
    let [first, waiting] = [(); 2].map(|()| rig.run(retried(2)));
    rig.exit(1);
    rig.ready(2);
    rig.begin(first);
    rig.exit(2);
    rig.ready(3);
    assert_eq!(rig.assignments(waiting), [(1, 1), (3, 2)]);
}

#[test]
fn a_waiting_retry_is_rejected_with_its_own_crash_when_the_worker_fails() {
    let restart = json!({ "maxCrashes": 1, "resetOnSuccess": false });
    let mut rig = Rig::started(json!({ "restart": restart }));
    let [first, waiting] = [(); 2].map(|()| rig.run(retried(2)));
    rig.exit(1);
    rig.ready(2);
    rig.begin(first);
    rig.exit(2);
    let expected = json!({ "crash": 1, "failedStart": null, "attempts": 1, "crashLoop": true });
    assert_has(&rig.outcome(waiting), expected);
}

#[test]
fn when_a_slot_fails_only_the_retries_that_need_it_are_rejected() {
    let mut rig =
        Rig::started(json!({ "minWorkers": 2, "maxWorkers": 2, "restart": { "maxCrashes": 0 } }));
    let movable = rig.run(retried(3));
    let pinned = rig.run(CallSpec { route: Route::Slot(0), ..retried(3) });
    rig.exit(1);
    assert_eq!(rig.worker_of(movable), Some(2));
    assert_has(&rig.outcome(pinned), json!({ "crashLoop": false, "attempts": 1 }));
}
