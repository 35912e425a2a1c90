//! Stream items and their credits.

use super::rig::*;
use crate::supervisor::calls::STREAM_WINDOW;
use crate::transport::{Body, flags};

fn stream(spec: CallSpec) -> CallSpec {
    CallSpec { flags: flags::STREAM, ..spec }
}

/// Returns how many of the items were within the rules.
fn produce(rig: &mut Rig, call: Sent, count: u32) -> u32 {
    let at = rig.now;
    let item = || Event::Item { call: call.id, at, body: Body::default() };
    (0..count).take_while(|_| rig.try_feed(1, item())).count() as u32
}

#[test]
fn a_stream_runs_ahead_by_its_window_and_its_credits() {
    let mut rig = Rig::started(json!({}));
    let call = rig.run(stream(once()));
    assert_eq!(produce(&mut rig, call, STREAM_WINDOW), STREAM_WINDOW);
    rig.command(GROUP, Command::Credit(call.id, 3));
    assert!(rig.frames_to(1).any(|frame| matches!(frame, ToWorker::Credit { items: 3, .. })));
    assert_eq!(produce(&mut rig, call, 10), 3);
    assert_eq!((rig.items, &rig.killed[..]), (STREAM_WINDOW as usize + 3, &[1][..]));
}

#[test]
fn large_items_use_up_the_window_sooner() {
    for (mebibytes, fitting) in [(1, 16), (2, 8), (5, 6), (100, 2)] {
        let mut rig = Rig::started(json!({}));
        let (call, at) = (rig.run(stream(once())).id, rig.now);
        let item = || Event::Item { call, at, body: Body::blank(mebibytes << 20) };
        while rig.try_feed(1, item()) {}
        assert_eq!(rig.items, fitting, "items of {mebibytes} MiB");
    }
}

#[test]
fn waiting_for_the_consumer_stops_the_clock() {
    let mut rig = Rig::started(json!({}));
    let call = rig.run(stream(within(100)));
    rig.pass(40);
    produce(&mut rig, call, STREAM_WINDOW);
    rig.pass(60_000);
    rig.command(GROUP, Command::Credit(call.id, 1));
    rig.pass(59);
    assert_eq!(rig.outcome(call), "pending");
    rig.pass(1);
    assert_eq!(rig.outcome(call)["type"], "timedOut");
}

#[test]
fn a_stream_is_retried_only_before_its_first_item() {
    let mut rig = Rig::started(json!({}));
    let [silent, begun] = [(); 2].map(|()| rig.run(stream(retried(3))));
    produce(&mut rig, begun, 1);
    rig.exit(1);
    rig.ready(2);
    assert_eq!(rig.handed_to(2), [silent]);
    assert_has(&rig.outcome(begun), json!({ "type": "crashed", "attempts": 1 }));
}

#[test]
fn items_after_an_abort_are_dropped() {
    let mut rig = Rig::started(json!({}));
    let call = rig.run(stream(once()));
    rig.abort(call);
    assert_eq!((produce(&mut rig, call, 2), rig.items), (2, 0));
}

#[test]
fn a_call_that_turns_out_to_stream_keeps_its_consumer_timeout_in_a_retry() {
    let mut rig = Rig::started(json!({}));
    let call = rig.run(CallSpec {
        flags: flags::MAY_STREAM,
        consumer_timeout: Span::millis(100),
        ..retried(3)
    });
    rig.pass(200);
    rig.command(GROUP, Command::Consumer { call: call.id, waiting: false });
    rig.exit(1);
    rig.ready(2);
    rig.begin(call);
    rig.pass(99);
    assert_eq!(rig.outcome(call), "pending");
    rig.pass(1);
    assert_has(&rig.outcome(call), json!({ "type": "timedOut", "stage": "consumer" }));
}
