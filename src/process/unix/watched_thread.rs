//! Looks at the JavaScript thread from the watcher, while it answers neither V8 nor its event loop.
//!
//! A signal would cut a system call short, so a thread that lives on gets none while it is in one.

use super::faults;
use crate::process::{Driver, NativeFrame};

pub struct WatchedThread(system::Thread);

/// What a thread does from one moment on.
pub struct Progress<'a>(&'a system::Thread, system::Mark);

impl WatchedThread {
    pub fn current(driver: Driver) -> Self {
        Self(system::Thread::current(driver))
    }

    pub fn follow(&self) -> Progress<'_> {
        Progress(&self.0, self.0.mark())
    }

    /// Only for a process that is about to be killed. Returns false if no report will come.
    pub fn stop_and_report(&self) -> bool {
        faults::stop_and_report()
    }
}

impl Progress<'_> {
    /// False while it has done little but wait for a core.
    pub fn has_had_its_chance(&self) -> bool {
        self.0.has_had_its_chance(&self.1)
    }

    pub fn frame(&self) -> Option<NativeFrame> {
        NativeFrame::at(self.0.address()?).map(NativeFrame::demangled)
    }
}

#[cfg(target_os = "linux")]
mod system {
    use std::ffi::{c_int, c_void};
    use std::mem::zeroed;
    use std::ptr::null_mut;
    use std::sync::OnceLock;
    use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
    use std::time::Duration;
    use std::{fs, thread};

    use super::faults::{Handler, action_of, address_in, set_handler};
    use crate::process::Driver;

    const ENOUGH_CPU: Duration = Duration::from_millis(5);
    /// The kernel looks at CPU timers on each tick, which comes at least every 10 ms.
    const SAMPLE_WAIT_MILLIS: usize = 20;

    static SAMPLE: AtomicUsize = AtomicUsize::new(0);

    pub struct Thread {
        id: libc::pid_t,
        cpu_clock: libc::clockid_t,
        driver: Driver,
    }

    pub struct Mark(Option<Duration>);

    impl Thread {
        pub fn current(driver: Driver) -> Self {
            let mut cpu_clock = libc::CLOCK_MONOTONIC;
            // SAFETY: the thread is this one, and the call writes only to the local.
            unsafe { libc::pthread_getcpuclockid(libc::pthread_self(), &mut cpu_clock) };
            Self { id: rustix::thread::gettid().as_raw_nonzero().get(), cpu_clock, driver }
        }

        pub fn mark(&self) -> Mark {
            let mut time = libc::timespec { tv_sec: 0, tv_nsec: 0 };
            // SAFETY: the call writes only to the local.
            let read = unsafe { libc::clock_gettime(self.cpu_clock, &mut time) == 0 };
            Mark(read.then(|| Duration::new(time.tv_sec as u64, time.tv_nsec as u32)))
        }

        pub fn has_had_its_chance(&self, Mark(then): &Mark) -> bool {
            let used = self.mark().0.zip(*then).map(|(now, then)| now.saturating_sub(then));
            let is_runnable =
                |stat: String| stat.rsplit(") ").next().is_some_and(|it| it.starts_with('R'));
            used.is_none_or(|used| used >= ENOUGH_CPU)
                || !self.read("stat").is_some_and(is_runnable)
        }

        pub fn address(&self) -> Option<usize> {
            // The last field is the instruction, unless the file says "running".
            let blocked = self.read("syscall").and_then(|line| {
                usize::from_str_radix(line.trim_end().rsplit_once(" 0x")?.1, 16).ok()
            });
            // A thread worker's signal handlers would be the host's.
            blocked.or_else(|| (self.driver == Driver::Process).then(|| self.sample())?)
        }

        fn read(&self, name: &str) -> Option<String> {
            fs::read_to_string(format!("/proc/self/task/{}/{name}", self.id)).ok()
        }

        /// A timer on the thread's CPU time fires only while the thread runs.
        fn sample(&self) -> Option<usize> {
            SAMPLE.store(0, SeqCst);
            let signal = sample_signal()?;
            // SAFETY: the structures are plain data, and the timer is deleted after its last use.
            unsafe {
                let (mut event, mut timer): (libc::sigevent, _) = (zeroed(), null_mut());
                event.sigev_notify = libc::SIGEV_THREAD_ID;
                event.sigev_signo = signal;
                event.sigev_notify_thread_id = self.id;
                if libc::timer_create(self.cpu_clock, &mut event, &mut timer) != 0 {
                    return None;
                }
                let mut when: libc::itimerspec = zeroed();
                when.it_value.tv_nsec = 500_000;
                libc::timer_settime(timer, 0, &when, null_mut());
                for _ in (0..SAMPLE_WAIT_MILLIS).take_while(|_| SAMPLE.load(SeqCst) == 0) {
                    thread::sleep(Duration::from_millis(1));
                }
                libc::timer_delete(timer);
            }
            Some(SAMPLE.load(SeqCst)).filter(|&address| address != 0)
        }
    }

    /// A real-time signal that nothing else in the process handles.
    fn sample_signal() -> Option<c_int> {
        static SIGNAL: OnceLock<Option<c_int>> = OnceLock::new();
        let handler = on_sample as Handler as usize;
        let is_free = |signal: &c_int| action_of(*signal).sa_sigaction == libc::SIG_DFL;
        let claim = || {
            let signal = (libc::SIGRTMIN() + 8..libc::SIGRTMAX()).find(is_free)?;
            set_handler(signal, handler, libc::SA_RESTART);
            Some(signal)
        };
        SIGNAL.get_or_init(claim).filter(|&signal| action_of(signal).sa_sigaction == handler)
    }

    extern "C" fn on_sample(_: c_int, _: *mut libc::siginfo_t, context: *mut c_void) {
        SAMPLE.store(address_in(context), SeqCst);
    }
}

/// Elsewhere a thread cannot be looked at without disturbing it.
#[cfg(not(target_os = "linux"))]
mod system {
    use crate::process::Driver;

    pub struct Thread;
    pub struct Mark;

    impl Thread {
        pub fn current(_: Driver) -> Self {
            Self
        }

        pub fn mark(&self) -> Mark {
            Mark
        }

        pub fn has_had_its_chance(&self, _: &Mark) -> bool {
            true
        }

        pub fn address(&self) -> Option<usize> {
            None
        }
    }
}
