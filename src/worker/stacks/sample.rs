//! Answers a request for the stack, on the watcher thread.
//!
//! It asks V8 for an interrupt, and wakes the event loop. An interrupt that finds the user's code
//! gives the stack. A turn of the loop shows that the loop is not blocked. If the thread has had its
//! chance and neither comes, it is in native code. That is all that a worker which lives on can tell:
//! finding the native frame would take a signal, whose handler can overwrite a small stack.

use std::ffi::c_void;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Condvar, Mutex, PoisonError};
use std::thread;
use std::time::{Duration, Instant};

use super::text::Text;
use super::v8::JsFrame;
use super::{Capture, with_current};
use crate::lock;
use crate::process::{self, Driver};
use crate::transport::{Activity, LAST_STACK, StackFlags};

/// An event loop that has no turn for this long is blocked.
const PATIENCE: Duration = Duration::from_millis(25);
/// For a thread that gets no core. The host has stopped waiting by then.
const LONGEST_WAIT: Duration = Duration::from_secs(1);
/// A turn of the event loop signals nobody, so the watcher looks for one. This is short beside
/// `PATIENCE`.
const LOOK_EVERY: Duration = Duration::from_micros(500);
/// An interrupt can land between two pieces of the user's code.
const MOST_INTERRUPTS: u32 = 12;
/// The watcher spins during a burst of interrupts, so a burst is a small part of `PATIENCE`.
const LONGEST_BURST: Duration = Duration::from_millis(2);

#[derive(Default)]
pub struct Sampler {
    state: Mutex<State>,
    taken: Condvar,
    loop_turned: AtomicBool,
    /// The process is about to be killed, and must do nothing in the time that this has won it.
    is_doomed: AtomicBool,
}

#[derive(Default)]
enum State {
    #[default]
    Unwanted,
    Wanted,
    Taken(Sample),
}

#[derive(Default)]
struct Sample {
    frames: Vec<JsFrame>,
    /// False if the user's code had only called this package, as it does to start the server.
    in_user_code: bool,
}

impl Sampler {
    fn await_sample(&self) -> Option<Sample> {
        let pending = |state: &mut State| !matches!(state, State::Taken(_));
        let waited = self.taken.wait_timeout_while(lock(&self.state), LOOK_EVERY, pending);
        let (mut state, _) = waited.unwrap_or_else(PoisonError::into_inner);
        let State::Taken(sample) = &mut *state else { return None };
        let sample = std::mem::take(sample);
        *state = State::Unwanted;
        Some(sample)
    }

    fn has_sample(&self) -> bool {
        matches!(*lock(&self.state), State::Taken(_))
    }

    fn stop_if_doomed(&self) {
        while self.is_doomed.load(Relaxed) {
            thread::park();
        }
    }
}

extern "C" fn on_interrupt(_: *mut c_void, _: *mut c_void) {
    with_current(|capture| {
        let sampler = &capture.sampler;
        let is_wanted = matches!(*lock(&sampler.state), State::Wanted);
        if !is_wanted {
            return;
        }
        let Some(isolate) = capture.isolate() else { return };
        let frames = capture.all_frames(isolate);
        let innermost = frames.iter().find(|frame| !frame.file.starts_with("node:"));
        let in_user_code = innermost.is_some_and(|frame| !capture.is_own(frame));
        let frames = capture.keep_users(frames);
        let is_enough = !frames.is_empty();
        *lock(&sampler.state) = State::Taken(Sample { frames, in_user_code });
        sampler.taken.notify_one();
        if is_enough {
            sampler.stop_if_doomed();
        }
    });
}

impl Capture {
    /// For the JavaScript thread, before it takes frames in a turn of its event loop.
    pub(in crate::worker) fn note_turn(&self) {
        self.sampler.loop_turned.store(true, Relaxed);
        self.sampler.stop_if_doomed();
    }

    /// `wake` stands in for the wake-ups that the watcher does not pass on meanwhile.
    pub(in crate::worker) fn answer(&self, request: u32, wake: &dyn Fn()) {
        let (sampler, is_last) = (&self.sampler, request == LAST_STACK);
        let is_doomed = is_last && self.driver == Driver::Process;
        sampler.loop_turned.store(false, Relaxed);
        sampler.is_doomed.store(is_doomed, Relaxed);

        let (mut flags, mut text) = (StackFlags::default(), Text::new());
        let (mut interrupts, mut in_user_code) = (1, false);
        flags.activity = self.interrupt();
        let (began, mut may_ask_for_time) = (Instant::now(), !is_last);
        let (mut since, mut progress) = (began, self.thread.follow());
        loop {
            wake();
            // Read first: an interrupt comes before the turn, so its frames are there by then.
            flags.loop_turned = sampler.loop_turned.load(Relaxed);
            match sampler.await_sample() {
                Some(Sample { frames, .. })
                    if frames.is_empty() && interrupts < MOST_INTERRUPTS =>
                {
                    interrupts += 1;
                    flags.activity =
                        if interrupts > 3 { self.interrupt_in_burst() } else { self.interrupt() };
                    (since, progress) = (Instant::now(), self.thread.follow());
                }
                Some(mut sample) => {
                    (flags.activity, in_user_code) = (Activity::JavaScript, sample.in_user_code);
                    let send = |frames: &[JsFrame]| self.send(request, flags, &Text::of(frames));
                    self.map_frames(&mut sample.frames, send);
                    text = Text::of(&sample.frames);
                    if is_last {
                        break;
                    }
                    self.send(request, flags, &text);
                }
                None => {}
            }
            let is_reading = self.is_reading_frames.load(Relaxed);
            if is_reading && may_ask_for_time && began.elapsed() >= PATIENCE {
                // An answer without frames makes the host wait a little longer with its rejections.
                let flags = StackFlags { activity: Activity::JavaScript, ..StackFlags::default() };
                self.send(request, flags, &text);
                may_ask_for_time = false;
            }
            if is_reading || sampler.has_sample() {
                (since, progress) = (Instant::now(), self.thread.follow());
            }
            if flags.loop_turned || (since.elapsed() >= PATIENCE && progress.has_had_its_chance()) {
                break;
            }
            if began.elapsed() >= LONGEST_WAIT {
                flags.activity = Activity::Unknown;
                break;
            }
        }
        *lock(&sampler.state) = State::Unwanted;
        if flags.loop_turned && !in_user_code {
            (flags.activity, text) = (Activity::Idle, Text::new());
        }
        if flags.activity == Activity::Native && is_doomed {
            self.send(request, flags, &text);
            if process::stop_and_report() {
                return;
            }
        }
        self.send(request, StackFlags { is_final: true, ..flags }, &text);
    }

    /// In a loop that does little but `await`, nearly every interrupt is taken just before the user's
    /// function resumes. One that is asked for as the last one ends is taken inside it.
    fn interrupt_in_burst(&self) -> Activity {
        let (began, state) = (Instant::now(), &self.sampler.state);
        let is_empty = |state: &State| matches!(state, State::Taken(it) if it.frames.is_empty());
        let (mut activity, mut delay) = (self.interrupt(), 0);
        while began.elapsed() < LONGEST_BURST {
            if state.try_lock().is_ok_and(|state| is_empty(&state)) {
                delay = (delay + 1) % 16;
                for _ in 0..delay {
                    std::hint::spin_loop();
                }
                activity = self.interrupt();
            }
        }
        activity
    }

    /// Returns what it means if the interrupt does not come.
    fn interrupt(&self) -> Activity {
        *lock(&self.sampler.state) = State::Wanted;
        // The lock keeps the isolate from ending meanwhile.
        let locked = lock(&self.isolate);
        let Some(isolate) = *locked else { return Activity::Unknown };
        isolate.interrupt(on_interrupt);
        Activity::Native
    }
}
