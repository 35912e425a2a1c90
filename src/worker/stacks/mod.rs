//! Tells the host where a worker is: on request, and by itself when it ends.
//!
//! No JavaScript runs for that, and a worker that lives on is only ever interrupted by V8 itself.
//! Whatever could hang or fault is done last, after what is known has been sent.
//!
//! - [`sample`] answers the host, on the watcher thread.
//! - [`ending`] reports an exit, a fault, and native code that is about to be killed.
//! - [`heap`] remembers the stack while the heap fills.
//! - [`v8`] reads frames, [`source_map`] maps them with [`map_scanner`], and [`text`] writes them.

mod ending;
mod heap;
mod map_scanner;
mod sample;
mod source_map;
mod text;
mod v8;

use std::cell::RefCell;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Mutex};

use napi::Env;

use self::heap::HeapWatch;
use self::sample::Sampler;
use self::text::Text;
use self::v8::{Isolate, JsFrame};
use super::socket::Socket;
use crate::lock;
use crate::process::{Driver, WatchedThread};
use crate::transport::{FrameKind, Header, StackFlags};

pub struct CaptureSettings {
    /// The names of this package's files.
    pub own_files: Vec<String>,
    /// In bytes, if the user has set one. V8's own figure includes the young generation.
    pub heap_limit: usize,
    /// False under Node's permission model, which an addon must not get around.
    pub may_read_files: bool,
}

pub struct Capture {
    socket: Arc<Socket>,
    driver: Driver,
    settings: CaptureSettings,
    /// `None` where the runtime has no V8 that is known to work, and once the thread has ended.
    isolate: Mutex<Option<Isolate>>,
    thread: WatchedThread,
    maps_sources: AtomicBool,
    /// V8 indexes a script's lines for its first stack. In a large bundle that takes so long that it
    /// would pass for the user's native code.
    is_reading_frames: AtomicBool,
    sampler: Sampler,
    heap: HeapWatch,
}

thread_local! {
    /// For V8's callbacks, which can come after the worker has ended.
    static CURRENT: RefCell<Option<Arc<Capture>>> = const { RefCell::new(None) };
}

/// Runs a callback from V8 on the JavaScript thread.
fn with_current(act: impl FnOnce(&Capture)) {
    if let Ok(Some(capture)) = CURRENT.try_with(|current| current.borrow().clone()) {
        let _ = catch_unwind(AssertUnwindSafe(|| act(&capture)));
    }
}

impl Capture {
    /// Must be called on the JavaScript thread.
    pub(super) fn install(
        env: &Env,
        socket: Arc<Socket>,
        driver: Driver,
        settings: CaptureSettings,
    ) -> napi::Result<Arc<Self>> {
        let isolate = Isolate::current(env);
        let capture = Arc::new(Self {
            socket,
            driver,
            settings,
            isolate: Mutex::new(isolate),
            thread: WatchedThread::current(),
            maps_sources: AtomicBool::new(false),
            is_reading_frames: AtomicBool::new(false),
            sampler: Sampler::default(),
            heap: HeapWatch::default(),
        });
        env.add_env_cleanup_hook((), |()| {
            with_current(Self::end);
            CURRENT.take();
        })?;
        CURRENT.set(Some(capture.clone()));
        if let Some(isolate) = isolate {
            heap::watch(isolate);
            if driver == Driver::Process {
                ending::watch_faults(&capture, isolate);
            }
        }
        Ok(capture)
    }

    pub fn set_source_maps(&self, enabled: bool) {
        self.maps_sources.store(enabled, Relaxed);
    }

    fn end(&self) {
        lock(&self.isolate).take();
        if self.driver == Driver::Thread {
            self.report_thread_end();
        }
    }

    fn isolate(&self) -> Option<Isolate> {
        *lock(&self.isolate)
    }

    /// The user's frames, with those of Node that they called. For the JavaScript thread only.
    fn user_frames(&self, isolate: Isolate) -> Vec<JsFrame> {
        self.keep_users(self.all_frames(isolate))
    }

    fn all_frames(&self, isolate: Isolate) -> Vec<JsFrame> {
        self.is_reading_frames.store(true, Relaxed);
        let frames = isolate.frames(self.maps_sources.load(Relaxed));
        self.is_reading_frames.store(false, Relaxed);
        frames
    }

    fn is_own(&self, frame: &JsFrame) -> bool {
        self.settings.own_files.iter().any(|own| frame.file.ends_with(own))
    }

    fn keep_users(&self, mut frames: Vec<JsFrame>) -> Vec<JsFrame> {
        frames.retain(|frame| !self.is_own(frame));
        let outermost = frames.iter().rposition(|frame| !frame.file.starts_with("node:"));
        frames.truncate(outermost.map_or(0, |index| index + 1));
        frames
    }

    fn send(&self, request: u32, flags: StackFlags, text: &Text) {
        let header = Header { flags: flags.to_byte(), ..Header::new(FrameKind::Stack, request, 0) };
        self.socket.try_write_frame(header, text.as_bytes());
    }

    /// Applies source maps. That can take long, so `first` gets the frames as they are beforehand.
    fn map_frames(&self, frames: &mut [JsFrame], first: impl FnOnce(&[JsFrame])) {
        if frames.iter().any(|frame| frame.source_map.is_some()) {
            first(frames);
            source_map::apply(frames, self.settings.may_read_files);
        }
    }
}
