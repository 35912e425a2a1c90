//! Runs a last report in a worker process that a signal is about to end, and then lets it end.
//! A report here is the act of finding the stack and sending it to the host in `Stack` frames.
//!
//! The handler that was there before comes first: V8's turns a WebAssembly fault into an exception.
//! The report runs only if the signal is then certain to kill, and on a stack of its own. Should the
//! report hang or fault, the process dies at once of the first signal.

use std::ffi::{c_int, c_void};
use std::mem::transmute;
use std::panic::catch_unwind;
use std::ptr::null_mut;
use std::sync::OnceLock;
use std::sync::atomic::{AtomicBool, AtomicI32, AtomicUsize, Ordering::SeqCst};

use libc::{SIG_DFL, SIG_IGN, SIGABRT, SIGALRM, SIGBUS, SIGFPE, SIGILL, SIGSEGV, SIGTRAP};

use super::abort;
use super::native_stack::is_in_node;
use super::signal_stack::SignalStack;
use super::signals::{
    Handler, action_of, block_all, is_from_outside, is_pending, registers_in, set_alarm,
    set_handler, signal_thread, stand_still, this_thread, unblock,
};
use crate::process::Fault;

const FAULTS: [c_int; 6] = [SIGSEGV, SIGBUS, SIGFPE, SIGILL, SIGABRT, SIGTRAP];
/// Somewhat less than the host waits for a stack.
const LONGEST_REPORT_MICROS: i32 = 70_000;

struct Watch {
    report: fn(&Fault),
    pid: libc::pid_t,
    javascript_thread: usize,
    report_stack: SignalStack,
    /// For the handler that ends a report which has overflowed its stack.
    failure_stack: SignalStack,
}

/// The handler that ours has replaced.
struct Earlier {
    handler: AtomicUsize,
    takes_info: AtomicBool,
}

static WATCH: OnceLock<Watch> = OnceLock::new();
/// For each of `FAULTS`.
static EARLIER: [Earlier; FAULTS.len()] =
    [const { Earlier { handler: AtomicUsize::new(SIG_DFL), takes_info: AtomicBool::new(false) } };
        FAULTS.len()];
/// The thread that reports, once one does.
static REPORTER: AtomicUsize = AtomicUsize::new(0);
/// What the process is to die of. 0 while it waits for the host's kill.
static FATAL_SIGNAL: AtomicI32 = AtomicI32::new(0);

/// Must be called on the JavaScript thread.
pub fn watch_faults(report: fn(&Fault)) {
    let (Some(report_stack), Some(failure_stack)) = (SignalStack::new(), SignalStack::new()) else {
        return;
    };
    let (pid, javascript_thread) = (std::process::id() as libc::pid_t, this_thread());
    if WATCH.set(Watch { report, pid, javascript_thread, report_stack, failure_stack }).is_err() {
        return;
    }
    // No handler can run on the thread's own stack when the fault is that it is full.
    if !SignalStack::thread_has_one()
        && let Some(stack) = SignalStack::new()
    {
        // SAFETY: the stack is new, and this is its only use.
        unsafe { stack.give_to_thread() };
    }
    super::at_exit(block_exit);
    for (signal, earlier) in FAULTS.into_iter().zip(&EARLIER) {
        wrap_handler(signal, earlier);
    }
}

/// Node replaces a signal's handler when the signal gets its first listener, and when it loses its last.
pub fn restore_fault_handlers() {
    if WATCH.get().is_none() {
        return;
    }
    for (signal, earlier) in FAULTS.into_iter().zip(&EARLIER) {
        // An addon's handler stays in front. It may call ours, which must then not call it back.
        if is_default_or_nodes(action_of(signal).sa_sigaction) {
            wrap_handler(signal, earlier);
        }
    }
}

fn is_default_or_nodes(handler: usize) -> bool {
    handler == SIG_DFL || (handler != on_fault as Handler as usize && is_in_node(handler))
}

fn wrap_handler(signal: c_int, earlier: &Earlier) {
    const UNUSUAL: c_int = libc::SA_RESETHAND | libc::SA_NODEFER;
    let mut action = action_of(signal);
    let handler = action.sa_sigaction;
    // A handler with those flags would behave differently if it were called from ours.
    if handler == SIG_IGN || (handler != SIG_DFL && action.sa_flags & UNUSUAL != 0) {
        return;
    }
    if signal == SIGABRT && handler != SIG_DFL {
        abort::locate();
    }
    earlier.takes_info.store(action.sa_flags & libc::SA_SIGINFO != 0, SeqCst);
    earlier.handler.store(handler, SeqCst);
    action.sa_sigaction = on_fault as Handler as usize;
    action.sa_flags = (action.sa_flags & !UNUSUAL) | libc::SA_SIGINFO;
    // An addon's handler stays on the stack that it asked for, since a signal stack may be too small.
    if is_default_or_nodes(handler) {
        action.sa_flags |= libc::SA_ONSTACK;
    }
    // SAFETY: the action is whole, and the addon's code is pinned in memory.
    unsafe { libc::sigaction(signal, &action, null_mut()) };
}

/// Has the JavaScript thread report and then stand still. It is only for a process that is about to be
/// killed, and returns false if no report will come.
pub fn stop_and_report() -> bool {
    let Some(watch) = WATCH.get() else { return false };
    set_handler(libc::SIGURG, on_stop as Handler as usize);
    signal_thread(watch.javascript_thread, libc::SIGURG);
    true
}

extern "C" fn on_stop(_: c_int, _: *mut libc::siginfo_t, context: *mut c_void) {
    // Go sends this signal to threads of its own.
    if let Some(watch) = WATCH.get().filter(|watch| watch.javascript_thread == this_thread()) {
        report(watch, 0, context);
        stand_still();
    }
}

/// This may have very little stack, so it leaves all that it can to `report`. Its look-ups cannot fail,
/// but nothing asserts that, since a signal handler must not panic.
extern "C" fn on_fault(signal: c_int, info: *mut libc::siginfo_t, context: *mut c_void) {
    let Some(watch) = WATCH.get() else { return };
    let Some(index) = FAULTS.iter().position(|&fault| fault == signal) else { return };
    // A forked child has no business with the channel, and a signal from outside no place in the code.
    let is_own = || {
        std::process::id() as libc::pid_t == watch.pid
            && !info.is_null()
            && !context.is_null()
            && !is_from_outside(info, context, watch.pid)
    };
    let handler = EARLIER[index].handler.load(SeqCst);
    if handler != SIG_DFL {
        // SAFETY: this is the installed handler, called with the arguments that its flags ask for.
        unsafe {
            if EARLIER[index].takes_info.load(SeqCst) {
                transmute::<usize, Handler>(handler)(signal, info, context);
            } else {
                transmute::<usize, extern "C" fn(c_int)>(handler)(signal);
            }
        }
        let is_aborting =
            signal == SIGABRT && is_own() && abort::is_on_stack(registers_in(context).stack);
        if !is_aborting && !handler_gave_up(signal) {
            return;
        }
    }
    if is_own() {
        report(watch, signal, context);
    }
    // It is delivered when this handler returns, so a core dump shows the fault itself.
    block_all();
    set_handler(signal, SIG_DFL);
    signal_thread(this_thread(), signal);
}

/// Node's handler gives up by restoring the default and raising the signal again.
fn handler_gave_up(signal: c_int) -> bool {
    action_of(signal).sa_sigaction == SIG_DFL && is_pending(signal)
}

fn report(watch: &Watch, fatal_signal: c_int, context: *mut c_void) {
    if REPORTER.compare_exchange(0, this_thread(), SeqCst, SeqCst).is_err() {
        stand_still();
    }
    FATAL_SIGNAL.store(fatal_signal, SeqCst);
    block_all();
    // SAFETY: only one thread ever gets here, and its signals are blocked.
    unsafe { watch.report_stack.run(report_on_own_stack, context) };
}

extern "C" fn report_on_own_stack(context: *mut c_void) {
    let Some(watch) = WATCH.get() else { return };
    let fatal_signal = FATAL_SIGNAL.load(SeqCst);
    // macOS refuses this inside a handler that began on a signal stack. Later handlers then run on the
    // report's stack, so only a report that overflows that stack is not caught.
    // SAFETY: only one thread ever gets here.
    unsafe { watch.failure_stack.give_to_thread() };
    // Ignoring a signal discards the one that is pending.
    if fatal_signal != 0 {
        set_handler(fatal_signal, SIG_IGN);
    }
    for signal in FAULTS.into_iter().chain([SIGALRM]) {
        set_handler(signal, on_failed_report as Handler as usize);
        unblock(signal);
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
    let address = registers_in(context).instruction;
    let fault = Fault { address, context, on_javascript_thread, is_abort };
    let _ = catch_unwind(|| (watch.report)(&fault));
    // The stack that this returns to may have no room for another handler.
    block_all();
}

extern "C" fn on_failed_report(signal: c_int, _: *mut libc::siginfo_t, _: *mut c_void) {
    if signal == SIGALRM || REPORTER.load(SeqCst) == this_thread() {
        die_of_first_signal();
    }
    // The alarm may go to any thread, also to the one that must notice a host that died.
    if signal != SIGALRM {
        stand_still();
    }
}

/// A thread that calls `exit()` during a report would have died before it could.
extern "C" fn block_exit() {
    let is_own = WATCH.get().is_some_and(|watch| watch.pid == std::process::id() as libc::pid_t);
    if is_own && REPORTER.load(SeqCst) != 0 {
        stand_still();
    }
}

/// Returns in a process that waits for the host's kill.
fn die_of_first_signal() {
    let fatal_signal = FATAL_SIGNAL.load(SeqCst);
    if fatal_signal != 0 {
        set_handler(fatal_signal, SIG_DFL);
        unblock(fatal_signal);
        signal_thread(this_thread(), fatal_signal);
    }
}
