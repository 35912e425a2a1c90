//! Copies workers' stderr to the host's, on a thread of its own: that write can block for as long
//! as the host's reader likes, and supervision must not.

use std::sync::{Condvar, Mutex, PoisonError};
use std::thread;
use std::time::Duration;

use crate::lock;
use crate::process::{at_exit, write_stderr};

/// How much may wait for a slow reader before workers are throttled. It is what one pass may read
/// from a pipe.
const LIMIT: usize = 1 << 20;
/// A reader that has stopped must not keep the host from exiting, so the last output gets only this
/// long.
const FLUSH_AT_EXIT: Duration = Duration::from_millis(500);

static PENDING: Mutex<Pending> =
    Mutex::new(Pending { waiting: Vec::new(), writing: false, started: false });
static CHANGED: Condvar = Condvar::new();

struct Pending {
    waiting: Vec<u8>,
    writing: bool,
    started: bool,
}

pub fn write(bytes: &[u8]) {
    let mut pending = lock(&PENDING);
    if !pending.started && thread::Builder::new().name("sturdy-stderr".into()).spawn(run).is_ok() {
        pending.started = true;
        at_exit(flush);
    }
    if pending.started {
        pending.waiting.extend_from_slice(bytes);
        CHANGED.notify_all();
    }
}

/// While it is, workers' pipes are left unread, and the workers wait.
pub fn is_full() -> bool {
    lock(&PENDING).waiting.len() >= LIMIT
}

fn run() {
    loop {
        let mut pending = lock(&PENDING);
        pending.writing = false;
        CHANGED.notify_all();
        let waited = CHANGED.wait_while(pending, |pending| pending.waiting.is_empty());
        let mut pending = waited.unwrap_or_else(PoisonError::into_inner);
        pending.writing = true;
        let bytes = std::mem::take(&mut pending.waiting);
        drop(pending);
        // With the host's stderr closed there is nowhere to say so.
        let _ = write_stderr(&bytes);
    }
}

extern "C" fn flush() {
    let busy = |pending: &mut Pending| pending.writing || !pending.waiting.is_empty();
    drop(CHANGED.wait_timeout_while(lock(&PENDING), FLUSH_AT_EXIT, busy));
}
