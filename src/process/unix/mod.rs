//! Linux and macOS.

mod channel;
mod child;
mod clock;
mod doorbell;
mod exit_watch;
mod lifeline;
mod memory;
mod pipe;
mod usage;

use std::io;

pub use channel::{BlockingSocket, Ticket, open_channel};
pub use child::{Child, spawn};
pub use clock::now;
pub use doorbell::{Chime, Doorbell};
pub use lifeline::Lifeline;
pub use memory::SharedMemory;
pub use pipe::Pipe;
use rustix::event::{PollFd, PollFlags, poll};
use rustix::io::Errno;
pub use usage::resident_bytes;

/// Writes to this process's stderr, waiting even where Node has made it non-blocking.
pub fn write_stderr(mut bytes: &[u8]) -> io::Result<()> {
    let stderr = io::stderr();
    while !bytes.is_empty() {
        match rustix::io::write(&stderr, bytes) {
            Ok(count) => bytes = &bytes[count..],
            Err(Errno::AGAIN) => drop(poll(&mut [PollFd::new(&stderr, PollFlags::OUT)], None)),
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
