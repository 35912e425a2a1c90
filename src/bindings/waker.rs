//! Calls a JavaScript function from any thread, for as long as its environment exists.
//!
//! This uses Node-API directly. The call carries no data and must be harmless while a worker
//! thread is being terminated, which napi's typed wrapper does not promise.

use std::ffi::c_void;
use std::ptr::null_mut;
use std::sync::{Arc, Mutex};

use napi::bindgen_prelude::{Function, ToNapiValue};
use napi::{Env, JsValue, check_status, sys};

use crate::lock;

struct Handle(sys::napi_threadsafe_function);

// SAFETY: a thread-safe function may be called from any thread; that is its purpose.
unsafe impl Send for Handle {}

/// `None` once Node has freed the function, or been told that it may.
type SharedHandle = Mutex<Option<Handle>>;

#[derive(Clone)]
pub struct Waker(Arc<SharedHandle>);

impl Waker {
    /// It does not keep the event loop alive until asked to.
    pub fn new(env: &Env, callback: Function<'_, (), ()>) -> napi::Result<Self> {
        // Threads of this addon outlive the environment that loaded it, so its code must too.
        napi::bindgen_prelude::retain_current_module_for_unload_safety();
        let waker = Self(Arc::default());
        let mut handle = null_mut();
        // SAFETY: all values belong to `env`, on whose thread this runs. The finalizer gets a
        // reference of its own to the shared handle. A queue of one merges wake-ups.
        check_status!(unsafe {
            let name = ToNapiValue::to_napi_value(env.raw(), "sturdy-workers")?;
            let shared = Arc::into_raw(waker.0.clone()).cast_mut().cast();
            sys::napi_create_threadsafe_function(
                env.raw(),
                callback.raw(),
                null_mut(),
                name,
                1,
                1,
                shared,
                Some(finalize),
                null_mut(),
                None,
                &mut handle,
            )
        })?;
        *lock(&waker.0) = Some(Handle(handle));
        waker.keep_alive(env, false);
        Ok(waker)
    }

    pub fn wake(&self) {
        let mut shared = lock(&self.0);
        let Some(Handle(handle)) = *shared else { return };
        let mode = sys::ThreadsafeFunctionCallMode::nonblocking;
        // SAFETY: the finalizer takes the handle out, under this lock, before the function is freed.
        let status = unsafe { sys::napi_call_threadsafe_function(handle, null_mut(), mode) };
        if status == sys::Status::napi_closing {
            *shared = None;
        }
    }

    pub fn keep_alive(&self, env: &Env, wanted: bool) {
        if let Some(Handle(handle)) = *lock(&self.0) {
            // SAFETY: as in `wake`, and `env` shows that this is the function's own thread.
            unsafe {
                if wanted {
                    sys::napi_ref_threadsafe_function(env.raw(), handle);
                } else {
                    sys::napi_unref_threadsafe_function(env.raw(), handle);
                }
            }
        }
    }

    pub fn release(&self) {
        if let Some(Handle(handle)) = lock(&self.0).take() {
            let mode = sys::ThreadsafeFunctionReleaseMode::release;
            // SAFETY: as in `wake`; taking the handle out makes this its last use.
            unsafe { sys::napi_release_threadsafe_function(handle, mode) };
        }
    }
}

unsafe extern "C" fn finalize(_: sys::napi_env, shared: *mut c_void, _: *mut c_void) {
    // SAFETY: this is the pointer from `Arc::into_raw` in `new`, and Node finalizes once.
    let shared = unsafe { Arc::from_raw(shared.cast::<SharedHandle>()) };
    *lock(&shared) = None;
}
