//! What differs for workers that are threads. JavaScript starts and ends them when the engine asks,
//! and reports both. Their channel and policy are those of a process.
//!
//! A thread inherits no descriptors, so its end of the channel waits in a table of this process,
//! under an address that JavaScript passes to it.

use std::collections::BTreeMap;
use std::fmt;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Mutex};

use super::start_limit::StartProgress;
use crate::lock;
use crate::process::{ChannelHandles, CpuClock};

static WAITING: Mutex<BTreeMap<String, Waiting>> = Mutex::new(BTreeMap::new());
static NEXT_ADDRESS: AtomicU64 = AtomicU64::new(0);

struct Waiting {
    handles: ChannelHandles,
    progress: Arc<StartProgress>,
}

/// How a thread ended, as JavaScript saw it.
pub struct ThreadExit {
    pub code: i64,
    pub out_of_memory: bool,
    /// Why the thread could not be created.
    pub spawn_error: Option<String>,
}

/// An entry in the table. Dropping it closes the handles if the thread never came for them.
pub struct ThreadAddress(String);

impl ThreadAddress {
    pub fn register(handles: ChannelHandles, progress: Arc<StartProgress>) -> Self {
        let address = format!("thread-{}", NEXT_ADDRESS.fetch_add(1, Relaxed));
        lock(&WAITING).insert(address.clone(), Waiting { handles, progress });
        Self(address)
    }
}

impl fmt::Display for ThreadAddress {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(&self.0)
    }
}

impl Drop for ThreadAddress {
    fn drop(&mut self) {
        lock(&WAITING).remove(&self.0);
    }
}

/// For the worker's thread to call. It also leaves its CPU clock, by which its start is paced.
pub fn claim_handles(address: &str) -> Option<ChannelHandles> {
    let Waiting { handles, progress } = lock(&WAITING).remove(address)?;
    progress.set_cpu_clock(CpuClock::of_this_thread());
    Some(handles)
}
