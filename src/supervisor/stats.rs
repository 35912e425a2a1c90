//! Counters and fixed-size latency histograms for snapshots.

use serde::Serialize;

use super::CallSpec;
use crate::time::Span;

#[derive(Debug, Default, Clone, Copy, Serialize)]
#[serde(rename_all = "camelCase")]
#[cfg_attr(test, derive(ts_rs::TS))]
pub struct CallTotals {
    pub sent: u64,
    pub completed: u64,
    pub failed: u64,
    pub retried: u64,
    pub timed_out: u64,
}

#[derive(Debug, Default, Serialize)]
#[cfg_attr(test, derive(ts_rs::TS))]
pub struct Totals {
    #[serde(flatten)]
    pub calls: CallTotals,
    pub crashes: u64,
    pub restarts: u64,
    pub replaced: u64,
}

#[derive(Debug, Serialize)]
#[serde(rename_all = "camelCase")]
#[cfg_attr(test, derive(ts_rs::TS), ts(rename = "RawTypeSnapshot"))]
pub struct TypeSnapshot {
    pub index: usize,
    pub totals: CallTotals,
    pub run_ms: Percentiles,
}

/// Calls are counted by message type, and summed only for a snapshot.
#[derive(Default)]
pub struct Stats {
    by_type: Vec<TypeStats>,
    /// A lease is no call to the user, so no snapshot shows these.
    of_leases: TypeStats,
    wait_times: Histogram,
}

#[derive(Default)]
pub struct TypeStats {
    pub totals: CallTotals,
    pub run_times: Histogram,
}

impl Stats {
    pub fn of(&mut self, spec: &CallSpec) -> &mut TypeStats {
        if spec.is_lease {
            return &mut self.of_leases;
        }
        let index = usize::from(spec.type_index);
        if index >= self.by_type.len() {
            self.by_type.resize_with(index + 1, TypeStats::default);
        }
        &mut self.by_type[index]
    }

    pub fn record_wait(&mut self, span: Span) {
        self.wait_times.record(span);
    }

    /// Only those of calls.
    pub fn totals(&self) -> Totals {
        let sum =
            |field: fn(&CallTotals) -> u64| self.by_type.iter().map(|it| field(&it.totals)).sum();
        let calls = CallTotals {
            sent: sum(|it| it.sent),
            completed: sum(|it| it.completed),
            failed: sum(|it| it.failed),
            retried: sum(|it| it.retried),
            timed_out: sum(|it| it.timed_out),
        };
        Totals { calls, ..Totals::default() }
    }

    pub fn wait_times(&self) -> Percentiles {
        self.wait_times.percentiles()
    }

    pub fn run_times(&self) -> Percentiles {
        let mut all = Histogram::default();
        for of_type in &self.by_type {
            all.add(&of_type.run_times);
        }
        all.percentiles()
    }

    pub fn by_type(&self) -> Vec<TypeSnapshot> {
        let used = self.by_type.iter().enumerate().filter(|(_, it)| it.totals.sent > 0);
        used.map(|(index, it)| TypeSnapshot {
            index,
            totals: it.totals,
            run_ms: it.run_times.percentiles(),
        })
        .collect()
    }
}

/// Each doubling has 2^4 buckets, so a percentile is at most 6.25% too high.
const PRECISION_BITS: u32 = 4;

/// It counts in microseconds.
#[derive(Default)]
pub struct Histogram {
    buckets: Vec<u64>,
    count: u64,
    max: u64,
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
    pub fn record(&mut self, span: Span) {
        let span = span.as_micros();
        let shift = (span | 1).ilog2().saturating_sub(PRECISION_BITS);
        let bucket = ((shift as usize) << PRECISION_BITS) + (span >> shift) as usize;
        if bucket >= self.buckets.len() {
            self.buckets.resize(bucket + 1, 0);
        }
        self.buckets[bucket] += 1;
        self.count += 1;
        self.max = self.max.max(span);
    }

    fn add(&mut self, other: &Self) {
        self.buckets.resize(self.buckets.len().max(other.buckets.len()), 0);
        for (own, count) in self.buckets.iter_mut().zip(&other.buckets) {
            *own += count;
        }
        self.count += other.count;
        self.max = self.max.max(other.max);
    }

    pub fn percentiles(&self) -> Percentiles {
        let at =
            |percent: u64| self.value_at_rank((self.count * percent).div_ceil(100)) as f64 / 1e3;
        Percentiles { p50: at(50), p90: at(90), p99: at(99), max: at(100) }
    }

    fn value_at_rank(&self, rank: u64) -> u64 {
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
