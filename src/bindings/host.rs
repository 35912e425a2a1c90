use std::num::NonZero;
use std::sync::Arc;

use napi::bindgen_prelude::{BufferSlice, Function};
use napi::{Env, Error, Result};
use napi_derive::napi;
use serde::Serialize;

use super::waker::Waker;
use super::{into_buffer, pieces, prefix};
use crate::micros_from_ms;
use crate::runtime::{Engine, Settings};
use crate::supervisor::{Command, Request, Route};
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

#[napi]
pub struct Host {
    /// `None` once disposed of, so that descriptors do not wait for the garbage collector.
    engine: Option<Arc<Engine>>,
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
        let mut host = Self { engine: None, waker };
        let wake = Box::new(move || for_engine.wake());
        host.engine = Some(Engine::start(settings, Body::copy_of(init), wake).map_err(failure)?);
        Ok(host)
    }

    #[napi(catch_unwind)]
    pub fn open(&self, group: u32, args: Vec<String>, predecessor: Option<u32>) {
        self.with(|engine| engine.open(group, args, predecessor));
    }

    /// Returns the call's id, or 0 if its group takes no more calls.
    #[napi(catch_unwind)]
    pub fn submit(&self, head: &[u8], length: u32, tail: Option<Vec<&[u8]>>) -> u32 {
        let Some((terms, head)) = prefix(head, length).split_first_chunk::<TERMS_BYTES>() else {
            return 0;
        };
        let (terms, _) = terms.as_chunks();
        let [group, flags, route, priority, timeout, max_attempts, resend_unstarted, earlier] =
            std::array::from_fn(|index| f64::from_le_bytes(terms[index]));
        let payload = match tail {
            None => Body::copy_of(head),
            Some(tail) => Body::joining(&pieces(head, length, &tail)),
        };
        let request = Request {
            payload: Arc::new(payload),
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
        self.with(|engine| engine.submit(group as u32, request)).unwrap_or(0)
    }

    /// Returns the length of the records, plus 1 if the caller must poll again unprompted.
    #[napi(catch_unwind)]
    pub fn poll(&self, mut inbox: BufferSlice<'_>, may_wait: bool) -> u32 {
        let (length, again) = self.with(|engine| engine.poll(&mut inbox, may_wait));
        length as u32 + u32::from(again)
    }

    #[napi(catch_unwind)]
    pub fn take_parcel<'env>(&self, env: &'env Env) -> Result<BufferSlice<'env>> {
        into_buffer(env, self.with(Engine::take_parcel).unwrap_or_default())
    }

    #[napi(catch_unwind)]
    pub fn take_chime(&self) -> Option<i32> {
        self.with(Engine::take_chime)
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
        self.with(|engine| json(engine.inspect(|supervisor| supervisor.status(group))??))
    }

    #[napi(catch_unwind)]
    pub fn snapshot(&self, group: u32) -> Option<String> {
        self.with(|engine| json(engine.inspect(|supervisor| supervisor.snapshot(group))??))
    }

    #[napi(catch_unwind)]
    pub fn stderr_tail(&self, group: u32) -> Option<String> {
        self.with(|engine| engine.stderr_tail(group))
    }

    #[napi(catch_unwind)]
    pub fn forget(&self, group: u32) {
        self.with(|engine| engine.forget(group));
    }

    #[napi(catch_unwind)]
    pub fn pause_output(&self, stderr: bool, paused: bool) {
        self.with(|engine| engine.pause_output(stderr, paused));
    }

    #[napi(catch_unwind)]
    pub fn thread_started(&self, generation: i64) {
        self.with(|engine| engine.thread_started(generation as u64));
    }

    #[napi(catch_unwind)]
    pub fn thread_ended(
        &self,
        generation: i64,
        code: i64,
        out_of_memory: bool,
        error: Option<String>,
    ) {
        self.with(|engine| engine.thread_ended(generation as u64, code, out_of_memory, error));
    }

    #[napi(catch_unwind)]
    pub fn keep_alive(&self, env: &Env, wanted: bool) {
        self.waker.keep_alive(env, wanted);
    }

    #[napi(catch_unwind)]
    pub fn dispose(&mut self) {
        if let Some(engine) = self.engine.take() {
            engine.abandon();
        }
        self.waker.release();
    }

    fn command(&self, group: u32, command: Command) -> bool {
        self.with(|engine| engine.command(group, command))
    }

    fn with<T: Default>(&self, act: impl FnOnce(&Engine) -> T) -> T {
        self.engine.as_deref().map(act).unwrap_or_default()
    }
}

/// Node finalizes every object when its environment ends, so a host thread that is terminated
/// takes its workers with it.
impl Drop for Host {
    fn drop(&mut self) {
        self.dispose();
    }
}

fn json(value: impl Serialize) -> Option<String> {
    serde_json::to_string(&value).ok()
}

pub fn failure(error: impl ToString) -> Error {
    Error::from_reason(error.to_string())
}
