//! The native core of sturdy-workers. `docs/architecture.md` is the map.
//!
//! In a host, `bindings` calls an `engine`, which runs a `supervisor`. In a worker, `bindings` calls
//! `worker`. Both sides move frames with `transport`, and reach the system through `process`.

mod bindings;
mod engine;
mod impossible;
mod process;
mod supervisor;
mod time;
mod transport;
mod worker;

use std::sync::{Mutex, MutexGuard, PoisonError};

/// Locks through poisoning: one caught panic must not become a panic in every later call.
fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
