//! Calls that wait in the host: highest priority first, ties in the order sent.

use std::cmp::Reverse;
use std::collections::BTreeMap;

use super::CallId;

/// A call's place in line. It keeps it across retries, so a retry goes before later calls.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Ticket {
    priority: Reverse<i64>,
    sequence: u64,
}

impl Ticket {
    pub fn new(priority: f64, sequence: u64) -> Self {
        // Adding zero folds -0 into 0. Flipping a negative float's other bits makes it sort as an integer.
        let bits = (priority + 0.0).to_bits() as i64;
        let ordered = if bits < 0 { bits ^ i64::MAX } else { bits };
        Self { priority: Reverse(ordered), sequence }
    }
}

pub type Queue = BTreeMap<Ticket, CallId>;
