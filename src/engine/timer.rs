//! An engine's one timer. It fires for the supervisor's next deadline, and for a periodic check
//! while calls are out. An idle engine has neither, and its task sleeps.
//!
//! The check reads what woke nobody (start marks, checkpoints, corruption), and takes over from a
//! JavaScript thread that is blocked, so that queued calls keep flowing.
//!
//! Between ticks the timer only moves earlier. Firing early is harmless, and a call that finishes
//! in time then never has to wake the I/O thread.

use std::sync::Arc;

use super::api::Engine;
use super::state::EngineState;
use super::wake_batch::LONGEST_DEFERRAL;
use crate::process::now;
use crate::time::{MachineTime, Span};

const CHECK_EVERY: Span = Span::millis(100);
/// Keeps sleeps within what every platform's timer takes.
const LONGEST_SLEEP: Span = Span::secs(3600);

pub struct Timer {
    /// When the task will next wake by itself.
    set_for: MachineTime,
    next_check: Option<MachineTime>,
    /// A call has been sent since the last check.
    traffic: bool,
    /// When wake-ups that are still deferred must go out.
    release_at: Option<MachineTime>,
}

impl Default for Timer {
    fn default() -> Self {
        Self { set_for: MachineTime::NEVER, next_check: None, traffic: false, release_at: None }
    }
}

impl Timer {
    pub fn note_traffic(&mut self) {
        self.traffic = true;
        self.next_check.get_or_insert_with(|| now() + CHECK_EVERY);
    }

    pub fn note_deferred_wake_up(&mut self) {
        self.release_at.get_or_insert_with(|| now() + LONGEST_DEFERRAL);
    }

    pub fn take_release_if_due(&mut self, now: MachineTime) -> bool {
        self.release_at.take_if(|at| *at <= now).is_some()
    }

    pub fn is_check_due(&self, now: MachineTime) -> bool {
        self.next_check.is_some_and(|at| at <= now)
    }

    /// Checks go on while calls are sent or workers are watched.
    pub fn finish_check(&mut self, now: MachineTime, watched_workers: usize) {
        let again = std::mem::take(&mut self.traffic) || watched_workers > 0;
        self.next_check = again.then_some(now + CHECK_EVERY);
    }

    /// Returns true if the task must be woken, because it would sleep too long.
    pub fn bring_forward(&mut self, deadline: MachineTime) -> bool {
        let wanted = self.earliest(deadline);
        let moves = wanted < self.set_for;
        self.set_for = self.set_for.min(wanted);
        moves
    }

    /// For the task, before it sleeps. Returns when it is to wake.
    pub fn set(&mut self, deadline: MachineTime) -> MachineTime {
        self.set_for = self.earliest(deadline);
        self.set_for
    }

    fn earliest(&self, deadline: MachineTime) -> MachineTime {
        deadline
            .min(self.next_check.unwrap_or(MachineTime::NEVER))
            .min(self.release_at.unwrap_or(MachineTime::NEVER))
    }
}

pub async fn run(engine: Arc<Engine>) {
    while let Some(Some(wake_at)) = engine.update(EngineState::tick) {
        let sleep = (wake_at - now()).min(LONGEST_SLEEP).as_duration();
        let _ = tokio::time::timeout(sleep, engine.timer_moved()).await;
        tokio::task::yield_now().await;
    }
}
