//! One process or thread, from launch to exit.
//!
//! Its life only moves forwards. It is killed at most once, and the first reason for that is the
//! one reported.

use std::sync::Arc;

use super::diagnosis::{Evidence, KillReason, diagnose};
use crate::supervisor::calls::{Load, StartMarks};
use crate::supervisor::clock::Time;
use crate::supervisor::context::Context;
use crate::supervisor::delay::{Allowance, Delay};
use crate::supervisor::stacks::STACK_WAIT;
use crate::supervisor::timers::{Timer, WorkerTimer};
use crate::supervisor::{
    Action, Cause, Crash, Ending, GenerationId, GroupRecord, StartFailure, State, ToWorker,
    WorkerIdentity, WorkerStack,
};
use crate::time::{MachineTime, Span};
use crate::transport::{LAST_STACK, StackFlags, Violation};

/// A dying process closes its socket a moment before its exit shows. Only one that outlives this
/// wait is taken to have lost its channel.
const EXIT_AFTER_DISCONNECT: Span = Span::millis(500);
/// A worker that ends by itself enforces its own deadline; the host steps in this much later.
const SELF_SHUTDOWN_SLACK: Span = Span::millis(100);
/// However short the grace, an event loop gets this long to show that it is alive.
const SHORTEST_SILENCE: Span = Span::millis(100);
const SHORTEST_PING_GAP: Span = Span::millis(1);

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Role {
    /// It fills this slot.
    Slot(usize),
    Spare,
    /// Fresh code that takes over a slot once it is ready.
    Candidate,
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
    killed: bool,
    evidence: Evidence,
    /// When it became ready or took its slot, whichever was later.
    serving_since: Time,
    /// Set while the suspects of a crash are sent here: when new calls may join them.
    isolation_ends: Option<Time>,

    /// When it is killed, if it is still loading, failing or stopping by then.
    kill_at: Time,
    /// Set while its kill waits for its stack: until when.
    stack_due: Option<Time>,
    last_sign_of_life: Time,
    /// When the oldest unanswered ping was sent.
    pinged_at: Option<Time>,
    /// For its start, and then for each ping.
    allowance: Allowance,
    /// Since when a debugger has held it at a breakpoint.
    paused_at: Option<Time>,
}

/// Looking.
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
            Role::Spare | Role::Candidate => None,
        }
    }

    pub fn identity(&self) -> WorkerIdentity {
        WorkerIdentity { pid: self.pid, slot: self.slot() }
    }

    /// The slot whose crash history its successes and crashes go into. A recycled generation
    /// counts, since it is retired as soon as it is handed its last call.
    pub fn counts_for(&self) -> Option<usize> {
        match self.role {
            Role::Slot(slot) => Some(slot),
            Role::Retired { slot, cause: Cause::Recycle } => slot,
            _ => None,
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
        self.life != Life::Ready || self.pinged_at.is_some()
    }

    /// None of its deadlines comes while it is, except that for ending.
    pub fn is_paused(&self) -> bool {
        self.paused_at.is_some() && !self.killed && matches!(self.life, Life::Loading | Life::Ready)
    }

    pub fn state(&self) -> State {
        match self.life {
            Life::Stopping(_) => State::Draining,
            _ if self.is_ready() => State::Ready,
            _ if self.is_starting() => State::Starting,
            _ => State::Crashed,
        }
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

    /// Past a protocol violation any call may have started.
    pub fn start_marks(&self) -> StartMarks {
        self.evidence.violation.as_ref().map_or(StartMarks::Trusted, |_| StartMarks::Unreadable)
    }

    /// `None` if there never was a process.
    pub fn exit_record(&self, ending: &Ending, expected: bool) -> Option<GroupRecord> {
        let Ending { code, signal, .. } = *ending;
        self.spawned.then_some(GroupRecord::Exit {
            pid: self.pid,
            slot: self.slot(),
            code,
            signal,
            expected,
            stack: self.stack_at_kill().filter(|_| expected),
        })
    }

    pub fn explain_crash(&self, ending: Ending, now: MachineTime) -> Crash {
        let start_failure = if self.was_ready {
            None
        } else if ending.spawn_error.is_some() {
            Some(StartFailure::NotSpawned)
        } else if self.evidence.kill_reason == Some(KillReason::StartTimeout) {
            Some(StartFailure::TimedOut)
        } else {
            Some(StartFailure::Ended)
        };
        let (reason, diagnosis) = diagnose(&self.evidence, &ending);
        Crash {
            id: self.id,
            at: now,
            pid: self.pid,
            slot: self.slot(),
            reason,
            diagnosis,
            stderr_tail: ending.stderr_tail,
            uncaught_error: self.evidence.uncaught_error.clone(),
            start_failure,
            stack: self.evidence.stack_for(diagnosis),
        }
    }
}

/// What the worker does.
impl Generation {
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
        self.note_life(context.now());
        let first_ping = context.after(context.config.unresponsive_after / 4);
        context.fire_by(Timer::Worker(self.id, WorkerTimer::Watchdog), first_ping);
        Ok(true)
    }

    pub fn note_life(&mut self, now: Time) {
        self.last_sign_of_life = now;
        self.pinged_at = None;
    }

    pub fn pause(&mut self, now: Time) {
        self.paused_at.get_or_insert(now);
    }

    /// Returns how long it was paused.
    pub fn resume(&mut self, now: Time) -> Span {
        self.paused_at.take().map_or(Span::ZERO, |since| now - since)
    }

    /// It is ending by its own decision, or of this uncaught error.
    pub fn leaving(&mut self, context: &mut Context, uncaught_error: Option<String>) {
        self.evidence.uncaught_error = self.evidence.uncaught_error.take().or(uncaught_error);
        let allowance = context.config.shutdown_timeout + SELF_SHUTDOWN_SLACK;
        if !self.is_stopping() {
            self.life = Life::Failing;
        }
        self.kill_by(context, context.after(allowance));
    }

    pub fn note_last_stack(
        &mut self,
        context: &mut Context,
        flags: StackFlags,
        stack: Arc<WorkerStack>,
    ) {
        match flags.heap_filling {
            true => self.evidence.heap_stack = Some(stack),
            false => self.evidence.last_stack = Some(stack),
        }
        if flags.is_final && self.stack_due.take().is_some() {
            context.act(Action::Kill(self.id));
        }
    }

    pub fn disconnected(&mut self, context: &mut Context, error: Option<String>) {
        self.evidence.disconnected = true;
        self.evidence.channel_error = error;
        if !self.is_stopping() {
            self.life = Life::Failing;
            self.kill_by(context, context.after(EXIT_AFTER_DISCONNECT));
        }
    }

    pub fn violated(&mut self, context: &mut Context, Violation(text): &Violation) {
        self.evidence.violation.get_or_insert_with(|| format!("the worker sent {text}"));
        self.kill(context, Some(KillReason::Protocol));
    }
}

/// What the host does.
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
            killed: false,
            evidence: Evidence::default(),
            serving_since: context.now(),
            isolation_ends: None,
            kill_at: Time::NEVER,
            stack_due: None,
            last_sign_of_life: context.now(),
            pinged_at: None,
            allowance: Allowance::default(),
            paused_at: None,
        }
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

    /// The answer comes from its event loop, after every earlier call has started.
    pub fn ping(&mut self, context: &mut Context) {
        if self.pinged_at.is_none() {
            self.pinged_at = Some(context.now());
            self.allowance = Allowance::default();
        }
        context.tell(self.id, ToWorker::Ping);
    }

    pub fn ping_unless_pinged(&mut self, context: &mut Context) {
        if self.pinged_at.is_none() {
            self.ping(context);
        }
    }

    /// Asks it to end, and kills it at `deadline`.
    pub(super) fn stop(&mut self, context: &mut Context, cause: Cause, deadline: Time) {
        self.kill_by(context, deadline);
        if self.is_stopping() {
            return;
        }
        self.life = Life::Stopping(cause);
        if self.spawned && context.config.capture_stacks && deadline <= context.now() {
            // Told to stop, it could use the time that its stack takes to end in another way.
            self.kill(context, None);
        } else if self.spawned {
            self.tell_to_stop(context, cause);
        } else {
            context.act(Action::CancelLaunch(self.id));
        }
    }

    /// There is no `reason` if it only failed to end in time.
    pub fn kill(&mut self, context: &mut Context, reason: Option<KillReason>) {
        if std::mem::replace(&mut self.killed, true) {
            return;
        }
        let can_answer =
            self.spawned && !self.evidence.disconnected && self.evidence.violation.is_none();
        self.evidence.kill_reason = reason;
        if context.config.capture_stacks && can_answer {
            let due = *self.stack_due.insert(context.after(STACK_WAIT));
            context.fire_by(Timer::Worker(self.id, WorkerTimer::Kill), due);
            context.tell(self.id, ToWorker::AskStack { request: LAST_STACK });
        } else {
            context.act(Action::Kill(self.id));
        }
    }

    /// Kills it if its time is up. Returns when to look again.
    pub fn kill_if_due(&mut self, context: &mut Context) -> Time {
        let now = context.now();
        if self.kill_at <= now {
            let reason = match self.life {
                Life::Loading => Some(KillReason::StartTimeout),
                Life::Failing if self.evidence.disconnected => Some(KillReason::Disconnected),
                _ => None,
            };
            self.kill(context, reason);
        }
        if self.stack_due.take_if(|due| *due <= now).is_some() {
            context.act(Action::Kill(self.id));
        }
        if self.killed { self.stack_due.unwrap_or(Time::NEVER) } else { self.kill_at }
    }

    pub fn extend_deadlines(&mut self, delay: Delay, now: Time) {
        let span = self.allowance.extend(delay);
        self.pinged_at = self.pinged_at.map(|at| (at + span).min(now));
        if self.life == Life::Loading {
            self.kill_at += span;
        }
    }

    /// Pings it, and kills it if it stays silent for too long. Returns when to look again.
    pub fn watch_event_loop(&mut self, context: &mut Context, load: &Load) -> Time {
        let (config, now) = (&context.config, context.now());
        let (silence, reason) = match self.life {
            // A loop that has answered the frame to stop is running its shutdown hooks.
            Life::Stopping(_) if self.pinged_at.is_none() => return Time::NEVER,
            Life::Ready | Life::Stopping(_) if load.is_stuck() => {
                let grace = config.cancel_grace.max(SHORTEST_SILENCE);
                (grace.min(config.unresponsive_after), KillReason::Stuck)
            }
            Life::Ready => (config.unresponsive_after, KillReason::Unresponsive),
            _ => return Time::NEVER,
        };
        if silence == Span::FOREVER || self.killed {
            return Time::NEVER;
        }
        let interval = (silence / 4).max(SHORTEST_PING_GAP);
        if self.last_sign_of_life + interval <= now {
            self.ping_unless_pinged(context);
        }
        let limit = self.pinged_at.map_or(Time::NEVER, |at| at + silence);
        if limit <= now {
            self.kill(context, Some(reason));
        }
        limit.min(now + interval)
    }

    fn tell_to_stop(&self, context: &mut Context, cause: Cause) {
        let deadline = context.clock.machine_time(self.kill_at);
        context.tell(self.id, ToWorker::Shutdown { cause, deadline });
    }

    fn kill_by(&mut self, context: &mut Context, at: Time) {
        self.kill_at = self.kill_at.min(at);
        context.fire_by(Timer::Worker(self.id, WorkerTimer::Kill), at);
    }
}
