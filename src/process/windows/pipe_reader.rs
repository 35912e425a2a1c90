//! A pipe that the host reads.
//!
//! A read that is left pending, as tokio's are, takes data out of the pipe before anyone can
//! see it. Judging a crash needs all that the worker wrote, at once. So the data stays in the pipe
//! until it is asked for, and only a read of no bytes is left pending, as the sign that some came.

use std::cell::UnsafeCell;
use std::fs::{File, OpenOptions};
use std::io::{self, ErrorKind};
use std::num::NonZero;
use std::os::windows::fs::OpenOptionsExt;
use std::os::windows::io::{AsRawHandle, OwnedHandle};
use std::sync::Mutex;
use std::{ptr, thread};

use interprocess::os::windows::named_pipe::{PipeListenerOptions, pipe_mode};
use windows_sys::Win32::Foundation::{
    ERROR_IO_INCOMPLETE, ERROR_IO_PENDING, ERROR_OPERATION_ABORTED, GENERIC_WRITE, WIN32_ERROR,
};
use windows_sys::Win32::Storage::FileSystem::{FILE_READ_ATTRIBUTES, ReadFile};
use windows_sys::Win32::System::IO::{CancelIoEx, GetOverlappedResult, OVERLAPPED};
use windows_sys::Win32::System::Pipes::PeekNamedPipe;

use super::handle::check;
use super::pipe::{BUFFER_BYTES, random_name};
use super::signal::{Signal, new_event};
use crate::lock;

pub struct PipeReader {
    pipe: OwnedHandle,
    read_done: Mutex<OwnedHandle>,
    probe: Mutex<Probe>,
    probe_done: Signal,
}

/// The read of no bytes. It is boxed because the kernel keeps its address.
struct Probe {
    state: Box<UnsafeCell<OVERLAPPED>>,
    started: bool,
}

// SAFETY: the only pointer in the state is an event's handle, which any thread may use.
unsafe impl Send for Probe {}

impl PipeReader {
    /// Also returns the end to write to, which blocks. That takes up the pipe's one instance, so
    /// nobody else can be connected.
    pub fn pair() -> io::Result<(Self, File)> {
        let name = random_name();
        // Its pipes are overlapped and refuse remote clients, and it fails if the name is taken.
        let listener = PipeListenerOptions::new()
            .path(name.as_str())
            .instance_limit(NonZero::new(1))
            .input_buffer_size_hint(BUFFER_BYTES)
            .output_buffer_size_hint(BUFFER_BYTES)
            .create_recv_only::<pipe_mode::Bytes>()?;
        // Node reads the attributes of a pipe that it gets as stdout.
        let writer =
            OpenOptions::new().access_mode(GENERIC_WRITE | FILE_READ_ATTRIBUTES).open(&name)?;
        let reader = Self {
            pipe: listener.into(),
            read_done: Mutex::new(new_event()?),
            probe: Mutex::new(Probe { state: Box::default(), started: false }),
            probe_done: Signal::on_event(new_event()?)?,
        };
        Ok((reader, writer))
    }

    pub fn try_read(&self, into: &mut [u8]) -> io::Result<usize> {
        match self.waiting_bytes().and_then(|waiting| self.read_now(into, waiting)) {
            Ok(0) => Err(ErrorKind::WouldBlock.into()),
            Err(error) if error.kind() == ErrorKind::BrokenPipe => Ok(0),
            result => result,
        }
    }

    /// Must be awaited on the I/O thread, since a pending read ends with the thread that began it.
    pub async fn readable(&self) {
        while matches!(self.waiting_bytes(), Ok(0)) && self.start_probe() {
            self.probe_done.fired().await;
        }
    }

    fn waiting_bytes(&self) -> io::Result<u32> {
        let (mut count, none) = (0, ptr::null_mut());
        // SAFETY: the pipe is open, and every pointer but the one to `count` may be null.
        check(unsafe {
            PeekNamedPipe(self.pipe.as_raw_handle(), ptr::null_mut(), 0, none, &mut count, none)
        })?;
        Ok(count)
    }

    fn read_now(&self, into: &mut [u8], waiting: u32) -> io::Result<usize> {
        let length = into.len().min(waiting as usize) as u32;
        if length == 0 {
            return Ok(0);
        }
        let (pipe, done) = (self.pipe.as_raw_handle(), lock(&self.read_done));
        let mut state = OVERLAPPED { hEvent: done.as_raw_handle(), ..OVERLAPPED::default() };
        let (state, mut count) = (&raw mut state, 0);
        // SAFETY: `into` holds `length` bytes, and it and the state outlive the read: one that has
        // begun is waited for.
        let result = unsafe {
            match check(ReadFile(pipe, into.as_mut_ptr(), length, ptr::null_mut(), state)) {
                Ok(()) => {}
                // A writer that is killed takes back a write that did not fit into the pipe.
                Err(error) if is(&error, ERROR_IO_PENDING) => {
                    CancelIoEx(pipe, state);
                }
                Err(error) => return Err(error),
            }
            check(GetOverlappedResult(pipe, state, &mut count, 1))
        };
        match result {
            Err(error) if !is(&error, ERROR_OPERATION_ABORTED) => Err(error),
            _ => Ok(count as usize),
        }
    }

    /// Returns true if `probe_done` is going to fire.
    fn start_probe(&self) -> bool {
        let mut probe = lock(&self.probe);
        if self.is_pending(&probe) {
            return true;
        }
        let event = self.probe_done.object().as_raw_handle();
        *probe.state.get_mut() = OVERLAPPED { hEvent: event, ..OVERLAPPED::default() };
        let (pipe, nowhere) = (self.pipe.as_raw_handle(), ptr::dangling_mut());
        // SAFETY: no bytes are written, and the state is neither reused nor freed while pending.
        let result =
            check(unsafe { ReadFile(pipe, nowhere, 0, ptr::null_mut(), probe.state.get()) });
        probe.started = result.is_err_and(|error| is(&error, ERROR_IO_PENDING));
        probe.started
    }

    fn is_pending(&self, probe: &Probe) -> bool {
        let pipe = self.pipe.as_raw_handle();
        // SAFETY: the state belongs to a read that began on this pipe, and the call only reads it.
        let outcome = || check(unsafe { GetOverlappedResult(pipe, probe.state.get(), &mut 0, 0) });
        probe.started && outcome().is_err_and(|error| is(&error, ERROR_IO_INCOMPLETE))
    }
}

impl Drop for PipeReader {
    fn drop(&mut self) {
        let probe = lock(&self.probe);
        // SAFETY: the pipe is open, and the state only says which read to cancel.
        unsafe { CancelIoEx(self.pipe.as_raw_handle(), probe.state.get()) };
        // The kernel writes to the state until the read has ended. Its event cannot be waited for
        // here, because the thread pool takes it.
        while self.is_pending(&probe) {
            thread::yield_now();
        }
    }
}

fn is(error: &io::Error, code: WIN32_ERROR) -> bool {
    error.raw_os_error() == Some(code as i32)
}
