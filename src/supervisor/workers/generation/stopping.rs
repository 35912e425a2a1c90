//! A generation's way out: it is asked to end or says that it is ending, and is killed if it has not
//! by its deadline.
//!
//! It is killed at most once, and the first reason for that is the one reported. A kill first waits
//! a moment for the worker's stack. A worker that outlives its kill is abandoned: it counts as ended, so
//! that nothing waits for it for ever.

use std::sync::Arc;

use super::{Generation, Life};
use crate::supervisor::clock::Time;
use crate::supervisor::context::Context;
use crate::supervisor::host_guard::Haste;
use crate::supervisor::stacks::STACK_WAIT;
use crate::supervisor::timers::{Timer, WorkerTimer};
use crate::supervisor::workers::KillReason;
use crate::supervisor::{Action, Cause, ToWorker, WorkerStack};
use crate::time::Span;
use crate::transport::{LAST_STACK, StackFlags, Violation};

/// A dying process closes its socket before its exit shows, and giving back a large heap takes a
/// while. Only one that outlives this wait is taken to have lost its channel.
const EXIT_AFTER_DISCONNECT: Span = Span::millis(500);
/// A worker that ends by itself enforces its own deadline. The host steps in this much later, so that
/// the exit code is the worker's own.
const SELF_SHUTDOWN_SLACK: Span = Span::millis(100);
/// A killed process needs about a second for each 10 GiB that it gives back. One that takes this long
/// is stuck in the kernel or, if it is a thread, in native code.
const EXIT_AFTER_KILL: Span = Span::millis(10_000);
/// A worker is slow to answer while the kernel searches for memory. The long wait is safe, since the
/// host guard cuts it short if the worker goes on growing.
const GUARDED_STACK_WAIT: Span = Span::secs(1);

/// What the worker does.
impl Generation {
    /// It is ending by its own decision, or of this uncaught error.
    pub fn leaving(&mut self, context: &mut Context, uncaught_error: Option<String>) {
        if self.evidence.uncaught_error.is_none() {
            self.evidence.uncaught_error = uncaught_error;
        }
        if !self.is_stopping() {
            self.life = Life::Failing;
        }
        self.kill_by(context, context.after(context.config.shutdown_timeout + SELF_SHUTDOWN_SLACK));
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

    pub fn note_last_stack(
        &mut self,
        context: &mut Context,
        flags: StackFlags,
        stack: Arc<WorkerStack>,
    ) {
        if flags.heap_filling {
            self.evidence.heap_stack = Some(stack);
        } else {
            self.evidence.last_stack = Some(stack);
        }
        if flags.is_final && self.stack_due.is_some() {
            self.kill_now(context);
        }
    }
}

/// What the host does.
impl Generation {
    /// Asks it to end, and kills it at `deadline`.
    pub fn stop(&mut self, context: &mut Context, cause: Cause, deadline: Time) {
        self.kill_by(context, deadline);
        if self.is_stopping() {
            return;
        }
        self.life = Life::Stopping(cause);
        if !self.spawned {
            context.act(Action::CancelLaunch(self.id));
        } else if context.config.capture_stacks && deadline <= context.now() {
            // Told to stop, it could use the time that its stack takes to end in another way.
            self.kill(context, None);
        } else {
            self.tell_to_stop(context, cause);
        }
    }

    /// There is no `reason` if it only failed to end in time.
    pub fn kill(&mut self, context: &mut Context, reason: Option<KillReason>) {
        if self.killed {
            return;
        }
        self.killed = true;
        self.evidence.kill_reason = reason;
        let can_answer =
            self.spawned && !self.evidence.disconnected && self.evidence.violation.is_none();
        if context.config.capture_stacks && can_answer {
            let due = context.after(STACK_WAIT);
            self.stack_due = Some(due);
            context.fire_by(Timer::Worker(self.id, WorkerTimer::Kill), due);
            context.tell(self.id, ToWorker::AskStack { request: LAST_STACK });
        } else {
            self.kill_now(context);
        }
    }

    pub fn kill_to_save_host(&mut self, context: &mut Context, haste: Haste) {
        self.kill(context, Some(KillReason::FillsGroup));
        if self.stack_due.is_some() {
            match haste {
                Haste::AfterStack => self.stack_due = Some(context.after(GUARDED_STACK_WAIT)),
                Haste::AtOnce => self.kill_now(context),
            }
        }
    }

    /// Kills it if its time is up. Returns when to look again.
    pub fn kill_if_due(&mut self, context: &mut Context) -> Time {
        let now = context.now();
        if self.kill_at <= now {
            let reason = match self.life {
                Life::Loading => Some(KillReason::StartTimeout),
                Life::Failing if self.evidence.disconnected => Some(KillReason::Disconnected),
                Life::Launching | Life::Ready | Life::Failing | Life::Stopping(_) => None,
            };
            self.kill(context, reason);
        }
        if self.stack_due.is_some_and(|due| due <= now) {
            self.kill_now(context);
        }
        if self.killed { self.stack_due.unwrap_or(Time::NEVER) } else { self.kill_at }
    }

    pub fn kill_tried(&self, context: &mut Context, refused: bool) {
        let patience = if refused { Span::ZERO } else { EXIT_AFTER_KILL };
        context.fire_by(Timer::Worker(self.id, WorkerTimer::Abandon), context.after(patience));
    }

    /// Its timer is set only once, so it never fires early.
    pub fn abandon(&mut self, context: &mut Context) -> Time {
        self.abandoned = true;
        context.act(Action::Abandon(self.id));
        Time::NEVER
    }

    fn kill_now(&mut self, context: &mut Context) {
        self.stack_due = None;
        context.act(Action::Kill(self.id));
    }

    pub(super) fn tell_to_stop(&self, context: &mut Context, cause: Cause) {
        let deadline = context.clock.machine_time(self.kill_at);
        context.tell(self.id, ToWorker::Shutdown { cause, deadline });
    }

    pub(super) fn kill_by(&mut self, context: &mut Context, at: Time) {
        self.kill_at = self.kill_at.min(at);
        context.fire_by(Timer::Worker(self.id, WorkerTimer::Kill), at);
    }
}
