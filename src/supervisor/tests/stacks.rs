//! What waits for a worker's stack, and for how long.

use super::rig::*;
use crate::transport::{Activity, LAST_STACK, StackFlags};

const BLOCKED: StackFlags = StackFlags {
    activity: Activity::JavaScript,
    loop_turned: false,
    heap_filling: false,
    is_final: true,
};
const UNFINISHED: StackFlags = StackFlags { is_final: false, ..BLOCKED };

fn capturing(mut changes: Value) -> Rig {
    changes["captureStacks"] = json!(true);
    Rig::started(changes)
}

fn requests(rig: &Rig, generation: GenerationId) -> Vec<u32> {
    let request = |frame: &ToWorker| match *frame {
        ToWorker::AskStack { request } => Some(request),
        _ => None,
    };
    rig.frames_to(generation).filter_map(request).collect()
}

fn answer(rig: &mut Rig, generation: GenerationId, flags: StackFlags, frames: &str) {
    let request = *requests(rig, generation).last().expect("it was asked");
    rig.feed(generation, Event::Stack { request, flags, frames: frames.into() });
}

#[test]
fn timeouts_share_one_request_and_a_late_reply_changes_nothing() {
    let mut rig = capturing(json!({}));
    let (first, second) = (rig.run(within(100)), rig.run(within(105)));
    rig.pass(110);
    rig.finish(first);
    assert_eq!(rig.outcome(first), "pending");
    assert_eq!(requests(&rig, 1).len(), 1);
    answer(&mut rig, 1, BLOCKED, "here");
    for call in [first, second] {
        let expected =
            json!({ "type": "timedOut", "worker": { "pid": 1 }, "stack": { "frames": "here" } });
        assert_has(&rig.outcome(call), expected);
    }
}

#[test]
fn code_that_gave_way_is_blamed_only_if_it_ended_the_call() {
    let mut rig = capturing(json!({}));
    let (ended, waiting) = (rig.run(within(100)), rig.run(within(100)));
    rig.pass(100);
    rig.finish(ended);
    answer(&mut rig, 1, StackFlags { loop_turned: true, ..BLOCKED }, "here");
    assert_eq!(rig.outcome(ended)["stack"], json!({ "activity": "javascript", "frames": "here" }));
    assert_eq!(rig.outcome(waiting)["stack"], json!({ "activity": "idle", "frames": "" }));
}

#[test]
fn a_rejection_takes_what_there_is_after_85_ms() {
    let mut rig = capturing(json!({}));
    let call = rig.run(within(100));
    rig.pass(100);
    answer(&mut rig, 1, UNFINISHED, "so far");
    rig.pass(84);
    assert_eq!(rig.outcome(call), "pending");
    rig.pass(1);
    assert_eq!(rig.outcome(call)["stack"]["frames"], "so far");
    assert!(rig.frames_to(1).any(|it| matches!(it, ToWorker::Cancel { .. })));
}

#[test]
fn a_rejection_waits_400_ms_more_for_frames_that_are_being_made() {
    for answers in [true, false] {
        let mut rig = capturing(json!({}));
        let call = rig.run(within(100));
        rig.pass(100);
        answer(&mut rig, 1, UNFINISHED, "");
        rig.pass(484);
        assert_eq!(rig.outcome(call), "pending");
        if answers {
            answer(&mut rig, 1, BLOCKED, "here")
        } else {
            rig.pass(1)
        }
        assert_eq!(rig.outcome(call)["stack"]["frames"], if answers { "here" } else { "" });
    }
}

#[test]
fn a_kill_waits_for_the_last_stack_or_85_ms() {
    for answers in [true, false] {
        let mut rig = capturing(json!({ "maxMemoryBytes": 10 }));
        rig.feed(1, Event::Memory { resident_bytes: 11 });
        assert_eq!(requests(&rig, 1), [LAST_STACK]);
        answer(&mut rig, 1, UNFINISHED, "here");
        rig.pass(84);
        assert!(rig.killed.is_empty());
        if answers {
            answer(&mut rig, 1, BLOCKED, "here")
        } else {
            rig.pass(1)
        }
        assert_eq!(rig.killed, [1]);
        rig.end(1, sigkill());
        assert_has(
            rig.crash(1),
            json!({ "diagnosis": "memory-limit", "stack": { "frames": "here" } }),
        );
    }
}

#[test]
fn the_stack_of_a_filling_heap_explains_only_a_full_heap() {
    for (out_of_memory, expected) in [(true, "filling"), (false, "last")] {
        let mut rig = capturing(json!({}));
        for (heap_filling, frames) in [(true, "filling"), (false, "last")] {
            let flags = StackFlags { heap_filling, ..UNFINISHED };
            rig.feed(1, Event::Stack { request: LAST_STACK, flags, frames: frames.into() });
        }
        rig.end(1, Ending { out_of_memory, ..exit_code(134) });
        assert_eq!(rig.crash(1)["stack"]["frames"], expected);
    }
}

#[test]
fn a_drain_that_runs_out_of_time_shows_the_stack_of_the_kill() {
    let mut rig = capturing(json!({ "shutdownTimeout": 500 }));
    let call = rig.run(once());
    rig.close(true);
    rig.pass(500);
    assert_eq!((requests(&rig, 1), rig.stopped(1)), (vec![LAST_STACK], None));
    answer(&mut rig, 1, BLOCKED, "here");
    rig.end(1, sigkill());
    assert_has(&rig.outcome(call), json!({ "type": "closed", "stack": { "frames": "here" } }));
    assert_eq!(rig.group_records("exit")[0]["stack"]["frames"], "here");
}

#[test]
fn a_sample_leaves_out_the_dead_and_does_not_call_the_silent_idle() {
    let mut rig = capturing(json!({ "minWorkers": 3, "maxWorkers": 3 }));
    rig.command(GROUP, Command::Stacks(7));
    answer(&mut rig, 1, BLOCKED, "here");
    rig.exit(2);
    assert!(rig.group_records("stacks").is_empty());
    rig.pass(1000);
    let expected = json!([
        { "worker": { "pid": 1, "slot": 0 }, "stack": { "activity": "javascript", "frames": "here" } },
        { "worker": { "pid": 3, "slot": 2 }, "stack": { "activity": "unknown", "frames": "" } },
    ]);
    assert_eq!(rig.group_records("stacks")[0]["samples"], expected);
}
