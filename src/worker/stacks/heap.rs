//! Remembers the stack while the heap fills, since V8 cannot make one once the heap is full.
//!
//! After each full collection an interrupt looks at the heap's size, and takes the stack if much of
//! the heap is in use. V8 collects more and more often as the limit nears, so that stack is recent.

use std::ffi::{c_int, c_void};
use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use super::v8::{Isolate, JsFrame};
use super::with_current;
use crate::lock;

#[derive(Default)]
pub struct HeapWatch {
    frames: Mutex<Vec<JsFrame>>,
    /// No JavaScript has run since the last full collection.
    just_collected: AtomicBool,
}

impl HeapWatch {
    pub fn just_collected(&self) -> bool {
        self.just_collected.load(Relaxed)
    }

    /// It does not wait for the lock, whose holder a signal may have stopped.
    pub fn take_frames(&self) -> Vec<JsFrame> {
        self.frames.try_lock().map(|mut frames| std::mem::take(&mut *frames)).unwrap_or_default()
    }
}

pub fn watch(isolate: Isolate) {
    isolate.after_full_collections(on_collection);
}

extern "C" fn on_collection(_: *mut c_void, _: c_int, _: c_int, _: *mut c_void) {
    with_current(|capture| {
        if !capture.heap.just_collected.swap(true, Relaxed) {
            capture.isolate().inspect(|isolate| isolate.interrupt(on_interrupt));
        }
    });
}

extern "C" fn on_interrupt(_: *mut c_void, _: *mut c_void) {
    with_current(|capture| {
        let Some(isolate) = capture.isolate() else { return };
        let heap = isolate.heap_use();
        let is_filling = heap.used > heap.limit.min(capture.settings.heap_limit) / 3;
        let frames = if is_filling { capture.user_frames(isolate) } else { Vec::new() };
        *lock(&capture.heap.frames) = frames;
        capture.heap.just_collected.store(false, Relaxed);
    });
}
