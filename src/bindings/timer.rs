//! A one-shot timer for programs that have mocked JavaScript's timers. A thread sleeps for the
//! delay and then schedules the callback. Clearing the timer ends that thread early.

use std::sync::mpsc::{RecvTimeoutError, Sender, channel};
use std::thread;
use std::time::Duration;

use napi::bindgen_prelude::Function;
use napi::{Env, Result};
use napi_derive::napi;

use super::failure;
use super::waker::Waker;

#[napi]
pub struct NativeTimer {
    waker: Waker,
    /// Dropping this ends the sleeping thread.
    sleeping: Option<Sender<()>>,
}

#[napi]
impl NativeTimer {
    /// The callback must call `clear`, and keep the timer from being collected until then.
    #[napi(constructor, catch_unwind)]
    pub fn new(
        env: &Env,
        milliseconds: u32,
        #[napi(ts_arg_type = "() => void")] callback: Function<'_, (), ()>,
    ) -> Result<Self> {
        let mut timer = Self { waker: Waker::new(env, callback)?, sleeping: None };
        timer.waker.keep_alive(env, true);
        if milliseconds == 0 {
            timer.waker.wake();
            return Ok(timer);
        }
        let (sleeping, cleared) = channel();
        let waker = timer.waker.clone();
        let sleep = move || {
            let span = Duration::from_millis(milliseconds.into());
            if cleared.recv_timeout(span) == Err(RecvTimeoutError::Timeout) {
                waker.wake();
            }
        };
        thread::Builder::new().stack_size(64 << 10).spawn(sleep).map_err(failure)?;
        timer.sleeping = Some(sleeping);
        Ok(timer)
    }

    #[napi(catch_unwind)]
    pub fn unref(&self, env: &Env) {
        self.waker.keep_alive(env, false);
    }

    #[napi(catch_unwind)]
    pub fn clear(&mut self) {
        self.sleeping = None;
        self.waker.release();
    }
}

impl Drop for NativeTimer {
    fn drop(&mut self) {
        self.clear();
    }
}
