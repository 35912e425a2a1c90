//! Lets a task wait for an event or a process. The system's thread pool does the blocking.

use std::ffi::c_void;
use std::os::windows::io::{AsHandle, AsRawHandle, BorrowedHandle, OwnedHandle};
use std::sync::Arc;
use std::{io, ptr};

use tokio::sync::Notify;
use windows_sys::Win32::Foundation::{HANDLE, INVALID_HANDLE_VALUE};
use windows_sys::Win32::System::Threading::{
    CreateEventW, INFINITE, RegisterWaitForSingleObject, UnregisterWaitEx, WT_EXECUTEINWAITTHREAD,
    WT_EXECUTEONLYONCE,
};

use super::handle::{check, own};

pub struct Signal {
    object: OwnedHandle,
    registration: HANDLE,
    notify: Arc<Notify>,
}

// SAFETY: the registration is only a token, which any thread may hand back.
unsafe impl Send for Signal {}
// SAFETY: nothing but `drop` uses the registration.
unsafe impl Sync for Signal {}

/// An event that resets itself when it has woken one waiter.
pub fn new_event() -> io::Result<OwnedHandle> {
    // SAFETY: the attributes and the name may be null, and the call opens a handle.
    unsafe { own(CreateEventW(ptr::null(), 0, 0, ptr::null())) }
}

impl Signal {
    /// Fires each time that an event from [`new_event`] is set.
    pub fn on_event(event: OwnedHandle) -> io::Result<Self> {
        Self::register(event, 0)
    }

    /// Fires once, when the process ends.
    pub fn on_exit(process: OwnedHandle) -> io::Result<Self> {
        Self::register(process, WT_EXECUTEONLYONCE)
    }

    fn register(object: OwnedHandle, flags: u32) -> io::Result<Self> {
        let notify = Arc::new(Notify::new());
        let mut registration = ptr::null_mut();
        // SAFETY: the object and `notify` outlive the registration, which `drop` ends first.
        check(unsafe {
            RegisterWaitForSingleObject(
                &mut registration,
                object.as_raw_handle(),
                Some(fire),
                Arc::as_ptr(&notify).cast(),
                INFINITE,
                flags | WT_EXECUTEINWAITTHREAD,
            )
        })?;
        Ok(Self { object, registration, notify })
    }

    /// Resolves at once if it has fired since the last wait ended. Safe to cancel.
    pub async fn fired(&self) {
        self.notify.notified().await;
    }

    pub fn object(&self) -> BorrowedHandle<'_> {
        self.object.as_handle()
    }
}

impl Drop for Signal {
    fn drop(&mut self) {
        // SAFETY: the registration is ended once. This form waits for a callback that is running,
        // which takes no lock that a caller could hold.
        unsafe { UnregisterWaitEx(self.registration, INVALID_HANDLE_VALUE) };
    }
}

unsafe extern "system" fn fire(notify: *mut c_void, _timed_out: bool) {
    // SAFETY: `register` passed a `Notify` that lives until the last callback has returned.
    unsafe { &*notify.cast::<Notify>() }.notify_one();
}
