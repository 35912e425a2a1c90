//! Tells a thread that is stuck in native code from one that only waits for a core. It asks the kernel,
//! and the thread records nothing.

use std::fs;

use super::CpuClock;
use crate::time::Span;

/// A thread in JavaScript takes an interrupt in far less.
const ENOUGH_CPU: Span = Span::millis(5);

pub struct WatchedThread {
    id: libc::pid_t,
    cpu_clock: Option<CpuClock>,
}

/// What a thread does from one moment on.
pub struct Progress<'a> {
    thread: &'a WatchedThread,
    cpu_time_then: Option<Span>,
}

impl WatchedThread {
    pub fn current() -> Self {
        let id = rustix::thread::gettid().as_raw_nonzero().get();
        Self { id, cpu_clock: CpuClock::of_this_thread() }
    }

    pub fn follow(&self) -> Progress<'_> {
        Progress { thread: self, cpu_time_then: self.cpu_time() }
    }

    fn cpu_time(&self) -> Option<Span> {
        self.cpu_clock?.read()
    }

    fn is_runnable(&self) -> bool {
        let stat = fs::read_to_string(format!("/proc/self/task/{}/stat", self.id));
        stat.is_ok_and(|stat| stat.rsplit(") ").next().is_some_and(|it| it.starts_with('R')))
    }
}

impl Progress<'_> {
    /// False while it has done little but wait for a core.
    pub fn has_had_its_chance(&self) -> bool {
        let (Some(then), Some(now)) = (self.cpu_time_then, self.thread.cpu_time()) else {
            return true;
        };
        now - then >= ENOUGH_CPU || !self.thread.is_runnable()
    }
}
