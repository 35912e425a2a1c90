//! The system's calls for signals, and what a handler's arguments say. All are safe in a handler.

use std::ffi::{c_int, c_void};
use std::mem::zeroed;
use std::ptr::{null, null_mut};

pub type Handler = extern "C" fn(c_int, *mut libc::siginfo_t, *mut c_void);

/// Where a signal interrupted its thread.
pub struct Registers {
    pub instruction: usize,
    pub stack: usize,
}

pub fn registers_in(context: *mut c_void) -> Registers {
    // SAFETY: the kernel passed this to a handler that is still running.
    unsafe {
        let all = &(*context.cast::<libc::ucontext_t>()).uc_mcontext;
        #[cfg(all(target_os = "linux", target_arch = "x86_64"))]
        let pair = (all.gregs[libc::REG_RIP as usize], all.gregs[libc::REG_RSP as usize]);
        #[cfg(all(target_os = "linux", target_arch = "aarch64"))]
        let pair = (all.pc, all.sp);
        #[cfg(all(target_vendor = "apple", target_arch = "x86_64"))]
        let pair = ((**all).__ss.__rip, (**all).__ss.__rsp);
        #[cfg(all(target_vendor = "apple", target_arch = "aarch64"))]
        let pair = ((**all).__ss.__pc, (**all).__ss.__sp);
        Registers { instruction: pair.0 as usize, stack: pair.1 as usize }
    }
}

/// Whether another process sent the signal. `own` is this one's pid.
pub fn is_from_outside(info: *mut libc::siginfo_t, context: *mut c_void, own: libc::pid_t) -> bool {
    // SAFETY: the kernel passed this to a handler that is still running.
    let (code, sender) = unsafe { ((*info).si_code, (*info).si_pid()) };
    if cfg!(target_os = "linux") {
        code <= 0 && sender != own
    } else if sender != 0 {
        sender != own
    } else {
        // macOS names no sender for SIGSEGV, SIGBUS, SIGILL and SIGFPE, and makes up a fault's code.
        was_waiting_in_kernel(context)
    }
}

/// Whether the thread was in a system call that sends no signal. Then it has not faulted.
#[cfg(all(target_vendor = "apple", target_arch = "aarch64"))]
fn was_waiting_in_kernel(context: *mut c_void) -> bool {
    /// The top six bits of the syndrome register say why the thread entered the kernel.
    const CLASS_SHIFT: u32 = 26;
    const SYSTEM_CALL_CLASS: u32 = 0x15;
    /// `SYS_kill` and `SYS___pthread_kill` of <sys/syscall.h>. A call's number is in x16.
    const SENDING_CALLS: [u64; 2] = [37, 328];
    // SAFETY: the kernel passed this to a handler that is still running.
    let state = unsafe { &*(*context.cast::<libc::ucontext_t>()).uc_mcontext };
    state.__es.__esr >> CLASS_SHIFT == SYSTEM_CALL_CLASS
        && !SENDING_CALLS.contains(&state.__ss.__x[16])
}

/// Linux names the sender, and an Intel Mac has no such register.
#[cfg(not(all(target_vendor = "apple", target_arch = "aarch64")))]
fn was_waiting_in_kernel(_: *mut c_void) -> bool {
    false
}

pub fn action_of(signal: c_int) -> libc::sigaction {
    // SAFETY: the structure is plain data, and the call only fills it in.
    unsafe {
        let mut action = zeroed();
        libc::sigaction(signal, null(), &mut action);
        action
    }
}

/// `handler` is a constant of libc or a [`Handler`]. It runs on the thread's signal stack, since
/// runtimes such as Go leave no room for it on their own.
pub fn set_handler(signal: c_int, handler: usize) {
    // SAFETY: zeros are an empty mask, and the addon's code is pinned in memory.
    unsafe {
        let mut action: libc::sigaction = zeroed();
        action.sa_sigaction = handler;
        action.sa_flags = libc::SA_SIGINFO | libc::SA_ONSTACK;
        libc::sigaction(signal, &action, null_mut());
    }
}

pub fn is_pending(signal: c_int) -> bool {
    // SAFETY: the first call fills in the set that the second reads.
    unsafe {
        let mut set = zeroed();
        libc::sigpending(&mut set) == 0 && libc::sigismember(&set, signal) == 1
    }
}

pub fn block_all() {
    // SAFETY: the first call fills in the set, and only this thread's mask changes.
    unsafe {
        let mut set = zeroed();
        libc::sigfillset(&mut set);
        libc::pthread_sigmask(libc::SIG_BLOCK, &set, null_mut());
    }
}

pub fn unblock(signal: c_int) {
    // SAFETY: zeros are an empty set, and only this thread's mask changes.
    unsafe {
        let mut set = zeroed();
        libc::sigaddset(&mut set, signal);
        libc::pthread_sigmask(libc::SIG_UNBLOCK, &set, null_mut());
    }
}

pub fn set_alarm(micros: i32) {
    unsafe extern "C" {
        fn setitimer(which: c_int, new: &libc::itimerval, old: *mut libc::itimerval) -> c_int;
    }
    let after = |micros: i32| libc::timeval { tv_sec: 0, tv_usec: micros as _ };
    let timer = libc::itimerval { it_interval: after(0), it_value: after(micros) };
    // SAFETY: this is the function's POSIX signature.
    unsafe { setitimer(libc::ITIMER_REAL, &timer, null_mut()) };
}

pub fn this_thread() -> usize {
    // SAFETY: it takes no arguments.
    unsafe { libc::pthread_self() as usize }
}

/// `thread` is this one or the process's main thread.
pub fn signal_thread(thread: usize, signal: c_int) {
    // SAFETY: both of those threads exist.
    unsafe { libc::pthread_kill(thread as libc::pthread_t, signal) };
}

pub fn stand_still() -> ! {
    loop {
        // SAFETY: it takes no arguments.
        unsafe { libc::pause() };
    }
}
