//! What the user is told of a generation that has ended.

use super::Generation;
use crate::supervisor::workers::diagnosis::{KillReason, diagnose};
use crate::supervisor::{Crash, Ending, GroupRecord, StartFailure};
use crate::time::MachineTime;

impl Generation {
    /// `None` if there never was a process.
    pub fn exit_record(&self, ending: &Ending, expected: bool) -> Option<GroupRecord> {
        if !self.spawned {
            return None;
        }
        Some(GroupRecord::Exit {
            pid: self.pid,
            slot: self.slot(),
            code: ending.code,
            signal: ending.signal,
            expected,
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
