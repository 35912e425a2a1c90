//! Keeps a burst of calls from waking its worker once for each call.
//!
//! On a shared core a woken worker can displace the host, answer one call and sleep again before
//! the host sends the next. So the first call of a burst wakes it at once, and a second wake-up is
//! deferred until the host's next poll. The timer releases it if the host blocks before that.

use crate::time::{MachineTime, Span};

/// A worker that is asleep again this soon after its wake-up is taking calls one by one.
const BURST: Span = Span::micros(200);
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
}

impl WakeBatch {
    /// For a call that finds its worker asleep. Returns false if the worker is to be woken now.
    pub fn defers(&mut self, now: MachineTime) -> bool {
        let defers = self.woken_at.is_some_and(|at| now < at + BURST);
        if !defers {
            self.woken_at = Some(now);
        }
        defers
    }

    pub fn end(&mut self) {
        self.woken_at = None;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_quick_second_wake_up_in_one_turn_is_deferred() {
        let mut batch = WakeBatch::default();
        let (start, tick) = (MachineTime::ORIGIN, Span::micros(1));
        assert!(!batch.defers(start));
        assert!(batch.defers(start + (BURST - tick)));
        assert!(!batch.defers(start + BURST));
        batch.end();
        assert!(!batch.defers(start + BURST + tick));
    }
}
