//! What a worker process does about its host's death: it takes over the host's duties, and after a
//! grace period kills itself with its subprocesses.

use std::mem::ManuallyDrop;
use std::os::windows::io::{AsHandle, AsRawHandle, OwnedHandle};
use std::{io, ptr};

use windows_sys::Wdk::System::Threading::{NtQueryInformationProcess, ProcessBasicInformation};
use windows_sys::Win32::System::Console::{CTRL_BREAK_EVENT, SetConsoleCtrlHandler};
use windows_sys::Win32::System::Threading::{INFINITE, PROCESS_BASIC_INFORMATION};
use windows_sys::core::BOOL;

use super::handle::{is_signalled, this_process};
use super::job::Job;

pub struct OrphanGuard {
    host: OwnedHandle,
    /// Only the exit closes it: once the host is gone, that is what kills the tree.
    job: ManuallyDrop<Job>,
}

impl OrphanGuard {
    pub(super) fn new(host: OwnedHandle, job: Job) -> Self {
        // SAFETY: the addon is pinned in memory, so the function outlives the process.
        unsafe { SetConsoleCtrlHandler(Some(ignore_break), 1) };
        Self { host, job: ManuallyDrop::new(job) }
    }

    /// It takes no lock and allocates nothing. Returns false if it cannot tell.
    pub fn await_host_death(&self) -> bool {
        is_signalled(self.host.as_handle(), INFINITE)
    }

    pub fn host_is_gone(&self) -> bool {
        is_signalled(self.host.as_handle(), 0)
    }

    /// There is nothing to take over. The job ends subprocesses after the exit, and stderr cannot
    /// be pointed elsewhere, because Node keeps a handle of its own to it.
    pub fn take_over_from_host(&self) {}

    /// Kills this process and its subprocesses.
    pub fn end_tree(&self) {
        let _ = self.job.kill();
    }
}

/// A process group of its own spares a worker Ctrl+C, but not Ctrl+Break.
extern "system" fn ignore_break(event: u32) -> BOOL {
    BOOL::from(event == CTRL_BREAK_EVENT)
}

/// The process that started this one, even if it has ended since.
pub(super) fn parent_pid() -> io::Result<u32> {
    let mut facts = PROCESS_BASIC_INFORMATION::default();
    // SAFETY: the structure is the one that this class fills, and has the size passed.
    let status = unsafe {
        NtQueryInformationProcess(
            this_process().as_raw_handle(),
            ProcessBasicInformation,
            (&raw mut facts).cast(),
            size_of::<PROCESS_BASIC_INFORMATION>() as u32,
            ptr::null_mut(),
        )
    };
    if status < 0 {
        return Err(io::Error::other(format!(
            "the parent process is unknown (status {status:#x})"
        )));
    }
    Ok(facts.InheritedFromUniqueProcessId as u32)
}
