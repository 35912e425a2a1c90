//! Paces starts, so that a burst of them does not push each past its start-up timeout.
//!
//! The limit is for the whole process, since all its handles share the cores. A start gives its place
//! back when the worker is ready or gone, or is seen to be waiting and not computing.
//!
//! Reading its CPU time is not for speed. Without that, scripts that wait while they load, perhaps
//! for each other, would keep their places, and the workers behind them could not start.

use std::sync::{Arc, LazyLock, OnceLock};
use std::time::Duration;

use tokio::sync::{Notify, OwnedSemaphorePermit, Semaphore};

use super::cpus::CORES;
use crate::process::CpuClock;
use crate::time::Span;

/// How often a starting worker's CPU time is read. It spans many time slices, so that a worker
/// which only waits for a core still shows some.
const SAMPLE: Duration = Duration::from_millis(150);
/// A worker that uses less of a sample than this is waiting for something.
const BUSY_CPU_TIME: Span = Span::millis(3);
/// A script may never stop computing, so it delays other starts only for this many samples. They
/// come to less than half of the default start-up timeout.
const MOST_SAMPLES: usize = 30;

static IN_PROCESS: LazyLock<StartLimit> = LazyLock::new(StartLimit::new);

/// Each has places of its own, so that a crashed worker does not wait behind a burst of new keys.
#[derive(Clone, Copy)]
pub enum Start {
    First,
    Later,
}

/// One handle's starts line up here first, so that its burst does not go before all other handles.
pub struct StartLimit {
    first: Arc<Semaphore>,
    later: Arc<Semaphore>,
}

pub struct StartPermit {
    _in_handle: Option<OwnedSemaphorePermit>,
    _in_process: Option<OwnedSemaphorePermit>,
}

impl StartLimit {
    pub fn new() -> Self {
        let places = || Arc::new(Semaphore::new(*CORES * 2));
        Self { first: places(), later: places() }
    }

    pub async fn admit(&self, start: Start) -> StartPermit {
        StartPermit {
            _in_handle: self.take_place(start).await,
            _in_process: IN_PROCESS.take_place(start).await,
        }
    }

    async fn take_place(&self, start: Start) -> Option<OwnedSemaphorePermit> {
        let places = match start {
            Start::First => &self.first,
            Start::Later => &self.later,
        };
        places.clone().acquire_owned().await.ok()
    }
}

/// What a start's permit needs to know of its worker.
#[derive(Default)]
pub struct StartProgress {
    loaded: Notify,
    /// A thread sets this itself, once it runs.
    cpu_clock: OnceLock<Option<CpuClock>>,
}

impl StartProgress {
    /// The worker has become ready, or has ended.
    pub fn note_loaded(&self) {
        self.loaded.notify_one();
    }

    pub fn set_cpu_clock(&self, clock: Option<CpuClock>) {
        self.cpu_clock.get_or_init(|| clock);
    }

    fn cpu_time(&self) -> Option<Span> {
        self.cpu_clock.get()?.as_ref()?.read()
    }
}

impl StartPermit {
    /// Keeps the place for as long as the worker computes.
    pub async fn keep_while_computing(self, progress: Arc<StartProgress>) {
        let mut before = Span::ZERO;
        for _ in 0..MOST_SAMPLES {
            if tokio::time::timeout(SAMPLE, progress.loaded.notified()).await.is_ok() {
                return;
            }
            if progress.cpu_clock.get().is_none() {
                // Node is still setting the thread up.
                continue;
            }
            match progress.cpu_time() {
                Some(used) if used >= before + BUSY_CPU_TIME => before = used,
                _ => return,
            }
        }
    }
}
