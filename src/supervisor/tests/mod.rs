//! Tests of the supervisor, on a virtual clock.

mod cancelling;
mod closing;
mod crashes;
mod freezing;
mod host_calls;
mod input;
mod keys;
mod memory;
mod percentiles;
mod pools;
mod queueing;
mod recycling;
mod reloading;
mod restarts;
mod retries;
mod rig;
mod simulation;
mod stacks;
mod standby;
mod streams;
mod timeouts;
mod watchdog;
