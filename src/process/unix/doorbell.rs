//! A pipe whose read end JavaScript gives to its event loop, so a peer can wake the loop directly.

use std::io;
use std::os::fd::{IntoRawFd, OwnedFd};

use rustix::io::ioctl_fionbio;

/// The end that rings.
pub struct Doorbell(pub(super) OwnedFd);

/// The end that hears.
pub struct Chime(pub(super) OwnedFd);

impl Doorbell {
    pub fn pair() -> io::Result<(Self, Chime)> {
        let (reader, writer) = io::pipe()?;
        ioctl_fionbio(&writer, true)?;
        Ok((Self(writer.into()), Chime(reader.into())))
    }

    pub fn ring(&self) {
        // A full pipe is ringing already, and a closed one has nobody to wake.
        let _ = rustix::io::write(&self.0, &[1]);
    }
}

impl Chime {
    /// The caller now owns the descriptor.
    pub fn into_descriptor(self) -> i32 {
        self.0.into_raw_fd()
    }
}
