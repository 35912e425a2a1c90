//! The thread that reads the worker's socket, and ends the worker if the host is gone.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::mpsc::Sender;
use std::sync::{Condvar, Mutex, PoisonError};
use std::thread;
use std::time::{Duration, Instant};

use crate::process::{BlockingSocket, Lifeline, now};
use crate::supervisor::Cause;
use crate::transport::{Body, Frame, FrameReader, Header, Kind};
use crate::{Micros, lock};

/// How long an orphan may live before its settings have arrived.
const FIRST_GRACE: Micros = 250_000;
/// A host that lives on after the socket broke gets this long to kill the worker and report why.
const HOST_PATIENCE: Duration = Duration::from_secs(2);
/// Node cannot end a thread that is inside native code, so a waiting thread looks up this often.
const LONGEST_WAIT: Duration = Duration::from_millis(50);

/// What the two threads share.
pub struct Shared {
    pub socket: BlockingSocket,
    pub lifeline: Option<Lifeline>,
    /// How long the event loop gets to shut down after the host's death.
    pub orphan_grace: AtomicU64,
    wake: Box<dyn Fn() + Send + Sync>,
    news: Mutex<News>,
    news_changed: Condvar,
}

#[derive(Default)]
struct News {
    unseen: bool,
    ended: bool,
}

impl Shared {
    pub fn new(
        socket: BlockingSocket,
        lifeline: Option<Lifeline>,
        wake: Box<dyn Fn() + Send + Sync>,
    ) -> Self {
        let orphan_grace = AtomicU64::new(FIRST_GRACE);
        Self {
            socket,
            lifeline,
            orphan_grace,
            wake,
            news: Mutex::default(),
            news_changed: Condvar::new(),
        }
    }

    /// Blocks until something has come through the socket since the last call, or for a short
    /// while. Returns false if nothing ever will.
    pub fn await_news(&self) -> bool {
        let quiet = |news: &mut News| !news.unseen && !news.ended;
        let waited = self.news_changed.wait_timeout_while(lock(&self.news), LONGEST_WAIT, quiet);
        let (mut news, _) = waited.unwrap_or_else(PoisonError::into_inner);
        std::mem::take(&mut news.unseen) || !news.ended
    }

    fn announce(&self, change: impl FnOnce(&mut News)) {
        change(&mut lock(&self.news));
        self.news_changed.notify_all();
        (self.wake)();
    }
}

/// `carries_frames`: there are no rings, so the data itself comes through the socket.
pub fn run(shared: &Shared, frames: &Sender<Frame>, carries_frames: bool) {
    if carries_frames {
        let mut reader = FrameReader::new(usize::MAX);
        while let Ok(Some(frame)) = reader.next(|into| Ok(shared.socket.read(into).unwrap_or(0))) {
            let _ = frames.send(frame);
            shared.announce(|news| news.unseen = true);
        }
    } else {
        while shared.socket.read(&mut [0; 64]).is_ok_and(|count| count > 0) {
            shared.announce(|news| news.unseen = true);
        }
    }
    shared.announce(|news| news.ended = true);
    let Some(lifeline) = &shared.lifeline else { return };

    let broke_at = Instant::now();
    while !lifeline.host_is_gone() && broke_at.elapsed() < HOST_PATIENCE {
        thread::sleep(Duration::from_millis(1));
    }
    lifeline.fend_for_self();
    let grace = shared.orphan_grace.load(Relaxed);
    let header = Header::new(Kind::Shutdown, 0, now().saturating_add(grace));
    let header = Header { flags: Cause::HostExit as u8, ..header };
    let _ = frames.send(Frame { header, body: Body::default() });
    (shared.wake)();
    thread::sleep(Duration::from_micros(grace));
    lifeline.end_tree();
}
