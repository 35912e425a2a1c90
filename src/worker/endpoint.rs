//! What a worker's JavaScript thread calls: the next frame, and a way to answer.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, mpsc};
use std::{io, thread};

use super::mailbox::Mailbox;
use super::watcher::{self, Shared};
use super::wire::Wire;
use crate::Micros;
use crate::process::{Chime, Ticket, now};
use crate::runtime::claim_ticket;
use crate::supervisor::Cause;
use crate::transport::{
    Bell, Body, Frame, Header, Kind, LONG_COPY_BYTES, Pacer, REGION_BYTES, Rings, Side, TURN,
    flags, poll_briefly,
};

pub enum Next {
    Frame(Frame),
    /// Ask again after a turn of the event loop.
    Later,
    /// Nothing more until the next wake-up.
    Asleep,
}

pub struct Endpoint {
    wire: Wire,
    mailbox: Mailbox,
    chime: Option<Chime>,
    /// How to be woken.
    bell: Bell,
    asleep: bool,
    pacer: Pacer,
    /// The host's last word on whether a core is spare.
    may_poll: bool,
    turn_ends: Micros,
}

impl Endpoint {
    /// Takes up the channel at `address`. `None` if it was not meant for this process or thread.
    pub fn attach(
        address: &str,
        in_thread: bool,
        wake: Box<dyn Fn() + Send + Sync>,
        is_terminating: Box<dyn Fn() -> bool>,
    ) -> io::Result<Option<Self>> {
        let found = match in_thread {
            true => claim_ticket(address).map(|ticket| (ticket, None)),
            false => Ticket::inherited(address)?.map(|(ticket, lifeline)| (ticket, Some(lifeline))),
        };
        let Some((ticket, lifeline)) = found else { return Ok(None) };
        let end = ticket.redeem(REGION_BYTES)?;
        let rings = end.memory.map(|memory| Rings::new(memory, Side::Worker));
        let shared = Arc::new(Shared::new(end.socket, lifeline, wake));
        let (sender, receiver) = mpsc::channel();
        let (for_watcher, carries_frames) = (shared.clone(), rings.is_none());
        thread::Builder::new()
            .name("sturdy-watcher".into())
            .stack_size(256 << 10)
            .spawn(move || watcher::run(&for_watcher, &sender, carries_frames))?;
        Ok(Some(Self {
            wire: Wire::new(shared, rings, end.host_bell, receiver, is_terminating),
            mailbox: Mailbox::default(),
            chime: end.own_bell,
            bell: Bell::Socket,
            asleep: true,
            pacer: Pacer::default(),
            may_poll: false,
            turn_ends: 0,
        }))
    }

    /// Blocks for the host's first frame. `None` if the host is gone.
    pub fn await_init(&mut self) -> Option<Body> {
        loop {
            self.receive();
            if let Some(frame) = self.mailbox.pop() {
                return (frame.header.kind == Kind::Init).then_some(frame.body);
            }
            if self.wire.listen(Bell::Socket) && !self.wire.await_news() {
                return None;
            }
        }
    }

    /// A call that this returns has been marked as started.
    pub fn next(&mut self, new_turn: bool) -> Next {
        let mut clock = now();
        if new_turn {
            if std::mem::take(&mut self.asleep) {
                self.wire.listen(Bell::Silent);
            }
            self.receive();
            if self.mailbox.is_empty() && self.polling_pays() {
                self.pacer.poll(|| self.wire.has_data());
                self.receive();
                clock = now();
            }
            let until = clock + TURN;
            while self.awaits_rest_of_frame()
                && clock < until
                && poll_briefly(|| self.wire.has_data())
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

        while let Some(frame) = self.mailbox.pop() {
            if self.admit(&frame, clock) {
                return Next::Frame(frame);
            }
        }
        self.pacer.begin_wait(clock);
        if self.polling_pays() || !self.wire.listen(self.bell) {
            return Next::Later;
        }
        self.asleep = true;
        self.mailbox.shrink();
        Next::Asleep
    }

    /// Does the core's part for a frame, and says whether JavaScript has one too.
    fn admit(&mut self, frame: &Frame, now: Micros) -> bool {
        let Header { kind, id, flags, .. } = frame.header;
        match kind {
            Kind::Call => {
                self.pacer.end_wait(now);
                self.may_poll = flags & flags::MAY_POLL != 0;
                // The host holds back further large calls until it hears that this one started.
                let mark = Header::new(Kind::Started, id, now);
                self.wire.send(mark, &[], frame.body.is_large()).is_ok()
            }
            Kind::Ping | Kind::Skipped => {
                self.post(if kind == Kind::Ping { Kind::Pong } else { kind }, id, &[]);
                false
            }
            Kind::Shutdown => {
                if let Some(lifeline) = &self.wire.shared.lifeline
                    && flags == Cause::HostExit as u8
                {
                    lifeline.fend_for_self();
                }
                self.post(Kind::Pong, 0, &[]);
                true
            }
            _ => true,
        }
    }

    /// Returns false if the channel is broken.
    pub fn post(&mut self, kind: Kind, id: u32, body: &[&[u8]]) -> bool {
        if matches!(kind, Kind::Leaving | Kind::Fatal) {
            self.mailbox.close();
        }
        let urgent = kind != Kind::Checkpoint;
        if urgent && self.may_poll && body.iter().any(|part| part.len() >= LONG_COPY_BYTES) {
            self.wire.ring_host();
        }
        self.wire.send(Header::new(kind, id, now()), body, urgent).is_ok()
    }

    /// The caller promises to call `next` whenever the descriptor is readable.
    pub fn take_chime(&mut self) -> Option<i32> {
        let chime = self.chime.take()?;
        self.bell = Bell::Direct;
        Some(chime.into_descriptor())
    }

    pub fn set_orphan_grace(&self, grace: Micros) {
        self.wire.shared.orphan_grace.store(grace, Relaxed);
    }

    fn receive(&mut self) {
        self.wire.receive(|frame| self.mailbox.push(frame));
    }

    fn awaits_rest_of_frame(&self) -> bool {
        self.wire.is_mid_frame() && self.mailbox.is_empty() && self.may_poll && self.wire.can_poll()
    }

    fn polling_pays(&self) -> bool {
        self.may_poll && self.pacer.favours_polling() && self.wire.can_poll()
    }
}
