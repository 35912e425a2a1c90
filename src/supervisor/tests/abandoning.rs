//! Workers that outlive their kill.

use super::rig::*;

fn killed_with(spec: CallSpec) -> (Rig, Sent) {
    let mut rig = Rig::started(json!({ "unresponsiveAfter": 100 }));
    let call = rig.send(spec);
    rig.pass(200);
    assert_eq!(rig.killed, [1]);
    (rig, call)
}

#[test]
fn the_wait_for_an_exit_begins_when_the_kill_is_tried() {
    let (mut rig, _) = killed_with(once());
    rig.pass(60_000);
    rig.feed(1, Event::KillTried { refused: false });
    rig.pass(9_999);
    assert!(rig.abandoned.is_empty());
    rig.pass(60_000);
    assert_eq!(rig.abandoned, [1]);
}

#[test]
fn a_worker_that_exits_is_not_abandoned() {
    let (mut rig, _) = killed_with(once());
    rig.feed(1, Event::KillTried { refused: false });
    rig.end(1, sigkill());
    rig.pass(10_000);
    assert!(rig.abandoned.is_empty());
}

#[test]
fn a_call_that_an_abandoned_worker_may_yet_start_is_not_resent() {
    let (mut rig, call) = killed_with(CallSpec { resend_unstarted: true, ..once() });
    rig.feed(1, Event::KillTried { refused: true });
    rig.pass(1);
    assert_eq!(rig.abandoned, [1]);
    rig.end(1, sigkill());
    assert_eq!(rig.outcome(call)["type"], "crashed");
}
