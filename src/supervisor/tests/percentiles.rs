//! The latency figures of a snapshot.

use super::rig::*;
use crate::supervisor::stats::Histogram;

#[test]
fn a_percentile_is_never_low_and_at_most_a_sixteenth_high() {
    for scale in [1, 7, 1000, 123_457, 1 << 40] {
        let mut histogram = Histogram::default();
        (1..=1000).for_each(|step| histogram.record(Span::micros(step * scale)));
        let found = histogram.percentiles();
        for (found, step) in [(found.p50, 500), (found.p90, 900), (found.p99, 990)] {
            let exact = (step * scale) as f64 / 1e3;
            assert!((exact..=exact * 1.0625).contains(&found), "{found} for {exact}");
        }
        assert_eq!(found.max, scale as f64);
    }
}

#[test]
fn waiting_and_running_are_timed_apart() {
    let all = |ms: f64| json!({ "p50": ms, "p90": ms, "p99": ms, "max": ms });
    let mut rig = Rig::started(json!({}));
    assert_has(&rig.snapshot(), json!({ "waitMs": all(0.0), "runMs": all(0.0) }));
    let call = rig.send(once());
    rig.pass(30);
    rig.begin(call);
    rig.pass(70);
    rig.finish(call);
    assert_has(&rig.snapshot(), json!({ "waitMs": all(30.0), "runMs": all(70.0) }));
}
