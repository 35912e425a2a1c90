//! A channel is a pipe in each direction, and shared memory. A worker opens the host's pipe by its
//! name, and is greeted with the numbers of the other handles, which the host has put into its
//! process. Nothing is inherited, so nothing leaks into other children.

use std::fs::File;
use std::io::{self, IoSlice, Read, Write};
use std::os::windows::io::{AsHandle, BorrowedHandle, FromRawHandle, OwnedHandle, RawHandle};

use interprocess::os::windows::named_pipe::{DuplexPipeStream, pipe_mode};
use windows_sys::Win32::System::Threading::PROCESS_SYNCHRONIZE;

use super::handle::{give, this_process};
use super::inlet::Inlet;
use super::job::Job;
use super::lifeline::parent_pid;
use super::outlet::{Invitation, Outlet};
use super::pipe::{BUFFER_BYTES, gather};
use super::{Doorbell, Lifeline, Pipe, SharedMemory};
use crate::process::{HostEnd, WorkerEnd};

type Stream = DuplexPipeStream<pipe_mode::Bytes>;

/// What a worker needs to take up its end of a channel.
pub struct Ticket {
    from_host: FromHost,
    to_host: File,
    memory: Option<OwnedHandle>,
}

enum FromHost {
    /// In the process that opened the channel.
    Unopened(Invitation),
    Open(Stream),
}

/// Must be called on the runtime. If memory cannot be shared, the channel is the pipes alone.
pub fn open_channel(
    shared_bytes: Option<usize>,
    _host_bell: Option<&Doorbell>,
) -> io::Result<(HostEnd, Ticket)> {
    let (inlet, to_host) = Inlet::pair()?;
    let (outlet, invitation) = Outlet::open()?;
    let (memory, file) = shared_bytes.and_then(|length| SharedMemory::create(length).ok()).unzip();
    let end = HostEnd { socket: Pipe { inlet, outlet: Some(outlet) }, memory, worker_bell: None };
    Ok((end, Ticket { from_host: FromHost::Unopened(invitation), to_host, memory: file }))
}

impl Ticket {
    pub(super) fn for_child(self) -> io::Result<ChildTicket> {
        let Self { from_host: FromHost::Unopened(invitation), to_host, memory } = self else {
            return Err(io::Error::other("a worker cannot pass its channel on"));
        };
        Ok(ChildTicket { invitation, to_host, memory })
    }

    /// `None` in a process that merely inherited a worker's environment.
    pub fn inherited(address: &str) -> io::Result<Option<(Self, Lifeline)>> {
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
        let (Some(to_host), memory, Some(host), Some(job)) =
            (adopt()?, adopt()?, adopt()?, adopt()?)
        else {
            return Err(io::Error::other("the host's greeting lacks a handle"));
        };
        let ticket = Self { from_host: FromHost::Open(stream), to_host: to_host.into(), memory };
        Ok(Some((ticket, Lifeline::new(host, job.into()))))
    }

    pub fn redeem(self, shared_bytes: usize) -> io::Result<WorkerEnd> {
        let from_host = match self.from_host {
            FromHost::Open(stream) => stream,
            FromHost::Unopened(invitation) => {
                let name = invitation.name.clone();
                invitation.extend_to(std::process::id(), Vec::new());
                Stream::connect_by_path(name.as_str())?
            }
        };
        Ok(WorkerEnd {
            socket: BlockingSocket { from_host, to_host: self.to_host },
            memory: self.memory.map(|file| SharedMemory::map(&file, shared_bytes)).transpose()?,
            host_bell: None,
            own_bell: None,
        })
    }
}

/// A ticket on its way to a process that has yet to be spawned.
pub(super) struct ChildTicket {
    invitation: Invitation,
    to_host: File,
    memory: Option<OwnedHandle>,
}

impl ChildTicket {
    pub fn address(&self) -> String {
        format!("{}:{}", std::process::id(), self.invitation.name)
    }

    /// [`Ticket::inherited`] reads the numbers in this order.
    pub fn hand_over(self, child: BorrowedHandle<'_>, pid: u32, job: &Job) -> io::Result<()> {
        let numbers = [
            give(child, self.to_host.as_handle(), None)?,
            self.memory.map_or(Ok(0), |memory| give(child, memory.as_handle(), None))?,
            give(child, this_process(), Some(PROCESS_SYNCHRONIZE))?,
            give(child, job.as_handle(), None)?,
        ];
        self.invitation.extend_to(pid, numbers.map(u64::to_le_bytes).concat());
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
