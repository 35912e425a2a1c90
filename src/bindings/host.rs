//! The host's side of the addon: one [`NativeEngine`] for each worker, pool or runtime.
//!
//! Calls and commands go in through its methods. Everything that comes back is a record, which
//! JavaScript collects by polling: after each submitted call, when `wake` is called, and for as
//! long as a poll asks for another. After `dispose`, every method does nothing.

use std::cell::RefCell;
use std::rc::Rc;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use napi::bindgen_prelude::{BufferSlice, Function};
use napi::{Env, Result};
use napi_derive::napi;
use serde::Serialize;

use super::call_header::{NO_CALL, SubmittedCall, route_of};
use super::waker::Waker;
use super::{
    Closure, LargeBody, body_of, failure, hand_over_in, segments, segments_of, variant,
    with_message,
};
use crate::engine::{self, Engine, GroupLaunch, OutputStream, Polled, Settings, Wait};
use crate::supervisor::{CallSpec, Command, HostDeadlines, ReloadKind, Reservation};
use crate::time::Span;
use crate::transport::{Body, InputPart, SignalPolicy};

/// Set in a poll's result if the caller must poll again without being woken. The other bits are
/// the length of the records, which is a multiple of four.
pub const POLL_AGAIN: u32 = 1;

static HAS_BEEN_HOST: AtomicBool = AtomicBool::new(false);

/// Whether any thread of this process has made an engine.
#[napi(catch_unwind)]
#[cfg_attr(test, allow(dead_code))]
pub fn has_been_host() -> bool {
    HAS_BEEN_HOST.load(Relaxed)
}

#[napi(object, object_to_js = false)]
pub struct ThreadExit {
    pub code: i64,
    pub out_of_memory: bool,
    /// Why the thread never ran, if it did not.
    pub start_error: Option<String>,
}

/// Shared with the closures. Emptied by `dispose`, so that descriptors do not wait for the garbage
/// collector.
#[derive(Clone, Default)]
struct SharedEngine(Rc<RefCell<Option<Arc<Engine>>>>);

impl SharedEngine {
    fn with<T: Default>(&self, act: impl FnOnce(&Engine) -> T) -> T {
        self.0.borrow().as_deref().map(act).unwrap_or_default()
    }
}

#[napi]
pub struct NativeEngine {
    engine: SharedEngine,
    waker: Waker,
}

#[napi]
impl NativeEngine {
    /// `settings` is `EngineSettings` as JSON. `init` is the body of every worker's first frame.
    #[napi(constructor, catch_unwind)]
    pub fn new(
        env: &Env,
        settings: String,
        init: &[u8],
        init_segments: Option<Vec<String>>,
        #[napi(ts_arg_type = "() => void")] wake: Function<'_, (), ()>,
    ) -> Result<Self> {
        HAS_BEEN_HOST.store(true, Relaxed);
        let settings: Settings = serde_json::from_str(&settings).map_err(failure)?;
        let waker = Waker::new(env, wake)?;
        let for_engine = waker.clone();
        let host = Self { engine: SharedEngine::default(), waker };
        let wake = Box::new(move || for_engine.wake());
        let mut init = Body::copy_of(init);
        init.set_segments(segments::find_all(init_segments.unwrap_or_default())?);
        let engine = Engine::start(settings, init, wake).map_err(failure)?;
        host.engine.0.replace(Some(engine));
        Ok(host)
    }

    /// `programs` is a list of `Program` as JSON: none, or one for each slot.
    #[napi(catch_unwind)]
    pub fn open(
        &self,
        group: u32,
        args: Vec<String>,
        programs: String,
        predecessor: Option<u32>,
    ) -> Result<()> {
        let programs = serde_json::from_str(&programs).map_err(failure)?;
        self.engine.with(|engine| engine.open(group, GroupLaunch { args, programs }, predecessor));
        Ok(())
    }

    /// The closure takes a call header and a payload. It returns the call's id, or `NO_CALL` if its
    /// group takes no more.
    #[napi(
        catch_unwind,
        ts_return_type = "(head: Uint8Array, length: number, tail?: Uint8Array[], segments?: string[]) => number"
    )]
    pub fn submitter<'env>(&self, env: &'env Env) -> Closure<'env, u32> {
        let shared = self.engine.clone();
        env.create_function_from_closure("submit", move |call| {
            let segments = segments_of(&call, 0)?;
            let submitted = with_message(&call, 0, |pieces| SubmittedCall::read(pieces, segments))?;
            let Some(SubmittedCall { group, reserved_call, spec }) = submitted else {
                return Ok(NO_CALL);
            };
            let id = shared.with(|engine| match reserved_call {
                Some(call) => {
                    engine.supply(group, call, spec);
                    reserved_call
                }
                None => engine.submit(group, spec),
            });
            Ok(id.unwrap_or(NO_CALL))
        })
    }

    /// Returns the id for a call that is in middleware, or null if its group takes no more.
    #[napi(catch_unwind)]
    pub fn reserve(
        &self,
        group: u32,
        type_index: u8,
        bytes: f64,
        timeout_ms: f64,
        parent: Option<u32>,
    ) -> Option<u32> {
        let timeout = Span::from_javascript(timeout_ms);
        let reservation = Reservation { parent, type_index, bytes: bytes as usize, timeout };
        self.engine.with(|engine| engine.reserve(group, reservation))
    }

    /// Returns the id of a lease, or null if its group takes no more calls. A `leaseGranted` record
    /// or a rejection follows, and `cancel` releases it. The caller must poll soon.
    #[napi(catch_unwind)]
    pub fn acquire(
        &self,
        group: u32,
        #[napi(ts_arg_type = "RouteKind")] route_kind: u8,
        route_value: u32,
        priority: f64,
        timeout_ms: f64,
        is_needed: bool,
    ) -> Option<u32> {
        let spec = CallSpec {
            is_lease: true,
            is_needed,
            route: route_of(route_kind, route_value),
            priority,
            timeout: Span::from_javascript(timeout_ms),
            consumer_timeout: Span::FOREVER,
            max_attempts: 1,
            ..CallSpec::default()
        };
        self.engine.with(|engine| engine.submit(group, spec))
    }

    /// The closure passes on a part of a call's input, for the attempt that wanted it.
    #[napi(
        catch_unwind,
        ts_return_type = "(group: number, call: number, attempt: number, part: InputPart, head: Uint8Array, length: number, tail: Uint8Array[] | undefined, segments: string[] | undefined) => InputStatus"
    )]
    pub fn input_writer<'env>(&self, env: &'env Env) -> Closure<'env, u32> {
        let shared = self.engine.clone();
        env.create_function_from_closure("giveInput", move |call| {
            let (group, to) = (call.get(0)?, (call.get(1)?, call.get(2)?));
            let parts = [InputPart::Chunk, InputPart::End, InputPart::Error];
            let part =
                *parts.get(call.get::<u32>(3)? as usize).ok_or_else(|| failure("no such part"))?;
            let body = body_of(&call, 4)?;
            Ok(shared.with(|engine| engine.give_input(group, to, part, body)) as u32)
        })
    }

    /// The closure answers a call that a worker made to the host. It returns that worker if it is now
    /// behind with reading its answers.
    #[napi(
        catch_unwind,
        ts_return_type = "(group: number, id: number, threw: boolean, head: Uint8Array, length: number, tail: Uint8Array[] | undefined, segments: string[] | undefined) => number | null"
    )]
    pub fn answerer<'env>(&self, env: &'env Env) -> Closure<'env, Option<i64>> {
        let shared = self.engine.clone();
        env.create_function_from_closure("answer", move |call| {
            let (group, id, threw) = (call.get(0)?, call.get(1)?, call.get(2)?);
            let body = body_of(&call, 3)?;
            let behind = shared.with(|engine| engine.answer_host_call(group, id, threw, body));
            Ok(behind.map(|generation| generation as i64))
        })
    }

    /// The generation that made a host call, or null if that has ended.
    #[napi(catch_unwind)]
    pub fn caller_of(&self, group: u32, id: u32) -> Option<i64> {
        let caller = self.engine.with(|engine| engine.inspect(|it| it.caller_of(group, id))?);
        caller.map(|generation| generation as i64)
    }

    /// The closure fills the buffer with records. It returns their length, with the bit
    /// `POLL_AGAIN` set if the caller must poll again without being woken.
    #[napi(catch_unwind, ts_return_type = "(records: Buffer, wait: Wait) => number")]
    pub fn poller<'env>(&self, env: &'env Env) -> Closure<'env, u32> {
        let shared = self.engine.clone();
        env.create_function_from_closure("poll", move |call| {
            let mut records: BufferSlice<'_> = call.get(0)?;
            let may_wait = call.get::<u32>(1)? == Wait::Briefly as u32;
            let wait = if may_wait { Wait::Briefly } else { Wait::Never };
            let Polled { length, again } = shared.with(|engine| engine.poll(&mut records, wait));
            Ok(length as u32 | if again { POLL_AGAIN } else { 0 })
        })
    }

    /// The body of the next record whose length is `LARGE_BODY`.
    /// A number in place of a Buffer is the length of the body, which is then in `room`.
    #[napi(catch_unwind, ts_return_type = "[number | Buffer, OpenSegments | null]")]
    pub fn take_large_body<'env>(
        &self,
        env: &'env Env,
        mut room: BufferSlice<'_>,
    ) -> Result<LargeBody<'env>> {
        hand_over_in(env, self.engine.with(Engine::take_large_body).unwrap_or_default(), &mut room)
    }

    /// The wake pipe's descriptor, once. The caller must then poll whenever it is readable.
    #[napi(catch_unwind)]
    pub fn take_wake_pipe(&self) -> Option<i32> {
        self.engine.with(Engine::take_wake_pipe)
    }

    /// Returns false if the group is closing. Otherwise a `taskDone` record follows.
    #[napi(catch_unwind)]
    pub fn start(&self, group: u32, task: u32) -> bool {
        self.command(group, Command::Start(task))
    }

    /// Replaces the group's workers. Answers as `start` does.
    #[napi(catch_unwind)]
    pub fn reload(&self, group: u32, task: u32) -> bool {
        self.command(group, Command::Reload { task, kind: ReloadKind::Reload, slot: None })
    }

    /// Like `reload`, but it also clears the crash history, and may be limited to one slot.
    #[napi(catch_unwind)]
    pub fn restart(&self, group: u32, task: u32, slot: Option<u32>) -> bool {
        let slot = slot.map(|slot| slot as usize);
        self.command(group, Command::Reload { task, kind: ReloadKind::Restart, slot })
    }

    /// Returns false if the group is gone. Otherwise a `stacks` record follows.
    #[napi(catch_unwind)]
    pub fn stacks(&self, group: u32, task: u32) -> bool {
        self.command(group, Command::Stacks(task))
    }

    #[napi(catch_unwind)]
    pub fn close(&self, group: u32, #[napi(ts_arg_type = "CloseMode")] mode: String) -> Result<()> {
        self.command(group, Command::Close(variant(mode)?));
        Ok(())
    }

    /// Begins the group's part in the host's shutdown. A `close` is to follow.
    #[napi(catch_unwind)]
    pub fn shut_down(&self, group: u32, for_calls_ms: f64, for_workers_ms: f64) {
        let deadlines = HostDeadlines {
            for_calls: Span::from_javascript(for_calls_ms),
            for_workers: Span::from_javascript(for_workers_ms),
        };
        self.command(group, Command::HostShutdown(deadlines));
    }

    /// `thrown` is what a stream's consumer threw into it, encoded.
    #[napi(catch_unwind)]
    pub fn cancel(&self, group: u32, call: u32, thrown: Option<&[u8]>) {
        self.command(group, Command::Cancel { call, thrown: thrown.map(Body::copy_of) });
    }

    /// A stream's consumer waits for an item, so its timeout does not run.
    #[napi(catch_unwind)]
    pub fn note_consumer_waiting(&self, group: u32, call: u32) {
        self.command(group, Command::Consumer { call, waiting: true });
    }

    /// A stream's consumer has an item and wants no other yet, so its timeout starts again.
    #[napi(catch_unwind)]
    pub fn note_consumer_busy(&self, group: u32, call: u32) {
        self.command(group, Command::Consumer { call, waiting: false });
    }

    #[napi(catch_unwind)]
    pub fn needs_drain(&self, group: u32) -> bool {
        self.engine.with(|engine| engine.inspect(|it| it.needs_drain(group)).unwrap_or(false))
    }

    /// Lets a stream send this many more items.
    #[napi(catch_unwind)]
    pub fn credit(&self, group: u32, call: u32, items: u32) {
        self.command(group, Command::Credit(call, items));
    }

    /// A `Status` as JSON, or null once the group has closed.
    #[napi(catch_unwind)]
    pub fn status(&self, group: u32) -> Option<String> {
        self.engine.with(|engine| json(engine.inspect(|supervisor| supervisor.status(group))??))
    }

    /// A `RawSnapshot` as JSON, or null once the group has closed.
    #[napi(catch_unwind)]
    pub fn snapshot(&self, group: u32) -> Option<String> {
        self.engine.with(|engine| json(engine.inspect(|supervisor| supervisor.snapshot(group))??))
    }

    /// A `Transport` as JSON, or null once the engine has ended.
    #[napi(catch_unwind)]
    pub fn transport(&self, group: u32) -> Option<String> {
        self.engine.with(|engine| json(engine.transport(group)?))
    }

    #[napi(catch_unwind)]
    pub fn stderr_tail(&self, group: u32) -> Option<String> {
        self.engine.with(|engine| engine.stderr_tail(group))
    }

    /// What the workers of a worker or pool emit is kept until this is called.
    #[napi(catch_unwind)]
    pub fn release_early_messages(&self, group: u32) {
        self.engine.with(|engine| engine.release_early_messages(group));
    }

    /// Drops what was kept of a group that has closed.
    #[napi(catch_unwind)]
    pub fn forget(&self, group: u32) {
        self.engine.with(|engine| engine.forget(group));
    }

    #[napi(catch_unwind)]
    pub fn pause_output(&self, #[napi(ts_arg_type = "OutputStream")] stream: String) -> Result<()> {
        let stream: OutputStream = variant(stream)?;
        self.engine.with(|engine| engine.pause_output(stream));
        Ok(())
    }

    #[napi(catch_unwind)]
    pub fn resume_output(
        &self,
        #[napi(ts_arg_type = "OutputStream")] stream: String,
    ) -> Result<()> {
        let stream: OutputStream = variant(stream)?;
        self.engine.with(|engine| engine.resume_output(stream));
        Ok(())
    }

    #[napi(catch_unwind)]
    pub fn set_signal_policy(&self, #[napi(ts_arg_type = "SignalPolicy")] policy: u32) {
        let known = [SignalPolicy::Act, SignalPolicy::Wait, SignalPolicy::Ignore];
        if let Some(policy) = known.into_iter().find(|&known| known as u32 == policy) {
            self.engine.with(|engine| engine.set_signal_policy(policy));
        }
    }

    #[napi(catch_unwind)]
    pub fn answer_signalled(&self, generation: i64) {
        self.engine.with(|engine| engine.answer_signalled(generation as u64));
    }

    #[napi(catch_unwind)]
    pub fn thread_started(&self, generation: i64) {
        self.engine.with(|engine| engine.thread_started(generation as u64));
    }

    #[napi(catch_unwind)]
    pub fn thread_terminating(&self, generation: i64) {
        self.engine.with(|engine| engine.thread_terminating(generation as u64));
    }

    #[napi(catch_unwind)]
    pub fn thread_ended(&self, generation: i64, exit: ThreadExit) {
        let ThreadExit { code, out_of_memory, start_error } = exit;
        let exit = engine::ThreadExit { code, out_of_memory, spawn_error: start_error };
        self.engine.with(|engine| engine.thread_ended(generation as u64, exit));
    }

    /// Sets whether this engine keeps the event loop alive.
    #[napi(catch_unwind)]
    pub fn keep_alive(&self, env: &Env, wanted: bool) {
        self.waker.keep_alive(env, wanted);
    }

    #[napi(catch_unwind)]
    pub fn dispose(&mut self) {
        if let Some(engine) = self.engine.0.take() {
            engine.host_gone();
        }
        self.waker.release();
    }

    fn command(&self, group: u32, command: Command) -> bool {
        self.engine.with(|engine| engine.command(group, command))
    }
}

/// Node finalizes every object when its environment ends, so a host thread that is terminated
/// takes its workers with it.
impl Drop for NativeEngine {
    fn drop(&mut self) {
        self.dispose();
    }
}

fn json(value: impl Serialize) -> Option<String> {
    serde_json::to_string(&value).ok()
}
