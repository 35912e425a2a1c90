//! A pipe whose read end JavaScript gives to its event loop, so that the other side of a channel can
//! wake the loop directly. Its bytes mean nothing but "look at the ring".

use std::io;
use std::os::fd::{IntoRawFd, OwnedFd};

use rustix::io::ioctl_fionbio;

pub struct WakeSender(pub(super) OwnedFd);

pub struct WakeReceiver(pub(super) OwnedFd);

impl WakeSender {
    pub fn pair() -> io::Result<(Self, WakeReceiver)> {
        let (reader, writer) = io::pipe()?;
        ioctl_fionbio(&writer, true)?;
        Ok((Self(writer.into()), WakeReceiver(reader.into())))
    }

    pub fn wake(&self) {
        // A full pipe wakes its reader already, and a closed one has nobody to wake.
        let _ = rustix::io::write(&self.0, &[1]);
    }
}

impl WakeReceiver {
    /// The caller now owns the descriptor.
    pub fn into_descriptor(self) -> i32 {
        self.0.into_raw_fd()
    }
}
