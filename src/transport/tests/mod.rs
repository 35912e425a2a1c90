//! Tests of the transport: model checks of the ring, and seeded fuzzing of all that the other side
//! controls.

mod interleavings;
mod reader;
mod scribbling;

use proptest::test_runner::{Config, RngSeed};

fn seeded(cases: u32) -> Config {
    Config { cases, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() }
}
