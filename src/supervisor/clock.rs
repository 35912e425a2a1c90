//! The supervisor's own time, which stands still while the host is frozen.
//!
//! A host can be stopped, paused with its container, or put to sleep with its laptop, and no worker
//! is at fault for that. So while anything is being timed, the supervisor asks to be woken at a
//! steady beat. However late that wake-up is, the host was not running, and the span is left out.

use crate::time::{MachineTime, Point, Span};

/// Up to one beat of a freeze goes unnoticed. Ten wake-ups a second cost nothing that can be measured.
const BEAT: Span = Span::millis(100);
/// A wake-up may be this late for ordinary reasons, such as a few time slices on a busy machine.
const TOLERANCE: Span = Span::millis(50);

/// The supervisor's clock, as a type.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Unfrozen;

/// Every time inside the supervisor. Those from and for the engine are [`MachineTime`]s, and only a
/// [`Clock`] converts between the two.
pub type Time = Point<Unfrozen>;

#[derive(Default)]
pub struct Clock {
    latest: MachineTime,
    next_beat: Option<MachineTime>,
    thawed_at: MachineTime,
    frozen: Span,
}

impl Clock {
    /// Time never goes back, whichever thread read the machine's clock.
    pub fn advance(&mut self, machine_time: MachineTime) {
        let previous = self.latest;
        self.latest = previous.max(machine_time);
        let beat = *self.next_beat.get_or_insert(self.latest + BEAT);
        if self.latest - beat > TOLERANCE {
            // The previous input shows that the host still ran then.
            self.frozen += self.latest - beat.max(previous);
            self.thawed_at = self.latest;
            self.next_beat = Some(self.latest);
        }
    }

    pub fn now(&self) -> Time {
        self.own_time(self.latest)
    }

    pub fn next_beat(&self) -> MachineTime {
        self.next_beat.unwrap_or(MachineTime::NEVER)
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

    pub fn machine_time(&self, own: Time) -> MachineTime {
        MachineTime::ORIGIN + (own - Time::ORIGIN) + self.frozen
    }

    /// For a worker's timestamp. One from before the last freeze counts as from its end.
    pub fn own_time(&self, machine_time: MachineTime) -> Time {
        let since_origin = machine_time.max(self.thawed_at) - MachineTime::ORIGIN;
        Time::ORIGIN + (since_origin - self.frozen)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Takes and returns spans since the origin.
    fn read_at<const N: usize>(clock: &mut Clock, machine_times: [Span; N]) -> [Span; N] {
        machine_times.map(|time| {
            clock.advance(MachineTime::ORIGIN + time);
            clock.now() - Time::ORIGIN
        })
    }

    #[test]
    fn a_late_beat_leaves_out_only_the_span_since_the_previous_input() {
        let (seen, tick) = (BEAT + TOLERANCE, Span::micros(1));
        let times =
            read_at(&mut Clock::default(), [Span::ZERO, seen, seen + tick, seen + tick * 11]);
        assert_eq!(times, [Span::ZERO, seen, seen, seen + tick * 10]);
    }

    #[test]
    fn a_timestamp_from_within_a_freeze_is_not_before_an_earlier_input() {
        let (mut clock, seen) = (Clock::default(), BEAT + TOLERANCE);
        read_at(&mut clock, [Span::ZERO, seen, BEAT * 10]);
        assert_eq!(clock.own_time(MachineTime::ORIGIN + BEAT * 5), Time::ORIGIN + seen);
        assert_eq!(clock.machine_time(Time::ORIGIN + seen), MachineTime::ORIGIN + BEAT * 10);
    }
}
