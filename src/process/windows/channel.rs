//! A channel is a pipe in each direction, and shared memory. A worker opens the host's pipe by its
//! name, and first reads the numbers of the other handles, which the host has put into its
//! process. Nothing is inherited, so nothing leaks into other children.

use std::fs::File;
use std::io::{self, IoSlice, Read, Write};
use std::os::windows::io::{AsHandle, BorrowedHandle, FromRawHandle, OwnedHandle, RawHandle};

use interprocess::os::windows::named_pipe::{DuplexPipeStream, pipe_mode};
use windows_sys::Win32::System::Threading::PROCESS_SYNCHRONIZE;

use super::handle::{give, this_process};
use super::job::Job;
use super::orphan_guard::parent_pid;
use super::pipe::{BUFFER_BYTES, gather};
use super::pipe_reader::PipeReader;
use super::pipe_writer::{PendingConnection, PipeWriter};
use super::{OrphanGuard, Pipe, SharedMemory, WakeSender, WorkerHandlePipe, handle_pipe};
use crate::process::{Driver, HostEnd, WorkerEnd};

type Stream = DuplexPipeStream<pipe_mode::Bytes>;

/// What a worker needs to take up its end of a channel.
pub struct ChannelHandles {
    from_host: FromHost,
    to_host: File,
    memory: Option<OwnedHandle>,
    handle_pipe: WorkerHandlePipe,
}

enum FromHost {
    /// In the process that opened the channel.
    Unopened(PendingConnection),
    Open(Stream),
}

/// Must be called on the I/O thread. If memory cannot be shared, the channel is the pipes alone.
pub fn open_channel(
    driver: Driver,
    shared_bytes: Option<usize>,
    _wake_host: Option<&WakeSender>,
) -> io::Result<(HostEnd, ChannelHandles)> {
    let (reader, to_host) = PipeReader::pair()?;
    let (writer, connection) = PipeWriter::open()?;
    let (created, memory_error) = match shared_bytes.map(SharedMemory::create).transpose() {
        Ok(created) => (created, None),
        Err(error) => (None, Some(error)),
    };
    let (memory, file) = created.unzip();
    let socket = Pipe { reader, writer: Some(writer) };
    let (handle_pipe, theirs) = handle_pipe::pair(driver)?;
    let end = HostEnd { socket, memory, memory_error, wake_worker: None, handle_pipe };
    let from_host = FromHost::Unopened(connection);
    Ok((end, ChannelHandles { from_host, to_host, memory: file, handle_pipe: theirs }))
}

impl ChannelHandles {
    pub(super) fn for_child(self) -> io::Result<ChildHandles> {
        let Self { from_host: FromHost::Unopened(connection), to_host, memory, handle_pipe } = self
        else {
            return Err(io::Error::other("a worker cannot pass its channel on"));
        };
        Ok(ChildHandles { connection, to_host, memory, handle_pipe })
    }

    /// `None` in a process that merely inherited a worker's environment.
    pub fn inherited(address: &str) -> io::Result<Option<(Self, OrphanGuard)>> {
        let malformed = || io::Error::other(format!("malformed channel address {address:?}"));
        let (host, name) = address.split_once(':').ok_or_else(malformed)?;
        if parent_pid()? != host.parse::<u32>().map_err(|_| malformed())? {
            return Ok(None);
        }
        let stream = Stream::connect_by_path(name)?;
        let adopt = || -> io::Result<Option<OwnedHandle>> {
            let mut bytes = [0; 8];
            (&stream).read_exact(&mut bytes)?;
            let number = u64::from_le_bytes(bytes);
            // SAFETY: the host put this handle here for this process alone, and names it once.
            Ok((number != 0).then(|| unsafe { OwnedHandle::from_raw_handle(number as RawHandle) }))
        };
        let (Some(to_host), memory, Some(host), Some(job), Some(copied)) =
            (adopt()?, adopt()?, adopt()?, adopt()?, adopt()?)
        else {
            return Err(io::Error::other("the host's first message lacks a handle"));
        };
        let handles = Self {
            from_host: FromHost::Open(stream),
            to_host: to_host.into(),
            memory,
            handle_pipe: WorkerHandlePipe::in_process(copied),
        };
        Ok(Some((handles, OrphanGuard::new(host, job.into()))))
    }

    pub fn open(self, shared_bytes: usize) -> io::Result<WorkerEnd> {
        let from_host = match self.from_host {
            FromHost::Open(stream) => stream,
            FromHost::Unopened(connection) => {
                let name = connection.name.clone();
                connection.expect_client(std::process::id(), Vec::new());
                Stream::connect_by_path(name.as_str())?
            }
        };
        Ok(WorkerEnd {
            socket: BlockingSocket { from_host, to_host: self.to_host },
            memory: self.memory.map(|file| SharedMemory::map(&file, shared_bytes)).transpose()?,
            wake_host: None,
            wake_receiver: None,
            handle_pipe: self.handle_pipe,
        })
    }
}

/// Handles on their way to a process that has yet to be spawned.
pub(super) struct ChildHandles {
    connection: PendingConnection,
    to_host: File,
    memory: Option<OwnedHandle>,
    handle_pipe: WorkerHandlePipe,
}

impl ChildHandles {
    pub fn address(&self) -> String {
        format!("{}:{}", std::process::id(), self.connection.name)
    }

    /// [`ChannelHandles::inherited`] reads the numbers in this order.
    pub fn hand_over(self, child: BorrowedHandle<'_>, pid: u32, job: &Job) -> io::Result<()> {
        let numbers = [
            give(child, self.to_host.as_handle(), None)?,
            self.memory.map_or(Ok(0), |memory| give(child, memory.as_handle(), None))?,
            give(child, this_process(), Some(PROCESS_SYNCHRONIZE))?,
            give(child, job.as_handle(), None)?,
            give(child, self.handle_pipe.copied.as_handle(), None)?,
        ];
        self.connection.expect_client(pid, numbers.map(u64::to_le_bytes).concat());
        Ok(())
    }
}

/// A worker's ends of the pipes. One thread may read while another writes.
pub struct BlockingSocket {
    from_host: Stream,
    to_host: File,
}

impl BlockingSocket {
    pub fn read(&self, into: &mut [u8]) -> io::Result<usize> {
        (&self.from_host).read(into)
    }

    /// What this has written reaches the host even if the process dies straight after.
    pub fn write(&self, parts: &[IoSlice<'_>]) -> io::Result<usize> {
        (&self.to_host).write(&gather(parts, BUFFER_BYTES as usize))
    }
}
