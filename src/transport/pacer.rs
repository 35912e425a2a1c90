//! Decides when a short poll is cheaper than sleeping and being woken.

use crate::Micros;
use crate::process::now;

/// After this long the event loop gets its turn, however much waits.
pub const TURN: Micros = 1_000;
/// Copying this much takes as long as a wake-up. If a core is spare, the reader of such a frame is
/// woken before it is written, and copies it out while it is being copied in.
pub const LONG_COPY_BYTES: usize = 256 << 10;
/// The longest poll. Between two polls the event loop always gets a turn.
const POLL_LIMIT: Micros = 100;
/// A wait this short, wake-ups included, suggests that the next would end inside a poll.
const QUICK_WAIT: Micros = 250;
/// From here on the peer may be waiting for this very core.
const YIELD_AFTER: Micros = 10;
const LONGEST_PAUSE: u32 = 256;

#[derive(Default)]
pub struct Pacer {
    waiting_since: Option<Micros>,
    quick: bool,
    /// Waits to sit out after the next fruitless poll. It doubles with each and resets on a hit.
    penalty: u32,
    pause: u32,
}

impl Pacer {
    pub fn favours_polling(&self) -> bool {
        self.quick && self.pause == 0
    }

    pub fn begin_wait(&mut self, now: Micros) {
        self.waiting_since.get_or_insert(now);
    }

    pub fn end_wait(&mut self, now: Micros) {
        if let Some(since) = self.waiting_since.take() {
            self.quick = now.saturating_sub(since) < QUICK_WAIT;
            self.pause = self.pause.saturating_sub(1);
        }
    }

    /// Polls, and learns from the outcome.
    pub fn poll(&mut self, arrived: impl FnMut() -> bool) {
        if poll_briefly(arrived) {
            self.penalty = 0;
        } else {
            self.penalty = (self.penalty * 2).clamp(1, LONGEST_PAUSE);
            self.pause = self.penalty;
        }
    }
}

/// Polls until `arrived` or the limit, and says which.
pub fn poll_briefly(mut arrived: impl FnMut() -> bool) -> bool {
    let start = now();
    while !arrived() {
        match now() - start {
            0..YIELD_AFTER => std::hint::spin_loop(),
            YIELD_AFTER..POLL_LIMIT => std::thread::yield_now(),
            _ => return false,
        }
    }
    true
}
