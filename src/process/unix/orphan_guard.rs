//! What a worker process does about its host's death. The watcher thread first confirms it, then takes
//! over the host's duties, and after a grace period kills the worker with its subprocesses.

use std::os::fd::OwnedFd;
use std::sync::atomic::{AtomicBool, AtomicI32, Ordering::Relaxed};

use rustix::process::{Pid, Signal, getppid, kill_current_process_group};

static HOST: AtomicI32 = AtomicI32::new(0);
static ABANDONED: AtomicBool = AtomicBool::new(false);

pub struct OrphanGuard {
    host_stderr: Option<OwnedFd>,
}

impl OrphanGuard {
    pub(super) fn new(host: i32, host_stderr: Option<OwnedFd>) -> Self {
        HOST.store(host, Relaxed);
        super::at_exit(end_tree_if_orphaned);
        Self { host_stderr }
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
        let _ = kill_current_process_group(Signal::KILL);
    }
}

fn host_is_gone() -> bool {
    Pid::as_raw(getppid()) != HOST.load(Relaxed)
}

extern "C" fn end_tree_if_orphaned() {
    if ABANDONED.load(Relaxed) || host_is_gone() {
        let _ = kill_current_process_group(Signal::KILL);
    }
}
