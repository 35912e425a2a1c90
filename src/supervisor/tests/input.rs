//! How far a source runs ahead, and when a call with input is retried.

use super::rig::*;
use crate::transport::{Body, InputPart, flags};

fn give(rig: &mut Rig, call: Sent, attempt: u32, part: InputPart, bytes: usize) -> InputStatus {
    let status =
        rig.supervisor.give_input(GROUP, (call.id, attempt), part, Body::blank(bytes), rig.now);
    rig.collect();
    status
}

fn reading(rig: &mut Rig, flags: u8) -> Sent {
    let call = rig.run(CallSpec { flags: flags::HAS_INPUT | flags, ..retried(3) });
    rig.feed(1, Event::InputWanted { call: call.id });
    call
}

#[test]
fn the_source_waits_at_a_full_window_and_resumes_at_half() {
    for (bytes, window) in [(1, 32), (256 << 10, 4), (8 << 20, 1)] {
        let mut rig = Rig::started(json!({}));
        let call = reading(&mut rig, 0);
        let going_on = (0..)
            .take_while(|_| give(&mut rig, call, 1, InputPart::Chunk, bytes) == InputStatus::GoOn);
        assert_eq!(going_on.count() + 1, window);
        for _ in 0..window.div_ceil(2) {
            assert_eq!(rig.input_wanted, [1]);
            rig.feed(1, Event::InputWanted { call: call.id });
        }
        assert_eq!(rig.input_wanted, [1, 1]);
    }
}

#[test]
fn a_crash_is_retried_unless_the_input_is_spent() {
    let cases = [
        (0, None, true),
        (0, Some(InputPart::End), true),
        (0, Some(InputPart::Chunk), false),
        (0, Some(InputPart::Error), false),
        (flags::REPEATS_INPUT, Some(InputPart::Chunk), true),
    ];
    for (flags, part, is_retried) in cases {
        let mut rig = Rig::started(json!({}));
        let call = reading(&mut rig, flags);
        part.map(|part| give(&mut rig, call, 1, part, 1));
        rig.exit(1);
        assert_eq!(rig.outcome(call) == "pending", is_retried, "{flags} {part:?}");
    }
}

#[test]
fn a_chunk_for_an_earlier_attempt_is_refused() {
    let mut rig = Rig::started(json!({}));
    let call = reading(&mut rig, 0);
    rig.exit(1);
    assert_eq!(give(&mut rig, call, 1, InputPart::Chunk, 1), InputStatus::Refused);
    rig.pass(500);
    rig.ready(2);
    rig.begin(call);
    rig.feed(2, Event::InputWanted { call: call.id });
    assert_eq!(give(&mut rig, call, 1, InputPart::Chunk, 1), InputStatus::Refused);
    assert_eq!(give(&mut rig, call, 2, InputPart::Chunk, 1), InputStatus::GoOn);
}

#[test]
fn taking_what_was_not_given_breaks_the_protocol() {
    let mut rig = Rig::started(json!({}));
    let call = reading(&mut rig, 0);
    assert!(!rig.try_feed(1, Event::InputWanted { call: call.id }));
}
