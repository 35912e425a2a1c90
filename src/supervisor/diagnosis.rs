//! Says why a generation ended, claiming only what there is evidence for.

use serde::Serialize;

use super::generation::Generation;
use super::{Ending, GenerationId};
use crate::Micros;

/// Why the host killed a generation that it had not asked to end.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Verdict {
    StartTimeout,
    Disconnected,
    Protocol,
    MemoryLimit,
    Unresponsive,
    /// Its event loop stayed blocked after a call timed out or was aborted.
    Stuck,
}

#[derive(Debug, Default)]
pub struct Evidence {
    pub verdict: Option<Verdict>,
    pub uncaught_error: Option<String>,
    /// The socket ended, with this error if there was one.
    pub disconnection: Option<Option<String>>,
    pub violation: Option<String>,
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
#[serde(tag = "type", rename_all = "camelCase")]
pub enum Reason {
    Exit { code: Option<i64>, signal: Option<i32> },
    Error { message: String },
    Close,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum Diagnosis {
    Exit,
    Signal,
    UncaughtException,
    OutOfMemory,
    Disconnected,
    Protocol,
    MemoryLimit,
    Unresponsive,
}

/// How far a generation that never became ready got.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "camelCase")]
pub enum StartFailure {
    NotSpawned,
    TimedOut,
    Ended,
}

#[derive(Debug, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Crash {
    pub id: GenerationId,
    pub at: Micros,
    pub pid: Option<u32>,
    pub slot: Option<usize>,
    pub reason: Reason,
    pub diagnosis: Diagnosis,
    pub stderr_tail: String,
    pub uncaught_error: Option<String>,
    pub start_failure: Option<StartFailure>,
}

impl Crash {
    pub fn explain(generation: &Generation, ending: Ending, now: Micros) -> Self {
        let evidence = &generation.evidence;
        let start_failure = if generation.was_ready {
            None
        } else if ending.spawn_error.is_some() {
            Some(StartFailure::NotSpawned)
        } else if evidence.verdict == Some(Verdict::StartTimeout) {
            Some(StartFailure::TimedOut)
        } else {
            Some(StartFailure::Ended)
        };
        let (reason, diagnosis) = diagnose(evidence, &ending);
        Self {
            id: generation.id,
            at: now,
            pid: generation.pid,
            slot: generation.slot(),
            reason,
            diagnosis,
            stderr_tail: ending.stderr_tail,
            uncaught_error: evidence.uncaught_error.clone(),
            start_failure,
        }
    }
}

fn diagnose(evidence: &Evidence, ending: &Ending) -> (Reason, Diagnosis) {
    if let Some(message) = ending.spawn_error.clone() {
        return (Reason::Error { message }, Diagnosis::Disconnected);
    }
    let exit = Reason::Exit { code: ending.code, signal: ending.signal };
    // A status other than the kill's shows that the process was ending anyway, and that wins.
    let verdict = evidence.verdict.as_ref().filter(|_| ending.looks_killed);
    if let Some(message) = evidence.violation.clone() {
        let reason =
            if verdict == Some(&Verdict::Protocol) { Reason::Error { message } } else { exit };
        return (reason, Diagnosis::Protocol);
    }
    match verdict {
        Some(Verdict::Disconnected) => {
            let error = evidence.disconnection.clone().flatten();
            let reason = error.map_or(Reason::Close, |message| Reason::Error { message });
            (reason, Diagnosis::Disconnected)
        }
        Some(Verdict::MemoryLimit) => (exit, Diagnosis::MemoryLimit),
        Some(Verdict::Unresponsive | Verdict::Stuck | Verdict::StartTimeout) => {
            (exit, Diagnosis::Unresponsive)
        }
        _ if ending.out_of_memory => (exit, Diagnosis::OutOfMemory),
        _ if evidence.uncaught_error.is_some() => (exit, Diagnosis::UncaughtException),
        _ if ending.signal.is_some() => (exit, Diagnosis::Signal),
        _ => (exit, Diagnosis::Exit),
    }
}
