//! Hooks for the process's exit. Windows would run a library's own only after it has ended all
//! other threads, too late to wait for one. So JavaScript runs these, on its `exit` event.

use std::sync::Mutex;
use std::thread;
use std::time::{Duration, Instant};

use crate::lock;

/// A program may emit `exit` by itself and go on, so new processes wait only for this long.
const LONGEST_EXIT: Duration = Duration::from_secs(2);

static HOOKS: Mutex<Vec<extern "C" fn()>> = Mutex::new(Vec::new());
/// Locked while a process is being created.
static EXIT_BEGAN: Mutex<Option<Instant>> = Mutex::new(None);

/// `hook` also runs when a thread that loaded the addon exits.
pub fn at_exit(hook: extern "C" fn()) {
    lock(&HOOKS).push(hook);
}

pub fn run_exit_hooks(is_main_thread: bool) {
    // A hook may take a lock that another thread holds while it calls `at_exit`.
    let hooks = lock(&HOOKS).clone();
    for hook in hooks {
        hook();
    }
    if is_main_thread {
        *lock(&EXIT_BEGAN) = Some(Instant::now());
    }
}

/// An exit ends other threads wherever they are. One that is creating a process holds locks that
/// the exit may then wait for, as it does under Wine. So the two never overlap.
pub fn apart_from_exit<T>(create: impl FnOnce() -> T) -> T {
    let mut exit_began = lock(&EXIT_BEGAN);
    if let Some(began) = exit_began.take() {
        thread::sleep(LONGEST_EXIT.saturating_sub(began.elapsed()));
    }
    create()
}
