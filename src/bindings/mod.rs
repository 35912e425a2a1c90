//! The functions that JavaScript calls. `lib/native.ts` declares them. Each catches panics.
//!
//! The four that run for every message are closures, which a method hands out once. A method checks
//! its receiver on each call, and that took a fifth of a small call's time.

mod host;
mod waker;
mod worker;

use napi::Env;
use napi::bindgen_prelude::{BufferSlice, Function, FunctionCallContext};

use crate::transport::Body;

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
    let Some(tail) = call.get::<Option<Vec<BufferSlice<'_>>>>(first + 2)? else {
        return Ok(take(&mut [head]));
    };
    Ok(take(&mut [head].into_iter().chain(tail.iter().map(|part| &**part)).collect::<Vec<_>>()))
}

/// Gives a body to JavaScript, without a copy if it is large.
fn into_buffer(env: &Env, mut body: Body) -> napi::Result<BufferSlice<'_>> {
    if !body.is_large() {
        return BufferSlice::copy_from(env, &*body);
    }
    let (data, length) = (body.as_mut_ptr(), body.len());
    // SAFETY: the bytes live on the heap or in a mapping, so they stay put when `body` moves into
    // the finalizer, and nothing but the Buffer uses them until that drops it.
    unsafe { BufferSlice::from_external(env, data, length, body, |_, body| drop(body)) }
}

/// Node-API cannot ask for a garbage collection, but V8 begins one when external memory jumps.
#[napi_derive::napi(catch_unwind)]
#[cfg_attr(test, allow(dead_code))]
pub fn suggest_collection(env: &Env) -> napi::Result<()> {
    const JUMP_BYTES: i64 = 256 << 20;
    env.adjust_external_memory(JUMP_BYTES)?;
    env.adjust_external_memory(-JUMP_BYTES).map(drop)
}

#[cfg(windows)]
#[napi_derive::napi(catch_unwind)]
#[cfg_attr(test, allow(dead_code))]
pub fn run_exit_hooks() {
    crate::process::run_exit_hooks();
}
