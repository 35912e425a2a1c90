//! Learns of a child's exit without SIGCHLD, which belongs to libuv, and without reaping it.

use std::os::fd::OwnedFd;
use std::{io, thread};

use rustix::io::retry_on_intr;
use rustix::process::{Pid, WaitId, WaitIdOptions, waitid};
use tokio::io::Interest;
use tokio::io::unix::AsyncFd;

/// A descriptor that turns readable when the child has ended.
pub struct ExitWatch(AsyncFd<OwnedFd>);

impl ExitWatch {
    pub fn new(pid: Pid) -> io::Result<Self> {
        let descriptor = from_kernel(pid).or_else(|_| from_thread(pid))?;
        super::pipe::register(descriptor, Interest::READABLE).map(Self)
    }

    pub async fn exited(&self) {
        let _ = self.0.readable().await;
    }
}

#[cfg(target_os = "linux")]
pub(super) fn from_kernel(pid: Pid) -> io::Result<OwnedFd> {
    Ok(rustix::process::pidfd_open(pid, rustix::process::PidfdFlags::empty())?)
}

#[cfg(not(target_os = "linux"))]
pub(super) fn from_kernel(pid: Pid) -> io::Result<OwnedFd> {
    use rustix::event::kqueue::{Event, EventFilter, EventFlags, ProcessEvents, kevent, kqueue};

    let queue = kqueue()?;
    let filter = EventFilter::Proc { pid, flags: ProcessEvents::EXIT };
    let change = Event::new(filter, EventFlags::ADD, std::ptr::null_mut());
    let no_events: &mut [Event] = &mut [];
    // SAFETY: the change names a process, not a descriptor that would have to outlive the queue.
    unsafe { kevent(&queue, &[change], no_events, None)? };
    Ok(queue)
}

/// For old kernels and sandboxes: a thread waits, and closes a pipe.
fn from_thread(pid: Pid) -> io::Result<OwnedFd> {
    let (reader, writer) = io::pipe()?;
    thread::Builder::new().stack_size(64 << 10).spawn(move || {
        let options = WaitIdOptions::EXITED | WaitIdOptions::NOWAIT;
        let _ = retry_on_intr(|| waitid(WaitId::Pid(pid), options));
        drop(writer);
    })?;
    Ok(reader.into())
}

#[cfg(test)]
mod tests {
    use std::io::Read;
    use std::process::Command;

    use super::*;

    #[test]
    fn the_fallback_sees_the_exit_and_leaves_the_status() {
        let mut child = Command::new("sh").args(["-c", "exit 7"]).spawn().unwrap();
        let mut watch = io::PipeReader::from(from_thread(Pid::from_child(&child)).unwrap());
        assert_eq!(watch.read(&mut [0]).unwrap(), 0);
        assert_eq!(child.try_wait().unwrap().and_then(|status| status.code()), Some(7));
    }
}
