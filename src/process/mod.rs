//! Processes, pipes, shared memory and the clock. Differences between systems live only here: `unix`
//! and `windows` export the same names.
//!
//! A worker starts in three steps. The host calls `open_channel`, keeps the [`HostEnd`], and passes
//! the `ChannelHandles` to `spawn`. The worker finds them with `ChannelHandles::inherited`. Then it
//! opens them, which gives its [`WorkerEnd`].

mod oom_group;
#[cfg(test)]
mod stand_in_root;
#[cfg(unix)]
mod unix;
#[cfg(not(target_os = "linux"))]
mod unwatched_thread;
#[cfg(windows)]
mod windows;

use std::borrow::Cow;
use std::path::PathBuf;

pub use oom_group::{OomGroup, charged_bytes, offer_to_oom_killer};
use serde::Deserialize;
#[cfg(unix)]
pub use unix::*;
#[cfg(not(target_os = "linux"))]
pub use unwatched_thread::WatchedThread;
#[cfg(windows)]
pub use windows::*;

/// The environment variable that tells a worker where its channel is.
pub const CHANNEL_VARIABLE: &str = "STURDY_WORKERS_CHANNEL";

/// What the other end of a handle pipe needs to receive a handle that was sent.
pub type HandleToken = std::num::NonZeroU64;

/// What a worker runs in.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "camelCase")]
#[cfg_attr(test, derive(ts_rs::TS))]
pub enum Driver {
    Process,
    Thread,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "camelCase")]
#[cfg_attr(test, derive(ts_rs::TS))]
pub enum Stdio {
    Inherit,
    Pipe,
    Ignore,
}

#[derive(Debug, Clone, Deserialize)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
#[cfg_attr(test, derive(ts_rs::TS))]
pub struct Program {
    pub path: PathBuf,
    pub args: Vec<String>,
    /// The whole environment; nothing is inherited.
    pub env: Vec<(String, String)>,
    pub cwd: PathBuf,
    /// Used once `path` has been deleted.
    pub fallback_path: Option<PathBuf>,
    /// Used once `cwd` has been deleted.
    pub fallback_cwd: Option<PathBuf>,
    /// How many steps below the host's its priority is.
    pub nice: u8,
    /// Whether subprocesses count towards its memory, and end with it even if they are detached.
    pub include_subprocesses: bool,
}

impl Program {
    /// This program as it can be started now.
    pub fn with_fallbacks(&self) -> Cow<'_, Self> {
        let mut program = Cow::Borrowed(self);
        if let Some(path) = self.fallback_path.as_ref().filter(|_| !self.path.exists()) {
            program.to_mut().path.clone_from(path);
        }
        if let Some(cwd) = self.fallback_cwd.as_ref().filter(|_| !self.cwd.is_dir()) {
            program.to_mut().cwd.clone_from(cwd);
        }
        program
    }
}

#[derive(Debug, Clone, Copy, Default)]
pub struct ExitStatus {
    pub code: Option<i64>,
    pub signal: Option<i32>,
    /// It is the status that [`Child::kill`] leaves.
    pub looks_killed: bool,
    /// It is the status that `abort()` or a V8 fatal error leaves.
    pub looks_aborted: bool,
    /// The kernel killed it for want of memory.
    pub killed_for_memory: bool,
}

/// A thread that a signal has stopped for good.
#[cfg_attr(windows, allow(dead_code))]
pub struct Fault {
    /// Of the instruction that it was at.
    pub address: usize,
    /// The registers that the kernel saved for the signal's handler.
    #[cfg_attr(not(all(target_vendor = "apple", target_arch = "aarch64")), allow(dead_code))]
    pub context: *mut std::ffi::c_void,
    pub on_javascript_thread: bool,
    /// The signal is one by which V8 gives up.
    pub is_abort: bool,
}

#[cfg_attr(windows, allow(dead_code))]
pub struct NativeFrame {
    /// Empty if unknown.
    pub symbol: Cow<'static, str>,
    /// Its path, or "node".
    pub library: &'static str,
    /// The address as the library's file has it, which is what `addr2line` takes.
    pub offset: usize,
}

pub struct Spawned {
    pub child: Child,
    /// Only under [`Stdio::Pipe`].
    pub stdout: Option<Pipe>,
    pub stderr: Pipe,
    /// Why its priority could not be lowered. It runs all the same.
    pub priority_error: Option<std::io::Error>,
}

/// The host's ends of one channel.
pub struct HostEnd {
    pub socket: Pipe,
    /// `None` where memory was not to be shared, or could not be.
    pub memory: Option<SharedMemory>,
    /// Why it could not be.
    pub memory_error: Option<std::io::Error>,
    pub wake_worker: Option<WakeSender>,
    pub handle_pipe: HostHandlePipe,
}

/// The worker's ends of one channel.
pub struct WorkerEnd {
    pub socket: BlockingSocket,
    pub memory: Option<SharedMemory>,
    pub wake_host: Option<WakeSender>,
    pub wake_receiver: Option<WakeReceiver>,
    pub handle_pipe: WorkerHandlePipe,
}
