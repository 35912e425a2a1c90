//! A recent list of all processes with their marks, which makes measuring memory cheap. Every worker
//! of the host shares it. It may be out of date, so nothing is killed by it.

use std::sync::Mutex;
use std::time::{Duration, Instant};

use rustc_hash::FxHashMap;

use super::processes::{Marks, for_each_process};
use crate::lock;

/// A new subprocess goes uncounted for at most this long, which is about what it needs to start.
const FRESH_FOR: Duration = Duration::from_millis(100);

static LATEST: Mutex<Option<Census>> = Mutex::new(None);

struct Census {
    taken_at: Instant,
    /// By the pid and the number of its directory.
    marks: FxHashMap<(u32, u64), Marks>,
}

impl Census {
    /// Marks are read only for the processes that are new since `earlier`.
    fn take(earlier: Option<Self>) -> Self {
        let known = earlier.map(|census| census.marks).unwrap_or_default();
        let mut marks = FxHashMap::default();
        // Without a free descriptor nothing is found, until the next census.
        let _ = for_each_process(|pid, directory| {
            let key = (pid.as_raw_nonzero().get().unsigned_abs(), directory);
            if let Some(found) = known.get(&key).copied().or_else(|| Marks::of(pid)) {
                marks.insert(key, found);
            }
        });
        Self { taken_at: Instant::now(), marks }
    }
}

/// The pids of the processes that have this mark.
pub fn carrying(mark: u64) -> Vec<u32> {
    let mut latest = lock(&LATEST);
    let outdated = latest.take_if(|census| census.taken_at.elapsed() > FRESH_FOR);
    let census = latest.get_or_insert_with(|| Census::take(outdated));
    census.marks.iter().filter(|(_, marks)| marks.include(mark)).map(|(&(pid, _), _)| pid).collect()
}
