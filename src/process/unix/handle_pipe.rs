//! Passes descriptors between a host and a worker, over a socket pair that carries nothing else.
//!
//! Each is sent with its number, before the frame that announces it, so a read never has to wait. The
//! kernel holds a descriptor that is on its way, and closes it if its receiver dies.
//!
//! The order alone cannot be trusted. When the receiver has no room for a descriptor, macOS drops it
//! but leaves its data unread, and each later frame would get the memory of the frame before. So the
//! frame carries the number too, and a descriptor is handed out only under its own.

use std::cmp::Ordering;
use std::io::{self, ErrorKind, IoSlice, IoSliceMut};
use std::mem::MaybeUninit;
use std::os::fd::{AsFd, OwnedFd};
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

/// A failed read leaves one number behind. The limit is far above that, and only keeps a broken worker
/// from holding its host in the loop that skips them.
const MOST_STALE: usize = 1024;

/// The I/O thread does not watch it, or each handle would wake that thread for nothing.
pub struct HostHandlePipe(End);

pub struct WorkerHandlePipe(End);

struct End {
    socket: OwnedFd,
    /// The number of the next handle to be sent.
    next: HandleToken,
}

pub(super) fn pair() -> io::Result<(HostHandlePipe, WorkerHandlePipe)> {
    let (near, far) = UnixStream::pair()?;
    near.set_nonblocking(true)?;
    far.set_nonblocking(true)?;
    Ok((HostHandlePipe(End::new(near.into())), WorkerHandlePipe::new(far.into())))
}

impl HostHandlePipe {
    pub fn connect(&mut self, _pid: u32) {}

    pub fn try_send(&mut self, handle: &MemoryHandle) -> io::Result<HandleToken> {
        self.0.send(handle)
    }

    pub fn receive(&self, token: HandleToken) -> io::Result<MemoryHandle> {
        self.0.receive(token)
    }
}

impl WorkerHandlePipe {
    pub(super) fn new(socket: OwnedFd) -> Self {
        Self(End::new(socket))
    }

    pub(super) fn into_socket(self) -> OwnedFd {
        self.0.socket
    }

    pub fn try_send(&mut self, handle: &MemoryHandle) -> io::Result<HandleToken> {
        self.0.send(handle)
    }

    pub fn receive(&self, token: HandleToken) -> io::Result<MemoryHandle> {
        self.0.receive(token)
    }

    pub fn await_room(&self, longest: Duration) {
        let timeout = Timespec::try_from(longest).unwrap_or_default();
        let _ = poll(&mut [PollFd::new(&self.0.socket, PollFlags::OUT)], Some(&timeout));
    }

    /// Whether the last handle would reach the host even if this process died now.
    pub fn await_delivery(&self, _longest: Duration) -> bool {
        true
    }
}

impl End {
    fn new(socket: OwnedFd) -> Self {
        Self { socket, next: HandleToken::MIN }
    }

    fn send(&mut self, handle: &MemoryHandle) -> io::Result<HandleToken> {
        let handles = [handle.as_fd()];
        let mut space = [MaybeUninit::uninit(); cmsg_space!(ScmRights(1))];
        let mut control = SendAncillaryBuffer::new(&mut space);
        control.push(SendAncillaryMessage::ScmRights(&handles));
        let token = self.next;
        let number = token.get().to_le_bytes();
        let data = [IoSlice::new(&number)];
        match retry_on_intr(|| sendmsg(&self.socket, &data, &mut control, SendFlags::empty())) {
            Ok(_) => {
                self.next = token.saturating_add(1);
                Ok(token)
            }
            // This is how macOS says that the socket is full.
            Err(Errno::MSGSIZE) => Err(ErrorKind::WouldBlock.into()),
            // Linux counts these over all of a user's processes, so waiting for room might never end.
            Err(Errno::TOOMANYREFS) => Err(io::Error::other(
                "more descriptors are on their way between processes than `ulimit -n` allows",
            )),
            Err(error) => Err(error.into()),
        }
    }

    fn receive(&self, token: HandleToken) -> io::Result<MemoryHandle> {
        for _ in 0..MOST_STALE {
            let (number, handle) = self.read_next()?;
            match number.cmp(&token.get()) {
                Ordering::Less => {}
                Ordering::Equal => {
                    // Linux drops a descriptor for which the receiver has no room, and gives the data.
                    let handle = handle.ok_or(Errno::MFILE)?;
                    fcntl_setfd(&handle, FdFlags::CLOEXEC)?;
                    return Ok(handle);
                }
                Ordering::Greater => break,
            }
        }
        Err(lost())
    }

    fn read_next(&self) -> io::Result<(u64, Option<MemoryHandle>)> {
        #[cfg(target_os = "linux")]
        let flags = RecvFlags::CMSG_CLOEXEC;
        #[cfg(not(target_os = "linux"))]
        let flags = RecvFlags::empty();
        let mut space = [MaybeUninit::uninit(); cmsg_space!(ScmRights(1))];
        let mut control = RecvAncillaryBuffer::new(&mut space);
        let mut number = [0; size_of::<u64>()];
        let mut data = [IoSliceMut::new(&mut number)];
        match retry_on_intr(|| recvmsg(&self.socket, &mut data, &mut control, flags)) {
            Ok(message) if message.bytes == size_of::<u64>() => {}
            Ok(_) | Err(Errno::AGAIN) => return Err(lost()),
            // This is how macOS says that the receiver has no room for the descriptor.
            Err(Errno::MSGSIZE) => return Err(Errno::MFILE.into()),
            Err(error) => return Err(error.into()),
        }
        let handle = control.drain().find_map(|message| match message {
            RecvAncillaryMessage::ScmRights(mut handles) => handles.next(),
            _ => None,
        });
        Ok((u64::from_le_bytes(number), handle))
    }
}

fn lost() -> io::Error {
    io::Error::other("its descriptor was lost on the way")
}

#[cfg(test)]
mod tests {
    use super::super::create_memory;
    use super::*;

    /// Memory is told apart by its size, in a unit that no system rounds up.
    const UNIT: usize = 1 << 16;

    fn send(host: &mut HostHandlePipe, units: usize) -> HandleToken {
        host.try_send(&create_memory(units * UNIT).unwrap()).unwrap()
    }

    fn receive(worker: &WorkerHandlePipe, token: HandleToken) -> Result<usize, String> {
        let handle = worker.receive(token).map_err(|error| error.to_string())?;
        Ok(rustix::fs::fstat(handle).unwrap().st_size as usize / UNIT)
    }

    #[test]
    fn a_handle_that_nobody_took_is_skipped() {
        let (mut host, worker) = pair().unwrap();
        let [_, second, third] = [1, 2, 3].map(|units| send(&mut host, units));
        assert_eq!([receive(&worker, second), receive(&worker, third)], [Ok(2), Ok(3)]);
    }

    #[test]
    fn a_lost_handle_is_an_error_and_never_the_next_one() {
        let (mut host, worker) = pair().unwrap();
        let [first, second] = [1, 2].map(|units| send(&mut host, units));
        worker.0.read_next().unwrap();
        assert_eq!(receive(&worker, first), Err(lost().to_string()));
        assert_eq!(receive(&worker, second), Err(lost().to_string()));
        assert_eq!(receive(&worker, send(&mut host, 3)), Ok(3));
    }
}
