//! The recent crashes of one slot, which decide how long a restart waits and when the slot fails.
//!
//! Crashes leave the count as they age out of the window, or when a call succeeds. With
//! `maxCrashes: 3` and `delayMs: 100`, and no success in between:
//!
//! | Crash | Kind | History | Count | The restart |
//! | --- | --- | --- | --- | --- |
//! | 1 | `Other` | certain | 1 | is at once |
//! | 2 | `Retried` | certain, provisional | 2 | waits 100 ms |
//! | 3 | `Retried` | certain, provisional, provisional | 2 | waits 200 ms |
//! | 4 | `LastRetry` | certain, certain | 2 | is at once |
//! | 5 | `Other` | 3 certain | 3 | waits 100 ms |
//! | 6 | `Other` | 4 certain | 4 | never comes: the slot has failed |
//!
//! Crashes 2 to 4 are the three attempts of one call. `blame.rs` says which kind a crash is.

use std::collections::VecDeque;

use crate::supervisor::clock::Time;
use crate::supervisor::config::RestartPolicy;
use crate::time::Span;

/// What a crash says about the worker.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum CrashKind {
    /// It kept waiting work from even starting.
    Fruitless,
    /// It interrupted a call that runs again, and that may turn out to be the cause.
    Retried,
    /// It ended a call's last retry, so that call is taken for the cause.
    LastRetry,
    Other,
}

struct Entry {
    at: Time,
    /// A retry has yet to show whether its call was to blame.
    provisional: bool,
}

/// A call that crashes on every attempt counts as one crash, so that a few such calls do not fail
/// a worker that serves all others.
#[derive(Default)]
pub struct CrashHistory {
    crashes: VecDeque<Entry>,
    /// Crashes since the worker last ran healthily.
    streak: u32,
    /// Fruitless crashes in a row. These do not age, or a worker that fails more slowly than the
    /// window slides would keep its calls waiting for ever.
    fruitless: usize,
}

impl CrashHistory {
    /// Returns when to restart, or `None` to give up.
    pub fn record(
        &mut self,
        policy: Option<&RestartPolicy>,
        kind: CrashKind,
        now: Time,
    ) -> Option<Time> {
        let fruitless = kind == CrashKind::Fruitless;
        self.forget_older_than(window_of(policy), now);
        let was_healthy = self.crashes.is_empty() && !fruitless;
        if was_healthy || kind == CrashKind::LastRetry {
            self.streak = 0;
        }
        self.crashes.push_back(Entry { at: now, provisional: kind == CrashKind::Retried });
        self.streak = self.streak.saturating_add(1);
        self.fruitless = if fruitless { self.fruitless + 1 } else { 0 };

        let policy = policy?;
        if self.recent() > policy.max_crashes || self.fruitless > policy.max_crashes {
            return None;
        }
        Some(now + self.backoff(policy))
    }

    /// None for the first crash of a streak. It doubles from the second on.
    fn backoff(&self, policy: &RestartPolicy) -> Span {
        if self.streak < 2 {
            return Span::ZERO;
        }
        let factor = 2u64.saturating_pow(self.streak - 2);
        policy.max_delay.min(policy.delay * factor)
    }

    /// Forgets the latest provisional crash, which a call has been blamed for. False if there is none.
    pub fn forget_provisional(&mut self) -> bool {
        let Some(latest) = self.crashes.iter().rposition(|crash| crash.provisional) else {
            return false;
        };
        self.crashes.remove(latest);
        true
    }

    pub fn note_success(&mut self, policy: Option<&RestartPolicy>) {
        self.streak = 0;
        self.fruitless = 0;
        if policy.is_some_and(|policy| policy.reset_on_success) {
            self.crashes.clear();
        }
    }

    pub fn is_failing_to_start(&self) -> bool {
        self.fruitless > 0
    }

    /// Whether a failed worker may try again, because enough crashes have aged out.
    pub fn try_recover(&mut self, policy: Option<&RestartPolicy>, now: Time) -> bool {
        let Some(policy) = policy else { return false };
        self.forget_older_than(policy.window, now);
        let recovered = self.recent() <= policy.max_crashes;
        if recovered {
            self.fruitless = 0;
        }
        recovered
    }

    /// The crashes that count towards the limit.
    pub fn recent(&self) -> usize {
        let provisional = self.crashes.iter().filter(|crash| crash.provisional).count();
        let certain = self.crashes.len() - provisional;
        // The provisional crashes may all be one call's, and so add only one. But they must also reach
        // the limit by themselves, or a call with endless attempts would crash its worker for ever.
        (certain + provisional.min(1)).max(provisional)
    }

    /// When nothing of this history matters any more.
    pub fn expires_at(&self, policy: Option<&RestartPolicy>) -> Time {
        self.crashes.back().map_or(Time::ORIGIN, |last| last.at + window_of(policy))
    }

    fn forget_older_than(&mut self, window: Span, now: Time) {
        while self.crashes.front().is_some_and(|first| first.at + window <= now) {
            self.crashes.pop_front();
        }
    }
}

/// Without restarts a crash never ages.
fn window_of(policy: Option<&RestartPolicy>) -> Span {
    policy.map_or(Span::FOREVER, |policy| policy.window)
}
