//! Passes descriptors between a host and a worker, over a socket pair that carries nothing else.
//!
//! Each is sent with one byte, before the frame that announces it, so a read never has to wait. The
//! kernel holds a descriptor that is on its way, and closes it if its receiver dies.

use std::io::{self, ErrorKind, IoSlice, IoSliceMut};
use std::mem::MaybeUninit;
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::os::unix::net::UnixStream;
use std::time::Duration;

use rustix::cmsg_space;
use rustix::event::{PollFd, PollFlags, Timespec, poll};
use rustix::io::{Errno, FdFlags, fcntl_setfd, retry_on_intr};
use rustix::net::{
    RecvAncillaryBuffer, RecvAncillaryMessage, RecvFlags, SendAncillaryBuffer,
    SendAncillaryMessage, SendFlags, recvmsg, sendmsg,
};

use super::MemoryHandle;
use crate::process::HandleToken;

/// The I/O thread does not watch it, or each handle would wake that thread for nothing.
pub struct HostHandlePipe(OwnedFd);

pub struct WorkerHandlePipe(pub(super) OwnedFd);

pub(super) fn pair() -> io::Result<(HostHandlePipe, WorkerHandlePipe)> {
    let (near, far) = UnixStream::pair()?;
    near.set_nonblocking(true)?;
    far.set_nonblocking(true)?;
    Ok((HostHandlePipe(near.into()), WorkerHandlePipe(far.into())))
}

impl HostHandlePipe {
    pub fn connect(&mut self, _pid: u32) {}

    pub fn try_send(&self, handle: &MemoryHandle) -> io::Result<HandleToken> {
        send(self.0.as_fd(), handle)
    }

    pub fn receive(&self, _: HandleToken) -> io::Result<MemoryHandle> {
        receive(self.0.as_fd())
    }
}

impl WorkerHandlePipe {
    pub fn try_send(&self, handle: &MemoryHandle) -> io::Result<HandleToken> {
        send(self.0.as_fd(), handle)
    }

    pub fn receive(&self, _: HandleToken) -> io::Result<MemoryHandle> {
        receive(self.0.as_fd())
    }

    pub fn await_room(&self, longest: Duration) {
        let timeout = Timespec::try_from(longest).unwrap_or_default();
        let _ = poll(&mut [PollFd::new(&self.0, PollFlags::OUT)], Some(&timeout));
    }

    /// Whether the last handle would reach the host even if this process died now.
    pub fn await_delivery(&self, _longest: Duration) -> bool {
        true
    }
}

fn send(socket: BorrowedFd<'_>, handle: &MemoryHandle) -> io::Result<HandleToken> {
    let handles = [handle.as_fd()];
    let mut space = [MaybeUninit::uninit(); cmsg_space!(ScmRights(1))];
    let mut control = SendAncillaryBuffer::new(&mut space);
    control.push(SendAncillaryMessage::ScmRights(&handles));
    match retry_on_intr(|| sendmsg(socket, &[IoSlice::new(&[0])], &mut control, SendFlags::empty()))
    {
        Ok(_) => Ok(HandleToken::MIN),
        // This is how macOS says that the socket is full.
        Err(Errno::MSGSIZE) => Err(ErrorKind::WouldBlock.into()),
        Err(error) => Err(error.into()),
    }
}

fn receive(socket: BorrowedFd<'_>) -> io::Result<MemoryHandle> {
    #[cfg(target_os = "linux")]
    let flags = RecvFlags::CMSG_CLOEXEC;
    #[cfg(not(target_os = "linux"))]
    let flags = RecvFlags::empty();
    let mut space = [MaybeUninit::uninit(); cmsg_space!(ScmRights(1))];
    let mut control = RecvAncillaryBuffer::new(&mut space);
    retry_on_intr(|| recvmsg(socket, &mut [IoSliceMut::new(&mut [0])], &mut control, flags))?;
    let handle = control.drain().find_map(|message| match message {
        RecvAncillaryMessage::ScmRights(mut handles) => handles.next(),
        _ => None,
    });
    // The kernel drops a descriptor for which the receiver has no number left.
    let handle = handle.ok_or(Errno::MFILE)?;
    fcntl_setfd(&handle, FdFlags::CLOEXEC)?;
    Ok(handle)
}
