//! The functions that JavaScript calls. `lib/native.ts` declares them. Each catches panics.

mod host;
mod waker;
mod worker;

use napi::Env;
use napi::bindgen_prelude::BufferSlice;

use crate::transport::Body;

/// The pieces of a message: the first `length` bytes of `head`, then each of `tail`.
fn pieces<'a>(head: &'a [u8], length: u32, tail: &[&'a [u8]]) -> Vec<&'a [u8]> {
    [prefix(head, length)].into_iter().chain(tail.iter().copied()).collect()
}

fn prefix(bytes: &[u8], length: u32) -> &[u8] {
    &bytes[..bytes.len().min(length as usize)]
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

#[cfg(windows)]
#[napi_derive::napi(catch_unwind)]
#[cfg_attr(test, allow(dead_code))]
pub fn run_exit_hooks() {
    crate::process::run_exit_hooks();
}
