//! Hooks for the process's exit. Windows would run a library's own only after it has ended all
//! other threads, too late to wait for one. So JavaScript runs these, on its `exit` event.

use std::sync::Mutex;

use crate::lock;

static HOOKS: Mutex<Vec<extern "C" fn()>> = Mutex::new(Vec::new());

/// `hook` also runs when a thread that loaded the addon exits.
pub fn at_exit(hook: extern "C" fn()) {
    lock(&HOOKS).push(hook);
}

pub fn run_exit_hooks() {
    // A hook may take a lock that another thread holds while it calls `at_exit`.
    let hooks = lock(&HOOKS).clone();
    hooks.iter().for_each(|hook| hook());
}
