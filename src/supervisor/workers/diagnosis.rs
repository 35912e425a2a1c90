//! Says why a generation ended, claiming only what there is evidence for.
//!
//! A protocol violation comes first, then the host's own kill, then what the worker and its exit say.

use std::sync::Arc;

use crate::supervisor::{Diagnosis, Ending, Reason, WorkerStack};

/// Why the host killed a generation that it had not asked to end.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum KillReason {
    StartTimeout,
    Disconnected,
    Protocol,
    MemoryLimit,
    /// It was about to use up the memory of a cgroup that the kernel kills as one.
    FillsGroup,
    Unresponsive,
    /// Its event loop stayed blocked after a call timed out or was aborted.
    Stuck,
}

#[derive(Debug, Default)]
pub struct Evidence {
    pub kill_reason: Option<KillReason>,
    pub uncaught_error: Option<String>,
    pub disconnected: bool,
    /// The error with which its socket ended, if there was one.
    pub channel_error: Option<String>,
    pub violation: Option<String>,
    /// Where it ended.
    pub last_stack: Option<Arc<WorkerStack>>,
    /// Where it was while its heap filled.
    pub heap_stack: Option<Arc<WorkerStack>>,
}

impl Evidence {
    pub fn stack_for(&self, diagnosis: Diagnosis) -> Option<Arc<WorkerStack>> {
        if self.kill_reason == Some(KillReason::FillsGroup) {
            // It was asked where it was, and what filled the group need not be its heap.
            return self.last_stack.as_ref().or(self.heap_stack.as_ref()).cloned();
        }
        let heap_stack = self.heap_stack.as_ref().filter(|_| diagnosis == Diagnosis::OutOfMemory);
        heap_stack.or(self.last_stack.as_ref()).cloned()
    }
}

pub fn diagnose(evidence: &Evidence, ending: &Ending) -> (Reason, Diagnosis) {
    if let Some(message) = ending.spawn_error.clone() {
        return (Reason::Error { message }, Diagnosis::Disconnected);
    }
    let exit = Reason::Exit { code: ending.code, signal: ending.signal };
    // A status other than the kill's shows that the process was ending anyway, and that wins.
    let kill_reason = evidence.kill_reason.as_ref().filter(|_| ending.looks_killed);
    if let Some(message) = evidence.violation.clone() {
        let reason = if kill_reason == Some(&KillReason::Protocol) {
            Reason::Error { message }
        } else {
            exit
        };
        return (reason, Diagnosis::Protocol);
    }
    match kill_reason {
        Some(KillReason::Disconnected) => {
            let error = evidence.channel_error.clone();
            let reason = error.map_or(Reason::Close, |message| Reason::Error { message });
            (reason, Diagnosis::Disconnected)
        }
        Some(KillReason::MemoryLimit) => (exit, Diagnosis::MemoryLimit),
        Some(KillReason::FillsGroup) => (exit, Diagnosis::OutOfMemory),
        Some(KillReason::Unresponsive | KillReason::Stuck | KillReason::StartTimeout) => {
            (exit, Diagnosis::Unresponsive)
        }
        // A violation has been dealt with above.
        Some(KillReason::Protocol) | None => (exit, diagnose_own_end(evidence, ending)),
    }
}

fn diagnose_own_end(evidence: &Evidence, ending: &Ending) -> Diagnosis {
    if ending.out_of_memory {
        Diagnosis::OutOfMemory
    } else if evidence.uncaught_error.is_some() {
        Diagnosis::UncaughtException
    } else if ending.signal.is_some() {
        Diagnosis::Signal
    } else {
        Diagnosis::Exit
    }
}
