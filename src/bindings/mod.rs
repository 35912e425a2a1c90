//! The functions that JavaScript calls: `host.rs` in a host, and `worker.rs` in a worker. They
//! convert arguments, catch panics and pass the work on. Nothing is decided here.
//!
//! `npm run types` generates their declarations, and every number and JSON type that both sides
//! use, into `lib/shared/bridge/` (see `typescript.rs`). Comments on exported items appear there too.
//!
//! Those that run for every message are closures, which a method hands out once. A method checks
//! its receiver on each call, and that took a fifth of a small call's time. napi cannot see a
//! closure's arguments, so each has its TypeScript signature written above it.

mod bodies;
mod call_header;
mod host;
mod mapping;
mod segments;
mod timer;
#[cfg(test)]
mod typescript;
mod waker;
mod worker;

use std::sync::Arc;

use napi::bindgen_prelude::{BufferSlice, FromNapiValue, Function, FunctionCallContext};
use serde::de::DeserializeOwned;

use self::bodies::{LargeBody, OpenSegments, hand_over, hand_over_in};
use crate::transport::{Body, Segment};

type Closure<'env, Return> = napi::Result<Function<'env, (), Return>>;

/// Gives `take` the pieces of the message in the arguments from `first` on: a buffer, how many of
/// its bytes count, and perhaps a list of further buffers.
fn with_message<T>(
    call: &FunctionCallContext<'_>,
    first: usize,
    take: impl FnOnce(&mut [&[u8]]) -> T,
) -> napi::Result<T> {
    let buffer: BufferSlice<'_> = call.get(first)?;
    let head = &buffer[..buffer.len().min(call.get::<u32>(first + 1)? as usize)];
    let Some(tail) = optional::<Vec<BufferSlice<'_>>>(call, first + 2)? else {
        return Ok(take(&mut [head]));
    };
    Ok(take(&mut [head].into_iter().chain(tail.iter().map(|part| &**part)).collect::<Vec<_>>()))
}

/// The segments of that message, whose ids may follow its buffers.
fn segments_of(call: &FunctionCallContext<'_>, first: usize) -> napi::Result<Vec<Arc<Segment>>> {
    optional::<Vec<String>>(call, first + 3)?.map_or(Ok(Vec::new()), segments::find_all)
}

/// An argument that is left out costs nothing, where `undefined` costs a call into Node. With more than
/// four arguments, napi also fetches them all twice.
fn optional<T: FromNapiValue>(
    call: &FunctionCallContext<'_>,
    index: usize,
) -> napi::Result<Option<T>> {
    if index < call.length() { call.get(index) } else { Ok(None) }
}

/// That message as a body.
fn body_of(call: &FunctionCallContext<'_>, first: usize) -> napi::Result<Body> {
    let mut body = with_message(call, first, |pieces| Body::joining(pieces))?;
    body.set_segments(segments_of(call, first)?);
    Ok(body)
}

/// Reads a string as the enum variant that it names.
fn variant<T: DeserializeOwned>(name: String) -> napi::Result<T> {
    serde_json::from_value(name.into()).map_err(failure)
}

fn failure(error: impl ToString) -> napi::Error {
    napi::Error::from_reason(error.to_string())
}

/// Follows the affinity mask and, on Linux, the cgroup's quota.
#[napi_derive::napi(catch_unwind)]
#[cfg_attr(test, allow(dead_code))]
pub fn available_cores() -> u32 {
    std::thread::available_parallelism().map_or(1, std::num::NonZero::get) as u32
}

/// Puts back the handlers that Node has replaced, after a change to a signal's listeners.
#[napi_derive::napi(catch_unwind)]
#[cfg_attr(test, allow(dead_code))]
pub fn restore_fault_handlers() {
    crate::process::restore_fault_handlers();
}

/// Needed only on Windows, where the addon cannot learn of the exit in time by itself.
#[napi_derive::napi(catch_unwind)]
#[cfg_attr(test, allow(dead_code))]
#[cfg_attr(not(windows), allow(unused_variables))]
pub fn run_exit_hooks(is_main_thread: bool) {
    #[cfg(windows)]
    crate::process::run_exit_hooks(is_main_thread);
}
