//! Backoff, the crash window, failure and recovery.

use super::rig::*;

const MINUTE: u64 = 60_000;

/// Ends the newest generation and returns how long its replacement took to be launched.
fn crash_and_wait(rig: &mut Rig) -> u64 {
    let dead = rig.newest();
    rig.exit(dead);
    let launched = |_: &u64| {
        let launched = rig.newest() > dead;
        rig.pass(u64::from(!launched));
        launched
    };
    let waited = (0..10_000).find(launched).expect("a restart");
    rig.ready(dead + 1);
    waited
}

fn succeed(rig: &mut Rig) {
    let call = rig.send(once());
    rig.complete(call);
}

#[test]
fn backoff_doubles_to_its_limit_and_a_success_resets_it() {
    let mut rig = Rig::started(json!({ "restart": { "maxDelay": 500 } }));
    assert_eq!([(); 6].map(|()| crash_and_wait(&mut rig)), [0, 100, 200, 400, 500, 500]);
    succeed(&mut rig);
    assert_eq!([(); 2].map(|()| crash_and_wait(&mut rig)), [0, 100]);
    rig.exit(rig.newest());
    assert_eq!(rig.state(), "crashed");
}

#[test]
fn the_window_slides() {
    let mut rig = Rig::started(json!({ "restart": { "maxCrashes": 2, "delay": 0 } }));
    for _ in 0..10 {
        rig.pass(MINUTE / 2);
        crash_and_wait(&mut rig);
    }
    rig.pass(MINUTE / 2 - 1);
    rig.exit(rig.newest());
    assert_eq!(rig.state(), "failed");
}

#[test]
fn a_success_clears_the_count_only_with_reset_on_success() {
    for (reset, state) in [(true, "starting"), (false, "failed")] {
        let mut rig =
            Rig::started(json!({ "restart": { "maxCrashes": 1, "resetOnSuccess": reset } }));
        crash_and_wait(&mut rig);
        succeed(&mut rig);
        rig.exit(2);
        assert_eq!(rig.state(), state);
    }
}

#[test]
fn two_restarts_in_ten_minutes_then_only_notify_then_recover() {
    let restart = json!({ "maxCrashes": 2, "window": 10 * MINUTE, "resetOnSuccess": false });
    let mut rig = Rig::started(json!({ "restart": restart }));
    for _ in 0..2 {
        crash_and_wait(&mut rig);
        succeed(&mut rig);
        rig.pass(MINUTE);
    }
    rig.exit(3);
    assert_has(rig.group_records("crash")[2], json!({ "fatal": true, "recentCrashes": 3 }));
    assert_eq!(rig.group_records("failed").len(), 1);

    rig.pass(8 * MINUTE - 1);
    let early = rig.send(once());
    assert_has(&rig.outcome(early), json!({ "crashLoop": true, "started": false, "attempts": 0 }));
    rig.pass(1);
    assert_eq!((rig.state(), rig.newest()), (json!("failed"), 3));

    let late = rig.send(once());
    rig.ready(4);
    rig.complete(late);
    assert_eq!((rig.outcome(late), rig.state()), (json!("returned"), json!("ready")));
}

#[test]
fn failing_rejects_every_call_and_restart_recovers() {
    let mut rig = Rig::started(json!({ "maxInFlight": 2, "restart": { "maxCrashes": 0 } }));
    let calls = [rig.run(retried(5)), rig.send(retried(5)), rig.send(retried(5))];
    rig.exit(1);
    for (call, started) in calls.into_iter().zip([true, false, false]) {
        assert_has(&rig.outcome(call), json!({ "crashLoop": true, "started": started }));
    }
    let task = rig.restart(None);
    rig.ready(2);
    assert_eq!((rig.task(task), rig.state()), (json!("done"), json!("ready")));
}

#[test]
fn with_restart_off_the_first_crash_is_final() {
    let mut rig = Rig::started(json!({ "restart": null }));
    let running = rig.run(once());
    rig.exit(1);
    rig.pass(1000 * MINUTE);
    let later = rig.send(once());
    assert_eq!(rig.outcome(running)["crashLoop"], false);
    assert_eq!(rig.outcome(later)["crashLoop"], true);
    assert_eq!((rig.state(), rig.newest()), (json!("failed"), 1));
}

#[test]
fn starts_that_fail_more_slowly_than_the_window_slides_still_fail_the_worker() {
    let mut rig =
        Rig::started(json!({ "restart": { "maxCrashes": 2, "window": 1000, "delay": 0 } }));
    rig.exit(1);
    let call = rig.send(once());
    for generation in 2..=4 {
        assert_eq!(rig.outcome(call), "pending");
        rig.pass(5000);
        rig.exit(generation);
    }
    assert_eq!(rig.outcome(call)["crashLoop"], true);
}

#[test]
fn failed_starts_with_healthy_running_between_them_do_not_add_up() {
    let restart = json!({ "maxCrashes": 2, "delay": 0 });
    let mut rig = Rig::started(json!({ "recycleMessages": 2, "restart": restart }));
    for _ in 0..5 {
        succeed(&mut rig);
        succeed(&mut rig);
        rig.exit(rig.newest());
        assert_eq!(rig.state(), "starting");
        rig.ready(rig.newest());
        rig.pass(60 * MINUTE);
    }
}
