//! Prints the supervisor's trace to the host's stderr, in the form of Node's `util.debuglog`.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use super::stderr_copy;

/// The lines that were dropped since the last was printed.
static DROPPED: AtomicUsize = AtomicUsize::new(0);

/// Supervision must not wait for stderr's reader, so lines are dropped while that is far behind.
pub fn print(name: &str, lines: &[String]) {
    if stderr_copy::is_full() {
        DROPPED.fetch_add(lines.len(), Relaxed);
        return;
    }
    let prefix = format!("STURDY-WORKERS {}:", std::process::id());
    let dropped = DROPPED.swap(0, Relaxed);
    if dropped > 0 {
        stderr_copy::write(format!("{prefix} {dropped} lines were dropped\n").as_bytes());
    }
    for line in lines {
        stderr_copy::write(format!("{prefix} {name} {line}\n").as_bytes());
    }
}
