//! Reports where a worker ends: at an exit, at a fault, or in native code before a kill.
//!
//! The last two run in a signal handler, in a process that may be damaged. So the steps go from safe
//! to risky and each sends what is known, while `process::watch_faults` ends one that hangs or faults.

use std::sync::{Arc, OnceLock, mpsc};
use std::thread;
use std::time::Duration;

use super::text::Text;
use super::v8::{Isolate, JsFrame};
use super::{Capture, source_map};
use crate::process::{self, Fault, NativeStack};
use crate::transport::{Activity, LAST_STACK, StackFlags};

/// How long an exit waits for source maps.
const LONGEST_MAPPING: Duration = Duration::from_millis(60);

const IN_JAVASCRIPT: StackFlags = StackFlags {
    activity: Activity::JavaScript,
    loop_turned: false,
    heap_filling: false,
    is_final: false,
};
const IN_NATIVE_CODE: StackFlags = StackFlags { activity: Activity::Native, ..IN_JAVASCRIPT };
const HEAP_FILLING: StackFlags = StackFlags { heap_filling: true, ..IN_JAVASCRIPT };

static PROCESS: OnceLock<(Arc<Capture>, Isolate)> = OnceLock::new();

pub fn watch_faults(capture: &Arc<Capture>, isolate: Isolate) {
    if PROCESS.set((capture.clone(), isolate)).is_ok() {
        process::watch_faults(|fault| {
            if let Some((capture, isolate)) = PROCESS.get() {
                capture.report_fault(*isolate, fault);
            }
        });
    }
}

impl Capture {
    /// For the JavaScript thread, inside `process.exit()`.
    pub fn report_exit(&self) {
        let mut frames = self.isolate().map_or_else(Vec::new, |isolate| self.user_frames(isolate));
        // That is only how the `exit` event got here.
        if frames.first().is_some_and(|frame| frame.file == "node:events") {
            frames.remove(0);
        }
        self.report_in_time(IN_JAVASCRIPT, frames);
    }

    /// Node ends a thread whose heap is full in an orderly way, and only the host learns why.
    pub(super) fn report_thread_end(&self) {
        self.report_in_time(HEAP_FILLING, self.heap.take_frames());
    }

    fn report_in_time(&self, flags: StackFlags, mut frames: Vec<JsFrame>) {
        if frames.is_empty() {
            return;
        }
        self.send(LAST_STACK, flags, &Text::of(&frames));
        if frames.iter().all(|frame| frame.source_map.is_none()) {
            return;
        }
        let (done, mapped) = mpsc::channel();
        let may_read_files = self.settings.may_read_files;
        let _ = thread::Builder::new().spawn(move || {
            source_map::apply(&mut frames, may_read_files);
            done.send(frames)
        });
        if let Ok(frames) = mapped.recv_timeout(LONGEST_MAPPING) {
            self.send(LAST_STACK, flags, &Text::of(&frames));
        }
    }

    fn report_fault(&self, isolate: Isolate, fault: &Fault) {
        let send = |native: &NativeStack, frames: &[JsFrame], is_final| {
            let mut text = Text::new();
            for frame in native.frames() {
                text.push_native(frame);
            }
            for frame in frames {
                text.push_javascript(frame);
            }
            self.send(LAST_STACK, StackFlags { is_final, ..IN_NATIVE_CODE }, &text);
        };
        // These two steps allocate nothing, since the allocator may be where the fault is.
        let mut native = NativeStack::at(fault.address);
        send(&native, &[], false);
        native.unwind(fault);
        if !native.may_allocate() {
            send(&native, &[], true);
            return;
        }
        send(&native, &[], false);

        let mut frames = Vec::new();
        if fault.on_javascript_thread {
            let mut earlier = self.heap.take_frames();
            let heap_was_filling = fault.is_abort && !earlier.is_empty();
            if heap_was_filling {
                let send =
                    |frames: &[JsFrame]| self.send(LAST_STACK, HEAP_FILLING, &Text::of(frames));
                self.map_frames(&mut earlier, send);
                send(&earlier);
            }
            // With a full heap, asking V8 would only have it collect and give up again.
            let heap_is_full = heap_was_filling && self.heap.just_collected();
            if !heap_is_full {
                isolate.lift_stack_limit();
                frames = self.user_frames(isolate);
                self.map_frames(&mut frames, |frames| send(&native, frames, false));
                send(&native, &frames, false);
            }
        }
        native.name_symbols();
        send(&native, &frames, true);
    }
}
