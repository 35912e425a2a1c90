//! The trace: one line for each input, timer and action, if `NODE_DEBUG` asks for it.
//!
//! It shows values by their `Debug` form, so whatever holds a user's data must show only its size.

use std::fmt::{self, Arguments, Debug, Formatter};

use super::clock::Clock;
use super::{Crash, Ending, GroupId};

pub struct Trace {
    /// `None` while it is off.
    lines: Option<Vec<String>>,
}

impl Trace {
    pub fn new(is_on: bool) -> Self {
        Self { lines: is_on.then(Vec::new) }
    }

    #[inline]
    pub fn add(&mut self, clock: &Clock, group: GroupId, what: Arguments) {
        if let Some(lines) = &mut self.lines {
            lines.push(format!("{:?} group {group} {what}", clock.now()));
        }
    }

    pub fn take(&mut self) -> Vec<String> {
        self.lines.as_mut().map(std::mem::take).unwrap_or_default()
    }
}

/// Without what the worker printed.
impl Debug for Ending {
    fn fmt(&self, formatter: &mut Formatter<'_>) -> fmt::Result {
        formatter
            .debug_struct("Ending")
            .field("code", &self.code)
            .field("signal", &self.signal)
            .field("out_of_memory", &self.out_of_memory)
            .field("spawn_error", &self.spawn_error)
            .finish_non_exhaustive()
    }
}

/// Without what the worker printed or threw.
impl Debug for Crash {
    fn fmt(&self, formatter: &mut Formatter<'_>) -> fmt::Result {
        formatter
            .debug_struct("Crash")
            .field("id", &self.id)
            .field("diagnosis", &self.diagnosis)
            .field("start_failure", &self.start_failure)
            .finish_non_exhaustive()
    }
}
