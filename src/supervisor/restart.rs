//! Backoff and the sliding crash window.

use std::collections::VecDeque;

use super::config::RestartPolicy;
use crate::{Micros, NEVER};

#[derive(Default)]
pub struct CrashHistory {
    times: VecDeque<Micros>,
    /// Crashes since the worker last ran healthily.
    streak: u32,
    /// Crashes in a row that kept waiting work from even starting. These do not age, or a worker
    /// that fails more slowly than the window slides would keep its calls waiting for ever.
    fruitless: usize,
}

impl CrashHistory {
    /// Returns when to restart, or `None` to give up.
    pub fn record(
        &mut self,
        policy: Option<&RestartPolicy>,
        fruitless: bool,
        now: Micros,
    ) -> Option<Micros> {
        self.forget_older_than(policy.map_or(NEVER, |policy| policy.window), now);
        if self.times.is_empty() && !fruitless {
            self.streak = 0;
        }
        self.times.push_back(now);
        self.streak = self.streak.saturating_add(1);
        self.fruitless = if fruitless { self.fruitless + 1 } else { 0 };
        let policy = policy?;
        if self.times.len().max(self.fruitless) > policy.max_crashes {
            return None;
        }
        let delay = match self.streak.checked_sub(2) {
            Some(doublings) => policy.delay.saturating_mul(1 << doublings.min(62)),
            None => 0,
        };
        Some(now.saturating_add(delay.min(policy.max_delay)))
    }

    pub fn note_success(&mut self, policy: Option<&RestartPolicy>) {
        self.streak = 0;
        self.fruitless = 0;
        if policy.is_some_and(|policy| policy.reset_on_success) {
            self.times.clear();
        }
    }

    /// Whether a failed worker may try again, because enough crashes have aged out.
    pub fn try_recover(&mut self, policy: Option<&RestartPolicy>, now: Micros) -> bool {
        let Some(policy) = policy else { return false };
        self.forget_older_than(policy.window, now);
        let recovered = self.times.len() <= policy.max_crashes;
        if recovered {
            self.fruitless = 0;
        }
        recovered
    }

    pub fn recent(&self) -> usize {
        self.times.len()
    }

    /// When nothing of this history matters any more.
    pub fn expires_at(&self, policy: Option<&RestartPolicy>) -> Micros {
        let window = policy.map_or(NEVER, |policy| policy.window);
        self.times.back().map_or(0, |last| last.saturating_add(window))
    }

    fn forget_older_than(&mut self, window: Micros, now: Micros) {
        while self.times.front().is_some_and(|at| at.saturating_add(window) <= now) {
            self.times.pop_front();
        }
    }
}
