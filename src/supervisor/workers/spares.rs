//! When spares may be started.
//!
//! They have a backoff and a crash limit of their own, so they never fail a worker.

use super::crash_history::{CrashHistory, CrashKind};
use crate::supervisor::clock::Time;
use crate::supervisor::context::Context;
use crate::time::Span;

/// Spawning competes for a core with the retry that the spare has just taken over. A short
/// retry is over in this time.
const RESTOCK_DELAY: Span = Span::millis(20);

#[derive(Default)]
pub struct SpareBackoff {
    history: CrashHistory,
    not_before: Time,
    given_up: bool,
}

impl SpareBackoff {
    pub fn next_start(&self) -> Time {
        if self.given_up { Time::NEVER } else { self.not_before }
    }

    pub fn note_taken(&mut self, context: &Context) {
        self.not_before = self.not_before.max(context.after(RESTOCK_DELAY));
    }

    pub fn note_death(&mut self, context: &Context, kind: CrashKind) {
        let retry_at =
            self.history.record(Some(&context.config.spare_restart), kind, context.now());
        self.given_up = retry_at.is_none();
        self.not_before = retry_at.unwrap_or(Time::ORIGIN);
    }

    /// The script starts again, so spares that were given up on get another chance.
    pub fn note_good_start(&mut self) {
        if self.given_up {
            *self = Self::default();
        }
    }
}
