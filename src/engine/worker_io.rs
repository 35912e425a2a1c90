//! What the engine keeps of one generation: its channel, its output, and whether to read them.
//!
//! Reading stops for two reasons. A worker is *throttled* while too many of its records wait for
//! JavaScript; its writes then block, which slows a flood at its source. And once it has broken the
//! protocol, nothing more that it writes is read. Whatever changes what the generation's task must
//! do or wait for also wakes that task.

use std::sync::Arc;

use super::channel::{HostChannel, SocketFailure};
use super::cpus::BusyWorker;
use super::frames;
use super::output::{Output, OutputStream, WorkerOutput};
use super::threads::ThreadAddress;
use super::wake_batch::Urgency;
use super::worker_task::{Interest, TaskSignals};
use crate::impossible::impossible;
use crate::process::{Child, Driver, Subprocesses, now};
use crate::supervisor::{Event, GroupId, ToWorker};
use crate::time::MachineTime;
use crate::transport::{Body, Frame, FrameKind, Header, SignalPolicy, Violation, WakeBy};

/// A worker can emit faster than the host's event loop takes records. Once this many bytes of them
/// wait, the worker is throttled. That lets a burst pass, and bounds what a flood costs the host.
const UNREAD_LIMIT: usize = 1 << 20;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum ReadMode {
    /// Backpressure applies.
    Normal,
    /// The worker has ended, so no more can come and all is read.
    Final,
}

pub enum Received {
    Frame(Frame),
    Violation(String),
    /// Nothing more in this pass.
    Nothing,
}

pub struct WorkerIo {
    group: GroupId,
    driver: Driver,
    signals: Arc<TaskSignals>,
    /// `None` until it has been spawned.
    channel: Option<HostChannel>,
    pid: Option<u32>,
    /// Only under `includeSubprocesses`.
    subprocesses: Option<Subprocesses>,
    /// Kept so that a thread that never starts leaves no handles behind.
    thread_address: Option<ThreadAddress>,
    output: WorkerOutput,
    /// How the worker is to announce data.
    wake_by: WakeBy,
    /// Set while the JavaScript thread reads this channel itself.
    watched: Option<BusyWorker>,
    /// Bytes of emitted values, progress and output in the record queue.
    unread: usize,
    /// Since when there have been too many of those, and JavaScript has taken none.
    throttled_since: Option<MachineTime>,
    launch_cancelled: bool,
    must_kill: bool,
    must_abandon: bool,
    broke_protocol: bool,
}

/// From its launch to its kill.
impl WorkerIo {
    pub fn new(group: GroupId, driver: Driver) -> Self {
        Self {
            group,
            driver,
            signals: Arc::default(),
            channel: None,
            pid: None,
            subprocesses: None,
            thread_address: None,
            output: WorkerOutput::default(),
            wake_by: WakeBy::Socket,
            watched: None,
            unread: 0,
            throttled_since: None,
            launch_cancelled: false,
            must_kill: false,
            must_abandon: false,
            broke_protocol: false,
        }
    }

    pub fn group(&self) -> GroupId {
        self.group
    }

    pub fn driver(&self) -> Driver {
        self.driver
    }

    pub fn is_thread(&self) -> bool {
        self.driver == Driver::Thread
    }

    pub fn pid(&self) -> Option<u32> {
        self.pid
    }

    /// The memory of the subprocesses that count towards its limits.
    pub fn subprocess_bytes(&self) -> u64 {
        let (Some(subprocesses), Some(pid)) = (&self.subprocesses, self.pid) else { return 0 };
        subprocesses.resident_bytes(pid)
    }

    pub fn connect(&mut self, channel: HostChannel, init: Arc<Body>, signals: SignalPolicy) {
        let channel = self.channel.insert(channel);
        channel.listen(WakeBy::Socket);
        channel.send(Header::new(FrameKind::Init, 0, signals as u64), Some(init));
    }

    pub fn send_signal_policy(&mut self, policy: SignalPolicy) {
        if let Some(channel) = &mut self.channel {
            channel.send(Header::new(FrameKind::SignalPolicy, 0, policy as u64), None);
            self.wake_task();
        }
    }

    pub fn attach_process(&mut self, child: &Child, output: WorkerOutput) {
        self.pid = Some(child.pid());
        self.subprocesses = child.subprocesses().cloned();
        self.output = output;
    }

    pub fn attach_thread(&mut self, address: ThreadAddress) {
        self.thread_address = Some(address);
    }

    /// It is not needed after all, and is not to be spawned.
    pub fn cancel_launch(&mut self) {
        self.launch_cancelled = true;
        self.wake_task();
    }

    pub fn is_wanted(&self) -> bool {
        !self.launch_cancelled
    }

    pub fn request_kill(&mut self) {
        self.must_kill = true;
        self.wake_task();
    }

    pub fn must_kill(&self) -> bool {
        self.must_kill
    }

    pub fn request_abandon(&mut self) {
        self.must_abandon = true;
        self.wake_task();
    }

    pub fn note_violation(&mut self) {
        self.broke_protocol = true;
    }
}

/// Its task on the I/O thread.
impl WorkerIo {
    pub fn signals(&self) -> Arc<TaskSignals> {
        self.signals.clone()
    }

    pub fn wake_task(&self) {
        self.signals.wake();
    }

    /// It has become ready, or has ended.
    pub fn note_loaded(&self) {
        self.signals.start_progress().note_loaded();
    }

    pub fn interest(&self, output: &Output) -> Option<Interest> {
        let channel = self.channel.as_ref()?;
        let reads_socket = channel.shares_memory() || self.is_readable(output);
        let pipe = |stream| self.output.pipe(stream).filter(|_| self.may_read(stream, output));
        let stderr = pipe(OutputStream::Stderr);
        Some(Interest {
            socket_data: channel.open_socket().filter(|_| reads_socket),
            socket_room: channel.open_socket().filter(|_| channel.waits_to_write()),
            handle_room: channel.waits_to_pass_handle(),
            stderr_room: output.copies_stderr()
                && self.output.is_open(OutputStream::Stderr)
                && stderr.is_none(),
            stdout: pipe(OutputStream::Stdout),
            stderr,
            kill: self.must_kill,
            abandon: self.must_abandon,
        })
    }
}

/// Its channel.
impl WorkerIo {
    pub fn channel(&self) -> Option<&HostChannel> {
        self.channel.as_ref()
    }

    pub fn channel_mut(&mut self) -> Option<&mut HostChannel> {
        self.channel.as_mut()
    }

    pub fn shares_memory(&self) -> bool {
        self.channel().is_some_and(HostChannel::shares_memory)
    }

    pub fn has_data(&self) -> bool {
        self.channel().is_some_and(HostChannel::has_data)
    }

    pub fn send(&mut self, frame: ToWorker, call_flags: u8, urgency: Urgency) {
        let Some(channel) = &mut self.channel else {
            impossible!("the supervisor sent a frame to a worker that has not been spawned");
            return;
        };
        frames::send(channel, frame, call_flags, urgency);
        if channel.needs_io_thread() {
            self.wake_task();
        }
    }

    /// A worker that has not been spawned has no batch.
    pub fn end_batch(&mut self) {
        let Some(channel) = &mut self.channel else { return };
        let wakes = channel.has_deferred_wake_up();
        channel.end_batch();
        if wakes && channel.needs_io_thread() {
            self.wake_task();
        }
    }

    /// Returns `None` before the worker has been spawned, and once it has broken the protocol.
    fn trusted_channel(&mut self) -> Option<&mut HostChannel> {
        if self.broke_protocol { None } else { self.channel.as_mut() }
    }

    /// The next frame. At most `budget` more bytes are taken from the worker.
    pub fn receive(&mut self, mode: ReadMode, output: &Output, budget: &mut usize) -> Received {
        let throttled = mode == ReadMode::Normal && self.is_throttled(output);
        let Some(channel) = self.trusted_channel() else { return Received::Nothing };
        // Even with no budget, the channel reports a violation that it found while writing.
        let received = if throttled { channel.receive(&mut 0) } else { channel.receive(budget) };
        match received {
            Ok(Some(frame)) => Received::Frame(frame),
            Ok(None) => Received::Nothing,
            Err(Violation(text)) => Received::Violation(text),
        }
    }

    /// After the last frame of a pass. Returns how the socket failed, if the supervisor must hear.
    pub fn finish_pass(&mut self, budget_left: usize) -> Option<Event> {
        let channel = self.trusted_channel()?;
        channel.acknowledge();
        let failure = channel.take_failure();
        if channel.needs_io_thread() || budget_left == 0 {
            self.wake_task();
        }
        match failure? {
            SocketFailure::Violated(Violation(text)) => Some(Event::Violated(text)),
            // A thread's exit is reported by the host's event loop, which may be late.
            SocketFailure::Closed(_) if self.is_thread() => None,
            SocketFailure::Closed(error) => Some(Event::Disconnected(error)),
        }
    }

    pub fn wake_by(&self) -> WakeBy {
        self.wake_by
    }

    /// Returns false if there is data already, for which no wake-up may come.
    pub fn listen(&mut self, wake_by: WakeBy) -> bool {
        self.wake_by = wake_by;
        self.channel.as_ref().is_none_or(|channel| channel.listen(wake_by))
    }

    /// Takes effect at the next [`Self::listen_again`].
    pub fn hand_to_io_thread(&mut self) {
        self.wake_by = WakeBy::Socket;
    }

    /// A request for a wake-up serves once, so the I/O thread repeats it after reading.
    pub fn listen_again(&mut self, output: &Output) {
        if self.wake_by == WakeBy::Nothing || !self.is_readable(output) {
            return;
        }
        let has_data = !self.listen(self.wake_by);
        if has_data {
            self.wake_task();
        }
    }

    pub fn is_watched(&self) -> bool {
        self.watched.is_some()
    }

    pub fn mark_watched(&mut self) {
        self.watched = Some(BusyWorker::count());
    }

    pub fn mark_unwatched(&mut self) {
        self.watched = None;
    }
}

/// Its output, and backpressure.
impl WorkerIo {
    pub fn output_mut(&mut self) -> &mut WorkerOutput {
        &mut self.output
    }

    pub fn stderr_tail(&self) -> String {
        self.output.stderr_tail()
    }

    /// Whether whoever receives this stream has room for more.
    pub fn may_read(&self, stream: OutputStream, output: &Output) -> bool {
        if output.uses_records() && self.is_flooding() {
            return false;
        }
        output.has_room(stream)
    }

    /// Whether a frame that it writes now would be read.
    pub fn is_readable(&self, output: &Output) -> bool {
        !self.broke_protocol && !self.is_throttled(output)
    }

    /// A thread's output shares the channel, so pausing that pauses everything.
    fn is_throttled(&self, output: &Output) -> bool {
        self.is_flooding() || (self.is_thread() && output.is_any_paused())
    }

    pub fn is_flooding(&self) -> bool {
        self.unread > UNREAD_LIMIT
    }

    pub fn add_unread(&mut self, bytes: usize) {
        self.unread += bytes;
        if self.is_flooding() {
            self.throttled_since.get_or_insert_with(now);
        }
    }

    pub fn remove_unread(&mut self, bytes: usize) {
        let was_flooding = self.is_flooding();
        self.unread -= bytes;
        if self.is_flooding() {
            self.throttled_since = Some(now());
        } else if was_flooding {
            self.throttled_since = None;
            self.wake_task();
        }
    }

    pub fn clear_unread(&mut self) {
        self.throttled_since = None;
        if std::mem::take(&mut self.unread) > 0 {
            self.wake_task();
        }
    }

    pub fn throttled_since(&self) -> Option<MachineTime> {
        self.throttled_since
    }
}
