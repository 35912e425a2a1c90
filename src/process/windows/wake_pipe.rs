//! There are no wake pipes, since an addon cannot give Node's event loop a descriptor here.
//! Every wake-up goes through the channel's pipes.

use std::convert::Infallible;
use std::io;

pub struct WakeSender(Infallible);

pub struct WakeReceiver(Infallible);

impl WakeSender {
    pub fn pair() -> io::Result<(Self, WakeReceiver)> {
        Err(io::ErrorKind::Unsupported.into())
    }

    pub fn wake(&self) {
        match self.0 {}
    }
}

impl WakeReceiver {
    pub fn into_descriptor(self) -> i32 {
        match self.0 {}
    }
}
