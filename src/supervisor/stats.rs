//! Counters and fixed-size latency histograms for snapshots.

use serde::Serialize;

use crate::Micros;

#[derive(Debug, Default, Clone, Serialize)]
#[serde(rename_all = "camelCase")]
#[cfg_attr(test, derive(ts_rs::TS))]
pub struct Totals {
    pub sent: u64,
    pub completed: u64,
    pub failed: u64,
    pub retried: u64,
    pub timed_out: u64,
    pub crashes: u64,
    pub restarts: u64,
}

/// Each doubling has 2^4 buckets, so a percentile is at most 6.25% too high.
const PRECISION_BITS: u32 = 4;

#[derive(Default)]
pub struct Histogram {
    buckets: Vec<u64>,
    count: u64,
    max: Micros,
}

/// In milliseconds.
#[derive(Debug, Serialize)]
#[cfg_attr(test, derive(ts_rs::TS))]
pub struct Percentiles {
    pub p50: f64,
    pub p90: f64,
    pub p99: f64,
    pub max: f64,
}

impl Histogram {
    pub fn record(&mut self, span: Micros) {
        let shift = (span | 1).ilog2().saturating_sub(PRECISION_BITS);
        let bucket = ((shift as usize) << PRECISION_BITS) + (span >> shift) as usize;
        if bucket >= self.buckets.len() {
            self.buckets.resize(bucket + 1, 0);
        }
        self.buckets[bucket] += 1;
        self.count += 1;
        self.max = self.max.max(span);
    }

    pub fn percentiles(&self) -> Percentiles {
        let at =
            |percent: u64| self.value_at_rank((self.count * percent).div_ceil(100)) as f64 / 1e3;
        Percentiles { p50: at(50), p90: at(90), p99: at(99), max: at(100) }
    }

    fn value_at_rank(&self, rank: u64) -> Micros {
        let mut seen = 0;
        let reaches_rank = |count: &u64| {
            seen += count;
            seen >= rank
        };
        let Some(bucket) = self.buckets.iter().position(reaches_rank) else { return 0 };
        let shift = (bucket >> PRECISION_BITS).saturating_sub(1);
        let leading = (bucket - (shift << PRECISION_BITS)) as u64;
        (((leading + 1) << shift) - 1).min(self.max)
    }
}
