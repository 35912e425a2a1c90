//! What a crash does to each call, and how it is explained.

use super::rig::*;
use crate::transport::Body;

#[test]
fn under_reject_only_queued_calls_survive() {
    let mut rig = Rig::started(json!({ "maxInFlight": 2 }));
    let (running, handed, queued) = (rig.run(once()), rig.send(once()), rig.send(once()));
    rig.exit(1);
    let crashed = |attempts: u32, started: bool| {
        json!({
            "type": "crashed", "crash": 1, "failedStart": null,
            "attempts": attempts, "started": started, "crashLoop": false,
            "spentInput": false, "verdict": "final",
        })
    };
    assert_eq!(rig.outcome(running), crashed(1, true));
    assert_eq!(rig.outcome(handed), crashed(0, false));
    rig.ready(2);
    assert_eq!(rig.handed_to(2), [queued]);
}

#[test]
fn under_retry_only_the_running_call_is_charged() {
    let mut rig = Rig::started(json!({ "maxInFlight": 2 }));
    let calls = [rig.run(retried(3)), rig.send(retried(3)), rig.send(retried(3))];
    rig.exit(1);
    rig.ready(2);
    calls.into_iter().for_each(|call| rig.complete(call));
    assert_eq!(rig.assignments(calls[0]), [(1, 1), (2, 2)]);
    assert_eq!(rig.assignments(calls[1]), [(1, 1), (2, 1)]);
    assert_eq!(rig.assignments(calls[2]), [(2, 1)]);
    assert_has(&rig.snapshot()["totals"], json!({ "completed": 3, "retried": 1, "crashes": 1 }));
}

#[test]
fn the_crash_notice_lists_each_assigned_call() {
    let mut rig = Rig::started(json!({}));
    let running = rig.run(CallSpec { resend_unstarted: true, ..once() });
    let handed = rig.send(CallSpec { resend_unstarted: true, ..once() });
    rig.exit(1);
    let calls = json!([
        { "call": running.id, "started": true, "retried": false },
        { "call": handed.id, "started": false, "retried": true },
    ]);
    let expected =
        json!({ "type": "crash", "crash": 1, "fatal": false, "recentCrashes": 1, "calls": calls });
    assert_eq!(rig.group_records("crash"), [&expected]);
}

#[test]
fn a_reply_before_the_exit_is_delivered() {
    let mut rig = Rig::started(json!({}));
    let call = rig.run(once());
    rig.feed(1, Event::Disconnected(None));
    rig.finish(call);
    rig.exit(1);
    assert_eq!(rig.outcome(call), "returned");
}

#[test]
fn error_close_and_exit_are_one_crash_and_the_exit_wins() {
    let mut rig = Rig::started(json!({}));
    rig.feed(1, Event::Disconnected(Some("reset".into())));
    rig.feed(1, Event::Disconnected(None));
    rig.end(1, exit_code(0));
    rig.feed(1, Event::Disconnected(None));
    rig.end(1, sigkill());
    assert_eq!(
        (rig.group_records("crash").len(), rig.group_records("exit").len(), rig.newest()),
        (1, 1, 2)
    );
    assert_eq!(rig.crash(1)["reason"], json!({ "type": "exit", "code": 0, "signal": null }));
}

#[test]
fn a_process_that_outlives_its_channel_is_killed() {
    let reset = json!({ "type": "error", "message": "reset" });
    for (error, reason) in [(None, json!({ "type": "close" })), (Some("reset".into()), reset)] {
        let mut rig = Rig::started(json!({}));
        rig.feed(1, Event::Disconnected(error));
        let later = rig.send(once());
        rig.pass(500);
        assert_eq!((rig.worker_of(later), &rig.killed[..]), (None, &[1][..]));
        rig.end(1, sigkill());
        assert_has(rig.crash(1), json!({ "reason": reason, "diagnosis": "disconnected" }));
    }
}

#[test]
fn the_diagnosis_follows_the_evidence() {
    let cases = [
        (None, exit_code(3), "exit"),
        (None, sigkill(), "signal"),
        (Some("boom"), exit_code(1), "uncaught-exception"),
        (
            None,
            Ending { signal: Some(6), out_of_memory: true, ..Ending::default() },
            "out-of-memory",
        ),
    ];
    for (error, ending, diagnosis) in cases {
        let mut rig = Rig::started(json!({}));
        if let Some(error) = error {
            rig.feed(1, Event::Fatal(Body::copy_of(error.as_bytes())));
        }
        rig.end(1, ending);
        assert_has(rig.crash(1), json!({ "diagnosis": diagnosis, "uncaughtError": error }));
    }
}

#[test]
fn news_out_of_turn_is_a_protocol_crash_and_every_call_counts_as_started() {
    let finished = |call, outcome| Event::Finished { call, at: MachineTime::ORIGIN, outcome };
    let lies = [
        Event::Ready { served: String::new() },
        Event::Started { call: 1, at: MachineTime::ORIGIN },
        Event::Started { call: 99, at: MachineTime::ORIGIN },
        Event::Item { call: 1, at: MachineTime::ORIGIN, body: Body::default() },
        Event::Checkpoint { call: 2, body: Body::default() },
        finished(2, Outcome::Returned(Body::default())),
        finished(2, Outcome::Skipped),
        Event::Violated("junk".into()),
    ];
    for lie in lies {
        let mut rig = Rig::started(json!({}));
        rig.run(once());
        let handed = rig.send(CallSpec { resend_unstarted: true, ..once() });
        assert!(!rig.try_feed(1, lie));
        assert_eq!(rig.killed, [1]);
        rig.end(1, sigkill());
        assert_eq!(rig.crash(1)["diagnosis"], "protocol");
        assert_has(&rig.outcome(handed), json!({ "started": true, "attempts": 1 }));
    }
}

#[test]
fn a_first_start_that_fails_is_reported_and_not_retried() {
    let mut rig = Rig::cold(json!({}));
    let (task, call) = (rig.start(), rig.send(retried(3)));
    rig.pass(9999);
    assert!(rig.killed.is_empty());
    rig.pass(1);
    rig.end(rig.killed[0], sigkill());
    rig.pass(60_000);
    assert_eq!(rig.task(task), json!({ "type": "cannotStart", "crash": 1 }));
    assert_eq!(rig.outcome(call), rig.task(task));
    assert_eq!(rig.crash(1)["startFailure"], "timedOut");
    assert_eq!(rig.newest(), 1);
}
