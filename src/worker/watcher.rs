//! The thread that reads the worker's socket, and the one that ends the worker if the host is gone.
//!
//! The watcher wakes the JavaScript thread for whatever arrives, and answers requests for a stack. When
//! the socket ends, it waits a while for a host that is alive to kill the worker. Failing that it asks
//! the event loop to shut down, and kills the process when the grace period is over.
//!
//! All that needs the allocator, Node and V8, whose locks stuck native code may hold for ever. So in a
//! process a second thread, the lifeline, does nothing but wait for the host's death and kill.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::mpsc::Sender;
use std::sync::{Arc, Condvar, Mutex, OnceLock, PoisonError};
use std::thread;
use std::time::{Duration, Instant};

use super::socket::Socket;
use super::stacks::Capture;
use crate::lock;
use crate::process::{BlockingSocket, OrphanGuard, now};
use crate::supervisor::Cause;
use crate::time::Span;
use crate::transport::{Body, Frame, FrameKind, FrameReader, Header, WAKE_BYTE};

/// How long an orphan may live before its settings have arrived. It has no calls or shutdown hooks
/// by then, so this is short.
const FIRST_GRACE: Span = Span::millis(250);
/// A host that lives on after the socket broke gets this long to kill the worker and report why.
const HOST_PATIENCE: Duration = Duration::from_secs(2);
/// Node cannot end a thread that is inside native code, so a waiting thread looks up this often.
pub const LONGEST_WAIT: Duration = Duration::from_millis(50);

/// Neither thread goes deep, but the signal handlers of addons can run on any thread.
pub const STACK_BYTES: usize = 256 << 10;

/// What these threads share with the JavaScript thread.
pub struct Shared {
    socket: Arc<Socket>,
    /// Unset under `captureStacks: false`.
    capture: OnceLock<Arc<Capture>>,
    /// A thread has none, since it ends with its host.
    orphan_guard: Option<OrphanGuard>,
    /// How long the event loop gets to shut down after the host's death.
    orphan_grace: AtomicU64,
    wake: Box<dyn Fn() + Send + Sync>,
    activity: Mutex<Activity>,
    activity_changed: Condvar,
}

#[derive(Default)]
struct Activity {
    unseen: bool,
    ended: bool,
}

impl Shared {
    pub fn new(
        socket: BlockingSocket,
        orphan_guard: Option<OrphanGuard>,
        wake: Box<dyn Fn() + Send + Sync>,
    ) -> Self {
        let orphan_grace = AtomicU64::new(FIRST_GRACE.as_micros());
        Self {
            socket: Arc::new(Socket::new(socket)),
            capture: OnceLock::new(),
            orphan_guard,
            orphan_grace,
            wake,
            activity: Mutex::default(),
            activity_changed: Condvar::new(),
        }
    }

    pub fn socket(&self) -> &Arc<Socket> {
        &self.socket
    }

    pub fn capture(&self) -> &OnceLock<Arc<Capture>> {
        &self.capture
    }

    pub fn orphan_guard(&self) -> Option<&OrphanGuard> {
        self.orphan_guard.as_ref()
    }

    pub fn set_orphan_grace(&self, grace: Span) {
        self.orphan_grace.store(grace.as_micros(), Relaxed);
    }

    /// Blocks until something has come through the socket since the last call, or for a short
    /// while. Returns false if nothing ever will.
    pub fn await_activity(&self) -> bool {
        let quiet = |activity: &mut Activity| !activity.unseen && !activity.ended;
        let waited =
            self.activity_changed.wait_timeout_while(lock(&self.activity), LONGEST_WAIT, quiet);
        let (mut activity, _) = waited.unwrap_or_else(PoisonError::into_inner);
        std::mem::take(&mut activity.unseen) || !activity.ended
    }

    pub fn has_ended(&self) -> bool {
        lock(&self.activity).ended
    }

    fn announce(&self, change: impl FnOnce(&mut Activity)) {
        change(&mut lock(&self.activity));
        self.activity_changed.notify_all();
        (self.wake)();
    }
}

/// What comes through the socket.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Carries {
    WakeBytes,
    /// There are no rings.
    Frames,
}

/// Once it has started, this makes only system calls. It must never allocate or take a lock.
fn run_lifeline(shared: &Shared) {
    if let Some(orphan_guard) = &shared.orphan_guard
        && orphan_guard.await_host_death()
    {
        thread::sleep(Duration::from_micros(shared.orphan_grace.load(Relaxed)));
        orphan_guard.end_tree();
    }
}

pub fn run(shared: &Arc<Shared>, frames: &Sender<Frame>, carries: Carries) {
    if shared.orphan_guard.is_some() {
        let shared = shared.clone();
        let lifeline = thread::Builder::new().name("sturdy-lifeline".into());
        // If the system has no thread to spare, the watcher still ends an orphan unless it is blocked.
        let _ = lifeline.stack_size(STACK_BYTES).spawn(move || run_lifeline(&shared));
    }
    let wake = || shared.announce(|activity| activity.unseen = true);
    let mut reader = match carries {
        Carries::Frames => FrameReader::unlimited(),
        Carries::WakeBytes => FrameReader::between_wake_bytes(0),
    };
    let read = |into: &mut [u8]| {
        let count = shared.socket.read(into).unwrap_or(0);
        if carries == Carries::WakeBytes && into[..count].contains(&WAKE_BYTE) {
            wake();
        }
        Ok(count)
    };
    while let Ok(Some(frame)) = reader.next(read) {
        if frame.header.kind != FrameKind::AskStack {
            let _ = frames.send(frame);
            wake();
        } else if let Some(capture) = shared.capture.get() {
            // This thread must live on to read the socket.
            let _ = catch_unwind(AssertUnwindSafe(|| capture.answer(frame.header.id, &wake)));
        }
    }
    shared.announce(|activity| activity.ended = true);
    let Some(orphan_guard) = &shared.orphan_guard else { return };

    let broke_at = Instant::now();
    while !orphan_guard.host_is_gone() && broke_at.elapsed() < HOST_PATIENCE {
        thread::sleep(Duration::from_millis(1));
    }
    orphan_guard.take_over_from_host();
    let grace = Span::micros(shared.orphan_grace.load(Relaxed));
    let header = Header::new(FrameKind::Shutdown, 0, (now() + grace).as_micros());
    let header = Header { flags: Cause::HostExit as u8, ..header };
    let _ = frames.send(Frame { header, body: Body::default() });
    (shared.wake)();
    thread::sleep(grace.as_duration());
    orphan_guard.end_tree();
}
