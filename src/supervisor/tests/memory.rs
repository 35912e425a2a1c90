//! The memory limits.

use super::rig::*;

const MIB: u64 = 1 << 20;

fn weigh(rig: &mut Rig, generation: GenerationId, resident_bytes: u64) {
    rig.feed(generation, Event::Memory { resident_bytes });
}

fn measurements_within(rig: &mut Rig, milliseconds: u64) -> usize {
    rig.measured.clear();
    rig.pass(milliseconds);
    rig.measured.len()
}

#[test]
fn nothing_is_measured_without_a_limit() {
    let mut rig = Rig::started(json!({}));
    rig.run(once());
    rig.pass(60_000);
    assert!(rig.measured.is_empty());
}

#[test]
fn memory_is_measured_often_during_a_call_and_seldom_at_rest() {
    let mut rig = Rig::started(json!({ "maxMemoryBytes": 1000 }));
    assert_eq!(rig.measured, [1], "before its first call");
    rig.pass(20_000);
    assert_eq!(measurements_within(&mut rig, 20_000), 5);
    let call = rig.run(once());
    assert_eq!(measurements_within(&mut rig, 100), 5);
    rig.finish(call);
    assert_eq!(measurements_within(&mut rig, 1000), 6, "the pause doubles");
}

#[test]
fn an_idle_worker_that_grows_is_measured_often_again() {
    let mut rig = Rig::started(json!({ "maxMemoryBytes": 100 * MIB }));
    weigh(&mut rig, 1, 50 * MIB);
    rig.pass(20_000);
    weigh(&mut rig, 1, 50 * MIB + 4096);
    assert_eq!(measurements_within(&mut rig, 100), 0);
    weigh(&mut rig, 1, 51 * MIB);
    assert_eq!(measurements_within(&mut rig, 100), 3);
}

#[test]
fn workers_at_rest_are_measured_together() {
    let mut rig = Rig::started(json!({ "maxMemoryBytes": 1000, "standby": 1 }));
    rig.pass(777);
    let call = rig.run(once());
    rig.finish(call);
    rig.pass(20_000 - 777);
    assert_eq!(measurements_within(&mut rig, 3999), 0);
    assert_eq!(measurements_within(&mut rig, 1), 2);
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

#[test]
fn a_spare_that_passes_the_recycling_mark_is_replaced() {
    let mut rig = Rig::started(json!({ "recycleMemoryBytes": 1000, "standby": 1 }));
    weigh(&mut rig, 2, 1000);
    weigh(&mut rig, 2, 1001);
    assert_eq!((rig.stopped(1), rig.stopped(2), rig.newest()), (None, Some(Cause::Recycle), 3));
    assert!(rig.group_records("freshWorkerTooLarge").is_empty());
}

#[test]
fn a_worker_that_starts_past_the_mark_stays_until_it_has_had_a_call() {
    let mut rig = Rig::started(json!({ "recycleMemoryBytes": 1000, "standby": 1 }));
    for generation in [1, 2, 1, 2] {
        weigh(&mut rig, generation, 1001);
        rig.pass(100_000);
    }
    assert_eq!(rig.newest(), 2);
    let call = rig.run(once());
    rig.finish(call);
    weigh(&mut rig, 1, 1001);
    assert_eq!(rig.stopped(1), Some(Cause::Recycle));
    let warning = json!({ "type": "freshWorkerTooLarge", "residentBytes": 1001 });
    assert_eq!(rig.group_records("freshWorkerTooLarge"), [&warning]);
}

/// Lets each worker pass the mark at this age without a call. Returns the launches and the warnings.
fn outgrow_unused(milliseconds: u64) -> (GenerationId, usize) {
    let mut rig = Rig::started(json!({ "recycleMemoryBytes": 1000 }));
    for _ in 0..10 {
        let generation = rig.newest();
        weigh(&mut rig, generation, 500);
        rig.pass(milliseconds);
        weigh(&mut rig, generation, 1001);
        if rig.stopped(generation).is_some() {
            rig.end(generation, exit_code(0));
            rig.ready(generation + 1);
        }
    }
    (rig.newest(), rig.group_records("freshWorkerTooLarge").len())
}

#[test]
fn workers_that_load_past_the_mark_are_not_replaced_for_ever() {
    assert_eq!(outgrow_unused(1000), (4, 1));
}

#[test]
fn workers_that_leak_slowly_without_calls_are_replaced_each_time() {
    assert_eq!(outgrow_unused(60_000), (11, 0));
}

#[test]
fn memory_that_cannot_be_measured_is_reported_once() {
    let mut rig = Rig::started(json!({ "maxMemoryBytes": 1000, "standby": 2 }));
    weigh(&mut rig, 1, 500);
    rig.feed(1, Event::MemoryUnknown);
    assert!(rig.group_records("memoryUnmeasurable").is_empty(), "that worker is only ending");
    rig.feed(2, Event::MemoryUnknown);
    rig.feed(3, Event::MemoryUnknown);
    assert_eq!(rig.group_records("memoryUnmeasurable").len(), 1);
}

#[test]
fn the_guards_kill_is_out_of_memory_and_waits_for_a_stack_unless_hastened() {
    let mut rig = Rig::started(json!({ "captureStacks": true }));
    rig.run(once());
    rig.feed(1, Event::FillsGroup(Haste::AfterStack));
    rig.pass(500);
    assert!(rig.killed.is_empty());
    rig.feed(1, Event::FillsGroup(Haste::AtOnce));
    assert_eq!(rig.killed, [1]);
    rig.end(1, sigkill());
    assert_eq!(rig.crash(1)["diagnosis"], "out-of-memory");
}
