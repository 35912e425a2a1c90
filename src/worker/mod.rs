//! The worker's side of a channel. Its JavaScript thread reads and writes the rings itself; a
//! watcher thread listens to the socket, and so notices the host's death whatever that thread does.
//!
//! [`endpoint`] has what JavaScript calls. It takes frames from [`channel`], and lines them up in
//! [`pending`]. [`stacks`] tells the host where the worker is.

#![cfg_attr(not(test), deny(clippy::wildcard_enum_match_arm))]

mod channel;
mod endpoint;
mod pending;
mod socket;
mod stacks;
mod watcher;

pub use endpoint::{Endpoint, Next, Turn};
pub use stacks::CaptureSettings;
