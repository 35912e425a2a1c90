//! All of a worker's descendants, for `includeSubprocesses`. They are the members of its job.

use std::io;
use std::sync::Arc;
use std::time::{Duration, Instant};

use super::job::Job;
use super::usage::resident_bytes;

/// How long killed subprocesses get to end. A worker's exit is reported only afterwards, so this is
/// short beside the supervisor's deadlines.
const END_PATIENCE: Duration = Duration::from_millis(250);
/// A process needs about this long to end.
const LOOK_EVERY: Duration = Duration::from_millis(5);

#[derive(Clone)]
pub struct Subprocesses(pub(super) Arc<Job>);

impl Subprocesses {
    /// The memory that they hold, without the worker's own.
    pub fn resident_bytes(&self, worker: u32) -> u64 {
        self.0.pids().into_iter().filter(|&pid| pid != worker).filter_map(resident_bytes).sum()
    }

    /// Kills them, and waits a while for their end.
    pub async fn end(&self) -> io::Result<()> {
        self.0.kill()?;
        let began = Instant::now();
        while !self.0.pids().is_empty() && began.elapsed() < END_PATIENCE {
            tokio::time::sleep(LOOK_EVERY).await;
        }
        Ok(())
    }
}
