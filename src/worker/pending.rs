//! Frames that have arrived and wait for JavaScript.
//!
//! Calls keep their order, and a ping stays behind the calls before it. Other frames overtake them,
//! so that a call that was cancelled, or whose worker is closing, does not start after all.
//! Offers come last, and only when no call is running.

use std::collections::VecDeque;

use rustc_hash::FxHashMap;

use crate::impossible::impossible;
use crate::transport::{Frame, FrameKind, Header};

/// A burst grows the queues, so they shrink when the worker sleeps. They keep room for this many frames,
/// so that ordinary traffic does not allocate after each sleep.
const IDLE_CAPACITY: usize = 256;

#[derive(Default)]
pub struct PendingFrames {
    control: VecDeque<Frame>,
    calls: CallQueue,
    offers: VecDeque<Frame>,
    /// Calls that have been popped and have not ended.
    running: usize,
    closed: bool,
}

/// Calls, with their checkpoints and the pings that follow them.
#[derive(Default)]
struct CallQueue {
    /// A withdrawn call leaves a gap.
    frames: VecDeque<Option<Frame>>,
    /// How many have left, which turns a position into an index.
    popped: usize,
    /// The positions of the calls before `indexed`. Only a cancellation fills this in.
    positions: FxHashMap<u32, usize>,
    indexed: usize,
}

impl CallQueue {
    fn pop(&mut self) -> Option<Frame> {
        loop {
            let next = self.frames.pop_front()?;
            self.popped += 1;
            let Some(frame) = next else { continue };
            if self.popped <= self.indexed && frame.header.kind == FrameKind::Call {
                self.positions.remove(&frame.header.id);
            }
            return Some(frame);
        }
    }

    fn withdraw(&mut self, call: u32) -> bool {
        let first = self.indexed.max(self.popped);
        for (position, frame) in (first..).zip(self.frames.range(first - self.popped..)) {
            if let Some(frame) = frame
                && frame.header.kind == FrameKind::Call
            {
                self.positions.insert(frame.header.id, position);
            }
        }
        self.indexed = self.popped + self.frames.len();
        // A call that has started, or has ended, has no position.
        let Some(position) = self.positions.remove(&call) else { return false };
        let withdrawn = self.frames[position - self.popped].take();
        debug_assert!(withdrawn.is_some(), "call {call} had a position but no frame");
        withdrawn.is_some()
    }
}

impl PendingFrames {
    pub fn push(&mut self, mut frame: Frame) {
        match frame.header.kind {
            FrameKind::Call | FrameKind::Resume | FrameKind::Offer if self.closed => {
                // The host settles these calls when it sees the worker retire or end.
            }
            FrameKind::Offer => self.offers.push_back(frame),
            FrameKind::Call | FrameKind::Resume | FrameKind::Ping => {
                self.calls.frames.push_back(Some(frame));
            }
            FrameKind::Shutdown => {
                self.close();
                self.control.push_back(frame);
            }
            FrameKind::Cancel => {
                if self.calls.withdraw(frame.header.id) {
                    frame.header.kind = FrameKind::Skipped;
                }
                self.control.push_back(frame);
            }
            FrameKind::Init
            | FrameKind::Credit
            | FrameKind::SignalPolicy
            | FrameKind::Input
            | FrameKind::HostReturned
            | FrameKind::HostThrew
            | FrameKind::Slot => self.control.push_back(frame),
            FrameKind::AskStack | FrameKind::Segment => {
                impossible!("the watcher or the channel takes each {:?} frame", frame.header.kind);
            }
            FrameKind::Ready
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
            | FrameKind::AnswersRead
            | FrameKind::Skipped => impossible!("a host sends no {:?} frame", frame.header.kind),
        }
    }

    pub fn pop(&mut self) -> Option<Frame> {
        let frame = self.control.pop_front().or_else(|| self.calls.pop())?;
        if frame.header.kind == FrameKind::Call {
            self.running += 1;
        }
        Some(frame)
    }

    /// An offer comes out as a call, if `claim` grants it by its number.
    pub fn pop_offer(&mut self, claim: impl Fn(u64) -> bool) -> Option<Frame> {
        while self.can_take_offer() {
            let Frame { header, body } = self.offers.pop_front()?;
            if claim(header.arg) {
                self.running += 1;
                // Only first attempts are offered.
                return Some(Frame {
                    header: Header { kind: FrameKind::Call, arg: 1, ..header },
                    body,
                });
            }
        }
        None
    }

    pub fn note_call_end(&mut self) {
        self.running = self.running.saturating_sub(1);
    }

    pub fn can_take_offer(&self) -> bool {
        self.running == 0 && !self.offers.is_empty()
    }

    pub fn is_empty(&self) -> bool {
        self.control.is_empty() && self.calls.frames.is_empty() && !self.can_take_offer()
    }

    /// No more calls start.
    pub fn close(&mut self) {
        self.closed = true;
        self.offers.clear();
        let mut frames = std::mem::take(&mut self.calls).frames;
        frames.retain(|frame| {
            frame.as_ref().is_some_and(|frame| frame.header.kind == FrameKind::Ping)
        });
        self.calls.frames = frames;
    }

    /// The host takes back every call that has not started, so it must hear nothing more of them.
    pub fn retire(&mut self) {
        self.close();
        self.control.retain(|frame| frame.header.kind != FrameKind::Skipped);
    }

    pub fn shrink(&mut self) {
        self.control.shrink_to(IDLE_CAPACITY);
        self.calls.frames.shrink_to(IDLE_CAPACITY);
        self.calls.positions.shrink_to(IDLE_CAPACITY);
    }
}
