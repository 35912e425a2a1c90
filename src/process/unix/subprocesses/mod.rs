//! All of a worker's descendants on Linux, for `includeSubprocesses`.
//!
//! A descendant can leave the worker's session, lose its parent and clear its environment, and a
//! subreaper forgets its children when it is killed. But resource limits are always inherited. So the
//! worker gets a random number as its limit on file locks, which Linux has not enforced since 2.4.25,
//! and whichever process has that number descends from it.

mod census;
mod processes;

use std::hash::{BuildHasher, RandomState};
use std::os::fd::{AsFd, OwnedFd};
use std::time::{Duration, Instant};
use std::{fmt, fs, io, thread};

use processes::{Marks, for_each_process};
use rustix::event::{PollFd, PollFlags, Timespec, poll};
use rustix::io::{Errno, retry_on_intr};
use rustix::process::{
    Pid, PidfdFlags, Resource, Rlimit, Signal, WaitId, WaitIdOptions, WaitOptions, getpid,
    getrlimit, pidfd_open, pidfd_send_signal, prlimit, waitid, waitpid,
};

/// A worker may be a host too. The outermost worker's mark is the hard limit, and lies above this.
/// An inner one's is the soft limit, and lies below, so a process can carry both.
const OUTER_MARKS: u64 = 1 << 62;
/// How long killed subprocesses get to end. A worker's exit is reported only afterwards, so this is
/// short beside the supervisor's deadlines.
const END_PATIENCE: Duration = Duration::from_millis(250);
/// A process needs about this long to end, and each sweep reads the whole list of processes.
const SWEEP_PAUSE: Duration = Duration::from_millis(5);

#[derive(Clone)]
pub struct Subprocesses {
    mark: u64,
}

/// What one pass over all processes found.
#[derive(Default)]
struct Sweep {
    any_dying: bool,
    error: Option<Errno>,
}

/// For the host.
impl Subprocesses {
    /// Fails if this system cannot find them, or cannot kill them without the risk of a reused pid.
    pub fn new() -> io::Result<Self> {
        let refusal = |need: &str| {
            io::Error::new(io::ErrorKind::Unsupported, format!("includeSubprocesses needs {need}"))
        };
        let own_pid = fs::read_link("/proc/self").ok().and_then(|link| link.to_str()?.parse().ok());
        if own_pid != Some(std::process::id()) {
            return Err(refusal("/proc, mounted for the host's own PID namespace"));
        }
        if let Err(error) = pidfd_open(getpid(), PidfdFlags::empty()) {
            return Err(refusal(&format!("pidfd_open, of Linux 5.3, which failed: {error}")));
        }
        let least = match getrlimit(Resource::Locks).maximum {
            None => OUTER_MARKS,
            Some(OUTER_MARKS..) => OUTER_MARKS / 2,
            Some(_) => {
                return Err(refusal("the hard limit on file locks (ulimit -Hx) to be unlimited"));
            }
        };
        Ok(Self { mark: least + RandomState::new().hash_one(()) % least })
    }

    /// Makes them those of `worker`, which has just been spawned.
    pub fn attach(&self, worker: Pid) -> io::Result<()> {
        let maximum = getrlimit(Resource::Locks).maximum.or(Some(self.mark));
        prlimit(Some(worker), Resource::Locks, Rlimit { current: Some(self.mark), maximum })?;
        Ok(())
    }

    /// The memory that they hold, without the worker's own.
    pub fn resident_bytes(&self, worker: u32) -> u64 {
        let pids = census::carrying(self.mark).into_iter().filter(|&pid| pid != worker);
        pids.filter_map(allocated_bytes).sum()
    }

    /// Kills those that there are now. [`Self::end`] follows, and reports any failure.
    pub fn kill(&self, worker: Pid) {
        self.sweep(worker);
    }

    /// Kills them until none is left, since one may have been starting another.
    pub async fn end(&self) -> io::Result<()> {
        let began = Instant::now();
        loop {
            let Sweep { any_dying, error } = self.sweep(getpid());
            if !any_dying || began.elapsed() > END_PATIENCE {
                return error.map_or(Ok(()), |error| Err(error.into()));
            }
            tokio::time::sleep(SWEEP_PAUSE).await;
        }
    }
}

/// For a worker whose host is gone. Nothing here allocates or takes a lock.
impl Subprocesses {
    pub fn parse(text: &str) -> Option<Self> {
        text.parse().ok().map(|mark| Self { mark })
    }

    /// The caller must kill its own process group when this returns.
    ///
    /// The worker's JavaScript could start a subprocess again as soon as it has ended. So a copy of
    /// the worker does the killing, and the worker is among those killed.
    pub fn end_from_within(&self) {
        // SAFETY: this is `fork` without the C library's handlers, which take locks. The copy has only
        // this thread, and makes only system calls until it kills itself.
        let copy = unsafe {
            libc::syscall(libc::SYS_clone, libc::SIGCHLD, 0_usize, 0_usize, 0_usize, 0_usize)
        };
        if copy > 0 {
            let _ = retry_on_intr(|| waitpid(Pid::from_raw(copy as i32), WaitOptions::empty()));
        }
        let began = Instant::now();
        while self.sweep(getpid()).any_dying && began.elapsed() < END_PATIENCE {
            thread::sleep(SWEEP_PAUSE);
        }
    }

    fn sweep(&self, spared: Pid) -> Sweep {
        let mut sweep = Sweep::default();
        let listed = for_each_process(|pid, _| {
            if pid == spared {
                return;
            }
            match self.kill_if_marked(pid) {
                Ok(is_dying) => sweep.any_dying |= is_dying,
                Err(Errno::SRCH | Errno::NOENT) => {}
                Err(error) => sweep.error = Some(error),
            }
        });
        Sweep { error: listed.err().or(sweep.error), ..sweep }
    }

    /// Returns true if it is one of them, and has yet to end.
    fn kill_if_marked(&self, pid: Pid) -> Result<bool, Errno> {
        let is_marked = || Marks::of(pid).is_some_and(|marks| marks.include(self.mark));
        if !is_marked() {
            return Ok(false);
        }
        // The pid may have been reused since. The descriptor stays with one process, so if the mark
        // is still there after it was opened, the signal cannot reach a stranger.
        let process = pidfd_open(pid, PidfdFlags::empty())?;
        if !is_marked() {
            return Ok(false);
        }
        if has_ended(&process) {
            // A host that is PID 1 has become its parent. For any other this fails.
            let options = WaitIdOptions::EXITED | WaitIdOptions::NOHANG;
            let _ = waitid(WaitId::PidFd(process.as_fd()), options);
            return Ok(false);
        }
        pidfd_send_signal(&process, Signal::KILL)?;
        Ok(true)
    }
}

impl fmt::Display for Subprocesses {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.mark.fmt(formatter)
    }
}

fn has_ended(process: &OwnedFd) -> bool {
    poll(&mut [PollFd::new(process, PollFlags::IN)], Some(&Timespec::default())) == Ok(1)
}

/// Pages of files are left out. A browser's processes all map the same large program, which would
/// count once for each.
fn allocated_bytes(pid: u32) -> Option<u64> {
    let status = fs::read(format!("/proc/{pid}/status")).ok()?;
    let status = String::from_utf8_lossy(&status);
    let kibibytes = |name| -> Option<u64> {
        let value = status.lines().find_map(|line| line.strip_prefix(name))?;
        value.split_whitespace().next()?.parse().ok()
    };
    Some((kibibytes("RssAnon:")? + kibibytes("RssShmem:")?) << 10)
}
