//! Drives the supervisor: feeds in what workers write and how they end, and carries out its actions.
//!
//! An [`Engine`] is one supervisor and its channels behind one lock. The JavaScript thread takes
//! the lock to send and to collect replies, so the common path wakes no other thread. One tokio
//! thread, shared by all engines, takes it for the rest: spawning, exits, output and deadlines.

mod actions;
mod engine;
mod generation;
mod link;
mod outbox;
mod output;
mod peer;
mod polling;
mod relay;
mod threads;
mod timer;

use std::sync::Mutex;
use std::{io, thread};

pub use engine::{Engine, Settings};
pub use threads::claim_ticket;
use tokio::runtime::{Builder, Handle};

use crate::lock;

/// Starts the shared thread on first use. A failure is not remembered: descriptors may free up.
fn reactor() -> io::Result<Handle> {
    static REACTOR: Mutex<Option<Handle>> = Mutex::new(None);
    let mut reactor = lock(&REACTOR);
    if let Some(handle) = &*reactor {
        return Ok(handle.clone());
    }
    let runtime = Builder::new_current_thread().enable_all().build()?;
    let handle = runtime.handle().clone();
    let run = move || runtime.block_on(std::future::pending::<()>());
    thread::Builder::new().name("sturdy-workers".into()).spawn(run)?;
    Ok(reactor.insert(handle).clone())
}
