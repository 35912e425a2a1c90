//! A channel is a socket pair, shared memory, two wake pipes and a handle pipe. None has a name: a
//! worker inherits the descriptors, so no other process can attach.

use std::io::{self, IoSlice, Read, Write};
use std::os::fd::{AsFd, AsRawFd, FromRawFd, OwnedFd, RawFd};
use std::os::unix::net::UnixStream;
use std::sync::Mutex;

use interprocess::local_socket::traits::Stream as _;
use interprocess::os::unix::uds_local_socket::Stream;
use mio::unix::SourceFd;
use mio::{Events, Interest, Poll, Token};
use rustix::event::{PollFd, PollFlags, poll};
use rustix::io::{FdFlags, fcntl_setfd};
use rustix::process::{getpgrp, getpid};

use super::{
    OrphanGuard, Pipe, SharedMemory, Subprocesses, WakeReceiver, WakeSender, WorkerHandlePipe,
    handle_pipe,
};
use crate::lock;
use crate::process::{Driver, HostEnd, WorkerEnd};

/// A child finds the socket here, and each other descriptor at the next number.
const FIRST_DESCRIPTOR: RawFd = 3;

/// The order of a child's descriptors.
#[derive(Clone, Copy)]
enum Position {
    Socket,
    Memory,
    WakeHost,
    WakeReceiver,
    HostStderr,
    /// The host's stdout, if that is a terminal.
    Terminal,
    HandlePipe,
}

/// Each at its [`Position`], if the child gets it.
type Descriptors = [Option<OwnedFd>; 7];

pub(super) struct ChildHandles {
    pub descriptors: Descriptors,
    /// Tells the child its host's pid, which descriptors are there, and how to find its subprocesses.
    pub address: String,
}

/// What a worker needs to take up its end of a channel.
pub struct ChannelHandles {
    socket: OwnedFd,
    memory: Option<RingMemory>,
    wake_host: Option<OwnedFd>,
    wake_receiver: Option<OwnedFd>,
    handle_pipe: WorkerHandlePipe,
}

enum RingMemory {
    File(OwnedFd),
    /// A thread uses the host's own mapping.
    Mapped(SharedMemory),
}

impl RingMemory {
    fn create(length: usize, driver: Driver) -> io::Result<(SharedMemory, Self)> {
        Ok(match driver {
            Driver::Process => {
                let (memory, file) = SharedMemory::create(length)?;
                (memory, Self::File(file))
            }
            Driver::Thread => {
                let memory = SharedMemory::for_threads(length)?;
                (memory.clone(), Self::Mapped(memory))
            }
        })
    }

    fn into_file(self) -> Option<OwnedFd> {
        match self {
            Self::File(file) => Some(file),
            Self::Mapped(_) => None,
        }
    }

    fn open(self, length: usize) -> io::Result<SharedMemory> {
        match self {
            Self::File(file) => SharedMemory::map(&file, length),
            Self::Mapped(memory) => Ok(memory),
        }
    }
}

/// Must be called on the I/O thread. If memory cannot be shared, the channel is the socket alone.
pub fn open_channel(
    driver: Driver,
    shared_bytes: Option<usize>,
    wake_host: Option<&WakeSender>,
) -> io::Result<(HostEnd, ChannelHandles)> {
    let (near, far) = UnixStream::pair()?;
    let (handle_pipe, their_handle_pipe) = handle_pipe::pair()?;
    let (created, memory_error) =
        match shared_bytes.map(|length| RingMemory::create(length, driver)).transpose() {
            Ok(created) => (created, None),
            Err(error) => (None, Some(error)),
        };
    let (memory, memory_handle) = created.unzip();
    let (wake_worker, wake_receiver) =
        memory.as_ref().map(|_| WakeSender::pair()).transpose()?.unzip();
    let handles = ChannelHandles {
        socket: far.into(),
        memory: memory_handle,
        wake_host: wake_host.map(|sender| sender.0.try_clone()).transpose()?,
        wake_receiver: wake_receiver.map(|wake_receiver| wake_receiver.0),
        handle_pipe: their_handle_pipe,
    };
    Ok((
        HostEnd { socket: Pipe::duplex(near)?, memory, memory_error, wake_worker, handle_pipe },
        handles,
    ))
}

impl ChannelHandles {
    pub(super) fn for_child(
        self,
        stderr: Option<OwnedFd>,
        terminal: Option<OwnedFd>,
        subprocesses: Option<&Subprocesses>,
    ) -> ChildHandles {
        let memory = self.memory.and_then(RingMemory::into_file);
        let all = [
            Some(self.socket),
            memory,
            self.wake_host,
            self.wake_receiver,
            stderr,
            terminal,
            Some(self.handle_pipe.into_socket()),
        ];
        let present: String = all.iter().map(|any| if any.is_some() { '+' } else { '-' }).collect();
        let mark = subprocesses.map(Subprocesses::to_string).unwrap_or_default();
        ChildHandles {
            descriptors: all,
            address: format!("{}:{present}:{mark}", std::process::id()),
        }
    }

    /// `None` in a process that merely inherited a worker's environment.
    pub fn inherited(address: &str) -> io::Result<Option<(Self, OrphanGuard)>> {
        if getpgrp() != getpid() {
            return Ok(None);
        }
        let malformed = || io::Error::other(format!("malformed channel address {address:?}"));
        let (host, rest) = address.split_once(':').ok_or_else(malformed)?;
        let (present, mark) = rest.split_once(':').ok_or_else(malformed)?;
        let host = host.parse().map_err(|_| malformed())?;
        let adopt = |position: Position| -> io::Result<Option<OwnedFd>> {
            let index = position as usize;
            if present.as_bytes().get(index) != Some(&b'+') {
                return Ok(None);
            }
            // SAFETY: the host put this descriptor here for this process alone, and the address
            // is removed from the environment before use, so it is adopted once.
            let descriptor = unsafe { OwnedFd::from_raw_fd(FIRST_DESCRIPTOR + index as RawFd) };
            fcntl_setfd(&descriptor, FdFlags::CLOEXEC)?;
            Ok(Some(descriptor))
        };
        let socket = adopt(Position::Socket)?.ok_or_else(malformed)?;
        #[cfg(target_os = "linux")]
        super::priority::settle_in_hosts_session();
        let handles = Self {
            socket,
            memory: adopt(Position::Memory)?.map(RingMemory::File),
            wake_host: adopt(Position::WakeHost)?,
            wake_receiver: adopt(Position::WakeReceiver)?,
            handle_pipe: WorkerHandlePipe::new(adopt(Position::HandlePipe)?.ok_or_else(malformed)?),
        };
        if let Some(terminal) = adopt(Position::Terminal)? {
            rustix::stdio::dup2_stdout(terminal)?;
        }
        let orphan_guard =
            OrphanGuard::new(host, adopt(Position::HostStderr)?, Subprocesses::parse(mark));
        Ok(Some((handles, orphan_guard)))
    }

    pub fn open(self, shared_bytes: usize) -> io::Result<WorkerEnd> {
        Ok(WorkerEnd {
            socket: BlockingSocket::new(self.socket)?,
            memory: self.memory.map(|memory| memory.open(shared_bytes)).transpose()?,
            wake_host: self.wake_host.map(WakeSender),
            wake_receiver: self.wake_receiver.map(WakeReceiver),
            handle_pipe: self.handle_pipe,
        })
    }
}

/// A worker's end of the socket. One thread may read while another writes.
pub struct BlockingSocket {
    stream: Stream,
    /// A blocked `read` would hold the socket open, and hide from the host that user code closed
    /// the descriptor. Waiting on the side does not.
    readiness: Mutex<Readiness>,
}

struct Readiness {
    poll: Poll,
    events: Events,
}

impl BlockingSocket {
    fn new(socket: OwnedFd) -> io::Result<Self> {
        let stream = Stream::from(socket);
        stream.set_nonblocking(true)?;
        let poll = Poll::new()?;
        poll.registry().register(
            &mut SourceFd(&stream.as_fd().as_raw_fd()),
            Token(0),
            Interest::READABLE,
        )?;
        Ok(Self {
            stream,
            readiness: Mutex::new(Readiness { poll, events: Events::with_capacity(1) }),
        })
    }

    pub fn read(&self, into: &mut [u8]) -> io::Result<usize> {
        retry(
            || (&self.stream).read(into),
            || {
                let Readiness { poll, events } = &mut *lock(&self.readiness);
                poll.poll(events, None)
            },
        )
    }

    /// What this has written reaches the host even if the process dies straight after.
    pub fn write(&self, parts: &[IoSlice<'_>]) -> io::Result<usize> {
        retry(
            || (&self.stream).write_vectored(parts),
            || {
                poll(&mut [PollFd::new(&self.stream, PollFlags::OUT)], None)?;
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
