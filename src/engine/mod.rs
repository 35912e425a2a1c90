//! An engine is the Rust side of one handle: a supervisor with its workers and their channels. It
//! feeds the supervisor what workers write and how they end, and carries out what it decides.
//!
//! All of that is behind one lock. The JavaScript thread takes the lock to send and to collect
//! replies, so the common path wakes no other thread. The I/O thread, which all engines share,
//! takes it for the rest: spawning, exits, output and deadlines.
//!
//! Start with [`api`], which has what JavaScript may ask, and [`state`], which passes work between
//! the supervisor and these parts:
//!
//! - [`worker_table`] is the table of generations, each a [`worker_io`] with a [`channel`].
//! - [`frames`] translates between frames and the supervisor's events and actions.
//! - [`polling`] decides which thread reads a channel, and wakes JavaScript.
//! - [`record_queue`] holds what waits for JavaScript.
//! - [`output`] routes stdout and stderr.
//! - [`host_guard`] keeps the kernel from killing the host for a worker's memory.
//! - [`transports`] tells of a fallback from shared memory to the socket.
//! - [`timer`] and [`worker_task`] are the tasks on the I/O thread. A worker's task begins with
//!   [`launch`], and [`exit`] reads how its process ended.

#![cfg_attr(not(test), deny(clippy::wildcard_enum_match_arm))]

mod api;
mod channel;
mod cpus;
mod exit;
mod frames;
mod host_guard;
mod io_thread;
mod launch;
mod output;
mod polling;
mod record_queue;
mod start_limit;
mod state;
mod stderr_copy;
mod threads;
mod timer;
mod trace;
mod transports;
mod wake_batch;
mod worker_io;
mod worker_table;
mod worker_task;

pub use api::{Engine, Settings};
pub use launch::GroupLaunch;
pub use output::OutputStream;
pub use polling::{Polled, Wait};
#[cfg(test)]
pub use record_queue::{EngineRecord, RecordKind};
pub use threads::{ThreadExit, claim_handles};
#[cfg(test)]
pub use transports::Transport;
