//! Runs a last report in a worker process that a signal is about to end, and then lets it end.
//!
//! The handler that was there before comes first: V8's turns a WebAssembly fault into an exception.
//! The report runs only if the signal is then certain to kill. Should the report hang or fault, the
//! process dies at once of the first signal.

use std::ffi::{c_int, c_void};
use std::mem::{MaybeUninit, transmute, zeroed};
use std::panic::catch_unwind;
use std::ptr::{null, null_mut};
use std::sync::OnceLock;
use std::sync::atomic::{AtomicI32, AtomicUsize, Ordering::SeqCst};

use libc::{SIG_DFL, SIG_IGN, SIGABRT, SIGALRM, SIGBUS, SIGFPE, SIGILL, SIGSEGV, SIGTRAP};

use crate::process::Fault;

const FAULTS: [c_int; 6] = [SIGSEGV, SIGBUS, SIGFPE, SIGILL, SIGABRT, SIGTRAP];
const LONGEST_REPORT_MICROS: i32 = 70_000;
/// For when the fault is that the thread's own stack is full. Untouched pages cost nothing.
const SIGNAL_STACK_BYTES: usize = 1 << 20;

pub(super) type Handler = extern "C" fn(c_int, *mut libc::siginfo_t, *mut c_void);

struct Watch {
    report: fn(&Fault),
    pid: libc::pid_t,
    javascript_thread: usize,
    /// For each of `FAULTS`.
    earlier: [libc::sigaction; FAULTS.len()],
}

static WATCH: OnceLock<Watch> = OnceLock::new();
/// The thread that reports, once one does.
static REPORTER: AtomicUsize = AtomicUsize::new(0);
/// What the process is to die of. 0 while it waits for the host's kill.
static FATAL_SIGNAL: AtomicI32 = AtomicI32::new(0);

/// Must be called on the JavaScript thread.
pub fn watch_faults(report: fn(&Fault)) {
    let pid = std::process::id() as libc::pid_t;
    let watch =
        Watch { report, pid, javascript_thread: this_thread(), earlier: FAULTS.map(action_of) };
    let watch = WATCH.get_or_init(|| watch);
    add_signal_stack();
    for (signal, earlier) in FAULTS.into_iter().zip(watch.earlier) {
        // A handler with these flags would behave differently if it were called from ours.
        let is_plain = earlier.sa_flags & (libc::SA_RESETHAND | libc::SA_NODEFER) == 0;
        if earlier.sa_sigaction == SIG_DFL || (is_plain && earlier.sa_sigaction != SIG_IGN) {
            let on_stack = if signal == SIGSEGV { libc::SA_ONSTACK } else { 0 };
            let sa_flags = (earlier.sa_flags & !(libc::SA_RESETHAND | libc::SA_NODEFER))
                | libc::SA_SIGINFO
                | on_stack;
            let action =
                libc::sigaction { sa_sigaction: on_fault as Handler as usize, sa_flags, ..earlier };
            // SAFETY: the action is whole, and the addon's code is pinned in memory.
            unsafe { libc::sigaction(signal, &action, null_mut()) };
        }
    }
}

/// Has the JavaScript thread report and then stand still, in a process that is about to be killed.
pub(super) fn stop_and_report() -> bool {
    let Some(watch) = WATCH.get() else { return false };
    set_handler(libc::SIGURG, on_stop as Handler as usize, 0);
    signal_thread(watch.javascript_thread, libc::SIGURG);
    true
}

extern "C" fn on_stop(_: c_int, _: *mut libc::siginfo_t, context: *mut c_void) {
    WATCH.get().inspect(|watch| report(watch, 0, context));
    stand_still();
}

extern "C" fn on_fault(signal: c_int, info: *mut libc::siginfo_t, context: *mut c_void) {
    let Some(watch) = WATCH.get() else { return };
    let Some(index) = FAULTS.iter().position(|&fault| fault == signal) else { return };
    let earlier = &watch.earlier[index];
    if earlier.sa_sigaction != SIG_DFL {
        // SAFETY: this is the installed handler, called with the arguments that its flags ask for.
        unsafe {
            match earlier.sa_flags & libc::SA_SIGINFO {
                0 => transmute::<usize, extern "C" fn(c_int)>(earlier.sa_sigaction)(signal),
                _ => transmute::<usize, Handler>(earlier.sa_sigaction)(signal, info, context),
            }
        }
        // Node's handler gives up by restoring the default and raising the signal again.
        if action_of(signal).sa_sigaction != SIG_DFL || !is_pending(signal) {
            return;
        }
    }
    // A forked child has no business with the channel, and a signal from outside no place in the code.
    let is_own = std::process::id() as libc::pid_t == watch.pid
        && !info.is_null()
        && !context.is_null()
        && sender_of(info).is_none_or(|sender| sender == watch.pid);
    if is_own {
        report(watch, signal, context);
        set_alarm(0);
    }
    // It is delivered when this handler returns, so a core dump shows the fault itself.
    change_mask(libc::SIG_BLOCK, signal);
    set_handler(signal, SIG_DFL, 0);
    signal_thread(this_thread(), signal);
}

#[inline(never)]
fn report(watch: &Watch, fatal_signal: c_int, context: *mut c_void) {
    if REPORTER.compare_exchange(0, this_thread(), SeqCst, SeqCst).is_err() {
        stand_still();
    }
    FATAL_SIGNAL.store(fatal_signal, SeqCst);
    // Ignoring a signal discards the one that is pending.
    if fatal_signal != 0 {
        set_handler(fatal_signal, SIG_IGN, 0);
    }
    for signal in FAULTS.into_iter().chain([SIGALRM]) {
        set_handler(signal, on_failed_report as Handler as usize, libc::SA_ONSTACK);
        change_mask(libc::SIG_UNBLOCK, signal);
    }
    set_alarm(LONGEST_REPORT_MICROS);
    let on_javascript_thread = this_thread() == watch.javascript_thread;
    if !on_javascript_thread {
        // It would have died with this thread, so it must not answer a call or exit meanwhile.
        signal_thread(watch.javascript_thread, SIGSEGV);
    }
    // If V8 fails in the report, its words must not pass for those of the fault.
    // SAFETY: the path is a C string, and nothing in this process needs stderr again.
    unsafe { libc::dup2(libc::open(c"/dev/null".as_ptr(), libc::O_WRONLY), libc::STDERR_FILENO) };
    let is_abort = matches!(fatal_signal, SIGABRT | SIGTRAP | SIGILL);
    let fault = Fault { address: address_in(context), on_javascript_thread, is_abort };
    let _ = catch_unwind(|| (watch.report)(&fault));
}

extern "C" fn on_failed_report(signal: c_int, _: *mut libc::siginfo_t, _: *mut c_void) {
    let (reporter, fatal_signal) = (REPORTER.load(SeqCst), FATAL_SIGNAL.load(SeqCst));
    if fatal_signal != 0 && (signal == SIGALRM || reporter == this_thread()) {
        set_handler(fatal_signal, SIG_DFL, 0);
        change_mask(libc::SIG_UNBLOCK, fatal_signal);
        signal_thread(this_thread(), fatal_signal);
    }
    // The alarm may go to any thread, and the watcher must live on to notice a host that died.
    if signal != SIGALRM {
        stand_still();
    }
}

fn stand_still() -> ! {
    loop {
        // SAFETY: it takes no arguments.
        unsafe { libc::pause() };
    }
}

fn add_signal_stack() {
    // SAFETY: the structures are plain data, and the mapping is never freed.
    unsafe {
        let mut stack: libc::stack_t = zeroed();
        if libc::sigaltstack(null(), &mut stack) == 0
            && stack.ss_flags & libc::SS_DISABLE != 0
            && let Ok(memory) = memmap2::MmapMut::map_anon(SIGNAL_STACK_BYTES)
        {
            let ss_sp = std::mem::ManuallyDrop::new(memory).as_mut_ptr().cast();
            let stack = libc::stack_t { ss_sp, ss_flags: 0, ss_size: SIGNAL_STACK_BYTES };
            libc::sigaltstack(&stack, null_mut());
        }
    }
}

/// The process that sent a signal, unless the kernel raised it for an instruction.
fn sender_of(info: *mut libc::siginfo_t) -> Option<libc::pid_t> {
    // SAFETY: the kernel passed this to a handler that is still running.
    let (code, pid) = unsafe { ((*info).si_code, (*info).si_pid()) };
    (if cfg!(target_os = "linux") { code <= 0 } else { pid != 0 }).then_some(pid)
}

/// The instruction that a signal interrupted.
pub(super) fn address_in(context: *mut c_void) -> usize {
    // SAFETY: the kernel passed this to a handler that is still running.
    unsafe {
        let registers = &(*context.cast::<libc::ucontext_t>()).uc_mcontext;
        #[cfg(all(target_os = "linux", target_arch = "x86_64"))]
        let address = registers.gregs[libc::REG_RIP as usize];
        #[cfg(all(target_os = "linux", target_arch = "aarch64"))]
        let address = registers.pc;
        #[cfg(all(target_vendor = "apple", target_arch = "x86_64"))]
        let address = (**registers).__ss.__rip;
        #[cfg(all(target_vendor = "apple", target_arch = "aarch64"))]
        let address = (**registers).__ss.__pc;
        address as usize
    }
}

pub(super) fn action_of(signal: c_int) -> libc::sigaction {
    // SAFETY: the structure is plain data, and the call only fills it in.
    unsafe {
        let mut action = zeroed();
        libc::sigaction(signal, null(), &mut action);
        action
    }
}

pub(super) fn set_handler(signal: c_int, handler: usize, flags: c_int) {
    // SAFETY: zeros are an empty mask, and `handler` is a constant of libc or a `Handler`.
    unsafe {
        let action = libc::sigaction {
            sa_sigaction: handler,
            sa_flags: flags | libc::SA_SIGINFO,
            ..zeroed()
        };
        libc::sigaction(signal, &action, null_mut());
    }
}

fn is_pending(signal: c_int) -> bool {
    let mut set = MaybeUninit::zeroed();
    // SAFETY: the first call fills in the set that the second reads.
    unsafe {
        libc::sigpending(set.as_mut_ptr()) == 0 && libc::sigismember(set.as_ptr(), signal) == 1
    }
}

fn change_mask(how: c_int, signal: c_int) {
    // SAFETY: zeros are an empty set, and only this thread's mask changes.
    unsafe {
        let mut set = zeroed();
        libc::sigaddset(&mut set, signal);
        libc::pthread_sigmask(how, &set, null_mut());
    }
}

fn set_alarm(micros: i32) {
    unsafe extern "C" {
        fn setitimer(which: c_int, new: &libc::itimerval, old: *mut libc::itimerval) -> c_int;
    }
    let after = |micros: i32| libc::timeval { tv_sec: 0, tv_usec: micros as _ };
    let timer = libc::itimerval { it_interval: after(0), it_value: after(micros) };
    // SAFETY: this is the function's POSIX signature.
    unsafe { setitimer(libc::ITIMER_REAL, &timer, null_mut()) };
}

fn this_thread() -> usize {
    // SAFETY: it takes no arguments.
    unsafe { libc::pthread_self() as usize }
}

fn signal_thread(thread: usize, signal: c_int) {
    // SAFETY: the thread is this one or the process's main thread, so it exists.
    unsafe { libc::pthread_kill(thread as libc::pthread_t, signal) };
}
