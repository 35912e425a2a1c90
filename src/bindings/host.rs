use std::cell::RefCell;
use std::num::NonZero;
use std::rc::Rc;
use std::sync::Arc;

use napi::bindgen_prelude::{BufferSlice, Function};
use napi::{Env, Error, Result};
use napi_derive::napi;
use serde::Serialize;

use super::waker::Waker;
use super::{Closure, into_buffer, with_message};
use crate::micros_from_ms;
use crate::runtime::{Engine, Settings};
use crate::supervisor::{Command, GroupId, Request, Route};
use crate::transport::Body;

/// A call's terms come first in its buffer, as eight doubles: reading them there is far cheaper
/// than passing eight arguments.
const TERMS_BYTES: usize = 64;

/// Follows the affinity mask and, on Linux, the cgroup's quota.
#[napi(catch_unwind)]
#[cfg_attr(test, allow(dead_code))]
pub fn available_cores() -> u32 {
    std::thread::available_parallelism().map_or(1, NonZero::get) as u32
}

/// Empty once disposed of, so that descriptors do not wait for the garbage collector.
#[derive(Clone, Default)]
struct Slot(Rc<RefCell<Option<Arc<Engine>>>>);

impl Slot {
    fn with<T: Default>(&self, act: impl FnOnce(&Engine) -> T) -> T {
        self.0.borrow().as_deref().map(act).unwrap_or_default()
    }
}

#[napi]
pub struct Host {
    engine: Slot,
    waker: Waker,
}

#[napi]
impl Host {
    #[napi(constructor, catch_unwind)]
    pub fn new(
        env: &Env,
        settings: String,
        init: &[u8],
        wake: Function<'_, (), ()>,
    ) -> Result<Self> {
        let settings: Settings = serde_json::from_str(&settings).map_err(failure)?;
        let waker = Waker::new(env, wake)?;
        let for_engine = waker.clone();
        let host = Self { engine: Slot::default(), waker };
        let wake = Box::new(move || for_engine.wake());
        let engine = Engine::start(settings, Body::copy_of(init), wake).map_err(failure)?;
        host.engine.0.replace(Some(engine));
        Ok(host)
    }

    #[napi(catch_unwind)]
    pub fn open(&self, group: u32, args: Vec<String>, predecessor: Option<u32>) {
        self.engine.with(|engine| engine.open(group, args, predecessor));
    }

    /// The closure takes a message. It returns the call's id, or 0 if its group takes no more.
    #[napi(catch_unwind)]
    pub fn submitter<'env>(&self, env: &'env Env) -> Closure<'env, u32> {
        let slot = self.engine.clone();
        env.create_function_from_closure("submit", move |call| {
            let request = with_message(&call, 0, read_request)?;
            let id = request.and_then(|(to, request)| slot.with(|core| core.submit(to, request)));
            Ok(id.unwrap_or(0))
        })
    }

    /// The closure takes the inbox and whether it may wait. It returns the length of the records,
    /// plus 1 if the caller must poll again unprompted.
    #[napi(catch_unwind)]
    pub fn poller<'env>(&self, env: &'env Env) -> Closure<'env, u32> {
        let slot = self.engine.clone();
        env.create_function_from_closure("poll", move |call| {
            let (mut inbox, may_wait) = (call.get::<BufferSlice<'_>>(0)?, call.get(1)?);
            let (length, again) = slot.with(|engine| engine.poll(&mut inbox, may_wait));
            Ok(length as u32 + u32::from(again))
        })
    }

    #[napi(catch_unwind)]
    pub fn take_parcel<'env>(&self, env: &'env Env) -> Result<BufferSlice<'env>> {
        into_buffer(env, self.engine.with(Engine::take_parcel).unwrap_or_default())
    }

    #[napi(catch_unwind)]
    pub fn take_chime(&self) -> Option<i32> {
        self.engine.with(Engine::take_chime)
    }

    #[napi(catch_unwind)]
    pub fn start(&self, group: u32, task: u32) -> bool {
        self.command(group, Command::Start(task))
    }

    #[napi(catch_unwind)]
    pub fn renew(&self, group: u32, task: u32, forgive: bool, slot: Option<u32>) -> bool {
        self.command(group, Command::Renew { task, forgive, slot: slot.map(|slot| slot as usize) })
    }

    #[napi(catch_unwind)]
    pub fn close(&self, group: u32, drain: bool) {
        self.command(group, Command::Close { drain });
    }

    #[napi(catch_unwind)]
    pub fn cancel(&self, group: u32, call: u32) {
        self.command(group, Command::Cancel(call));
    }

    #[napi(catch_unwind)]
    pub fn credit(&self, group: u32, call: u32, items: u32) {
        self.command(group, Command::Credit(call, items));
    }

    #[napi(catch_unwind)]
    pub fn status(&self, group: u32) -> Option<String> {
        self.engine.with(|engine| json(engine.inspect(|supervisor| supervisor.status(group))??))
    }

    #[napi(catch_unwind)]
    pub fn snapshot(&self, group: u32) -> Option<String> {
        self.engine.with(|engine| json(engine.inspect(|supervisor| supervisor.snapshot(group))??))
    }

    #[napi(catch_unwind)]
    pub fn stderr_tail(&self, group: u32) -> Option<String> {
        self.engine.with(|engine| engine.stderr_tail(group))
    }

    #[napi(catch_unwind)]
    pub fn forget(&self, group: u32) {
        self.engine.with(|engine| engine.forget(group));
    }

    #[napi(catch_unwind)]
    pub fn pause_output(&self, stderr: bool, paused: bool) {
        self.engine.with(|engine| engine.pause_output(stderr, paused));
    }

    #[napi(catch_unwind)]
    pub fn thread_started(&self, generation: i64) {
        self.engine.with(|engine| engine.thread_started(generation as u64));
    }

    #[napi(catch_unwind)]
    pub fn thread_ended(
        &self,
        generation: i64,
        code: i64,
        out_of_memory: bool,
        error: Option<String>,
    ) {
        self.engine
            .with(|engine| engine.thread_ended(generation as u64, code, out_of_memory, error));
    }

    #[napi(catch_unwind)]
    pub fn keep_alive(&self, env: &Env, wanted: bool) {
        self.waker.keep_alive(env, wanted);
    }

    #[napi(catch_unwind)]
    pub fn dispose(&mut self) {
        if let Some(engine) = self.engine.0.take() {
            engine.abandon();
        }
        self.waker.release();
    }

    fn command(&self, group: u32, command: Command) -> bool {
        self.engine.with(|engine| engine.command(group, command))
    }
}

/// Node finalizes every object when its environment ends, so a host thread that is terminated
/// takes its workers with it.
impl Drop for Host {
    fn drop(&mut self) {
        self.dispose();
    }
}

fn read_request(pieces: &mut [&[u8]]) -> Option<(GroupId, Request)> {
    let (terms, head) = pieces[0].split_first_chunk::<TERMS_BYTES>()?;
    pieces[0] = head;
    let (terms, _) = terms.as_chunks();
    let [group, flags, route, priority, timeout, max_attempts, resend_unstarted, earlier] =
        std::array::from_fn(|index| f64::from_le_bytes(terms[index]));
    let request = Request {
        payload: Arc::new(Body::joining(pieces)),
        flags: flags as u8,
        route: match route as i64 {
            0 => Route::Any,
            hash @ 1.. => Route::Affinity((hash - 1) as u32),
            slot => Route::Slot((-slot - 1) as usize),
        },
        priority,
        timeout: micros_from_ms(timeout),
        max_attempts: max_attempts as u32,
        resend_unstarted: resend_unstarted != 0.0,
        earlier_attempts: (earlier >= 0.0).then_some(earlier as u32),
    };
    Some((group as GroupId, request))
}

fn json(value: impl Serialize) -> Option<String> {
    serde_json::to_string(&value).ok()
}

pub fn failure(error: impl ToString) -> Error {
    Error::from_reason(error.to_string())
}
