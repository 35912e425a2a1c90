//! The host's end of a socket or pipe. Any thread may read or write; the I/O thread does the waiting.

use std::io::{self, IoSlice};
use std::os::fd::OwnedFd;
use std::os::unix::net::UnixStream;

use rustix::event::{PollFd, PollFlags, Timespec, poll};
use rustix::io::{Errno, ioctl_fionbio, retry_on_intr};
use tokio::io::Interest;
use tokio::io::unix::AsyncFd;

pub struct Pipe(AsyncFd<OwnedFd>);

impl Pipe {
    /// Must be called on the I/O thread.
    pub(super) fn duplex(socket: UnixStream) -> io::Result<Self> {
        Self::new(socket.into(), Interest::READABLE | Interest::WRITABLE)
    }

    /// Must be called on the I/O thread. kqueue promises nothing about writing to a pipe's read end.
    pub(super) fn read_only(reader: io::PipeReader) -> io::Result<Self> {
        Self::new(reader.into(), Interest::READABLE)
    }

    fn new(descriptor: OwnedFd, interest: Interest) -> io::Result<Self> {
        ioctl_fionbio(&descriptor, true)?;
        register(descriptor, interest).map(Self)
    }

    /// Asks the kernel, not tokio's idea of readiness, so all that was written is seen.
    pub fn try_read(&self, into: &mut [u8]) -> io::Result<usize> {
        Ok(retry_on_intr(|| rustix::io::read(&self.0, &mut *into))?)
    }

    pub fn try_write(&self, parts: &[IoSlice<'_>]) -> io::Result<usize> {
        Ok(retry_on_intr(|| rustix::io::writev(&self.0, parts))?)
    }

    /// Resolves while a read would not block.
    pub async fn readable(&self) {
        self.ready(Interest::READABLE, PollFlags::IN).await;
    }

    pub async fn writable(&self) {
        self.ready(Interest::WRITABLE, PollFlags::OUT).await;
    }

    async fn ready(&self, interest: Interest, flags: PollFlags) {
        // Reads and writes bypass tokio, so its readiness may be stale and is confirmed.
        while let Ok(mut guard) = self.0.ready(interest).await {
            match poll(&mut [PollFd::new(&self.0, flags)], Some(&Timespec::default())) {
                Ok(0) => guard.clear_ready(),
                Err(Errno::INTR) => {}
                _ => return,
            }
        }
    }
}

pub(super) fn register(descriptor: OwnedFd, interest: Interest) -> io::Result<AsyncFd<OwnedFd>> {
    // SAFETY: an `OwnedFd` stays open and the same for as long as the `AsyncFd` owns it.
    Ok(unsafe { AsyncFd::register_with_interest(descriptor, interest) }?)
}
