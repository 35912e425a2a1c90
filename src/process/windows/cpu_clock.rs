//! The CPU time that a process or a thread has used, which any thread can read.

use std::os::windows::io::AsRawHandle;

use windows_sys::Win32::Foundation::FILETIME;
use windows_sys::Win32::System::Threading::{
    GetCurrentThreadId, GetProcessTimes, GetThreadTimes, OpenThread,
    THREAD_QUERY_LIMITED_INFORMATION,
};

use super::handle::{check, own};
use super::usage::open_process;
use crate::time::Span;

#[derive(Clone, Copy)]
pub enum CpuClock {
    Process(u32),
    Thread(u32),
}

impl CpuClock {
    pub fn of_process(pid: u32) -> Option<Self> {
        Some(Self::Process(pid))
    }

    pub fn of_this_thread() -> Option<Self> {
        // SAFETY: the call takes no arguments.
        Some(Self::Thread(unsafe { GetCurrentThreadId() }))
    }

    /// `None` once the process or thread has ended.
    pub fn read(self) -> Option<Span> {
        let [mut created, mut exited, mut kernel, mut user] = [FILETIME::default(); 4];
        let succeeded = match self {
            Self::Process(pid) => {
                let process = open_process(pid)?;
                let handle = process.as_raw_handle();
                // SAFETY: the handle is open, and each pointer is to a local of the right type.
                unsafe {
                    GetProcessTimes(handle, &mut created, &mut exited, &mut kernel, &mut user)
                }
            }
            Self::Thread(id) => {
                // SAFETY: the call takes no pointers, and opens a handle.
                let thread =
                    unsafe { own(OpenThread(THREAD_QUERY_LIMITED_INFORMATION, 0, id)) }.ok()?;
                let handle = thread.as_raw_handle();
                // SAFETY: the handle is open, and each pointer is to a local of the right type.
                unsafe { GetThreadTimes(handle, &mut created, &mut exited, &mut kernel, &mut user) }
            }
        };
        check(succeeded).ok()?;
        let ticks =
            |time: FILETIME| u64::from(time.dwHighDateTime) << 32 | u64::from(time.dwLowDateTime);
        Some(Span::micros((ticks(kernel) + ticks(user)) / 10))
    }
}
