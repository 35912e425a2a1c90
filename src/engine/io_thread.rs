//! The one tokio thread of a host process. It runs the tasks of every engine, and never ends.

use std::sync::Mutex;
use std::{io, thread};

use tokio::runtime::{Builder, Handle};

use crate::lock;

/// Starts the thread on first use. A failure is not remembered: descriptors may free up.
pub fn handle() -> io::Result<Handle> {
    static RUNNING: Mutex<Option<Handle>> = Mutex::new(None);
    let mut running = lock(&RUNNING);
    if let Some(handle) = &*running {
        return Ok(handle.clone());
    }
    let executor = Builder::new_current_thread().enable_all().build()?;
    let handle = executor.handle().clone();
    let run = move || executor.block_on(std::future::pending::<()>());
    thread::Builder::new().name("sturdy-workers".into()).spawn(run)?;
    Ok(running.insert(handle).clone())
}
