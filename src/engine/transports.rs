//! Which transport an engine's workers have, for snapshots and the log. It can differ from one
//! worker to the next, since memory is shared anew for each.

use std::io;

use serde::Serialize;

#[derive(Clone, Copy, Serialize)]
#[serde(rename_all = "camelCase")]
#[cfg_attr(test, derive(ts_rs::TS))]
pub enum Transport {
    Shm,
    Socket,
}

pub struct Transports {
    share_memory: bool,
    /// Why the latest worker to start got no shared memory.
    latest_failure: Option<String>,
}

impl Transports {
    pub fn new(share_memory: bool) -> Self {
        Self { share_memory, latest_failure: None }
    }

    /// Returns the reason for a fallback, unless the start before fell back for the same.
    pub fn note_start(&mut self, memory_error: Option<io::Error>) -> Option<String> {
        let failure = memory_error.map(|error| error.to_string());
        if failure == self.latest_failure {
            return None;
        }
        self.latest_failure = failure.clone();
        failure
    }

    /// Takes whether each of a group's workers shares memory. With none, the latest start counts.
    pub fn of(&self, workers: impl Iterator<Item = bool>) -> Transport {
        let latest = self.share_memory && self.latest_failure.is_none();
        let all_share = workers.reduce(|all, shares| all && shares).unwrap_or(latest);
        if all_share { Transport::Shm } else { Transport::Socket }
    }
}
