//! The supervisor's own time, which stands still while the host is frozen.
//!
//! A host can be stopped, paused with its container, or put to sleep with its laptop, and no worker
//! is at fault for that. So while anything is being timed, the supervisor asks to be woken at a
//! steady beat. However late that wake-up is, the host was not running, and the span is left out.

use crate::{Micros, NEVER};

const BEAT: Micros = 100_000;
/// A wake-up may be this late for ordinary reasons.
const TOLERANCE: Micros = 50_000;

/// Times from and for the engine are the machine's. All others in the supervisor are its own.
#[derive(Default)]
pub struct Clock {
    /// These three are the machine's times.
    latest: Micros,
    next_beat: Option<Micros>,
    thawed_at: Micros,
    frozen: Micros,
}

impl Clock {
    /// Time never goes back, whichever thread read the machine's clock.
    pub fn advance(&mut self, machine_time: Micros) {
        let previous = self.latest;
        self.latest = previous.max(machine_time);
        let beat = *self.next_beat.get_or_insert(self.latest + BEAT);
        if self.latest.saturating_sub(beat) > TOLERANCE {
            // The previous input shows that the host still ran then.
            self.frozen += self.latest - beat.max(previous);
            self.thawed_at = self.latest;
            self.next_beat = Some(self.latest);
        }
    }

    pub fn now(&self) -> Micros {
        self.latest - self.frozen
    }

    pub fn next_beat(&self) -> Micros {
        self.next_beat.unwrap_or(NEVER)
    }

    pub fn is_beat_due(&self) -> bool {
        self.next_beat() <= self.latest
    }

    pub fn keep_beating(&mut self) {
        self.next_beat = Some(self.latest + BEAT);
    }

    /// Until the next input.
    pub fn stop_beating(&mut self) {
        self.next_beat = None;
    }

    pub fn machine_time(&self, own: Micros) -> Micros {
        own.saturating_add(self.frozen)
    }

    /// For a worker's timestamp. One from before the last freeze counts as from its end.
    pub fn own_time(&self, machine_time: Micros) -> Micros {
        machine_time.max(self.thawed_at) - self.frozen
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read_at<const N: usize>(clock: &mut Clock, machine_times: [Micros; N]) -> [Micros; N] {
        machine_times.map(|time| {
            clock.advance(time);
            clock.now()
        })
    }

    #[test]
    fn a_late_beat_leaves_out_only_the_span_since_the_previous_input() {
        let seen = BEAT + TOLERANCE;
        let times = read_at(&mut Clock::default(), [0, seen, seen + 1, seen + 11]);
        assert_eq!(times, [0, seen, seen, seen + 10]);
    }

    #[test]
    fn a_timestamp_from_within_a_freeze_is_not_before_an_earlier_input() {
        let (mut clock, seen) = (Clock::default(), BEAT + TOLERANCE);
        read_at(&mut clock, [0, seen, 10 * BEAT]);
        assert_eq!(clock.own_time(5 * BEAT), seen);
        assert_eq!(clock.machine_time(seen), 10 * BEAT);
    }
}
