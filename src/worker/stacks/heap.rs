//! Remembers the stack while the heap fills, since V8 cannot make one once the heap is full.
//!
//! After each collection an interrupt looks at the heap's size. Once a third of the heap is in use, it
//! takes the stack whenever the heap has grown by another step. A heap that stays the same costs no more.

use std::ffi::{c_int, c_void};
use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};

use super::v8::{Isolate, JsFrame};
use super::with_current;
use crate::lock;

/// A step is this fraction of the heap's limit. So the last stack is from close to the end, and a
/// heap that fills up costs only some twenty of them.
const STEPS: usize = 32;

#[derive(Default)]
pub struct HeapWatch {
    frames: Mutex<Vec<JsFrame>>,
    /// How much was in use when they were taken, or the least since.
    used: AtomicUsize,
    /// No JavaScript has run since the last collection.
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
    isolate.after_collections(on_collection);
}

extern "C" fn on_collection(_: *mut c_void, _: c_int, _: c_int, _: *mut c_void) {
    with_current(|capture| {
        let already_asked = capture.heap.just_collected.swap(true, Relaxed);
        if !already_asked && let Some(isolate) = capture.isolate() {
            isolate.interrupt(on_interrupt);
        }
    });
}

extern "C" fn on_interrupt(_: *mut c_void, _: *mut c_void) {
    with_current(|capture| {
        let Some(isolate) = capture.isolate() else { return };
        let heap = isolate.heap_use();
        let (watch, limit) = (&capture.heap, heap.limit.min(capture.settings.heap_limit));
        let least = watch.used.fetch_min(heap.used, Relaxed);
        if heap.used < limit / 3 {
            lock(&watch.frames).clear();
        } else if heap.used > least + limit / STEPS {
            let frames = capture.user_frames(isolate);
            if !frames.is_empty() {
                *lock(&watch.frames) = frames;
                watch.used.store(heap.used, Relaxed);
            }
        }
        watch.just_collected.store(false, Relaxed);
    });
}
