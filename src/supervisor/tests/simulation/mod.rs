//! Random histories against model workers. `observer.rs` holds the invariants.
//!
//! `SIMULATION_CASES` and `SIMULATION_SEED` set the length and the seed of a run.

mod audit;
mod observer;
mod scenario;
mod worker;
mod world;

use std::cell::RefCell;
use std::collections::BTreeMap;

use proptest::test_runner::{Config, RngSeed, TestError, TestRunner};

use self::scenario::{Shape, scenarios};
use self::world::{Fault, World};

/// A run in which any of these never happened has not tested what it claims to.
const MUST_HAPPEN: [&str; 30] = [
    "returned",
    "threw",
    "aborted",
    "crashed after starting",
    "crashed before starting",
    "crash loop",
    "cannot start",
    "timed out",
    "timed out in middleware",
    "timed out behind streams",
    "consumer timed out",
    "dependent call",
    "queue full",
    "closed",
    "last retry",
    "stream item",
    "reloaded",
    "offered",
    "offer claimed",
    "input chunk",
    "host call answered",
    "stacks",
    "rejected with a stack",
    "protocol violation",
    "lease",
    "call in a lease",
    "lease ended",
    "timed out behind leases",
    "retired",
    "cut off",
];

fn setting(name: &str, default: u64) -> u64 {
    std::env::var(name).map_or(default, |text| {
        text.parse().unwrap_or_else(|_| panic!("{name} must be a whole number, not {text:?}"))
    })
}

fn simulate(shape: Shape, fault: Option<Fault>) {
    let cases = setting("SIMULATION_CASES", 3000) as u32;
    let seed = setting("SIMULATION_SEED", 1);
    let mut runner = TestRunner::new(Config {
        cases,
        rng_seed: RngSeed::Fixed(seed),
        failure_persistence: None,
        max_shrink_iters: if fault.is_some() { 0 } else { 20_000 },
        ..Config::default()
    });
    let tally = RefCell::new(BTreeMap::<&str, u64>::new());
    let result = runner.run(&scenarios(shape), |scenario| {
        for (what, count) in World::play(&scenario, fault) {
            *tally.borrow_mut().entry(what).or_default() += count;
        }
        Ok(())
    });
    match result {
        Ok(()) => {}
        Err(TestError::Fail(reason, scenario)) => {
            let trace = World::trace(&scenario, fault).join("\n");
            panic!("{scenario:?}\n\n{trace}\n\nwith seed {seed}: {reason}");
        }
        Err(TestError::Abort(reason)) => panic!("with seed {seed}: {reason}"),
    }
    let tally = tally.into_inner();
    println!("{shape:?}, {cases} cases, seed {seed}: {tally:?}");
    for what in MUST_HAPPEN {
        assert!(tally.contains_key(what), "too few cases: none had {what:?}");
    }
}

#[test]
fn one_worker() {
    simulate(Shape::Worker, None);
}

#[test]
fn a_pool() {
    simulate(Shape::Pool, None);
}

#[test]
fn keys() {
    simulate(Shape::Keys, None);
}

#[test]
#[should_panic(expected = "too many handlers run at once")]
fn a_recycled_worker_that_is_not_counted_is_noticed() {
    simulate(Shape::Pool, Some(Fault::UncountedRecycling));
}

#[test]
#[should_panic(expected = "no call made progress")]
fn a_retry_that_keeps_its_worker_for_ever_is_noticed() {
    simulate(Shape::Worker, Some(Fault::EndlessIsolation));
}

#[test]
#[should_panic(expected = "-> Launch(1)")]
fn a_failure_comes_with_its_trace() {
    simulate(Shape::Pool, Some(Fault::UncountedRecycling));
}
