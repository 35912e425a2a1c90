//! Tells a SIGABRT that `abort()` raised from any other.
//!
//! A program that listens for SIGABRT survives `raise` and `kill`. It does not survive `abort()`, which
//! removes the handler once that returns, and raises the signal again. The signals look the same, so
//! the only sign is the return address that `abort()` has left on the stack. An unwinder would find it
//! too, but it takes locks, and musl has no tables for it.

use std::ops::Range;
use std::sync::OnceLock;

use super::native_stack::function_around;

/// Between `abort()` and the kernel lie two small frames, with at most two signal sets of 128 bytes.
const SEARCHED_BYTES: usize = 512;
const SMALLEST_PAGE: usize = 4096;
/// arm64 may sign a return address in the bits above these.
const ADDRESS_BITS: usize = (1 << 48) - 1;

static CODE: OnceLock<Range<usize>> = OnceLock::new();

/// Must come before [`is_on_stack`], and outside a signal handler.
pub fn locate() {
    CODE.get_or_init(|| {
        // A program that takes the function's address exports a stub under its name, which this skips.
        // SAFETY: the name is a C string.
        let next = unsafe { libc::dlsym(libc::RTLD_NEXT, c"abort".as_ptr()) };
        let start = if next.is_null() { libc::abort as *const () as usize } else { next as usize };
        // The loader does not tell a function's size, but no C library's `abort` is near a page.
        let probes = (start..start + SMALLEST_PAGE).step_by(16);
        let last = probes.take_while(|&address| function_around(address) == Some(start)).last();
        start + 1..last.unwrap_or(start)
    });
}

/// `stack` is the stack pointer of the code that the signal interrupted.
pub fn is_on_stack(stack: usize) -> bool {
    let Some(code) = CODE.get() else { return false };
    let first = stack.next_multiple_of(size_of::<usize>());
    for address in (first..first + SEARCHED_BYTES).step_by(size_of::<usize>()) {
        // A coroutine's stack may end here.
        if address % SMALLEST_PAGE == 0 && !is_readable(address) {
            break;
        }
        // SAFETY: the word is aligned, and its page is the stack pointer's or has just been tried.
        let word = unsafe { (address as *const usize).read_volatile() };
        if code.contains(&(word & ADDRESS_BITS)) {
            return true;
        }
    }
    false
}

/// Has the kernel read the memory as a path, which fails cleanly where a read of ours would fault.
pub(super) fn is_readable(address: usize) -> bool {
    let before = errno::errno();
    // SAFETY: the kernel checks the address, and the call changes nothing.
    let failed = unsafe { libc::access(address as *const _, libc::F_OK) != 0 };
    let is_unreadable = failed && errno::errno().0 == libc::EFAULT;
    errno::set_errno(before);
    !is_unreadable
}
