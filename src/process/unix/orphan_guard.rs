//! What a worker process does about its host's death: it takes over the host's duties, and after a
//! grace period kills itself with its subprocesses.

use std::os::fd::OwnedFd;
use std::sync::OnceLock;
use std::sync::atomic::{AtomicBool, AtomicI32, Ordering::Relaxed};
use std::thread;
use std::time::Duration;

use rustix::event::{PollFd, PollFlags, poll};
use rustix::io::retry_on_intr;
use rustix::process::{Pid, Signal, getppid, kill_current_process_group};

use super::{Subprocesses, exit_watch};

/// For old kernels and sandboxes, which cannot announce an exit. It is short beside a grace period.
const LOOK_EVERY: Duration = Duration::from_millis(100);

static HOST: AtomicI32 = AtomicI32::new(0);
static ABANDONED: AtomicBool = AtomicBool::new(false);
/// Set under `includeSubprocesses`.
static SUBPROCESSES: OnceLock<Subprocesses> = OnceLock::new();

pub struct OrphanGuard {
    /// It turns readable when the host has ended.
    host_exit: Option<OwnedFd>,
    host_stderr: Option<OwnedFd>,
}

impl OrphanGuard {
    pub(super) fn new(
        host: i32,
        host_stderr: Option<OwnedFd>,
        subprocesses: Option<Subprocesses>,
    ) -> Self {
        if let Some(subprocesses) = subprocesses {
            SUBPROCESSES.get_or_init(|| subprocesses);
        }
        HOST.store(host, Relaxed);
        super::at_exit(end_tree_if_orphaned);
        let host_exit = Pid::from_raw(host).and_then(|pid| exit_watch::from_kernel(pid).ok());
        Self { host_exit, host_stderr }
    }

    /// It takes no lock and allocates nothing. Returns false if it cannot tell.
    pub fn await_host_death(&self) -> bool {
        // The host has died already, or a program that wraps Node stands between it and this process.
        if host_is_gone() {
            return false;
        }
        if let Some(exit) = &self.host_exit {
            let _ = retry_on_intr(|| poll(&mut [PollFd::new(exit, PollFlags::IN)], None));
        }
        while !host_is_gone() {
            thread::sleep(LOOK_EVERY);
        }
        true
    }

    pub fn host_is_gone(&self) -> bool {
        host_is_gone()
    }

    /// Takes over what the host did: showing stderr, and ending subprocesses after the exit.
    pub fn take_over_from_host(&self) {
        ABANDONED.store(true, Relaxed);
        if let Some(stderr) = &self.host_stderr {
            let _ = rustix::stdio::dup2_stderr(stderr);
        }
    }

    /// Kills this process and its subprocesses.
    pub fn end_tree(&self) {
        end_tree();
    }
}

fn end_tree() {
    if let Some(subprocesses) = SUBPROCESSES.get() {
        subprocesses.end_from_within();
    }
    let _ = kill_current_process_group(Signal::KILL);
}

fn host_is_gone() -> bool {
    Pid::as_raw(getppid()) != HOST.load(Relaxed)
}

extern "C" fn end_tree_if_orphaned() {
    if ABANDONED.load(Relaxed) || host_is_gone() {
        end_tree();
    }
}
