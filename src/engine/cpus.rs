//! Counts busy workers against the machine's cores. Polling pays only while a core is spare, and
//! all engines of a process share the cores, so the count is for the whole process.

use std::num::NonZero;
use std::sync::LazyLock;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

pub static CORES: LazyLock<usize> =
    LazyLock::new(|| std::thread::available_parallelism().map_or(1, NonZero::get));
static BUSY_WORKERS: AtomicUsize = AtomicUsize::new(0);

/// Counts one worker as busy until it is dropped.
pub struct BusyWorker(());

impl BusyWorker {
    pub fn count() -> Self {
        BUSY_WORKERS.fetch_add(1, Relaxed);
        Self(())
    }
}

impl Drop for BusyWorker {
    fn drop(&mut self) {
        BUSY_WORKERS.fetch_sub(1, Relaxed);
    }
}

/// Whether the host and every busy worker can have a core each.
pub fn has_spare_core() -> bool {
    BUSY_WORKERS.load(Relaxed) < *CORES
}
