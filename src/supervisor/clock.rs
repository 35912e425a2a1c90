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
    now: Micros,
}

impl Clock {
    /// Time never goes back, whichever thread read the machine's clock.
    pub fn advance(&mut self, machine_time: Micros) {
        self.latest = self.latest.max(machine_time);
        let late = self.latest.saturating_sub(*self.next_beat.get_or_insert(self.latest + BEAT));
        if late > TOLERANCE {
            self.frozen += late;
            self.thawed_at = self.latest;
            self.next_beat = Some(self.latest);
        }
        // An earlier input may have seen a part of the span that is now left out.
        self.now = self.now.max(self.latest - self.frozen);
    }

    pub fn now(&self) -> Micros {
        self.now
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

    #[test]
    fn time_does_not_go_back_when_a_beat_turns_out_late() {
        let mut clock = Clock::default();
        let times = [0, BEAT + TOLERANCE, BEAT + TOLERANCE + 1, BEAT + 2 * TOLERANCE].map(|time| {
            clock.advance(time);
            clock.now()
        });
        assert_eq!(times, [0, BEAT + TOLERANCE, BEAT + TOLERANCE, BEAT + TOLERANCE]);
    }
}
