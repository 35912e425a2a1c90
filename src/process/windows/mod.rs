//! Windows.

mod channel;
mod child;
mod clock;
mod command_line;
mod create;
mod doorbell;
mod exit;
mod handle;
mod inlet;
mod job;
mod lifeline;
mod memory;
mod outlet;
mod pipe;
mod signal;
mod usage;

use std::io::{self, ErrorKind, Write};

pub use channel::{BlockingSocket, Ticket, open_channel};
pub use child::{Child, spawn};
pub use clock::now;
pub use doorbell::{Chime, Doorbell};
pub use exit::{at_exit, run_exit_hooks};
pub use lifeline::Lifeline;
pub use memory::SharedMemory;
pub use pipe::Pipe;
pub use usage::resident_bytes;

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
