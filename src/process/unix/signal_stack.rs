//! Stacks for signal handlers. A fault can come on a thread with a few kilobytes to spare, or on a
//! small signal stack that another runtime has set up, so a report brings a stack of its own.

use std::arch::naked_asm;
use std::ffi::c_void;
use std::mem::{ManuallyDrop, zeroed};
use std::ptr::{null, null_mut};

/// V8 expects about this much. Untouched pages cost nothing.
const STACK_BYTES: usize = 1 << 20;
/// A whole number of pages on every system.
const GUARD_BYTES: usize = 64 << 10;

/// It is never freed. An overflow faults, and so cannot overwrite other memory.
pub struct SignalStack {
    bottom: usize,
}

impl SignalStack {
    pub fn new() -> Option<Self> {
        let memory = memmap2::MmapMut::map_anon(GUARD_BYTES + STACK_BYTES).ok()?;
        let start = ManuallyDrop::new(memory).as_mut_ptr();
        // SAFETY: these pages belong to the mapping above, which nothing uses yet.
        let is_guarded = unsafe { libc::mprotect(start.cast(), GUARD_BYTES, libc::PROT_NONE) == 0 };
        is_guarded.then_some(Self { bottom: start as usize + GUARD_BYTES })
    }

    /// Whether handlers with `SA_ONSTACK` have a stack of their own on this thread.
    pub fn thread_has_one() -> bool {
        // SAFETY: the structure is plain data, and the call only fills it in.
        unsafe {
            let mut stack: libc::stack_t = zeroed();
            libc::sigaltstack(null(), &mut stack) != 0 || stack.ss_flags & libc::SS_DISABLE == 0
        }
    }

    /// Has this thread's handlers with `SA_ONSTACK` run here.
    ///
    /// # Safety
    /// Nothing else may ever use this stack.
    pub unsafe fn give_to_thread(&self) {
        let stack = libc::stack_t { ss_sp: self.bottom as _, ss_flags: 0, ss_size: STACK_BYTES };
        // SAFETY: the memory is never freed, and the caller vouches that it is unused.
        unsafe { libc::sigaltstack(&stack, null_mut()) };
    }

    /// Calls `function` on this stack.
    ///
    /// # Safety
    /// Nothing else may use this stack meanwhile. Signals must be blocked: the kernel would take the
    /// thread's signal stack for free, and overwrite the handler that is running on it.
    pub unsafe fn run(&self, function: extern "C" fn(*mut c_void), argument: *mut c_void) {
        // SAFETY: the top is aligned to a page, and the caller vouches for the rest.
        unsafe { call_on_stack(argument, function, self.bottom + STACK_BYTES) }
    }
}

/// The `.cfi` lines let an unwinder find its way back to the first stack, where the fault is.
#[unsafe(naked)]
unsafe extern "C" fn call_on_stack(
    argument: *mut c_void,
    function: extern "C" fn(*mut c_void),
    top: usize,
) {
    #[cfg(target_arch = "x86_64")]
    naked_asm!(
        ".cfi_startproc",
        "push rbp",
        ".cfi_def_cfa_offset 16",
        ".cfi_offset rbp, -16",
        "mov rbp, rsp",
        ".cfi_def_cfa_register rbp",
        "mov rsp, rdx",
        "call rsi",
        "mov rsp, rbp",
        "pop rbp",
        "ret",
        ".cfi_endproc",
    );
    #[cfg(target_arch = "aarch64")]
    naked_asm!(
        ".cfi_startproc",
        "stp x29, x30, [sp, #-16]!",
        "mov x29, sp",
        ".cfi_def_cfa x29, 16",
        ".cfi_offset x30, -8",
        ".cfi_offset x29, -16",
        "mov sp, x2",
        "blr x1",
        "mov sp, x29",
        "ldp x29, x30, [sp], #16",
        "ret",
        ".cfi_endproc",
    );
}
