use std::cell::{Cell, RefCell};
use std::rc::Rc;

use napi::bindgen_prelude::{BufferSlice, Function};
use napi::{Env, Result};
use napi_derive::napi;

use super::host::failure;
use super::waker::Waker;
use super::{Closure, into_buffer, with_message};
use crate::micros_from_ms;
use crate::process::now;
use crate::transport::{Body, Frame, Inbox, Kind};
use crate::worker::{Endpoint, Next};

#[napi]
pub struct Channel {
    endpoint: Rc<RefCell<Endpoint>>,
    waker: Waker,
    parcel: Rc<Cell<Option<Body>>>,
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
    let endpoint = endpoint.map_err(failure)?.map(|endpoint| Rc::new(RefCell::new(endpoint)));
    Ok(endpoint.map(|endpoint| Channel { endpoint, waker, parcel: Rc::default() }))
}

/// Node-API refuses whatever might run JavaScript once the thread is being terminated.
fn termination_probe(env: Env) -> Box<dyn Fn() -> bool> {
    Box::new(move || env.create_uint32(0).and_then(|zero| env.strict_equals(zero, zero)).is_err())
}

#[napi]
impl Channel {
    #[napi(catch_unwind)]
    pub fn await_init<'env>(&self, env: &'env Env) -> Result<Option<BufferSlice<'env>>> {
        self.endpoint.borrow_mut().await_init().map(|body| into_buffer(env, body)).transpose()
    }

    /// The closure takes the inbox and whether this is a new turn. It returns 0 to sleep, 1 to ask
    /// again after a turn, and 2 if the inbox now holds a record.
    #[napi(catch_unwind)]
    pub fn reader<'env>(&self, env: &'env Env) -> Closure<'env, u32> {
        let (endpoint, parcel) = (self.endpoint.clone(), self.parcel.clone());
        env.create_function_from_closure("next", move |call| {
            let (mut inbox, new_turn) = (call.get::<BufferSlice<'_>>(0)?, call.get(1)?);
            let Frame { header, body } = match endpoint.borrow_mut().next(new_turn) {
                Next::Asleep => return Ok(0),
                Next::Later => return Ok(1),
                Next::Frame(frame) => frame,
            };
            let arg = match header.kind {
                // JavaScript gets the milliseconds left, capped at what its timers take.
                Kind::Shutdown => (header.arg.saturating_sub(now()) / 1000).min(i32::MAX as u64),
                _ => header.arg,
            };
            let kind_and_flags = header.kind as u32 | u32::from(header.flags) << 8;
            parcel.set(Inbox::new(&mut inbox).push([kind_and_flags, header.id, arg as u32], body));
            Ok(2)
        })
    }

    #[napi(catch_unwind)]
    pub fn take_parcel<'env>(&self, env: &'env Env) -> Result<BufferSlice<'env>> {
        into_buffer(env, self.parcel.take().unwrap_or_default())
    }

    /// The closure takes a kind, an id and a message. It blocks until the frame is written, and
    /// returns false if the channel is broken.
    #[napi(catch_unwind)]
    pub fn poster<'env>(&self, env: &'env Env) -> Closure<'env, bool> {
        let endpoint = self.endpoint.clone();
        env.create_function_from_closure("post", move |call| {
            let Some(kind) = Kind::from_byte(call.get(0)?) else { return Ok(false) };
            let id = call.get(1)?;
            with_message(&call, 2, |pieces| endpoint.borrow_mut().post(kind, id, pieces))
        })
    }

    #[napi(catch_unwind)]
    pub fn take_chime(&self) -> Option<i32> {
        self.endpoint.borrow_mut().take_chime()
    }

    #[napi(catch_unwind)]
    pub fn set_orphan_grace(&self, milliseconds: f64) {
        self.endpoint.borrow().set_orphan_grace(micros_from_ms(milliseconds));
    }

    #[napi(catch_unwind)]
    pub fn keep_alive(&self, env: &Env, wanted: bool) {
        self.waker.keep_alive(env, wanted);
    }
}
