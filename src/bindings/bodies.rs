//! Hands large bodies to JavaScript, as copies in memory that V8 owns.
//!
//! A Buffer over the core's memory would save the copy. But Node frees such memory when its thread
//! ends, even if the user has moved it to another thread, and it waits for a collection before that.

use std::ptr::null_mut;
use std::slice;
use std::sync::Arc;

use napi::bindgen_prelude::{BufferSlice, FromNapiValue};
use napi::{Env, Result, check_status, sys};
use napi_derive::napi;

use crate::transport::{Body, Segment};

/// Keeps the segments of a message open while it is read.
#[napi]
pub struct OpenSegments {
    segments: Vec<Arc<Segment>>,
}

#[napi]
impl OpenSegments {
    /// Without this, their descriptors wait for the garbage collector.
    #[napi(catch_unwind)]
    pub fn release(&mut self) {
        self.segments.clear();
    }
}

pub fn hand_over(env: &Env, body: Body) -> Result<(BufferSlice<'_>, Option<OpenSegments>)> {
    let segments = body.segments().to_vec();
    let (length, mut data, mut buffer) = (body.len(), null_mut(), null_mut());
    // SAFETY: on success `data` points to `length` bytes of a Buffer that nothing else has yet. It
    // may be null only if that length is 0.
    let buffer = unsafe {
        check_status!(sys::napi_create_buffer(env.raw(), length, &mut data, &mut buffer))?;
        if length > 0 {
            body.move_to(slice::from_raw_parts_mut(data.cast(), length));
        }
        BufferSlice::from_napi_value(env.raw(), buffer)?
    };
    Ok((buffer, (!segments.is_empty()).then_some(OpenSegments { segments })))
}

/// For a worker process with a memory limit: it keeps next to no memory for later messages.
#[napi(catch_unwind)]
#[cfg_attr(test, allow(dead_code))]
pub fn shrink_body_cache() {
    Body::shrink_cache();
}
