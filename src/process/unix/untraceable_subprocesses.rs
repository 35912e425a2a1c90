//! macOS has no way to find a process's descendants once their parents have gone, so there is no value
//! of this type.

use std::{fmt, io};

use rustix::process::Pid;

#[derive(Clone)]
pub enum Subprocesses {}

impl Subprocesses {
    pub fn new() -> io::Result<Self> {
        let text = "includeSubprocesses needs Linux or Windows, since macOS cannot trace a detached process to its worker";
        Err(io::Error::new(io::ErrorKind::Unsupported, text))
    }

    pub fn parse(_: &str) -> Option<Self> {
        None
    }

    pub fn attach(&self, _: Pid) -> io::Result<()> {
        match *self {}
    }

    pub fn resident_bytes(&self, _: u32) -> u64 {
        match *self {}
    }

    pub fn kill(&self, _: Pid) {
        match *self {}
    }

    pub async fn end(&self) -> io::Result<()> {
        match *self {}
    }

    pub fn end_from_within(&self) {
        match *self {}
    }
}

impl fmt::Display for Subprocesses {
    fn fmt(&self, _: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {}
    }
}
