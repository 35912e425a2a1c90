//! Event loops that have gone silent.

use super::rig::*;

#[test]
fn a_silent_worker_is_killed_as_a_crash() {
    let mut rig = Rig::started(json!({ "unresponsiveAfter": 1000 }));
    let call = rig.run(once());
    rig.pass(1000);
    assert!(rig.killed.is_empty());
    rig.pass(250);
    assert_eq!(rig.killed, [1]);
    rig.end(1, sigkill());
    assert_eq!(rig.crash(1)["diagnosis"], "unresponsive");
    assert_eq!(rig.outcome(call)["type"], "crashed");
}

#[test]
fn a_long_call_on_a_live_loop_is_left_alone() {
    let mut rig = Rig::started(json!({ "unresponsiveAfter": 100 }));
    rig.run(once());
    rig.pass_alive(1, 2000);
    assert!(rig.killed.is_empty());
}

#[test]
fn silence_that_the_host_caused_does_not_count() {
    let mut rig = Rig::started(json!({ "unresponsiveAfter": 1000 }));
    for step in 1..=10 {
        rig.pass(500);
        rig.wait_for_host(500 * step);
    }
    assert!(rig.killed.is_empty());
}

#[test]
fn a_worker_that_keeps_flooding_the_host_is_silent_all_the_same() {
    let mut rig = Rig::started(json!({ "unresponsiveAfter": 1000 }));
    for _ in 0..4 {
        rig.pass(500);
        rig.wait_for_host(500);
    }
    assert_eq!(rig.killed, [1]);
}

#[test]
fn an_exit_that_beat_the_kill_is_not_blamed_on_silence() {
    let mut rig = Rig::started(json!({ "unresponsiveAfter": 100 }));
    rig.pass(200);
    rig.end(rig.killed[0], exit_code(7));
    assert_eq!(rig.crash(1)["diagnosis"], "exit");
}
