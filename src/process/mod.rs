//! Processes, pipes, shared memory and the clock. Differences between systems live only here.

#[cfg(unix)]
mod unix;
#[cfg(windows)]
mod windows;

use std::path::PathBuf;

use serde::Deserialize;
#[cfg(unix)]
pub use unix::*;
#[cfg(windows)]
pub use windows::*;

/// The environment variable that tells a worker where its channel is.
pub const CHANNEL_VARIABLE: &str = "STURDY_WORKERS_CHANNEL";

#[derive(Debug, Clone, Copy, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "camelCase")]
pub enum Stdio {
    Inherit,
    Pipe,
    Ignore,
}

#[derive(Debug, Deserialize)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct Program {
    pub path: PathBuf,
    pub args: Vec<String>,
    /// The whole environment; nothing is inherited.
    pub env: Vec<(String, String)>,
    pub cwd: PathBuf,
}

#[derive(Debug, Clone, Copy, Default)]
pub struct ExitStatus {
    pub code: Option<i64>,
    pub signal: Option<i32>,
    /// It is the status that [`Child::kill`] leaves.
    pub looks_killed: bool,
    /// It is the status that `abort()` or a V8 fatal error leaves.
    pub looks_aborted: bool,
}

pub struct Spawned {
    pub child: Child,
    /// Only under [`Stdio::Pipe`].
    pub stdout: Option<Pipe>,
    pub stderr: Pipe,
}

/// The host's ends of one channel.
pub struct HostEnd {
    pub socket: Pipe,
    /// `None` where memory was not to be shared, or could not be.
    pub memory: Option<SharedMemory>,
    pub worker_bell: Option<Doorbell>,
}

/// The worker's ends of one channel.
pub struct WorkerEnd {
    pub socket: BlockingSocket,
    pub memory: Option<SharedMemory>,
    pub host_bell: Option<Doorbell>,
    pub own_bell: Option<Chime>,
}
