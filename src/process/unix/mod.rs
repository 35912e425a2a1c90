//! Linux and macOS.

mod abort;
mod channel;
mod child;
mod clock;
mod cpu_clock;
mod exit_watch;
mod faults;
#[cfg(any(test, all(target_vendor = "apple", target_arch = "aarch64")))]
mod frame_records;
mod handle_pipe;
mod memory;
mod native_stack;
#[cfg(target_os = "linux")]
mod oom_killer;
mod orphan_guard;
mod pipe;
mod posix_spawn;
mod priority;
mod signal_stack;
mod signals;
#[cfg(target_os = "linux")]
mod subprocesses;
#[cfg(not(target_os = "linux"))]
mod untraceable_subprocesses;
mod usage;
mod wake_pipe;
#[cfg(target_os = "linux")]
mod watched_thread;

use std::io;

pub use channel::{BlockingSocket, ChannelHandles, open_channel};
pub use child::{Child, spawn};
pub use clock::now;
pub use cpu_clock::CpuClock;
pub use faults::{restore_fault_handlers, stop_and_report, watch_faults};
pub use handle_pipe::{HostHandlePipe, WorkerHandlePipe};
pub use memory::{MemoryHandle, SharedMemory, create_memory, is_safe_to_map, most_handles};
pub use native_stack::{NativeStack, exported_symbol};
pub use orphan_guard::OrphanGuard;
pub use pipe::Pipe;
use rustix::event::{PollFd, PollFlags, poll};
use rustix::io::Errno;
#[cfg(target_os = "linux")]
pub use subprocesses::Subprocesses;
#[cfg(not(target_os = "linux"))]
pub use untraceable_subprocesses::Subprocesses;
pub use usage::resident_bytes;
pub use wake_pipe::{WakeReceiver, WakeSender};
#[cfg(target_os = "linux")]
pub use watched_thread::WatchedThread;

/// Writes to this process's stderr, waiting even where Node has made it non-blocking.
pub fn write_stderr(mut bytes: &[u8]) -> io::Result<()> {
    let stderr = io::stderr();
    while !bytes.is_empty() {
        match rustix::io::write(&stderr, bytes) {
            Ok(count) => bytes = &bytes[count..],
            Err(Errno::AGAIN) => {
                // If the wait fails, the next write says why.
                let _ = poll(&mut [PollFd::new(&stderr, PollFlags::OUT)], None);
            }
            Err(Errno::INTR) => {}
            Err(error) => return Err(error.into()),
        }
    }
    Ok(())
}

/// Runs `hook` when the process calls `exit`.
pub fn at_exit(hook: extern "C" fn()) {
    // SAFETY: the addon is pinned in memory, so the function outlives the process.
    unsafe { libc::atexit(hook) };
}
