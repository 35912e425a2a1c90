//! Stands in for `unix::watched_thread` on systems that do not say whether a thread waits for a core.

pub struct WatchedThread;
pub struct Progress;

impl WatchedThread {
    pub fn current() -> Self {
        Self
    }

    pub fn follow(&self) -> Progress {
        Progress
    }
}

impl Progress {
    pub fn has_had_its_chance(&self) -> bool {
        true
    }
}
