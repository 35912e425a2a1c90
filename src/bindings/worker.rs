//! The worker's side of the addon: its one [`NativeChannel`] to the host.
//!
//! The preload script attaches, blocks for the first frame, and from then on reads frames one at a
//! time until it is told to sleep. Writing a frame blocks, so whatever a worker has posted reaches
//! the host even if the worker dies in its next statement.

use std::cell::{Cell, RefCell};
use std::rc::Rc;

use napi::bindgen_prelude::{BufferSlice, Function};
use napi::{Env, Result};
use napi_derive::napi;

use super::waker::Waker;
use super::{
    Closure, LargeBody, OpenSegments, failure, hand_over, hand_over_in, segments_of, variant,
    with_message,
};
use crate::impossible::impossible;
use crate::process::now;
use crate::time::{MachineTime, Span};
use crate::transport::{Body, Frame, FrameKind, RecordBuffer, RecordHeader};
use crate::worker::{CaptureSettings, Endpoint, Next, Turn};

/// What a worker does after a read: sleep until it is woken, read again after a turn of the event
/// loop, or handle the frame that is now in its buffer.
#[cfg_attr(test, derive(ts_rs::TS), ts(repr(enum)))]
pub enum ReadStatus {
    Asleep = 0,
    Later = 1,
    Frame = 2,
}

#[napi]
pub struct NativeChannel {
    endpoint: Rc<RefCell<Endpoint>>,
    waker: Waker,
    large_body: Rc<Cell<Option<Body>>>,
}

/// Returns null if the address was not meant for this process or thread.
#[napi(catch_unwind)]
#[cfg_attr(test, allow(dead_code))]
pub fn attach(
    env: &Env,
    address: String,
    #[napi(ts_arg_type = "Driver")] driver: String,
    #[napi(ts_arg_type = "() => void")] wake: Function<'_, (), ()>,
) -> Result<Option<NativeChannel>> {
    let driver = variant(driver)?;
    let waker = Waker::new(env, wake)?;
    let for_watcher = waker.clone();
    let wake = Box::new(move || for_watcher.wake());
    let endpoint = Endpoint::attach(&address, driver, wake, termination_probe(*env));
    let endpoint = endpoint.map_err(failure)?.map(|endpoint| Rc::new(RefCell::new(endpoint)));
    Ok(endpoint.map(|endpoint| NativeChannel { endpoint, waker, large_body: Rc::default() }))
}

/// Node-API refuses whatever might run JavaScript once the thread is being terminated.
fn termination_probe(env: Env) -> Box<dyn Fn() -> bool> {
    Box::new(move || env.create_uint32(0).and_then(|zero| env.strict_equals(zero, zero)).is_err())
}

#[napi]
impl NativeChannel {
    /// Blocks until the first frame, and returns its body. Null if the host has gone.
    #[napi(catch_unwind)]
    pub fn await_init<'env>(
        &self,
        env: &'env Env,
    ) -> Result<Option<(BufferSlice<'env>, Option<OpenSegments>)>> {
        self.endpoint.borrow_mut().await_init().map(|body| hand_over(env, body)).transpose()
    }

    /// The closure puts the next frame in the buffer, after four words: its kind with its flags
    /// in the second byte, its id, its argument and its length.
    #[napi(catch_unwind, ts_return_type = "(buffer: Buffer, turn: Turn) => ReadStatus")]
    pub fn reader<'env>(&self, env: &'env Env) -> Closure<'env, u32> {
        let (endpoint, large_body) = (self.endpoint.clone(), self.large_body.clone());
        env.create_function_from_closure("next", move |call| {
            let mut buffer: BufferSlice<'_> = call.get(0)?;
            let new_turn = call.get::<u32>(1)? == Turn::New as u32;
            let turn = if new_turn { Turn::New } else { Turn::Same };
            let Frame { header, body } = match endpoint.borrow_mut().next(turn) {
                Next::Asleep => return Ok(ReadStatus::Asleep as u32),
                Next::Later => return Ok(ReadStatus::Later as u32),
                Next::Frame(frame) => frame,
            };
            let arg = if header.kind == FrameKind::Shutdown {
                // JavaScript gets the milliseconds left, capped at what its timers take.
                let time_left = MachineTime::from_micros(header.arg) - now();
                (time_left.as_micros() / 1000).min(i32::MAX as u64)
            } else {
                header.arg
            };
            let kind_and_flags = header.kind as u32 | u32::from(header.flags) << 8;
            let record = RecordHeader { kind: kind_and_flags, call: header.id, arg: arg as u32 };
            large_body.set(RecordBuffer::new(&mut buffer).push(record, body));
            Ok(ReadStatus::Frame as u32)
        })
    }

    /// The body of the last frame, if its length was `LARGE_BODY`.
    /// A number in place of a Buffer is the length of the body, which is then in `room`.
    #[napi(catch_unwind, ts_return_type = "[number | Buffer, OpenSegments | null]")]
    pub fn take_large_body<'env>(
        &self,
        env: &'env Env,
        mut room: BufferSlice<'_>,
    ) -> Result<LargeBody<'env>> {
        hand_over_in(env, self.large_body.take().unwrap_or_default(), &mut room)
    }

    /// The closure blocks until the frame is written, and returns true if the caller must then
    /// read frames without being woken.
    #[napi(
        catch_unwind,
        ts_return_type = "(kind: FrameKind, id: number, head: Uint8Array, length: number, tail?: Uint8Array[], segments?: string[]) => boolean"
    )]
    pub fn poster<'env>(&self, env: &'env Env) -> Closure<'env, bool> {
        let endpoint = self.endpoint.clone();
        env.create_function_from_closure("post", move |call| {
            let Some(kind) = FrameKind::from_byte(call.get(0)?) else {
                impossible!("JavaScript posts only the kinds of frame that the bridge names");
                return Ok(false);
            };
            let id = call.get(1)?;
            let segments = segments_of(&call, 2)?;
            with_message(&call, 2, |pieces| {
                let mut endpoint = endpoint.borrow_mut();
                endpoint.post_segments(&segments)
                    && endpoint.post(kind, id, pieces)
                    && endpoint.can_take_offer()
            })
        })
    }

    /// The wake pipe's descriptor, once. The caller must then read frames whenever it is readable.
    #[napi(catch_unwind)]
    pub fn take_wake_pipe(&self) -> Option<i32> {
        self.endpoint.borrow_mut().take_wake_pipe()
    }

    /// The policy at this worker's start. Changes come as frames.
    #[napi(catch_unwind, ts_return_type = "SignalPolicy")]
    pub fn first_signal_policy(&self) -> u32 {
        self.endpoint.borrow().first_signal_policy()
    }

    /// How long this worker may outlive its host.
    #[napi(catch_unwind)]
    pub fn set_orphan_grace(&self, milliseconds: f64) {
        self.endpoint.borrow().set_orphan_grace(Span::from_javascript(milliseconds));
    }

    /// Lets the host learn where this worker is. Frames in `ownFiles` are left out.
    #[napi(catch_unwind)]
    pub fn capture_stacks(
        &self,
        env: &Env,
        own_files: Vec<String>,
        heap_limit_bytes: f64,
        may_read_files: bool,
    ) -> Result<()> {
        let heap_limit = heap_limit_bytes as usize;
        let settings = CaptureSettings { own_files, heap_limit, may_read_files };
        self.endpoint.borrow().capture_stacks(env, settings)
    }

    #[napi(catch_unwind)]
    pub fn set_source_maps(&self, enabled: bool) {
        if let Some(capture) = self.endpoint.borrow().capture() {
            capture.set_source_maps(enabled);
        }
    }

    /// Sends the present stack as the place where this worker ends.
    #[napi(catch_unwind)]
    pub fn report_exit(&self) {
        if let Some(capture) = self.endpoint.borrow().capture() {
            capture.report_exit();
        }
    }

    /// Sets whether this channel keeps the event loop alive.
    #[napi(catch_unwind)]
    pub fn keep_alive(&self, env: &Env, wanted: bool) {
        self.waker.keep_alive(env, wanted);
    }
}
