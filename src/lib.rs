//! The native core of sturdy-workers. `docs/architecture.md` is the map.
//!
//! In a host, `bindings` calls an `engine`, which runs a `supervisor`. In a worker, `bindings` calls
//! `worker`. Both sides move frames with `transport`, and reach the system through `process`.

mod bindings;
mod engine;
mod process;
mod supervisor;
mod transport;
mod worker;

use std::sync::{Mutex, MutexGuard, PoisonError};

/// A point on the machine-wide monotonic clock, or a span of it, in microseconds.
type Micros = u64;

/// A deadline that does not come. Sums of times saturate to it.
const NEVER: Micros = Micros::MAX;

/// Locks through poisoning: one caught panic must not become a panic in every later call.
fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Converts JavaScript's milliseconds. The cast saturates, so `Infinity` becomes [`NEVER`].
fn micros_from_ms(milliseconds: f64) -> Micros {
    (milliseconds * 1000.0) as Micros
}
