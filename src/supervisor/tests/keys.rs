//! One group per key: cold starts, eviction and succession.

use super::rig::*;

/// Keys 1 and 2 fill both permits, with generations 1 and 2. Key 3 is open and cold.
fn two_permits() -> Rig {
    let mut rig = Rig::started(json!({ "keyed": true, "maxGroups": 2 }));
    rig.open(2, None);
    rig.open(3, None);
    let call = rig.send_to(2, once());
    rig.ready(2);
    rig.complete(call);
    rig
}

#[test]
fn many_first_calls_start_one_process() {
    let mut rig = Rig::cold(json!({ "keyed": true }));
    assert_eq!(rig.newest(), 0);
    let calls = [(); 100].map(|()| rig.send(once()));
    rig.ready(1);
    assert_eq!((rig.newest(), &rig.handed_to(1)[..]), (1, &calls[..]));
}

#[test]
fn the_least_recently_used_key_goes_before_a_new_one_starts() {
    let mut rig = two_permits();
    rig.pass(1);
    let call = rig.send_to(1, once());
    rig.complete(call);
    rig.send_to(3, once());
    assert_eq!((rig.stopped(1), rig.stopped(2), rig.newest()), (None, Some(Cause::Idle), 2));
    rig.end(2, exit_code(0));
    assert_eq!(rig.launched, [1, 2, 3]);
}

#[test]
fn a_new_key_waits_until_one_is_idle() {
    let mut rig = two_permits();
    let busy = [1, 2].map(|key| rig.send_to(key, once()));
    rig.send_to(3, once());
    rig.pass(60_000);
    assert_eq!([rig.stopped(1), rig.stopped(2)], [None; 2]);
    rig.complete(busy[1]);
    assert_eq!([rig.stopped(1), rig.stopped(2)], [None, Some(Cause::Idle)]);
}

#[test]
fn an_idle_key_is_closed_and_a_busy_one_is_not() {
    let mut rig = Rig::started(json!({ "keyed": true, "idleTimeout": 1000 }));
    let call = rig.run(once());
    rig.pass(5500);
    rig.finish(call);
    rig.pass(999);
    assert_eq!(rig.stopped(1), None);
    rig.pass(1);
    assert_eq!(rig.stopped(1), Some(Cause::Idle));
}

#[test]
fn a_draining_key_passes_its_own_permit_to_its_successor() {
    let mut rig = two_permits();
    let old = rig.run(once());
    rig.close(true);
    rig.open(4, Some(GROUP));
    rig.send_to(4, once());
    rig.finish(old);
    assert_eq!((rig.newest(), rig.stopped(2)), (2, None));
    rig.end(1, exit_code(0));
    assert_eq!((&rig.launched[..], rig.stopped(2)), (&[1, 2, 4][..], None));
}

#[test]
fn a_key_can_be_evicted_any_number_of_times_while_its_process_ends() {
    let mut rig = Rig::started(json!({ "keyed": true }));
    rig.close(false);
    for group in 2..=20_000 {
        rig.open(group, Some(group - 1));
        rig.command(group, Command::Close(CloseMode::Now));
    }
    rig.end(1, exit_code(0));
    assert!(rig.closed.iter().copied().eq(1..=20_000) && rig.supervisor.is_empty());
}

#[test]
fn a_failed_key_frees_its_permit_and_is_forgotten_with_its_crashes() {
    let mut rig =
        Rig::started(json!({ "keyed": true, "maxGroups": 1, "restart": { "maxCrashes": 0 } }));
    rig.exit(1);
    rig.open(2, None);
    rig.send_to(2, once());
    rig.ready(2);
    rig.pass(59_999);
    assert_eq!(rig.state(), "failed");
    rig.pass(1);
    assert_eq!(rig.closed, [GROUP]);
}
