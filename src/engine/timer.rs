//! The engine's own deadlines, and the task that sleeps until the next of them or of the supervisor's.
//! An idle engine has no deadline, and its task sleeps.
//!
//! Waking the task for every call would cost a switch of threads. So between ticks its wake-up only
//! moves earlier. Waking early is harmless, and a call that ends in time never wakes the I/O thread.

use std::sync::Arc;

use super::api::Engine;
use super::state::EngineState;
use super::wake_batch::LONGEST_DEFERRAL;
use crate::process::now;
use crate::time::{MachineTime, Span};

/// Queued calls can wait this long behind a blocked JavaScript thread. Checking more often would
/// shorten that, but each check takes the lock from a host that is not blocked.
const CHECK_EVERY: Span = Span::millis(100);
/// Keeps sleeps within what every platform's timer takes.
const LONGEST_SLEEP: Span = Span::secs(3600);

/// `EngineState::fire` handles each one.
#[derive(Clone, Copy)]
pub enum Timer {
    /// Wake-ups that are still deferred go out, since the host has not polled.
    DeferredWakeUps,
    /// While calls are out, the I/O thread reads what woke nobody: start marks, checkpoints and
    /// corruption. It also takes over from a blocked JavaScript thread, so that queued calls keep flowing.
    Check,
}

impl Timer {
    /// Timers that are due together fire in this order.
    pub const ALL: [Self; 2] = [Self::DeferredWakeUps, Self::Check];

    fn delay(self) -> Span {
        match self {
            Self::DeferredWakeUps => LONGEST_DEFERRAL,
            Self::Check => CHECK_EVERY,
        }
    }
}

pub struct TimerTable {
    /// A timer that is not running is due at `NEVER`.
    due_at: [MachineTime; Timer::ALL.len()],
    /// When the task will next wake by itself.
    task_wakes_at: MachineTime,
}

impl Default for TimerTable {
    fn default() -> Self {
        Self { due_at: [MachineTime::NEVER; Timer::ALL.len()], task_wakes_at: MachineTime::NEVER }
    }
}

impl TimerTable {
    /// A timer that is running already keeps its deadline, so most calls do not read the clock here.
    pub fn start(&mut self, timer: Timer) {
        let due_at = &mut self.due_at[timer as usize];
        if *due_at == MachineTime::NEVER {
            *due_at = now() + timer.delay();
        }
    }

    /// Stops the timer and returns true, if it is due.
    pub fn take_if_due(&mut self, timer: Timer, now: MachineTime) -> bool {
        let due_at = &mut self.due_at[timer as usize];
        if *due_at > now {
            return false;
        }
        *due_at = MachineTime::NEVER;
        true
    }

    /// Returns true if the task must be woken, because it would sleep too long.
    pub fn bring_forward(&mut self, supervisor_deadline: MachineTime) -> bool {
        let wanted = self.earliest(supervisor_deadline);
        if wanted >= self.task_wakes_at {
            return false;
        }
        self.task_wakes_at = wanted;
        true
    }

    /// The task calls this before it sleeps, to learn when it is to wake.
    pub fn plan_sleep(&mut self, supervisor_deadline: MachineTime) -> MachineTime {
        self.task_wakes_at = self.earliest(supervisor_deadline);
        self.task_wakes_at
    }

    fn earliest(&self, supervisor_deadline: MachineTime) -> MachineTime {
        self.due_at.into_iter().fold(supervisor_deadline, MachineTime::min)
    }
}

pub async fn run(engine: Arc<Engine>) {
    while let Some(Some(wake_at)) = engine.update(EngineState::tick) {
        let sleep = (wake_at - now()).min(LONGEST_SLEEP).as_duration();
        let _ = tokio::time::timeout(sleep, engine.timer_moved()).await;
        tokio::task::yield_now().await;
    }
}
