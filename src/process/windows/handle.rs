//! Turns the results of Win32 calls into Rust's, and passes handles between processes.

use std::os::windows::io::{AsRawHandle, BorrowedHandle, FromRawHandle, OwnedHandle};
use std::{io, ptr};

use windows_sys::Win32::Foundation::{
    DUPLICATE_SAME_ACCESS, DuplicateHandle, HANDLE, INVALID_HANDLE_VALUE, WAIT_OBJECT_0,
};
use windows_sys::Win32::System::Threading::{GetCurrentProcess, WaitForSingleObject};
use windows_sys::core::BOOL;

pub fn check(succeeded: BOOL) -> io::Result<()> {
    if succeeded == 0 { Err(io::Error::last_os_error()) } else { Ok(()) }
}

/// # Safety
/// `handle` must be what a call that opens a handle has just returned.
pub unsafe fn own(handle: HANDLE) -> io::Result<OwnedHandle> {
    if handle.is_null() || handle == INVALID_HANDLE_VALUE {
        return Err(io::Error::last_os_error());
    }
    // SAFETY: the call succeeded, so the handle is open and has no other owner.
    Ok(unsafe { OwnedHandle::from_raw_handle(handle) })
}

pub fn this_process() -> BorrowedHandle<'static> {
    // SAFETY: the result is a constant that is always valid and needs no closing.
    unsafe { BorrowedHandle::borrow_raw(GetCurrentProcess()) }
}

/// Gives `process` a copy that its own children do not inherit, and returns its number there.
/// Without `access`, the copy has the rights of the original.
pub fn give(
    process: BorrowedHandle<'_>,
    handle: BorrowedHandle<'_>,
    access: Option<u32>,
) -> io::Result<u64> {
    let mut copy = ptr::null_mut();
    // SAFETY: the three handles are open, and `copy` is a valid place for the result.
    check(unsafe {
        DuplicateHandle(
            this_process().as_raw_handle(),
            handle.as_raw_handle(),
            process.as_raw_handle(),
            &mut copy,
            access.unwrap_or(0),
            0,
            if access.is_some() { 0 } else { DUPLICATE_SAME_ACCESS },
        )
    })?;
    Ok(copy as u64)
}

/// Copies the handle that has this number in `process`.
pub fn take(process: BorrowedHandle<'_>, number: u64) -> io::Result<OwnedHandle> {
    let mut copy = ptr::null_mut();
    let (from, to) = (process.as_raw_handle(), this_process().as_raw_handle());
    // SAFETY: both processes' handles are open, the system checks the number, and `copy` is a valid
    // place for the result, which is a handle that nothing else owns.
    unsafe {
        check(DuplicateHandle(from, number as HANDLE, to, &mut copy, 0, 0, DUPLICATE_SAME_ACCESS))?;
        own(copy)
    }
}

/// Whether the event is set or the process has ended, after waiting at most that long.
pub fn is_signalled(handle: BorrowedHandle<'_>, milliseconds: u32) -> bool {
    // SAFETY: the handle is open for the length of the call.
    unsafe { WaitForSingleObject(handle.as_raw_handle(), milliseconds) == WAIT_OBJECT_0 }
}
