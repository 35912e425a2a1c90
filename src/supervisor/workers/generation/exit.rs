//! What the user is told of a generation that has ended.

use super::{Generation, Life, Role};
use crate::supervisor::workers::diagnosis::{KillReason, diagnose};
use crate::supervisor::{Cause, Crash, Ending, ExitCause, GroupRecord, StartFailure};
use crate::time::MachineTime;

impl Generation {
    /// `took_running_calls` says that it ended under a handler whose result was awaited.
    pub fn exit_cause(&self, took_running_calls: bool) -> ExitCause {
        // Killing a stuck worker is no crash if that cost no other call.
        if self.was_stuck() && (self.is_stopping() || !took_running_calls) {
            return ExitCause::Stuck;
        }
        match (self.life, self.role) {
            // The first reason counts, although a close may have hastened the end.
            (Life::Stopping(_), Role::Retired { cause, .. }) | (Life::Stopping(cause), _) => {
                cause.into()
            }
            (Life::Launching | Life::Loading | Life::Ready | Life::Failing, _) => ExitCause::Crash,
        }
    }

    /// Whether it had to leave its slot to a successor.
    pub fn was_replaced(&self) -> bool {
        let Role::Retired { slot: Some(_), cause } = self.role else { return false };
        match cause {
            Cause::Reload | Cause::Recycle | Cause::Retire | Cause::Stuck => true,
            Cause::Close | Cause::HostExit | Cause::Idle => false,
        }
    }

    /// `None` if there never was a process.
    pub fn exit_record(&self, ending: &Ending, cause: ExitCause) -> Option<GroupRecord> {
        if !self.spawned {
            return None;
        }
        let expected = cause != ExitCause::Crash;
        Some(GroupRecord::Exit {
            pid: self.pid,
            slot: self.slot(),
            code: ending.code,
            signal: ending.signal,
            expected,
            cause,
            // A crash has its stack in its own record.
            stack: if expected { self.stack_at_kill() } else { None },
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
