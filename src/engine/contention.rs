//! Notices that polling is losing whole time slices to other programs, and rests it for a while.
//!
//! Two sides that poll never sleep, so on a busy machine each is descheduled every few milliseconds.
//! Among tiny calls that delays too few to matter, and polling still wins by far. Among longer ones
//! it delays one in fifty, and sleeping costs them little. Nobody polls for still longer ones.

use crate::time::{MachineTime, Span};
use crate::transport::QUICK_WAIT;

/// A wait this long among quick ones means that one side was descheduled.
const PREEMPTION: Span = Span::millis(1);
/// Two preemptions within this many waits are too frequent.
const FEWEST_WAITS_BETWEEN_PREEMPTIONS: u32 = 200;
/// Calls that are typically answered sooner than this keep polling.
const TINY_WAIT: Span = Span::micros(20);
/// A rest spans many time slices, and doubles for as long as the preemptions come back.
const SHORTEST_REST: Span = Span::millis(100);
/// Four doublings. Polling is back within two seconds of the machine becoming quiet.
const LONGEST_REST: Span = Span::millis(1600);

#[derive(Default)]
pub struct Contention {
    /// The waits since the last preemption, and their sum.
    waits: u32,
    waited: Span,
    resting_until: Option<MachineTime>,
    last_rest: Span,
}

impl Contention {
    pub fn is_resting(&self) -> bool {
        self.resting_until.is_some()
    }

    pub fn note_wait(&mut self, span: Span, now: MachineTime) {
        if self.resting_until.is_some_and(|until| until <= now) {
            self.resting_until = None;
        }
        if self.is_resting() {
            return;
        }
        if span < PREEMPTION {
            self.waits = self.waits.saturating_add(1);
            self.waited += span;
            return;
        }
        let (waits, waited) = (std::mem::take(&mut self.waits), std::mem::take(&mut self.waited));
        if waits >= FEWEST_WAITS_BETWEEN_PREEMPTIONS {
            self.last_rest = self.last_rest / 2;
        } else if waits > 0 && (TINY_WAIT..QUICK_WAIT).contains(&(waited / u64::from(waits))) {
            self.last_rest = (self.last_rest * 2).clamp(SHORTEST_REST, LONGEST_REST);
            self.resting_until = Some(now + self.last_rest);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Returns whether it rests after `count` waits of `span` and then a preemption.
    fn rests_after(count: u32, span: Span) -> bool {
        let mut contention = Contention::default();
        for _ in 0..count {
            contention.note_wait(span, MachineTime::ORIGIN);
        }
        contention.note_wait(PREEMPTION, MachineTime::ORIGIN);
        let rests = contention.is_resting();
        contention.note_wait(span, MachineTime::ORIGIN + SHORTEST_REST);
        assert!(!contention.is_resting());
        rests
    }

    #[test]
    fn only_frequent_preemptions_among_longer_calls_rest_it() {
        assert!(rests_after(50, Span::micros(60)));
        assert!(!rests_after(50, Span::micros(3)));
        assert!(!rests_after(50, QUICK_WAIT));
        assert!(!rests_after(1000, Span::micros(60)));
    }
}
