//! A channel is a socket pair, shared memory and two doorbells. None has a name: a worker inherits
//! the descriptors, so no other process can attach.

use std::io::{self, IoSlice, Read, Write};
use std::os::fd::{AsFd, AsRawFd, FromRawFd, OwnedFd, RawFd};
use std::os::unix::net::UnixStream;
use std::sync::Mutex;

use interprocess::os::unix::uds_local_socket::Stream;
use mio::unix::SourceFd;
use mio::{Events, Interest, Poll, Token};
use rustix::event::{PollFd, PollFlags, poll};
use rustix::io::{FdFlags, fcntl_setfd};
use rustix::process::{getpgrp, getpid};

use super::{Chime, Doorbell, Lifeline, Pipe, SharedMemory};
use crate::lock;
use crate::process::{HostEnd, WorkerEnd};

/// A child finds the socket here, and each other descriptor at the next number.
pub(super) const FIRST_DESCRIPTOR: RawFd = 3;

/// What a worker needs to take up its end of a channel.
pub struct Ticket {
    socket: OwnedFd,
    memory: Option<OwnedFd>,
    host_bell: Option<OwnedFd>,
    own_bell: Option<OwnedFd>,
}

/// Must be called on the runtime. If memory cannot be shared, the channel is the socket alone.
pub fn open_channel(
    shared_bytes: Option<usize>,
    host_bell: Option<&Doorbell>,
) -> io::Result<(HostEnd, Ticket)> {
    let (near, far) = UnixStream::pair()?;
    let (memory, file) = shared_bytes.and_then(|length| SharedMemory::create(length).ok()).unzip();
    let (worker_bell, chime) = memory.as_ref().map(|_| Doorbell::pair()).transpose()?.unzip();
    let ticket = Ticket {
        socket: far.into(),
        memory: file,
        host_bell: host_bell.map(|bell| bell.0.try_clone()).transpose()?,
        own_bell: chime.map(|chime| chime.0),
    };
    Ok((HostEnd { socket: Pipe::duplex(near)?, memory, worker_bell }, ticket))
}

impl Ticket {
    /// The descriptors for a child, in order, and the address that tells it which are there.
    pub(super) fn for_child(self, stderr: Option<OwnedFd>) -> ([Option<OwnedFd>; 5], String) {
        let all = [Some(self.socket), self.memory, self.host_bell, self.own_bell, stderr];
        let present: String = all.iter().map(|any| if any.is_some() { '+' } else { '-' }).collect();
        (all, format!("{}:{present}", std::process::id()))
    }

    /// `None` in a process that merely inherited a worker's environment.
    pub fn inherited(address: &str) -> io::Result<Option<(Self, Lifeline)>> {
        if getpgrp() != getpid() {
            return Ok(None);
        }
        let malformed = || io::Error::other(format!("malformed channel address {address:?}"));
        let (host, present) = address.split_once(':').ok_or_else(malformed)?;
        let host = host.parse().map_err(|_| malformed())?;
        let adopt = |index: usize| -> io::Result<Option<OwnedFd>> {
            if present.as_bytes().get(index) != Some(&b'+') {
                return Ok(None);
            }
            // SAFETY: the host put this descriptor here for this process alone, and the address
            // is removed from the environment before use, so it is adopted once.
            let descriptor = unsafe { OwnedFd::from_raw_fd(FIRST_DESCRIPTOR + index as RawFd) };
            fcntl_setfd(&descriptor, FdFlags::CLOEXEC)?;
            Ok(Some(descriptor))
        };
        let socket = adopt(0)?.ok_or_else(malformed)?;
        let ticket = Self { socket, memory: adopt(1)?, host_bell: adopt(2)?, own_bell: adopt(3)? };
        Ok(Some((ticket, Lifeline::new(host, adopt(4)?))))
    }

    pub fn redeem(self, shared_bytes: usize) -> io::Result<WorkerEnd> {
        Ok(WorkerEnd {
            socket: BlockingSocket::new(self.socket)?,
            memory: self.memory.map(|file| SharedMemory::map(&file, shared_bytes)).transpose()?,
            host_bell: self.host_bell.map(Doorbell),
            own_bell: self.own_bell.map(Chime),
        })
    }
}

/// A worker's end of the socket. One thread may read while another writes.
pub struct BlockingSocket {
    stream: Stream,
    /// A blocked `read` would hold the socket open, and hide from the host that user code closed
    /// the descriptor. Waiting on the side does not.
    readiness: Mutex<(Poll, Events)>,
}

impl BlockingSocket {
    fn new(socket: OwnedFd) -> io::Result<Self> {
        rustix::io::ioctl_fionbio(&socket, true)?;
        let poll = Poll::new()?;
        poll.registry().register(
            &mut SourceFd(&socket.as_raw_fd()),
            Token(0),
            Interest::READABLE,
        )?;
        Ok(Self { stream: socket.into(), readiness: Mutex::new((poll, Events::with_capacity(1))) })
    }

    pub fn read(&self, into: &mut [u8]) -> io::Result<usize> {
        retry(
            || (&self.stream).read(into),
            || {
                let (poll, events) = &mut *lock(&self.readiness);
                poll.poll(events, None)
            },
        )
    }

    /// What this has written reaches the host even if the process dies straight after.
    pub fn write(&self, parts: &[IoSlice<'_>]) -> io::Result<usize> {
        retry(
            || (&self.stream).write_vectored(parts),
            || {
                poll(&mut [PollFd::new(&self.stream.inner().as_fd(), PollFlags::OUT)], None)?;
                Ok(())
            },
        )
    }
}

fn retry(
    mut attempt: impl FnMut() -> io::Result<usize>,
    mut wait: impl FnMut() -> io::Result<()>,
) -> io::Result<usize> {
    loop {
        let error = match attempt() {
            Err(error) if error.kind() == io::ErrorKind::WouldBlock => wait().err(),
            Err(error) => Some(error),
            count => return count,
        };
        if let Some(error) = error.filter(|error| error.kind() != io::ErrorKind::Interrupted) {
            return Err(error);
        }
    }
}
