//! Reads how a process ended from its exit status and the last of its stderr.

use crate::process::ExitStatus;
use crate::supervisor::Ending;

/// A process's exit, as the supervisor takes it.
pub fn ending_of(status: ExitStatus, stderr_tail: String) -> Ending {
    let out_of_memory =
        status.killed_for_memory || (status.looks_aborted && says_out_of_memory(&stderr_tail));
    let ExitStatus { code, signal, looks_killed, .. } = status;
    Ending { code, signal, looks_killed, stderr_tail, out_of_memory, spawn_error: None }
}

/// V8 aborts on a full heap as it does on any fatal error, so only its last words tell the two apart.
fn says_out_of_memory(stderr_tail: &str) -> bool {
    stderr_tail.lines().any(|line| {
        let fatal = line.contains("FATAL ERROR: ") || line.starts_with("# Fatal");
        fatal && (line.contains("out of memory") || line.contains("OOM"))
    })
}
