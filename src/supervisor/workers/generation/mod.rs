//! One process or thread, from launch to exit.
//!
//! Its life only moves forwards. This file has its state and its way to being ready. `watchdog` keeps
//! an eye on its event loop, `stopping` ends it, and `exit` describes how it ended.

mod exit;
mod stopping;
mod watchdog;

use std::sync::Arc;

use watchdog::Watchdog;

use super::diagnosis::{Evidence, KillReason};
use crate::supervisor::calls::StartMarks;
use crate::supervisor::clock::Time;
use crate::supervisor::context::Context;
use crate::supervisor::delay::{Allowance, Delay};
use crate::supervisor::memory::Footprint;
use crate::supervisor::timers::{Timer, WorkerTimer};
use crate::supervisor::{Cause, GenerationId, State, WorkerIdentity, WorkerStack};
use crate::time::Span;
use crate::transport::Violation;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Role {
    /// It fills this slot.
    Slot(usize),
    Spare,
    /// Fresh code that takes over this slot once it is ready.
    Candidate(usize),
    /// It takes no more calls, and is stopped when it has finished those it has.
    Retired {
        slot: Option<usize>,
        cause: Cause,
    },
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Life {
    Launching,
    Loading,
    Ready,
    /// It is ending by its own decision or has lost its socket. Its exit is a crash.
    Failing,
    /// The host asked it to end.
    Stopping(Cause),
}

pub struct Generation {
    id: GenerationId,
    role: Role,
    /// How many reloads had been asked for at its launch.
    epoch: u64,
    life: Life,
    pid: Option<u32>,
    spawned: bool,
    was_ready: bool,
    /// Its message types. A spare keeps them here until it takes a slot.
    served: String,
    killed: bool,
    /// It outlived its kill, and may still be running.
    abandoned: bool,
    evidence: Evidence,
    /// When it became ready or took its slot, whichever was later.
    serving_since: Time,
    /// Set while the suspects of a crash are sent here: when new calls may join them.
    isolation_ends: Option<Time>,

    /// When it is killed, if it is still loading, failing or stopping by then.
    kill_at: Time,
    /// Set while its kill waits for its stack: until when.
    stack_due: Option<Time>,
    start_allowance: Allowance,
    watchdog: Watchdog,
    footprint: Footprint,
    /// Since when a debugger has kept it at a breakpoint.
    paused_at: Option<Time>,
}

impl Generation {
    pub fn id(&self) -> GenerationId {
        self.id
    }

    pub fn role(&self) -> Role {
        self.role
    }

    pub fn epoch(&self) -> u64 {
        self.epoch
    }

    pub fn pid(&self) -> Option<u32> {
        self.pid
    }

    pub fn slot(&self) -> Option<usize> {
        match self.role {
            Role::Slot(slot) => Some(slot),
            Role::Retired { slot, .. } => slot,
            Role::Spare | Role::Candidate(_) => None,
        }
    }

    /// The slot that it fills or is to take over.
    pub fn intended_slot(&self) -> Option<usize> {
        if let Role::Candidate(slot) = self.role { Some(slot) } else { self.slot() }
    }

    pub fn identity(&self) -> WorkerIdentity {
        WorkerIdentity { pid: self.pid, slot: self.slot() }
    }

    /// The slot whose crash history its successes and crashes go into. A recycled generation
    /// counts, since it is retired as soon as it is handed its last call.
    pub fn counts_for(&self) -> Option<usize> {
        match self.role {
            Role::Slot(slot) => Some(slot),
            Role::Retired { slot, cause: Cause::Recycle | Cause::Retire | Cause::Stuck } => slot,
            Role::Retired { .. } | Role::Spare | Role::Candidate(_) => None,
        }
    }

    pub fn is_ready(&self) -> bool {
        self.life == Life::Ready && !self.killed
    }

    pub fn is_killed(&self) -> bool {
        self.killed
    }

    pub fn stack_at_kill(&self) -> Option<Arc<WorkerStack>> {
        self.evidence.last_stack.clone().filter(|_| self.killed)
    }

    pub fn was_ready(&self) -> bool {
        self.was_ready
    }

    pub fn is_starting(&self) -> bool {
        matches!(self.life, Life::Launching | Life::Loading) && !self.killed
    }

    pub fn is_stopping(&self) -> bool {
        matches!(self.life, Life::Stopping(_))
    }

    pub fn is_being_timed(&self) -> bool {
        self.life != Life::Ready || self.watchdog.awaits_answer()
    }

    /// Whether a debugger keeps it at a breakpoint. No deadline comes then, except that for ending.
    pub fn is_paused(&self) -> bool {
        self.paused_at.is_some() && !self.killed && matches!(self.life, Life::Loading | Life::Ready)
    }

    pub fn state(&self) -> State {
        match self.life {
            Life::Stopping(_) => State::Draining,
            Life::Ready if !self.killed => State::Ready,
            Life::Launching | Life::Loading if !self.killed => State::Starting,
            Life::Launching | Life::Loading | Life::Ready | Life::Failing => State::Crashed,
        }
    }

    pub fn footprint(&self) -> &Footprint {
        &self.footprint
    }

    pub fn footprint_mut(&mut self) -> &mut Footprint {
        &mut self.footprint
    }

    pub fn serving_since(&self) -> Time {
        self.serving_since
    }

    pub fn isolation_ends(&self) -> Option<Time> {
        self.isolation_ends
    }

    /// It was killed because its event loop stayed blocked by a call that had been given up on.
    pub fn was_stuck(&self) -> bool {
        self.evidence.kill_reason == Some(KillReason::Stuck)
    }

    /// Past a protocol violation any call may have started. An abandoned worker may yet start one.
    pub fn start_marks(&self) -> StartMarks {
        if self.evidence.violation.is_some() || self.abandoned {
            StartMarks::Unreadable
        } else {
            StartMarks::Trusted
        }
    }
}

impl Generation {
    pub(super) fn launch(context: &mut Context, role: Role, epoch: u64) -> Self {
        Self {
            id: context.launch(),
            role,
            epoch,
            life: Life::Launching,
            pid: None,
            spawned: false,
            was_ready: false,
            served: String::new(),
            killed: false,
            abandoned: false,
            evidence: Evidence::default(),
            serving_since: context.now(),
            isolation_ends: None,
            kill_at: Time::NEVER,
            stack_due: None,
            start_allowance: Allowance::default(),
            watchdog: Watchdog::default(),
            footprint: Footprint::default(),
            paused_at: None,
        }
    }

    pub fn spawned(&mut self, context: &mut Context, pid: Option<u32>) {
        self.pid = pid;
        self.spawned = true;
        if let Life::Stopping(cause) = self.life {
            self.tell_to_stop(context, cause);
        } else if self.life == Life::Launching {
            self.life = Life::Loading;
            self.kill_by(context, context.after(context.config.startup_timeout));
        }
    }

    /// Returns false if it was ending already.
    pub(super) fn became_ready(&mut self, context: &mut Context) -> Result<bool, Violation> {
        if self.was_ready {
            return Err(Violation::new("a second greeting"));
        }
        if !self.is_starting() {
            return Ok(false);
        }
        self.life = Life::Ready;
        self.was_ready = true;
        self.kill_at = Time::NEVER;
        context.stop_timer(Timer::Worker(self.id, WorkerTimer::Kill));
        self.serving_since = context.now();
        self.begin_watching(context);
        Ok(true)
    }

    pub fn note_served(&mut self, served: String) {
        self.served = served;
    }

    pub fn served(&self) -> &str {
        &self.served
    }

    pub(super) fn take_slot(&mut self, slot: usize, now: Time) {
        self.role = Role::Slot(slot);
        self.serving_since = now;
    }

    pub(super) fn retire(&mut self, cause: Cause) {
        self.role = Role::Retired { slot: self.slot(), cause };
    }

    pub fn begin_isolation(&mut self, context: &Context) {
        self.isolation_ends.get_or_insert(context.after(context.config.isolate_retries));
    }

    pub fn end_isolation(&mut self) {
        self.isolation_ends = None;
    }

    pub fn pause(&mut self, now: Time) {
        self.paused_at.get_or_insert(now);
    }

    /// Returns how long it was paused.
    pub fn resume(&mut self, now: Time) -> Span {
        self.paused_at.take().map_or(Span::ZERO, |since| now - since)
    }

    pub fn extend_deadlines(&mut self, delay: Delay, now: Time) {
        self.watchdog.extend_deadline(delay, now);
        if self.life == Life::Loading {
            self.kill_at += self.start_allowance.extend(delay);
        }
    }
}
