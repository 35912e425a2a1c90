//! Closing, at once or after draining.

use super::rig::*;

#[test]
fn close_rejects_at_once_and_never_retries() {
    let mut rig = Rig::started(json!({ "maxInFlight": 1, "standby": 1 }));
    let calls = [rig.run(retried(3)), rig.send(retried(3))];
    let reload = rig.reload();
    rig.close(false);
    let closed = |started: bool| json!({ "type": "closed", "started": started, "cutOffBy": null, "stack": null });
    assert_eq!(calls.map(|call| rig.outcome(call)), [closed(true), closed(false)]);
    assert_eq!(rig.task(reload), closed(false));
    assert_eq!(rig.supervisor.submit(GROUP, once(), rig.now), None);
    assert!(!rig.command(GROUP, Command::Start(9)));
    rig.close(false);
    for generation in 1..=3 {
        assert!(rig.closed.is_empty() && rig.stopped(generation).is_some());
        rig.exit(generation);
    }
    assert_eq!((rig.newest(), &rig.closed[..]), (3, &[GROUP][..]));
    assert!(rig.group_records("crash").is_empty() && rig.supervisor.is_empty());
}

#[test]
fn a_drain_finishes_accepted_calls_even_across_a_crash() {
    let mut rig = Rig::started(json!({ "maxInFlight": 1 }));
    let calls = [rig.run(retried(2)), rig.send(once())];
    rig.close(true);
    assert_eq!(rig.state(), "draining");
    rig.exit(1);
    rig.ready(2);
    calls.into_iter().for_each(|call| rig.complete(call));
    assert_eq!(calls.map(|call| rig.outcome(call)), ["returned"; 2]);
    assert_eq!(rig.stopped(2), Some(Cause::Close));
}

#[test]
fn one_deadline_covers_draining_and_stopping() {
    let mut rig = Rig::started(json!({}));
    let call = rig.run(once());
    rig.close(true);
    rig.pass(9999);
    assert_eq!((rig.outcome(call), rig.killed.len()), (json!("pending"), 0));
    rig.pass(1);
    assert_eq!((&rig.outcome(call)["type"], &rig.killed[..]), (&json!("closed"), &[1][..]));
}

#[test]
fn a_plain_close_cuts_a_drain_short() {
    let mut rig = Rig::started(json!({}));
    let call = rig.run(once());
    rig.close(true);
    rig.close(false);
    assert_eq!(rig.outcome(call)["type"], "closed");
}

#[test]
fn the_hosts_exit_starts_no_waiting_key() {
    let mut rig = Rig::started(json!({ "keyed": true, "maxGroups": 1 }));
    rig.run(once());
    rig.open(2, None);
    rig.send_to(2, once());
    rig.supervisor.host_gone(rig.now);
    rig.collect();
    assert_eq!(rig.stopped(1), Some(Cause::HostExit));
    rig.exit(1);
    assert!(rig.newest() == 1 && rig.supervisor.is_empty());
}
