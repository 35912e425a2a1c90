//! A segment's memory as a Buffer, mapped for as long as anything can reach it.
//!
//! Node calls a Buffer's finalizer when V8 frees its memory, or else when its thread ends. In the
//! second case Node detaches the ArrayBuffer that it made, and takes the memory for unreachable. But
//! `transfer()` moves the memory to an ArrayBuffer that Node does not know, which can go on to
//! another thread. Nothing tells us when that one is freed, so its mapping stays for good.
//!
//! To tell the cases apart, each Buffer has a *sentinel*: a younger one that is kept alive beside
//! it. A thread's Buffers are finalized youngest first, so the sentinel sees the ArrayBuffer before
//! Node detaches it. A cleanup hook would not do, since newer versions of Node run those later.

use std::cell::Cell;
use std::ffi::c_void;
use std::ptr::null_mut;
use std::rc::Rc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, LazyLock};

use napi::bindgen_prelude::{BufferSlice, FromNapiValue};
use napi::{Env, Result, check_status, sys};

use super::failure;
use crate::process::{SharedMemory, most_handles};
use crate::transport::Segment;

/// Half of the mappings that Linux allows a process by default. V8 aborts if it finds none left.
const MOST_MAPPINGS: usize = 32 << 10;

/// What V8 is told that all the segments which a process may have are worth. V8 starts to collect
/// after about 64 MiB of external memory, so dead ones take only a part of the descriptors.
const WEIGHT_OF_ALL: u64 = 512 << 20;

/// V8 knows only a segment's bytes, but a small one runs out of descriptors or mappings first. So
/// each weighs at least its share of those.
static LEAST_WEIGHT: LazyLock<u64> = LazyLock::new(|| {
    WEIGHT_OF_ALL / most_handles().unwrap_or(u64::MAX).clamp(1, MOST_MAPPINGS as u64)
});

static MAPPINGS: AtomicUsize = AtomicUsize::new(0);

type Finalizer = unsafe extern "C" fn(sys::napi_env, *mut c_void, *mut c_void);

#[derive(Default)]
struct Mapping {
    memory: Cell<Option<(SharedMemory, Arc<Segment>)>>,
    /// A weak reference to the ArrayBuffer, and a strong one to the sentinel.
    array_buffer: Cell<Option<sys::napi_ref>>,
    sentinel: Cell<Option<sys::napi_ref>>,
    sentinel_byte: Cell<u8>,
    /// What V8 has been told beyond the bytes.
    extra_weight: Cell<i64>,
}

pub fn map(env: &Env, segment: Arc<Segment>) -> Result<BufferSlice<'_>> {
    if MAPPINGS.load(Relaxed) >= MOST_MAPPINGS {
        return Err(failure(format!("this process has {MOST_MAPPINGS} shared buffers already")));
    }
    let memory = segment.map().map_err(failure)?;
    let extra_weight = LEAST_WEIGHT.saturating_sub(memory.len() as u64) as i64;
    let (env, mapping) = (env.raw(), Rc::new(Mapping::default()));
    let (mut array_buffer, mut reference) = (null_mut(), null_mut());
    // SAFETY: each finalizer holds `mapping`, which holds the bytes of both Buffers. The segment
    // cannot shrink, and Rust only passes its address on. Unwanted results may be null.
    unsafe {
        let buffer = external_buffer(env, memory.as_ptr(), memory.len(), &mapping, on_buffer_end)?;
        mapping.memory.set(Some((memory, segment)));
        MAPPINGS.fetch_add(1, Relaxed);
        check_status!(sys::napi_get_typedarray_info(
            env,
            buffer,
            null_mut(),
            null_mut(),
            null_mut(),
            &mut array_buffer,
            null_mut()
        ))?;
        check_status!(sys::napi_create_reference(env, array_buffer, 0, &mut reference))?;
        mapping.array_buffer.set(Some(reference));
        let byte = mapping.sentinel_byte.as_ptr();
        let sentinel = external_buffer(env, byte, 1, &mapping, on_sentinel_end)?;
        check_status!(sys::napi_create_reference(env, sentinel, 1, &mut reference))?;
        mapping.sentinel.set(Some(reference));
        check_status!(sys::napi_adjust_external_memory(env, extra_weight, &mut 0))?;
        mapping.extra_weight.set(extra_weight);
        BufferSlice::from_napi_value(env, buffer)
    }
}

/// The napi crate's own function is no use here: where external memory is forbidden, it makes a copy.
///
/// # Safety
/// The bytes must stay valid until `finalize` is called. Its hint is a counted pointer to `mapping`.
unsafe fn external_buffer(
    env: sys::napi_env,
    data: *mut u8,
    length: usize,
    mapping: &Rc<Mapping>,
    finalize: Finalizer,
) -> Result<sys::napi_value> {
    let (hint, mut buffer) = (Rc::into_raw(mapping.clone()).cast_mut().cast(), null_mut());
    // SAFETY: the caller answers for the bytes. After a failure Node may or may not have called the
    // finalizer, so the hint is not taken back.
    let status = unsafe {
        sys::napi_create_external_buffer(
            env,
            length,
            data.cast(),
            Some(finalize),
            hint,
            &mut buffer,
        )
    };
    if status == sys::Status::napi_no_external_buffers_allowed {
        return Err(failure("this runtime does not allow a Buffer to use external memory"));
    }
    check_status!(status)?;
    Ok(buffer)
}

/// If the Buffer has not been finalized yet, its thread is ending.
unsafe extern "C" fn on_sentinel_end(env: sys::napi_env, _: *mut c_void, hint: *mut c_void) {
    // SAFETY: this is the pointer from `external_buffer`, and Node finalizes once.
    let mapping = unsafe { Rc::from_raw(hint.cast::<Mapping>()) };
    let Some(reference) = mapping.array_buffer.get() else { return };
    // An ArrayBuffer that has been collected may have passed its memory on before that.
    let (mut array_buffer, mut may_have_moved) = (null_mut(), true);
    // SAFETY: the reference is live, and Node gives a finalizer a handle scope.
    unsafe {
        sys::napi_get_reference_value(env, reference, &mut array_buffer);
        if !array_buffer.is_null() {
            sys::napi_is_detached_arraybuffer(env, array_buffer, &mut may_have_moved);
        }
    }
    if may_have_moved && let Some((memory, _segment)) = mapping.memory.take() {
        std::mem::forget(memory);
    }
}

unsafe extern "C" fn on_buffer_end(env: sys::napi_env, _: *mut c_void, hint: *mut c_void) {
    // SAFETY: this is the pointer from `external_buffer`, and Node finalizes once.
    let mapping = unsafe { Rc::from_raw(hint.cast::<Mapping>()) };
    for reference in [mapping.array_buffer.take(), mapping.sentinel.take()].into_iter().flatten() {
        // SAFETY: the reference is live, and taking it out makes this its last use.
        unsafe { sys::napi_delete_reference(env, reference) };
    }
    // SAFETY: Node gives a finalizer a live environment.
    unsafe { sys::napi_adjust_external_memory(env, -mapping.extra_weight.get(), &mut 0) };
    if mapping.memory.take().is_some() {
        MAPPINGS.fetch_sub(1, Relaxed);
    }
}
