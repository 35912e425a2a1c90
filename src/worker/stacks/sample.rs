//! Answers a request for the stack, on the watcher thread.
//!
//! It asks V8 for an interrupt, and wakes the event loop. An interrupt that finds the user's code
//! gives the stack. A turn of the loop shows that the loop is not blocked. If the thread has had its
//! chance and neither comes, it is in native code.

use std::ffi::c_void;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Condvar, Mutex, PoisonError};
use std::thread;
use std::time::{Duration, Instant};

use super::text::Text;
use super::v8::JsFrame;
use super::{Capture, with_current};
use crate::lock;
use crate::process::Driver;
use crate::transport::{Activity, LAST_STACK, StackFlags};

/// An event loop that has no turn for this long is blocked.
const PATIENCE: Duration = Duration::from_millis(25);
/// For a thread that gets no core. The host has stopped waiting by then.
const LONGEST_WAIT: Duration = Duration::from_secs(1);
const LOOK_EVERY: Duration = Duration::from_micros(500);

#[derive(Default)]
pub struct Sampler {
    state: Mutex<State>,
    taken: Condvar,
    loop_turned: AtomicBool,
}

#[derive(Default)]
enum State {
    #[default]
    Unwanted,
    Wanted(Afterwards),
    Taken(Vec<JsFrame>),
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Afterwards {
    GoOn,
    /// The process is about to be killed, and must do nothing in the time that this has won it.
    Stop,
}

impl Sampler {
    fn await_frames(&self) -> Option<Vec<JsFrame>> {
        let pending = |state: &mut State| !matches!(state, State::Taken(_));
        let waited = self.taken.wait_timeout_while(lock(&self.state), LOOK_EVERY, pending);
        let (mut state, _) = waited.unwrap_or_else(PoisonError::into_inner);
        let State::Taken(frames) = &mut *state else { return None };
        let frames = std::mem::take(frames);
        *state = State::Unwanted;
        Some(frames)
    }
}

extern "C" fn on_interrupt(_: *mut c_void, _: *mut c_void) {
    with_current(|capture| {
        let sampler = &capture.sampler;
        let State::Wanted(afterwards) = *lock(&sampler.state) else { return };
        let Some(isolate) = capture.isolate() else { return };
        let frames = capture.all_frames(isolate);
        *lock(&sampler.state) = State::Taken(frames);
        sampler.taken.notify_one();
        if afterwards == Afterwards::Stop {
            loop {
                thread::park();
            }
        }
    });
}

impl Capture {
    pub(in crate::worker) fn note_turn(&self) {
        self.sampler.loop_turned.store(true, Relaxed);
    }

    pub(in crate::worker) fn answer(&self, request: u32, wake_event_loop: &dyn Fn()) {
        let is_last = request == LAST_STACK;
        let stops = is_last && self.driver == Driver::Process;
        let sampler = &self.sampler;
        *lock(&sampler.state) =
            State::Wanted(if stops { Afterwards::Stop } else { Afterwards::GoOn });
        sampler.loop_turned.store(false, Relaxed);
        // The lock keeps the isolate from ending meanwhile.
        let can_interrupt = lock(&self.isolate).inspect(|it| it.interrupt(on_interrupt)).is_some();
        wake_event_loop();

        let (began, progress) = (Instant::now(), self.thread.follow());
        let activity = if can_interrupt { Activity::Native } else { Activity::Unknown };
        let (mut flags, mut text) = (StackFlags { activity, ..StackFlags::default() }, Text::new());
        let mut in_user_code = false;
        loop {
            // Read first: an interrupt comes before the turn, so its frames are there by then.
            flags.loop_turned = sampler.loop_turned.load(Relaxed);
            if let Some(frames) = sampler.await_frames() {
                flags.activity = Activity::JavaScript;
                let innermost = frames.iter().find(|frame| !frame.file.starts_with("node:"));
                in_user_code = innermost.is_some_and(|frame| !self.is_own(frame));
                let mut frames = self.keep_users(frames);
                self.map_frames(&mut frames, |frames| self.send(request, flags, &Text::of(frames)));
                text = Text::of(&frames);
                if !frames.is_empty() {
                    self.send(request, flags, &text);
                } else if is_last {
                    flags.activity = Activity::Idle;
                }
                if is_last {
                    break;
                }
            }
            let waited = began.elapsed();
            if flags.loop_turned || (waited >= PATIENCE && progress.has_had_its_chance()) {
                break;
            }
            if waited >= LONGEST_WAIT {
                flags.activity = Activity::Unknown;
                break;
            }
        }
        // Such as the end of `startWorkerServer`, which runs on after the worker is ready.
        if flags.loop_turned && !in_user_code {
            (flags.activity, text) = (Activity::Idle, Text::new());
        }
        if flags.activity == Activity::Native {
            self.send(request, flags, &text);
            if stops && self.thread.stop_and_report() {
                return;
            }
            progress.frame().inspect(|frame| text.push_native(frame));
        }
        if !stops {
            *lock(&sampler.state) = State::Unwanted;
        }
        self.send(request, StackFlags { is_final: true, ..flags }, &text);
    }
}
