//! What a caller that does its own retrying is told after a crash.

use super::rig::*;

fn attempt(earlier: u32) -> CallSpec {
    CallSpec { earlier_attempts: Some(earlier), max_attempts: 3, ..once() }
}

/// The rejection's verdict, and whether the crash's record has the call as retried.
fn after_crash(rig: &mut Rig, call: Sent) -> (Value, Value) {
    rig.exit(1);
    let in_record = rig.group_records("crash")[0]["calls"][0]["retried"].clone();
    (rig.outcome(call)["verdict"].clone(), in_record)
}

#[test]
fn a_call_that_ran_is_to_be_retried_while_it_has_attempts() {
    for (earlier, verdict, retried) in [(0, "retry", true), (1, "retry", true), (2, "final", false)]
    {
        let mut rig = Rig::started(json!({}));
        let call = rig.run(attempt(earlier));
        assert_eq!(after_crash(&mut rig, call), (json!(verdict), json!(retried)));
    }
}

#[test]
fn a_call_that_did_not_run_goes_elsewhere_only_if_its_group_is_ending() {
    let cases = [
        (json!({}), false, "final", false),
        (json!({}), true, "sendElsewhere", true),
        (json!({ "restart": null }), false, "sendElsewhere", true),
        (json!({ "restart": { "maxCrashes": 0 } }), false, "sendElsewhere", true),
    ];
    for (changes, drains, verdict, retried) in cases {
        let mut rig = Rig::started(changes);
        let call = rig.send(attempt(0));
        if drains {
            rig.close(true);
        }
        assert_eq!(after_crash(&mut rig, call), (json!(verdict), json!(retried)));
    }
}
