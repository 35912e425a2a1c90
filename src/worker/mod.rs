//! The worker's side of a channel. Its JavaScript thread reads and writes the rings itself; a
//! watcher thread listens to the socket, and so notices the host's death whatever that thread does.

mod endpoint;
mod mailbox;
mod watcher;
mod wire;

pub use endpoint::{Endpoint, Next};
