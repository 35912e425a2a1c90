use napi::bindgen_prelude::{BufferSlice, Function};
use napi::{Env, Result};
use napi_derive::napi;

use super::host::failure;
use super::waker::Waker;
use super::{into_buffer, pieces, prefix};
use crate::micros_from_ms;
use crate::process::now;
use crate::transport::{Body, Frame, Inbox, Kind};
use crate::worker::{Endpoint, Next};

#[napi]
pub struct Channel {
    endpoint: Endpoint,
    waker: Waker,
    parcel: Option<Body>,
}

/// Returns null if the address was not meant for this process or thread.
#[napi(catch_unwind)]
#[cfg_attr(test, allow(dead_code))]
pub fn attach(
    env: &Env,
    address: String,
    in_thread: bool,
    wake: Function<'_, (), ()>,
) -> Result<Option<Channel>> {
    let waker = Waker::new(env, wake)?;
    let for_watcher = waker.clone();
    let wake = Box::new(move || for_watcher.wake());
    let endpoint = Endpoint::attach(&address, in_thread, wake, termination_probe(*env));
    Ok(endpoint.map_err(failure)?.map(|endpoint| Channel { endpoint, waker, parcel: None }))
}

/// Node-API refuses whatever might run JavaScript once the thread is being terminated.
fn termination_probe(env: Env) -> Box<dyn Fn() -> bool> {
    Box::new(move || env.create_uint32(0).and_then(|zero| env.strict_equals(zero, zero)).is_err())
}

#[napi]
impl Channel {
    #[napi(catch_unwind)]
    pub fn await_init<'env>(&mut self, env: &'env Env) -> Result<Option<BufferSlice<'env>>> {
        self.endpoint.await_init().map(|body| into_buffer(env, body)).transpose()
    }

    /// Returns 0 to sleep, 1 to ask again after a turn, and 2 if `inbox` now holds a record.
    #[napi(catch_unwind, js_name = "next")]
    pub fn next_record(&mut self, mut inbox: BufferSlice<'_>, new_turn: bool) -> u32 {
        let Frame { header, body } = match self.endpoint.next(new_turn) {
            Next::Asleep => return 0,
            Next::Later => return 1,
            Next::Frame(frame) => frame,
        };
        let arg = match header.kind {
            // JavaScript gets the milliseconds left, capped at what its timers take.
            Kind::Shutdown => (header.arg.saturating_sub(now()) / 1000).min(i32::MAX as u64),
            _ => header.arg,
        };
        let kind_and_flags = header.kind as u32 | u32::from(header.flags) << 8;
        self.parcel = Inbox::new(&mut inbox).push([kind_and_flags, header.id, arg as u32], body);
        2
    }

    #[napi(catch_unwind)]
    pub fn take_parcel<'env>(&mut self, env: &'env Env) -> Result<BufferSlice<'env>> {
        into_buffer(env, self.parcel.take().unwrap_or_default())
    }

    /// Blocks until the frame is written. Returns false if the channel is broken.
    #[napi(catch_unwind)]
    pub fn post(
        &mut self,
        kind: u32,
        id: u32,
        head: &[u8],
        length: u32,
        tail: Option<Vec<&[u8]>>,
    ) -> bool {
        let Some(kind) = Kind::from_byte(kind as u8) else { return false };
        match tail {
            None => self.endpoint.post(kind, id, &[prefix(head, length)]),
            Some(tail) => self.endpoint.post(kind, id, &pieces(head, length, &tail)),
        }
    }

    #[napi(catch_unwind)]
    pub fn take_chime(&mut self) -> Option<i32> {
        self.endpoint.take_chime()
    }

    #[napi(catch_unwind)]
    pub fn set_orphan_grace(&self, milliseconds: f64) {
        self.endpoint.set_orphan_grace(micros_from_ms(milliseconds));
    }

    #[napi(catch_unwind)]
    pub fn keep_alive(&self, env: &Env, wanted: bool) {
        self.waker.keep_alive(env, wanted);
    }
}
