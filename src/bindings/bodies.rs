//! Hands large bodies to JavaScript, as copies in memory that V8 owns.
//!
//! A Buffer over the core's memory would save the copy. But Node frees such memory when its thread
//! ends, even if the user has moved it to another thread, and it waits for a collection before that.
//!
//! Most bodies are only read, so those that fit go into one Buffer that JavaScript reuses. V8 counts
//! every new Buffer towards a full collection, which is the dearest thing that a server can do.

use std::ptr::null_mut;
use std::slice;
use std::sync::Arc;

use napi::bindgen_prelude::{BufferSlice, Either, FromNapiValue};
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

impl OpenSegments {
    fn of(body: &Body) -> Option<Self> {
        let segments = body.segments();
        (!segments.is_empty()).then(|| Self { segments: segments.to_vec() })
    }
}

/// A body's length, if it was copied into the reused Buffer, or else a Buffer of its own.
pub type LargeBody<'env> = (Either<u32, BufferSlice<'env>>, Option<OpenSegments>);

pub fn hand_over_in<'env>(env: &'env Env, body: Body, room: &mut [u8]) -> Result<LargeBody<'env>> {
    let Some(target) = room.get_mut(..body.len()) else {
        let (buffer, segments) = hand_over(env, body)?;
        return Ok((Either::B(buffer), segments));
    };
    target.copy_from_slice(&body);
    Ok((Either::A(body.len() as u32), OpenSegments::of(&body)))
}

pub fn hand_over(env: &Env, body: Body) -> Result<(BufferSlice<'_>, Option<OpenSegments>)> {
    let segments = OpenSegments::of(&body);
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
    Ok((buffer, segments))
}

/// For a worker process with a memory limit: it keeps next to no memory for later messages.
#[napi(catch_unwind)]
#[cfg_attr(test, allow(dead_code))]
pub fn shrink_body_cache() {
    Body::shrink_cache();
}
