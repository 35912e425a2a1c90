//! Long strings whose characters stay in the core's memory. `lib/codec/long-strings.ts` says when.

use std::ffi::c_void;
use std::ptr::null_mut;
use std::sync::LazyLock;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use napi::bindgen_prelude::{FromNapiValue, Unknown};
use napi::{Env, Result, check_status, sys};
use napi_derive::napi;

use crate::process::exported_symbol;
use crate::transport::Body;

/// V8's heap limit does not count these strings, so only this much of them may be alive.
const MOST_BYTES: usize = 48 << 20;

static LIVE_BYTES: AtomicUsize = AtomicUsize::new(0);

type Create = unsafe extern "C" fn(
    env: sys::napi_env,
    characters: *mut u8,
    length: usize,
    finalize: extern "C" fn(sys::napi_env, *mut c_void, *mut c_void),
    hint: *mut c_void,
    result: *mut sys::napi_value,
    copied: *mut bool,
) -> sys::napi_status;

/// For Latin-1 and UTF-16. They are newer than the Node-API version that this addon asks for.
static CREATORS: LazyLock<[Option<Create>; 2]> = LazyLock::new(|| {
    [c"node_api_create_external_string_latin1", c"node_api_create_external_string_utf16"].map(
        // SAFETY: Node-API documents this signature for both.
        |name| exported_symbol(name).map(|it| unsafe { std::mem::transmute::<usize, Create>(it) }),
    )
});

/// Copies Latin-1 or UTF-16 into a string outside V8's heap. Null if that is not possible now.
#[napi(catch_unwind, ts_return_type = "string | null")]
#[cfg_attr(test, allow(dead_code))]
pub fn external_string<'env>(
    env: &'env Env,
    bytes: &[u8],
    is_utf16: bool,
) -> Result<Option<Unknown<'env>>> {
    let has_room = LIVE_BYTES.load(Relaxed) + bytes.len() <= MOST_BYTES;
    let Some(create) = CREATORS[usize::from(is_utf16)].filter(|_| has_room) else {
        return Ok(None);
    };
    let mut body = Box::new(Body::copy_of(bytes));
    // Only a mapping is sure to be aligned for UTF-16.
    if body.reusable_block().is_none() {
        return Ok(None);
    }
    LIVE_BYTES.fetch_add(body.len(), Relaxed);
    let (characters, length) = (body.as_mut_ptr(), body.len() >> u32::from(is_utf16));
    let (hint, mut string, mut copied) = (Box::into_raw(body).cast(), null_mut(), false);
    // SAFETY: the characters stay put and unchanged until `release` drops their body. Node calls
    // that once, unless it fails here, which loses the body and no more.
    unsafe {
        check_status!(create(
            env.raw(),
            characters,
            length,
            release,
            hint,
            &mut string,
            &mut copied
        ))?;
        Unknown::from_napi_value(env.raw(), string).map(Some)
    }
}

/// V8 calls this during a collection, so it must not call back.
extern "C" fn release(_: sys::napi_env, _: *mut c_void, hint: *mut c_void) {
    // SAFETY: the hint is the box that `external_string` gave up.
    let body = unsafe { Box::from_raw(hint.cast::<Body>()) };
    LIVE_BYTES.fetch_sub(body.len(), Relaxed);
}
