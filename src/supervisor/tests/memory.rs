//! The memory limits.

use super::rig::*;

#[test]
fn memory_is_measured_only_while_there_is_work() {
    let mut rig = Rig::started(json!({ "maxMemoryBytes": 1000 }));
    rig.pass(1000);
    assert!(rig.measured.is_empty());
    let call = rig.run(once());
    rig.pass(100);
    assert_eq!(rig.measured.len(), 5);
    rig.finish(call);
    rig.pass(1000);
    assert_eq!(rig.measured.len(), 6, "one last look at what the call left behind");
}

#[test]
fn passing_the_limit_is_a_crash() {
    let mut rig = Rig::started(json!({ "maxMemoryBytes": 1000 }));
    rig.run(once());
    rig.feed(1, Event::Memory { resident_bytes: 1000 });
    assert!(rig.killed.is_empty());
    rig.feed(1, Event::Memory { resident_bytes: 1001 });
    rig.end(rig.killed[0], sigkill());
    assert_eq!(rig.crash(1)["diagnosis"], "memory-limit");
}

#[test]
fn passing_the_recycling_mark_fails_nothing() {
    let mut rig = Rig::started(json!({ "recycleMemoryBytes": 1000 }));
    let call = rig.run(once());
    rig.feed(1, Event::Memory { resident_bytes: 1001 });
    assert_eq!((rig.newest(), rig.stopped(1)), (2, None));
    rig.finish(call);
    assert_eq!((rig.outcome(call), rig.stopped(1)), (json!("returned"), Some(Cause::Recycle)));
}
