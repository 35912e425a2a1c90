//! A process's memory, read from outside so that a blocked event loop cannot hide it.

use std::os::windows::io::{AsRawHandle, OwnedHandle};

use windows_sys::Win32::System::ProcessStatus::{K32GetProcessMemoryInfo, PROCESS_MEMORY_COUNTERS};
use windows_sys::Win32::System::Threading::{OpenProcess, PROCESS_QUERY_LIMITED_INFORMATION};

use super::handle::{check, own};

pub(super) fn open_process(pid: u32) -> Option<OwnedHandle> {
    // SAFETY: the call takes no pointers, and opens a handle.
    unsafe { own(OpenProcess(PROCESS_QUERY_LIMITED_INFORMATION, 0, pid)) }.ok()
}

/// The working set, which Node reports as `rss`, or the committed memory if that is more. Windows trims
/// working sets when memory is short, which is just when a limit matters.
pub fn resident_bytes(pid: u32) -> Option<u64> {
    let process = open_process(pid)?;
    let mut counters = PROCESS_MEMORY_COUNTERS::default();
    let size = size_of_val(&counters) as u32;
    // SAFETY: the handle is open, and the structure has the size passed.
    check(unsafe { K32GetProcessMemoryInfo(process.as_raw_handle(), &mut counters, size) }).ok()?;
    Some(counters.WorkingSetSize.max(counters.PagefileUsage) as u64)
}
