//! Lowers a worker's priority below its host's.
//!
//! Linux may share the cores equally among sessions, and compare nice values only within one. A
//! session's own weight can be set only ten times a second on the whole machine. So a worker with a lower
//! priority stays in its host's session, and gives up the terminal by itself.

use std::io;

use rustix::process::{Pid, getpid, getpriority_process, setpgid, setpriority_pgrp};

/// The largest nice value.
const LOWEST: i32 = 19;

pub fn needs_hosts_session(nice: u8) -> bool {
    cfg!(target_os = "linux") && nice > 0
}

/// On Linux each thread has a priority of its own. Setting the process group's reaches them all.
pub fn lower(worker: Pid, nice: u8) -> io::Result<()> {
    if nice == 0 {
        return Ok(());
    }
    let hosts = getpriority_process(Some(getpid()))?;
    if hosts >= LOWEST {
        return Err(io::Error::other("the host has the lowest priority already"));
    }
    let wanted = LOWEST.min(hosts + i32::from(nice));
    // The worker began with the priority of the I/O thread, which may be lower than the main thread's.
    let inherited = getpriority_process(None)?;
    if needs_hosts_session(nice) {
        // Under qemu a spawn can return before the worker has made its group. Elsewhere this is
        // refused, since the worker has already started its program.
        let _ = setpgid(Some(worker), Some(worker));
    }
    Ok(setpriority_pgrp(Some(worker), wanted.max(inherited))?)
}

/// For a worker to call as it starts.
#[cfg(target_os = "linux")]
pub fn settle_in_hosts_session() {
    use std::os::fd::AsRawFd;

    use rustix::fs::{Mode, OFlags, open};

    // SAFETY: the call takes no pointers.
    if unsafe { libc::getsid(0) } == getpid().as_raw_nonzero().get() {
        return;
    }
    // A terminal would stop a background job that reads from it. If this fails, there is no terminal.
    if let Ok(terminal) = open(c"/dev/tty", OFlags::NONBLOCK | OFlags::CLOEXEC, Mode::empty()) {
        // SAFETY: the descriptor is open, and the request takes no argument.
        unsafe { libc::ioctl(terminal.as_raw_fd(), libc::TIOCNOTTY) };
    }
    // The host misses a thread that is being created at that moment. It reports any refusal itself.
    if let Ok(own @ 1..) = getpriority_process(None) {
        let _ = setpriority_pgrp(None, own);
    }
}
