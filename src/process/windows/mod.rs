//! Windows.

mod channel;
mod child;
mod clock;
mod command_line;
mod cpu_clock;
mod create;
mod exit;
mod handle;
mod handle_pipe;
mod job;
mod memory;
mod native_stack;
mod orphan_guard;
mod pipe;
mod pipe_reader;
mod pipe_writer;
mod signal;
mod subprocesses;
mod usage;
mod wake_pipe;

use std::io::{self, ErrorKind, Write};

pub use channel::{BlockingSocket, ChannelHandles, open_channel};
pub use child::{Child, spawn};
pub use clock::now;
pub use cpu_clock::CpuClock;
pub use exit::{at_exit, run_exit_hooks};
pub use handle_pipe::{HostHandlePipe, WorkerHandlePipe};
pub use memory::{MemoryHandle, SharedMemory, create_memory, is_safe_to_map, most_handles};
pub use native_stack::{
    NativeStack, exported_symbol, restore_fault_handlers, stop_and_report, watch_faults,
};
pub use orphan_guard::OrphanGuard;
pub use pipe::Pipe;
pub use subprocesses::Subprocesses;
pub use usage::resident_bytes;
pub use wake_pipe::{WakeReceiver, WakeSender};

/// Writes to this process's stderr. A console takes only text, so other bytes are left out.
pub fn write_stderr(mut bytes: &[u8]) -> io::Result<()> {
    while !bytes.is_empty() {
        match io::stderr().write(bytes) {
            Ok(0) => return Err(ErrorKind::WriteZero.into()),
            Ok(count) => bytes = &bytes[count..],
            Err(error) if error.kind() == ErrorKind::InvalidData => bytes = &bytes[1..],
            Err(error) => return Err(error),
        }
    }
    Ok(())
}
