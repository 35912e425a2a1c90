//! A call's attempts: whether it has any left, and what its caller is told when a crash ends it.

use std::sync::Arc;

use super::Call;
use crate::supervisor::{Crash, Rejection, Verdict};

/// How a group stands after a crash.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Outlook {
    Serving,
    /// It is closing, or has failed because restarts are off.
    Ending,
    CrashLoop,
}

impl Call {
    pub fn attempts(&self) -> u32 {
        self.attempts
    }

    /// Tries made, here or by a caller that does its own retrying.
    pub fn all_attempts(&self) -> u32 {
        self.spec.earlier_attempts.unwrap_or(0) + self.attempts
    }

    pub fn has_attempts_left(&self) -> bool {
        self.all_attempts() < self.spec.max_attempts
    }

    /// Whether its next start would be its last, and not its first.
    pub fn awaits_last_retry(&self) -> bool {
        self.all_attempts() > 0 && self.all_attempts() + 1 == self.spec.max_attempts
    }

    pub fn may_run_again(&self) -> bool {
        self.has_attempts_left()
            && !self.delivered_items
            && !self.spent_input
            && self.spec.earlier_attempts.is_none()
    }

    pub fn resends_unstarted(&self) -> bool {
        self.spec.resend_unstarted
    }

    /// For a call that has started: its caller does its own retrying, and will send it again.
    pub fn is_retried_by_caller(&self) -> bool {
        self.spec.earlier_attempts.is_some() && self.has_attempts_left()
    }

    /// A worker that has been handed the call may start it at any moment.
    pub fn may_have_started(&self) -> bool {
        self.attempts > 0 || self.assignment().is_some()
    }

    pub fn interrupted_by(&self) -> Option<&Arc<Crash>> {
        self.interrupted_by.as_ref()
    }

    /// Its rejection for `crash`, after the tries that it has made.
    pub fn crashed(&self, crash: &Arc<Crash>, outlook: Outlook) -> Rejection {
        self.crashed_after(self.attempts, crash, None, outlook)
    }

    pub fn crashed_after(
        &self,
        attempts: u32,
        crash: &Arc<Crash>,
        failed_start: Option<Arc<Crash>>,
        outlook: Outlook,
    ) -> Rejection {
        let verdict = match self.spec.earlier_attempts {
            Some(_) if attempts == 0 && outlook != Outlook::Serving => Verdict::SendElsewhere,
            Some(earlier) if attempts > 0 && earlier + attempts < self.spec.max_attempts => {
                Verdict::Retry
            }
            Some(_) | None => Verdict::Final,
        };
        Rejection::Crashed {
            crash: crash.clone(),
            failed_start,
            attempts,
            started: attempts > 0,
            crash_loop: outlook == Outlook::CrashLoop,
            spent_input: self.spent_input,
            verdict,
        }
    }
}
