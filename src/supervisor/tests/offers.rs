//! Calls that are sent ahead to a busy worker, and each reason for which they are taken back.

use std::sync::Arc;

use super::rig::*;
use crate::transport::{Body, OfferCounter, flags};

/// A pool of workers that take one call at a time, and whose calls have proved short.
struct Pool {
    rig: Rig,
    /// Each worker's end of its counter.
    counters: Vec<OfferCounter>,
}

impl Pool {
    fn of(size: usize, changes: Value) -> Self {
        Self::with_calls_of(Span::ZERO, size, changes)
    }

    fn with_calls_of(run_time: Span, size: usize, mut changes: Value) -> Self {
        changes["minWorkers"] = size.into();
        changes["maxWorkers"] = size.into();
        changes["maxInFlight"] = 1.into();
        let mut rig = Rig::started(changes);
        let counters: Vec<_> = (0..size).map(|_| OfferCounter::unshared()).collect();
        for (worker, counter) in (1..).zip(&counters) {
            rig.feed(worker, Event::TakesOffers(counter.clone()));
        }
        for _ in 0..WARM_UP {
            let calls: Vec<_> = (0..size).map(|_| rig.run(once())).collect();
            rig.now += run_time;
            for call in calls {
                rig.finish(call);
            }
        }
        Self { rig, counters }
    }

    /// The calls that a worker has been offered, recalled or not.
    fn offered(&self, worker: GenerationId) -> Vec<Sent> {
        let offer = |frame: &ToWorker| match *frame {
            ToWorker::Offer { call, .. } => Some(Sent { group: GROUP, id: call }),
            _ => None,
        };
        self.rig.frames_to(worker).filter_map(offer).collect()
    }

    /// Claims a worker's offer by its number, as the worker would. False if it has been recalled.
    fn claim(&self, worker: GenerationId, number: u64) -> bool {
        self.counters[worker as usize - 1].claim(number)
    }

    fn start(&mut self, worker: GenerationId, call: Sent) {
        self.rig.feed(worker, Event::Started { call: call.id, at: self.rig.now });
    }

    fn end(&mut self, worker: GenerationId, call: Sent) {
        let outcome = Outcome::Returned(Body::default());
        self.rig.feed(worker, Event::Finished { call: call.id, at: self.rig.now, outcome });
    }

    fn send<const N: usize>(&mut self) -> [Sent; N] {
        [(); N].map(|()| self.rig.send(once()))
    }
}

/// Enough calls for each worker that the usual run time is theirs.
const WARM_UP: usize = 80;

#[test]
fn offers_count_as_queued_and_run_in_order_without_another_frame() {
    let mut pool = Pool::of(1, json!({}));
    let running = pool.rig.run(once());
    let calls = pool.send::<3>();
    assert_eq!(pool.offered(1), calls);
    assert_has(&pool.rig.snapshot(), json!({ "inFlight": 1, "queued": 3 }));
    pool.rig.finish(running);
    assert_has(&pool.rig.snapshot(), json!({ "inFlight": 1, "queued": 2 }));
    for (number, call) in (0..).zip(calls) {
        assert!(pool.claim(1, number));
        pool.start(1, call);
        pool.end(1, call);
        assert_eq!((pool.rig.outcome(call), pool.rig.worker_of(call)), (json!("returned"), None));
    }
    assert_has(&pool.rig.snapshot(), json!({ "inFlight": 0, "queued": 0 }));
}

/// A wrong count would only slow every call down, so no outcome shows it.
#[test]
fn an_offer_is_counted_until_it_is_promoted_or_recalled() {
    let has_offers = |pool: &Pool| pool.rig.supervisor.groups[&GROUP].calls().has_offers();
    let mut pool = Pool::of(1, json!({}));
    let running = pool.rig.run(once());
    assert!(!has_offers(&pool));
    pool.send::<2>();
    assert!(has_offers(&pool));
    pool.rig.finish(running);
    assert!(has_offers(&pool));
    pool.rig.close(true);
    assert!(!has_offers(&pool));
}

#[test]
fn a_worker_is_offered_what_usually_takes_a_millisecond_and_a_half() {
    for (micros, depth) in [(0, 64), (450, 3), (1400, 1), (1600, 0)] {
        let mut pool = Pool::with_calls_of(Span::micros(micros), 1, json!({}));
        pool.rig.run(once());
        pool.send::<70>();
        assert_eq!(pool.offered(1).len(), depth, "calls of {micros} µs");
    }
}

#[test]
fn offers_go_to_the_worker_with_the_fewest() {
    let mut pool = Pool::of(2, json!({}));
    let [_, _, a, b, c] = pool.send();
    assert_eq!((pool.offered(1), pool.offered(2)), (vec![a, c], vec![b]));
}

#[test]
fn only_a_plain_small_first_attempt_is_offered() {
    let unfit = [
        routed(Route::Affinity(0)),
        CallSpec { flags: flags::STREAM, ..once() },
        CallSpec { flags: flags::HAS_INPUT, ..once() },
        CallSpec { payload: Arc::new(Body::blank(1 << 20)), ..once() },
        CallSpec { earlier_attempts: Some(1), ..retried(3) },
        CallSpec { priority: -1.0, ..once() },
    ];
    for spec in unfit {
        let mut pool = Pool::of(1, json!({}));
        pool.rig.run(once());
        pool.rig.send(spec);
        assert_eq!(pool.offered(1), []);
    }
}

#[test]
fn a_worker_that_takes_several_calls_gets_no_offers() {
    let mut rig = Rig::started(json!({ "maxInFlight": 2 }));
    rig.feed(1, Event::TakesOffers(OfferCounter::unshared()));
    for _ in 0..WARM_UP {
        let call = rig.send(once());
        rig.complete(call);
    }
    for _ in 0..3 {
        rig.send(once());
    }
    assert!(!rig.frames_to(1).any(|frame| matches!(frame, ToWorker::Offer { .. })));
}

#[test]
fn a_worker_gets_no_offers_behind_a_long_or_abandoned_call() {
    for (passed, aborts, offers) in [(1, false, 1), (2, false, 0), (0, true, 0)] {
        let mut pool = Pool::of(1, json!({}));
        let running = pool.rig.run(once());
        pool.rig.pass(passed);
        if aborts {
            pool.rig.abort(running);
        }
        pool.send::<1>();
        assert_eq!(pool.offered(1).len(), offers);
    }
}

#[test]
fn a_call_that_is_refused_for_a_full_queue_is_not_offered() {
    let mut pool = Pool::of(1, json!({ "maxQueue": 2 }));
    let [_, a, b, refused] = pool.send();
    assert_eq!(pool.offered(1), [a, b]);
    assert_eq!(pool.rig.outcome(refused)["type"], "queueFull");
}

#[test]
fn the_bytes_of_offers_count_towards_needs_drain_until_they_run() {
    let mut pool = Pool::of(1, json!({}));
    let of_size = |bytes| CallSpec { payload: Arc::new(Body::blank(bytes)), ..once() };
    let running = pool.rig.run(once());
    let offer = pool.rig.send(of_size(1000));
    pool.rig.send(of_size((64 << 20) - 1001));
    assert_eq!((pool.offered(1), &pool.rig.status()["needsDrain"]), (vec![offer], &json!(false)));
    pool.rig.finish(running);
    pool.rig.send(of_size(1000));
    assert_eq!(pool.rig.status()["needsDrain"], false);
    pool.rig.send(of_size(1));
    assert_eq!(pool.rig.status()["needsDrain"], true);
}

#[test]
fn the_last_call_before_recycling_is_not_offered() {
    for left in 2..=6 {
        let mut pool = Pool::of(1, json!({ "recycleMessages": WARM_UP + left }));
        let calls = pool.send::<7>();
        assert_eq!(pool.offered(1), calls[1..left - 1], "{left} calls left");
    }
}

#[test]
fn every_disturbance_recalls_the_offers() {
    let disturbances: [fn(&mut Rig); 6] = [
        |rig| rig.close(true),
        |rig| assert_eq!(rig.reload(), 2),
        |rig| rig.feed(1, Event::Leaving),
        |rig| rig.feed(1, Event::Disconnected(None)),
        |rig| rig.abort(Sent { group: GROUP, id: WARM_UP as CallId + 1 }),
        |rig| rig.pass(5),
    ];
    for (index, disturb) in disturbances.into_iter().enumerate() {
        let mut pool = Pool::of(1, json!({}));
        pool.rig.run(within(5));
        pool.send::<1>();
        disturb(&mut pool.rig);
        assert!(!pool.claim(1, 0), "disturbance {index}");
        assert_eq!(pool.rig.snapshot()["queued"], 1);
    }
}

#[test]
fn recycling_one_worker_recalls_the_offers_of_another() {
    let mut pool = Pool::of(2, json!({ "recycleMessages": WARM_UP + 3 }));
    let second = [pool.rig.run(once()), pool.rig.run(once())][1];
    let [offer] = pool.send();
    assert_eq!(pool.offered(1), [offer]);
    pool.rig.finish(second);
    for _ in 0..2 {
        let call = pool.rig.send(routed(Route::Slot(1)));
        assert_eq!(pool.rig.worker_of(call), Some(2));
        pool.rig.complete(call);
    }
    assert_eq!(pool.rig.stopped(2), Some(Cause::Recycle));
    assert!(!pool.claim(1, 0));
    assert_eq!(pool.offered(1), [offer]);
}

#[test]
fn an_offer_that_is_aborted_never_runs() {
    let mut pool = Pool::of(1, json!({}));
    let running = pool.rig.run(once());
    let [aborted, next] = pool.send();
    pool.rig.abort(aborted);
    pool.rig.finish(running);
    assert!(!pool.claim(1, 0));
    assert_eq!((pool.rig.worker_of(aborted), pool.rig.worker_of(next)), (None, Some(1)));
}

#[test]
fn a_call_with_a_priority_passes_the_offers() {
    let mut pool = Pool::of(1, json!({}));
    let running = pool.rig.run(once());
    let [offer] = pool.send();
    let urgent = pool.rig.send(CallSpec { priority: 1.0, ..once() });
    assert!(!pool.claim(1, 0));
    pool.rig.finish(running);
    assert_eq!((pool.rig.worker_of(urgent), pool.rig.worker_of(offer)), (Some(1), None));
}

#[test]
fn offers_leave_a_call_that_turns_out_to_be_a_paused_stream() {
    let mut pool = Pool::of(1, json!({}));
    let stream = pool.rig.run(CallSpec { flags: flags::MAY_STREAM, ..once() });
    let [offer] = pool.send();
    for _ in 0..STREAM_WINDOW {
        pool.rig.feed(1, Event::Item { call: stream.id, at: pool.rig.now, body: Body::default() });
    }
    assert!(!pool.claim(1, 0));
    assert_eq!(pool.offered(1), [offer]);
}

#[test]
fn a_free_worker_gets_the_offers_behind_a_long_call() {
    let mut pool = Pool::of(4, json!({}));
    let running = [(); 4].map(|()| pool.rig.run(once()));
    let [offer] = pool.send();
    pool.rig.pass(1);
    pool.rig.finish(running[1]);
    pool.rig.pass(10);
    assert_eq!(pool.rig.worker_of(offer), None);
    pool.rig.pass(1);
    assert_eq!(pool.rig.worker_of(offer), Some(2));
}

#[test]
fn any_reply_moves_the_offers_behind_a_long_call_without_the_timer() {
    let mut pool = Pool::of(4, json!({}));
    let running = [(); 4].map(|()| pool.rig.run(once()));
    let [offer] = pool.send();
    pool.rig.pass(1);
    pool.rig.finish(running[1]);
    pool.rig.pass(1);
    assert_eq!(pool.rig.worker_of(offer), None);
    pool.rig.finish(running[2]);
    assert_eq!(pool.rig.worker_of(offer), Some(2));
}

#[test]
fn a_long_call_without_offers_does_not_cost_a_quick_worker_its_own() {
    let mut pool = Pool::of(3, json!({}));
    pool.rig.run(once());
    pool.rig.pass(2);
    // A worker counts as quick only just after it has ended a call.
    for call in pool.send::<2>() {
        pool.rig.complete(call);
    }
    let quick = [(); 2].map(|()| pool.rig.run(once()));
    let [offer] = pool.send();
    pool.rig.finish(quick[1]);
    pool.rig.pass(1);
    assert_eq!((pool.offered(2), pool.rig.worker_of(offer)), (vec![offer], None));
    assert!(pool.claim(2, 0));
}

#[test]
fn while_every_worker_is_busy_each_beyond_two_gives_a_long_call_another_millisecond() {
    for (size, passed, is_recalled) in [(2, 1, false), (2, 2, true), (5, 4, false), (5, 5, true)] {
        let mut pool = Pool::of(size, json!({}));
        for _ in 0..=size {
            pool.rig.send(once());
        }
        pool.rig.pass(passed);
        pool.send::<1>();
        assert_eq!(!pool.claim(1, 0), is_recalled, "{size} workers, after {passed} ms");
    }
}

#[test]
fn a_recall_leaves_a_claimed_offer_with_its_worker() {
    let mut pool = Pool::of(1, json!({}));
    let running = pool.rig.run(once());
    let [claimed, unclaimed] = pool.send();
    assert!(pool.claim(1, 0));
    pool.rig.feed(1, Event::Pong);
    assert_has(&pool.rig.snapshot(), json!({ "inFlight": 2, "queued": 1 }));
    pool.rig.finish(running);
    pool.start(1, claimed);
    pool.end(1, claimed);
    assert_eq!((pool.rig.outcome(claimed), pool.rig.worker_of(claimed)), (json!("returned"), None));
    assert!(!pool.claim(1, 1));
    assert_eq!(pool.offered(1), [claimed, unclaimed, unclaimed]);
}

#[test]
fn a_recall_sends_a_promoted_offer_again_unless_it_was_claimed() {
    for claims in [false, true] {
        let mut pool = Pool::of(1, json!({}));
        let running = pool.rig.run(once());
        let [promoted, _] = pool.send();
        pool.rig.finish(running);
        assert!(!claims || pool.claim(1, 0));
        pool.rig.feed(1, Event::Pong);
        assert_eq!(pool.rig.worker_of(promoted).is_some(), !claims);
        assert_has(&pool.rig.snapshot(), json!({ "inFlight": 1, "queued": 1 }));
    }
}

#[test]
fn an_offer_that_has_started_is_not_sent_again_whatever_the_counter_says() {
    let mut pool = Pool::of(1, json!({}));
    let running = pool.rig.run(once());
    let [unclaimed, _] = pool.send();
    pool.rig.finish(running);
    pool.start(1, unclaimed);
    pool.rig.feed(1, Event::Pong);
    assert_eq!(pool.rig.worker_of(unclaimed), None);
    pool.end(1, unclaimed);
    assert_eq!(pool.rig.outcome(unclaimed), "returned");
}

#[test]
fn a_promoted_offer_is_recalled_although_no_other_is_open() {
    let mut pool = Pool::of(1, json!({}));
    let running = pool.rig.run(once());
    let [promoted] = pool.send();
    pool.rig.finish(running);
    pool.rig.feed(1, Event::Pong);
    assert_eq!(pool.rig.worker_of(promoted), Some(1));
}

#[test]
fn what_a_dead_worker_claimed_but_did_not_start_is_still_queued() {
    let mut pool = Pool::of(2, json!({}));
    let [_, _, of_dead, of_living] = pool.send();
    assert!(pool.claim(1, 0) && pool.claim(2, 0));
    pool.rig.exit(1);
    pool.rig.ready(3);
    assert_eq!((pool.rig.worker_of(of_dead), pool.rig.worker_of(of_living)), (Some(3), None));
    assert_has(&pool.rig.snapshot(), json!({ "inFlight": 3, "queued": 0 }));
}

#[test]
fn every_offer_to_a_worker_that_broke_the_protocol_counts_as_started() {
    let mut pool = Pool::of(2, json!({}));
    let [_, _, of_liar, of_honest] = pool.send();
    assert!(!pool.rig.try_feed(1, Event::Violated("junk".into())));
    pool.rig.end(1, sigkill());
    pool.rig.ready(3);
    assert_has(&pool.rig.outcome(of_liar), json!({ "type": "crashed", "started": true }));
    assert_eq!(pool.rig.worker_of(of_honest), Some(3));
}
