//! Frames that have arrived and wait for JavaScript. Orders overtake calls, so that a call that was
//! cancelled, or whose worker is closing, does not start after all.

use std::collections::VecDeque;

use crate::transport::{Frame, Kind};

#[derive(Default)]
pub struct Mailbox {
    orders: VecDeque<Frame>,
    /// Calls, with their checkpoints and the pings that follow them.
    line: VecDeque<Frame>,
    closed: bool,
}

impl Mailbox {
    pub fn push(&mut self, mut frame: Frame) {
        match frame.header.kind {
            Kind::Call | Kind::Resume if self.closed => {}
            Kind::Call | Kind::Resume | Kind::Ping => self.line.push_back(frame),
            kind => {
                if kind == Kind::Shutdown {
                    self.close();
                } else if kind == Kind::Cancel && self.withdraw(frame.header.id) {
                    frame.header.kind = Kind::Skipped;
                }
                self.orders.push_back(frame);
            }
        }
    }

    pub fn pop(&mut self) -> Option<Frame> {
        self.orders.pop_front().or_else(|| self.line.pop_front())
    }

    pub fn is_empty(&self) -> bool {
        self.orders.is_empty() && self.line.is_empty()
    }

    /// No more calls start.
    pub fn close(&mut self) {
        self.closed = true;
        self.line.retain(|frame| frame.header.kind == Kind::Ping);
    }

    pub fn shrink(&mut self) {
        self.orders.shrink_to(256);
        self.line.shrink_to(256);
    }

    fn withdraw(&mut self, call: u32) -> bool {
        let is_call = |frame: &Frame| frame.header.kind == Kind::Call && frame.header.id == call;
        self.line.iter().position(is_call).and_then(|index| self.line.remove(index)).is_some()
    }
}
