//! Decides when a short poll is cheaper than sleeping and being woken.
//!
//! Each side times its waits. It polls only if the last wait was short, and after a poll that found
//! nothing it sleeps through a number of waits that doubles with each miss.

use crate::process::now;
use crate::time::{MachineTime, Span};

/// After this long the event loop gets its turn, however much waits. Node's timers are no finer.
pub const TURN: Span = Span::millis(1);
/// If a core is spare, the reader of a frame this long is woken before it is written, and copies it
/// out while it is being copied in. Without that, the benchmark's row `buffer` is about a quarter
/// slower. Rows with shorter frames gain nothing for the CPU time that the waiting reader uses.
pub const LONG_COPY_BYTES: usize = 1 << 20;
/// The longest poll. It must outlast a wake-up on a virtual machine, or each side may go back to
/// sleep before the other has woken, on every call. Between two polls the event loop always gets a
/// turn.
const POLL_LIMIT: Span = Span::micros(100);
/// A wait this short, wake-ups included, suggests that the next would end inside a poll.
const QUICK_WAIT: Span = Span::micros(250);
/// The most waits to sleep through after a miss. Where polls never hit, they then cost under half a
/// microsecond for each wait.
const LONGEST_PAUSE: u32 = 256;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum PollOutcome {
    Hit,
    Miss,
}

impl PollOutcome {
    pub fn is_hit(self) -> bool {
        self == Self::Hit
    }
}

#[derive(Default)]
pub struct PollPolicy {
    waiting_since: Option<MachineTime>,
    quick: bool,
    /// Waits to sit out after the next fruitless poll. It doubles with each and resets on a hit.
    penalty: u32,
    pause: u32,
}

impl PollPolicy {
    pub fn favours_polling(&self) -> bool {
        self.quick && self.pause == 0
    }

    pub fn begin_wait(&mut self, now: MachineTime) {
        self.waiting_since.get_or_insert(now);
    }

    pub fn end_wait(&mut self, now: MachineTime) {
        let Some(since) = self.waiting_since.take() else { return };
        self.quick = now - since < QUICK_WAIT;
        self.pause = self.pause.saturating_sub(1);
    }

    pub fn learn(&mut self, outcome: PollOutcome) {
        if outcome.is_hit() {
            self.penalty = 0;
        } else {
            self.penalty = (self.penalty * 2).clamp(1, LONGEST_PAUSE);
            self.pause = self.penalty;
        }
    }
}

/// Polls until `arrived` or the limit, and says which came first.
///
/// It never yields: on a busy machine that gives a whole time slice away, where a sleeper is run as
/// soon as it is woken. Data that is found only after being descheduled counts as a miss too.
pub fn poll_briefly(mut arrived: impl FnMut() -> bool) -> PollOutcome {
    let limit = now() + POLL_LIMIT;
    while now() < limit {
        if arrived() {
            return PollOutcome::Hit;
        }
        std::hint::spin_loop();
    }
    PollOutcome::Miss
}
