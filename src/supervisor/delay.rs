//! Time that a worker lost through no fault of its own, and that its deadlines make up for.

use crate::time::Span;

#[derive(Clone, Copy)]
pub enum Delay {
    /// A debugger held it at a breakpoint for this long.
    Breakpoint(Span),
    /// It has waited this long, without a break, for the host to take what it wrote.
    Host(Span),
}

/// What one deadline has been given for waits on the host.
///
/// Only the longest wait is made up for. A runaway loop that reports progress waits for the host
/// nearly all the time, so the sum of its waits would put the deadline off for ever.
#[derive(Default)]
pub struct Allowance {
    longest_wait: Span,
}

impl Allowance {
    /// Returns how much later the deadline comes because of `delay`.
    pub fn extend(&mut self, delay: Delay) -> Span {
        match delay {
            Delay::Breakpoint(span) => span,
            Delay::Host(wait) => {
                let extension = wait - self.longest_wait;
                self.longest_wait += extension;
                extension
            }
        }
    }
}
