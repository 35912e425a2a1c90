//! Decides which thread reads each channel, and how the JavaScript thread is woken.
//!
//! A worker with calls is *watched*: the JavaScript thread reads its ring itself, so a reply passes
//! through no other thread. The I/O thread reads the rest, and takes over from a JavaScript thread
//! that is blocked.
//!
//! While JavaScript is awake it has promised to poll, and nobody wakes it. To sleep, it first asks
//! each watched worker for a wake-up and then looks at the ring once more, so no reply is missed.

use super::cpus::has_spare_core;
use super::output::Output;
use super::worker_io::WorkerIo;
use super::worker_table::WorkerTable;
use crate::impossible::impossible;
use crate::process::WakeReceiver;
use crate::supervisor::{GenerationId, Supervisor};
use crate::time::{MachineTime, Span};
use crate::transport::{PollOutcome, PollPolicy, WakeBy, flags};

/// A JavaScript thread that has not polled for this long, with data waiting, is blocked. It is many
/// times `TURN`, so that a host which is merely busy keeps its channels.
const BLOCKED_AFTER: Span = Span::millis(20);

/// Whether a poll that finds nothing may wait for a reply.
#[derive(Clone, Copy, PartialEq, Eq)]
#[cfg_attr(test, derive(ts_rs::TS), ts(repr(enum)))]
pub enum Wait {
    Never = 0,
    Briefly = 1,
}

#[derive(Default)]
pub struct Polled {
    /// How many bytes of records the buffer now holds.
    pub length: usize,
    /// The caller must poll again without waiting to be woken.
    pub again: bool,
}

pub struct Polling {
    /// Schedules a poll on the JavaScript thread. `None` once that side is gone.
    waker: Option<Box<dyn Fn() + Send>>,
    /// Until JavaScript takes it.
    wake_receiver: Option<WakeReceiver>,
    /// How watched workers are to wake a sleeping JavaScript thread.
    wake_by: WakeBy,
    /// JavaScript will poll without being woken.
    awake: bool,
    /// It is late with that poll, so the I/O thread reads meanwhile.
    blocked: bool,
    last_poll: Option<MachineTime>,
    watched: Vec<GenerationId>,
    policy: PollPolicy,
}

/// Waking JavaScript.
impl Polling {
    pub fn new(waker: Box<dyn Fn() + Send>, wake_receiver: Option<WakeReceiver>) -> Self {
        Self {
            waker: Some(waker),
            wake_receiver,
            wake_by: WakeBy::Socket,
            awake: false,
            blocked: false,
            last_poll: None,
            watched: Vec::new(),
            policy: PollPolicy::default(),
        }
    }

    pub fn take_wake_pipe(&mut self) -> Option<i32> {
        let receiver = self.wake_receiver.take()?;
        self.wake_by = WakeBy::Pipe;
        Some(receiver.into_descriptor())
    }

    /// JavaScript has promised to poll soon.
    pub fn expect_poll(&mut self) {
        self.awake = true;
    }

    pub fn wake_javascript(&mut self) {
        if !self.awake
            && let Some(wake) = &self.waker
        {
            self.awake = true;
            wake();
        }
    }

    pub fn has_javascript(&self) -> bool {
        self.waker.is_some()
    }

    pub fn detach_javascript(&mut self) {
        self.waker = None;
        self.wake_receiver = None;
    }

    fn is_javascript_late(&self, now: MachineTime) -> bool {
        self.last_poll.is_none_or(|polled| now - polled > BLOCKED_AFTER)
    }
}

/// Who reads which channel.
impl Polling {
    pub fn watched(&self) -> &[GenerationId] {
        &self.watched
    }

    /// Before a call is sent. Only a ring can be watched.
    pub fn watch(&mut self, id: GenerationId, worker: &mut WorkerIo) {
        if !worker.is_watched() && worker.shares_memory() {
            worker.mark_watched();
            self.watched.push(id);
        }
        // JavaScript is about to read the ring itself, so the reply need not wake the I/O thread.
        let polls_soon = self.awake && !self.blocked;
        if polls_soon && worker.is_watched() && worker.wake_by() == WakeBy::Socket {
            worker.listen(WakeBy::Nothing);
        }
    }

    /// Leaves the channel to the I/O thread.
    pub fn unwatch(&mut self, id: GenerationId, worker: &mut WorkerIo) {
        if worker.is_watched() {
            worker.mark_unwatched();
            self.watched.retain(|&other| other != id);
        }
        if !worker.listen(WakeBy::Socket) {
            worker.wake_task();
        }
    }

    pub fn stop_watching(&mut self, workers: &mut WorkerTable) {
        self.awake = false;
        for (id, worker) in workers.iter_mut() {
            self.unwatch(id, worker);
        }
    }

    /// JavaScript does this before it sleeps, but the end of an abandoned call does not wake it.
    pub fn unwatch_idle(&mut self, workers: &mut WorkerTable, supervisor: &Supervisor) {
        if self.awake {
            return;
        }
        for (id, worker) in workers.iter_mut() {
            if worker.is_watched() && !supervisor.is_busy(worker.group(), id) {
                self.unwatch(id, worker);
            }
        }
    }

    /// For a worker whose data the I/O thread has found unread. It lasts until the next poll.
    pub fn take_over_if_blocked(&mut self, worker: &mut WorkerIo, now: MachineTime) {
        if self.is_javascript_late(now) {
            worker.hand_to_io_thread();
            self.blocked = true;
        }
    }
}

/// One turn of the JavaScript thread, in order.
impl Polling {
    pub fn begin_turn(&mut self, now: MachineTime, workers: &mut WorkerTable) {
        self.last_poll = Some(now);
        self.awake = true;
        self.blocked = false;
        for &id in &self.watched {
            let Some(worker) = workers.get_mut(id) else {
                impossible!("generation {id} is watched after its end");
                continue;
            };
            if worker.wake_by() != WakeBy::Nothing {
                worker.listen(WakeBy::Nothing);
            }
            worker.end_batch();
        }
    }

    pub fn begin_wait(&mut self, now: MachineTime) {
        self.policy.begin_wait(now);
    }

    /// Whether a short poll is likely to be cheaper than sleeping.
    pub fn pays(&self) -> bool {
        !self.watched.is_empty() && self.policy.favours_polling() && has_spare_core()
    }

    /// Each call tells its worker whether it may poll too.
    pub fn call_flags(&self) -> u8 {
        if has_spare_core() { flags::MAY_POLL } else { 0 }
    }

    pub fn learn(&mut self, outcome: PollOutcome) {
        self.policy.learn(outcome);
    }

    /// A worker that is in the middle of a frame, if a core is spare to wait for the rest.
    pub fn worker_to_follow<'a>(
        &self,
        workers: &'a WorkerTable,
        output: &Output,
    ) -> Option<&'a WorkerIo> {
        if !has_spare_core() {
            return None;
        }
        self.watched.iter().filter_map(|&id| workers.get(id)).find(|worker| {
            worker.channel().is_some_and(|channel| channel.is_mid_frame())
                && worker.is_readable(output)
        })
    }

    pub fn end_wait(&mut self, now: MachineTime) {
        self.policy.end_wait(now);
    }

    /// Asks busy workers for a wake-up. Returns false, and stays awake, if data came meanwhile.
    pub fn try_sleep(
        &mut self,
        workers: &mut WorkerTable,
        supervisor: &Supervisor,
        output: &Output,
    ) -> bool {
        let mut quiet = true;
        for index in (0..self.watched.len()).rev() {
            let id = self.watched[index];
            let Some(worker) = workers.get_mut(id) else {
                impossible!("generation {id} is watched after its end");
                continue;
            };
            if supervisor.is_busy(worker.group(), id) && worker.is_readable(output) {
                quiet &= worker.listen(self.wake_by);
            } else {
                self.unwatch(id, worker);
            }
        }
        self.awake = !quiet;
        quiet
    }
}
