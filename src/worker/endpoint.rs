//! What a worker's JavaScript thread calls: the next frame, and a way to answer.
//!
//! A call's start mark is written before the call is handed over, so after a crash the host knows
//! which calls had begun. Frames are handed over for a millisecond at most, and then the event loop
//! gets a turn. With nothing to do, the endpoint polls briefly or asks to be woken.

use std::sync::{Arc, mpsc};
use std::{io, thread};

use napi::Env;

use super::channel::{Delivery, WorkerChannel};
use super::pending::PendingFrames;
use super::stacks::{Capture, CaptureSettings};
use super::watcher::{self, Carries, Shared};
use crate::engine::claim_handles;
use crate::impossible::impossible;
use crate::process::{ChannelHandles, Driver, WakeReceiver, now};
use crate::supervisor::{Cause, REPORT_READ_BYTES};
use crate::time::{MachineTime, Span};
use crate::transport::{
    Body, Frame, FrameKind, Header, LONG_COPY_BYTES, PollPolicy, REGION_BYTES, Rings, Segment,
    Side, TURN, WakeBy, flags, poll_briefly,
};

pub enum Next {
    Frame(Frame),
    /// Ask again after a turn of the event loop.
    Later,
    /// Nothing more until the next wake-up.
    Asleep,
}

/// Whether the event loop has run since the last call of [`Endpoint::next`].
#[derive(Clone, Copy, PartialEq, Eq)]
#[cfg_attr(test, derive(ts_rs::TS), ts(repr(enum)))]
pub enum Turn {
    New = 0,
    Same = 1,
}

pub struct Endpoint {
    shared: Arc<Shared>,
    channel: WorkerChannel,
    pending: PendingFrames,
    wake_receiver: Option<WakeReceiver>,
    /// How to be woken.
    wake_by: WakeBy,
    asleep: bool,
    poll_policy: PollPolicy,
    /// The host's last word on whether a core is spare.
    may_poll: bool,
    first_signal_policy: u32,
    turn_ends: MachineTime,
    /// Of answers to host calls that have been read, and not yet reported to the host.
    answer_bytes: usize,
}

impl Endpoint {
    /// Takes up the channel at `address`. `None` if it was not meant for this process or thread.
    pub fn attach(
        address: &str,
        driver: Driver,
        wake: Box<dyn Fn() + Send + Sync>,
        is_terminating: Box<dyn Fn() -> bool>,
    ) -> io::Result<Option<Self>> {
        let found = match driver {
            Driver::Thread => claim_handles(address).map(|handles| (handles, None)),
            Driver::Process => ChannelHandles::inherited(address)?
                .map(|(handles, orphan_guard)| (handles, Some(orphan_guard))),
        };
        let Some((handles, orphan_guard)) = found else { return Ok(None) };
        let end = handles.open(REGION_BYTES)?;
        let rings = end.memory.map(|memory| Rings::new(memory, Side::Worker));
        let shared = Arc::new(Shared::new(end.socket, orphan_guard, wake));
        let (sender, receiver) = mpsc::channel();
        let for_watcher = shared.clone();
        let carries = if rings.is_some() { Carries::WakeBytes } else { Carries::Frames };
        thread::Builder::new()
            .name("sturdy-watcher".into())
            .stack_size(watcher::STACK_BYTES)
            .spawn(move || watcher::run(&for_watcher, &sender, carries))?;
        Ok(Some(Self {
            shared: shared.clone(),
            channel: WorkerChannel::new(
                shared,
                rings,
                end.wake_host,
                end.handle_pipe,
                receiver,
                is_terminating,
            ),
            pending: PendingFrames::default(),
            wake_receiver: end.wake_receiver,
            wake_by: WakeBy::Socket,
            asleep: true,
            poll_policy: PollPolicy::default(),
            may_poll: false,
            first_signal_policy: 0,
            turn_ends: MachineTime::ORIGIN,
            answer_bytes: 0,
        }))
    }

    /// Blocks for the host's first frame. `None` if the host is gone.
    pub fn await_init(&mut self) -> Option<Body> {
        loop {
            self.receive();
            if let Some(frame) = self.pending.pop() {
                if frame.header.kind != FrameKind::Init {
                    // The watcher makes a `Shutdown` frame of the host's death.
                    debug_assert_eq!(frame.header.kind, FrameKind::Shutdown);
                    return None;
                }
                self.first_signal_policy = frame.header.arg as u32;
                return Some(frame.body);
            }
            if self.channel.listen(WakeBy::Socket) && !self.channel.await_activity() {
                return None;
            }
        }
    }

    /// The one that came with the first frame.
    pub fn first_signal_policy(&self) -> u32 {
        self.first_signal_policy
    }

    /// A call that this returns has been marked as started.
    pub fn next(&mut self, turn: Turn) -> Next {
        let mut clock = now();
        if turn == Turn::New {
            if let Some(capture) = self.shared.capture().get() {
                capture.note_turn();
            }
            if std::mem::take(&mut self.asleep) {
                self.channel.listen(WakeBy::Nothing);
            }
            self.receive();
            if self.pending.is_empty() && self.polling_pays() {
                self.poll_policy.learn(poll_briefly(|| self.channel.has_data()));
                self.receive();
                clock = now();
            }
            let until = clock + TURN;
            while self.awaits_rest_of_frame()
                && clock < until
                && poll_briefly(|| self.channel.has_data()).is_hit()
            {
                self.receive();
                clock = now();
            }
            self.turn_ends = clock + TURN;
        } else if clock >= self.turn_ends {
            return Next::Later;
        } else {
            self.receive();
        }

        while let Some(frame) = self.pending.pop().or_else(|| self.claim_offer(turn)) {
            if self.admit(&frame, clock) {
                return Next::Frame(frame);
            }
        }
        if self.pending.can_take_offer() {
            return Next::Later;
        }
        self.poll_policy.begin_wait(clock);
        if self.polling_pays() || !self.channel.listen(self.wake_by) {
            return Next::Later;
        }
        self.asleep = true;
        self.pending.shrink();
        Next::Asleep
    }

    /// What the last handler left behind, such as an unhandled rejection, must come before the next
    /// handler. So only one offer is claimed in each turn.
    fn claim_offer(&mut self, turn: Turn) -> Option<Frame> {
        match turn {
            Turn::New => self.pending.pop_offer(|offer| self.channel.claim_offer(offer)),
            Turn::Same => None,
        }
    }

    /// Does the core's part for a frame, and says whether JavaScript has one too.
    fn admit(&mut self, frame: &Frame, now: MachineTime) -> bool {
        let Header { kind, id, flags, .. } = frame.header;
        match kind {
            FrameKind::Call => {
                self.poll_policy.end_wait(now);
                self.may_poll = flags & flags::MAY_POLL != 0;
                // The host sends no further large call until it hears that this one has started.
                let mark = Header::new(FrameKind::Started, id, now.as_micros());
                let delivery =
                    if frame.body.is_large() { Delivery::Now } else { Delivery::WithNext };
                self.channel.send(mark, &[], delivery).is_ok()
            }
            FrameKind::HostReturned | FrameKind::HostThrew => {
                self.poll_policy.end_wait(now);
                self.may_poll = flags & flags::MAY_POLL != 0;
                self.answer_bytes += frame.body.len();
                if self.answer_bytes >= REPORT_READ_BYTES {
                    let bytes = std::mem::take(&mut self.answer_bytes);
                    self.post(FrameKind::AnswersRead, bytes as u32, &[]);
                }
                true
            }
            FrameKind::Ping => {
                self.post(FrameKind::Pong, id, &[]);
                false
            }
            FrameKind::Skipped => {
                self.post(FrameKind::Skipped, id, &[]);
                false
            }
            FrameKind::Shutdown => {
                if let Some(orphan_guard) = self.shared.orphan_guard()
                    && flags == Cause::HostExit as u8
                {
                    orphan_guard.take_over_from_host();
                }
                self.post(FrameKind::Pong, 0, &[]);
                true
            }
            FrameKind::Resume
            | FrameKind::Cancel
            | FrameKind::Credit
            | FrameKind::SignalPolicy
            | FrameKind::Input
            | FrameKind::Slot => true,
            FrameKind::Init
            | FrameKind::Offer
            | FrameKind::AskStack
            | FrameKind::Segment
            | FrameKind::Ready
            | FrameKind::Started
            | FrameKind::Returned
            | FrameKind::Threw
            | FrameKind::Item
            | FrameKind::Progress
            | FrameKind::Checkpoint
            | FrameKind::Emit
            | FrameKind::Pong
            | FrameKind::Fatal
            | FrameKind::Leaving
            | FrameKind::Retiring
            | FrameKind::Stdout
            | FrameKind::Stderr
            | FrameKind::Paused
            | FrameKind::Resumed
            | FrameKind::Signalled
            | FrameKind::Stack
            | FrameKind::InputWanted
            | FrameKind::HostCall
            | FrameKind::Streaming
            | FrameKind::AnswersRead => {
                impossible!("no {kind:?} frame waits for JavaScript");
                false
            }
        }
    }

    /// Returns false if the channel is broken.
    pub fn post(&mut self, kind: FrameKind, id: u32, body: &[&[u8]]) -> bool {
        let mut delivery = Delivery::Now;
        match kind {
            FrameKind::Leaving | FrameKind::Fatal => self.pending.close(),
            FrameKind::Retiring => self.pending.retire(),
            FrameKind::Returned | FrameKind::Threw => self.pending.note_call_end(),
            // The host needs a checkpoint only after a crash, and then it reads all that was written.
            FrameKind::Checkpoint => delivery = Delivery::WithNext,
            FrameKind::Ready
            | FrameKind::Started
            | FrameKind::Skipped
            | FrameKind::Item
            | FrameKind::Progress
            | FrameKind::Emit
            | FrameKind::Pong
            | FrameKind::Stdout
            | FrameKind::Stderr
            | FrameKind::Paused
            | FrameKind::Resumed
            | FrameKind::Signalled
            | FrameKind::Stack
            | FrameKind::InputWanted
            | FrameKind::HostCall
            | FrameKind::Streaming
            | FrameKind::AnswersRead
            | FrameKind::Segment => {}
            FrameKind::Init
            | FrameKind::Call
            | FrameKind::Resume
            | FrameKind::Cancel
            | FrameKind::Credit
            | FrameKind::Ping
            | FrameKind::Shutdown
            | FrameKind::SignalPolicy
            | FrameKind::AskStack
            | FrameKind::Input
            | FrameKind::HostReturned
            | FrameKind::HostThrew
            | FrameKind::Slot
            | FrameKind::Offer => {
                // Only a host sends these, and it takes one from a worker as a protocol error.
            }
        }
        if delivery == Delivery::Now
            && self.may_poll
            && body.iter().any(|part| part.len() >= LONG_COPY_BYTES)
        {
            self.channel.wake_host();
        }
        self.channel.send(Header::new(kind, id, now().as_micros()), body, delivery).is_ok()
    }

    /// Whether `next` has work for which no wake-up will come.
    pub fn can_take_offer(&self) -> bool {
        self.pending.can_take_offer()
    }

    /// Sends the segments of the message that is posted next.
    pub fn post_segments(&mut self, segments: &[Arc<Segment>]) -> bool {
        for (index, segment) in segments.iter().enumerate() {
            if self.channel.send_segment(index, segment).is_err() {
                return false;
            }
        }
        true
    }

    /// The caller promises to call `next` whenever the descriptor is readable.
    pub fn take_wake_pipe(&mut self) -> Option<i32> {
        let wake_receiver = self.wake_receiver.take()?;
        self.wake_by = WakeBy::Pipe;
        Some(wake_receiver.into_descriptor())
    }

    /// From now on the worker can tell the host where it is.
    pub fn capture_stacks(&self, env: &Env, settings: CaptureSettings) -> napi::Result<()> {
        let driver =
            if self.shared.orphan_guard().is_some() { Driver::Process } else { Driver::Thread };
        let capture = Capture::install(env, self.shared.socket().clone(), driver, settings)?;
        self.shared.capture().get_or_init(|| capture);
        Ok(())
    }

    pub fn capture(&self) -> Option<Arc<Capture>> {
        self.shared.capture().get().cloned()
    }

    pub fn set_orphan_grace(&self, grace: Span) {
        self.shared.set_orphan_grace(grace);
    }

    fn receive(&mut self) {
        self.channel.receive(|frame| self.pending.push(frame));
    }

    fn awaits_rest_of_frame(&self) -> bool {
        self.channel.is_mid_frame()
            && self.pending.is_empty()
            && self.may_poll
            && self.channel.can_poll()
    }

    fn polling_pays(&self) -> bool {
        self.may_poll && self.poll_policy.favours_polling() && self.channel.can_poll()
    }
}
