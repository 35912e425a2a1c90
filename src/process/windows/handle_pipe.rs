//! Passes handles between a host and a worker. The host does the copying in both directions, and a
//! frame carries the handle's number in the worker.
//!
//! A dead worker's handles are gone, so a worker that sends one waits until the host has copied it.
//! A thread shares the host's handles. Those on their way to it wait in a table, which ends with it.

use std::collections::HashMap;
use std::io;
use std::os::windows::io::{AsHandle, AsRawHandle, FromRawHandle, OwnedHandle, RawHandle};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use windows_sys::Win32::System::Threading::{OpenProcess, PROCESS_DUP_HANDLE, SetEvent};

use super::MemoryHandle;
use super::handle::{give, is_signalled, own, take, this_process};
use super::signal::new_event;
use crate::lock;
use crate::process::{Driver, HandleToken};

type InTransit = Arc<Mutex<HashMap<HandleToken, MemoryHandle>>>;

pub struct HostHandlePipe {
    /// Set each time that the host has copied a handle.
    copied: OwnedHandle,
    process: Option<OwnedHandle>,
    to_thread: Option<InTransit>,
}

pub struct WorkerHandlePipe {
    pub(super) copied: OwnedHandle,
    to_thread: Option<InTransit>,
}

pub(super) fn pair(driver: Driver) -> io::Result<(HostHandlePipe, WorkerHandlePipe)> {
    let copied = new_event()?;
    let to_thread = (driver == Driver::Thread).then(InTransit::default);
    let theirs = WorkerHandlePipe { copied: copied.try_clone()?, to_thread: to_thread.clone() };
    Ok((HostHandlePipe { copied, process: None, to_thread }, theirs))
}

impl HostHandlePipe {
    /// The caller holds the process open, so that its pid cannot be another's.
    pub fn connect(&mut self, pid: u32) {
        // SAFETY: the call takes only numbers, and opens a handle.
        self.process = unsafe { own(OpenProcess(PROCESS_DUP_HANDLE, 0, pid)) }.ok();
    }

    pub fn try_send(&self, handle: &MemoryHandle) -> io::Result<HandleToken> {
        if let Some(in_transit) = &self.to_thread {
            let copy = handle.try_clone()?;
            let token = token_of(&copy)?;
            lock(in_transit).insert(token, copy);
            return Ok(token);
        }
        let process = self.process.as_ref().ok_or_else(worker_gone)?;
        HandleToken::new(give(process.as_handle(), handle.as_handle(), None)?)
            .ok_or_else(worker_gone)
    }

    pub fn receive(&self, token: HandleToken) -> io::Result<MemoryHandle> {
        let handle = match (&self.to_thread, &self.process) {
            (Some(_), _) => take(this_process(), token.get()),
            (None, Some(process)) => take(process.as_handle(), token.get()),
            (None, None) => Err(worker_gone()),
        };
        // SAFETY: the event is open.
        unsafe { SetEvent(self.copied.as_raw_handle()) };
        handle
    }
}

impl WorkerHandlePipe {
    pub(super) fn in_process(copied: OwnedHandle) -> Self {
        Self { copied, to_thread: None }
    }

    /// The handle must stay open until it has been delivered.
    pub fn try_send(&self, handle: &MemoryHandle) -> io::Result<HandleToken> {
        token_of(handle)
    }

    pub fn receive(&self, token: HandleToken) -> io::Result<MemoryHandle> {
        match &self.to_thread {
            Some(in_transit) => {
                lock(in_transit).remove(&token).ok_or(io::ErrorKind::NotFound.into())
            }
            // SAFETY: the host put this handle here for this process alone, and names it once.
            None => Ok(unsafe { OwnedHandle::from_raw_handle(token.get() as RawHandle) }),
        }
    }

    pub fn await_room(&self, _longest: Duration) {}

    /// Whether the last handle would reach the host even if this process died now.
    pub fn await_delivery(&self, longest: Duration) -> bool {
        is_signalled(self.copied.as_handle(), longest.as_millis() as u32)
    }
}

fn token_of(handle: &MemoryHandle) -> io::Result<HandleToken> {
    HandleToken::try_from(handle.as_raw_handle() as u64).map_err(io::Error::other)
}

fn worker_gone() -> io::Error {
    io::Error::other("the worker has ended")
}
