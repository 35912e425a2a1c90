//! Keeps a burst of calls from waking its worker once for each call.
//!
//! On a shared core a woken worker can displace the host, answer one call and sleep again before
//! the host sends the next. So the first few calls of a burst wake it at once, and further wake-ups
//! are deferred until the host's next poll. The timer releases them if the host blocks before that.
//!
//! Without this, the benchmark's row `busy-many` runs at less than half its speed.

use crate::time::{MachineTime, Span};

/// A worker that is asleep again this soon after its wake-up is taking calls one by one.
const BURST: Span = Span::micros(200);
/// Deferring starts a timer, which wakes the I/O thread twice. The two or three calls that a server
/// sends in one turn would not repay that.
const FREE_WAKE_UPS: u32 = 3;
/// A host that blocks after a burst delays its calls by this much. The I/O thread's timer counts
/// whole milliseconds, so it cannot be much less.
pub const LONGEST_DEFERRAL: Span = Span::millis(2);

/// Whether a frame's wake-up may wait for the frames that follow it.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Urgency {
    Now,
    Batched,
}

#[derive(Default)]
pub struct WakeBatch {
    woken_at: Option<MachineTime>,
    /// The wake-ups of this burst so far.
    wake_ups: u32,
}

impl WakeBatch {
    /// For a call that finds its worker asleep. Returns false if the worker is to be woken now.
    pub fn defers(&mut self, now: MachineTime) -> bool {
        let is_in_burst = self.woken_at.is_some_and(|at| now < at + BURST);
        if is_in_burst && self.wake_ups == FREE_WAKE_UPS {
            return true;
        }
        self.wake_ups = if is_in_burst { self.wake_ups + 1 } else { 1 };
        self.woken_at = Some(now);
        false
    }

    pub fn end(&mut self) {
        self.woken_at = None;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// A batch whose burst has used its free wake-ups at the origin.
    fn after_burst() -> WakeBatch {
        let mut batch = WakeBatch::default();
        for _ in 0..FREE_WAKE_UPS {
            assert!(!batch.defers(MachineTime::ORIGIN));
        }
        batch
    }

    #[test]
    fn only_the_later_wake_ups_of_a_burst_are_deferred() {
        assert!(after_burst().defers(MachineTime::ORIGIN + (BURST - Span::micros(1))));
    }

    #[test]
    fn a_pause_or_a_poll_begins_a_new_burst() {
        let (mut paused, mut polled) = (after_burst(), after_burst());
        polled.end();
        for _ in 0..FREE_WAKE_UPS {
            assert!(!paused.defers(MachineTime::ORIGIN + BURST));
            assert!(!polled.defers(MachineTime::ORIGIN));
        }
    }
}
