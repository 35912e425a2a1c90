//! There are no doorbells, since an addon cannot give Node's event loop a descriptor here.
//! Every wake-up goes through the channel's pipes.

use std::convert::Infallible;
use std::io;

pub struct Doorbell(Infallible);

pub struct Chime(Infallible);

impl Doorbell {
    pub fn pair() -> io::Result<(Self, Chime)> {
        Err(io::ErrorKind::Unsupported.into())
    }

    pub fn ring(&self) {
        match self.0 {}
    }
}

impl Chime {
    pub fn into_descriptor(self) -> i32 {
        match self.0 {}
    }
}
