//! The host's side of one channel: frames out and in, over the rings or the socket. It never blocks.

use std::collections::VecDeque;
use std::io::{ErrorKind, IoSlice};
use std::sync::Arc;

use crate::process::{Doorbell, HostEnd, Pipe};
use crate::transport::{
    Bell, Body, Frame, FrameReader, HEADER_BYTES, Header, Kind, LONG_COPY_BYTES, NUDGE, Rings,
    Side, Violation, flags, unsent,
};

struct Outgoing {
    kind: Kind,
    header: [u8; HEADER_BYTES],
    body: Option<Arc<Body>>,
    sent: usize,
}

/// How the socket ended, for the supervisor to hear once.
pub enum Break {
    Closed(Option<String>),
    Violated(Violation),
}

pub struct Link {
    socket: Socket,
    rings: Option<Rings>,
    worker_bell: Option<Doorbell>,
    reader: FrameReader,
    backlog: VecDeque<Outgoing>,
    /// Found while writing, and reported by the next read.
    violation: Option<Violation>,
}

struct Socket {
    pipe: Arc<Pipe>,
    open: bool,
    unreported: Option<Break>,
    /// A write would have blocked, so the runtime must wait for room.
    full: bool,
    /// The runtime has yet to learn of that.
    newly_full: bool,
    owes_nudge: bool,
}

impl Link {
    pub fn new(end: HostEnd, largest_frame: usize) -> Self {
        let socket = Socket {
            pipe: Arc::new(end.socket),
            open: true,
            unreported: None,
            full: false,
            newly_full: false,
            owes_nudge: false,
        };
        Self {
            socket,
            rings: end.memory.map(|memory| Rings::new(memory, Side::Host)),
            worker_bell: end.worker_bell,
            reader: FrameReader::new(largest_frame),
            backlog: VecDeque::new(),
            violation: None,
        }
    }

    pub fn send(&mut self, header: Header, body: Option<Arc<Body>>) {
        let length = body.as_ref().map_or(0, |body| body.len());
        if length >= LONG_COPY_BYTES && header.flags & flags::MAY_POLL != 0 {
            self.ring_worker();
        }
        self.backlog.push_back(Outgoing {
            kind: header.kind,
            header: header.encode(length),
            body,
            sent: 0,
        });
        // With a backlog, the worker has been asked to say when there is room.
        if self.backlog.len() == 1 {
            self.flush();
        }
    }

    pub fn drop_unsent_calls(&mut self) {
        self.backlog
            .retain(|frame| frame.sent > 0 || !matches!(frame.kind, Kind::Call | Kind::Resume));
    }

    pub fn flush(&mut self) {
        let runtime_knows = std::mem::take(&mut self.socket.full) && !self.socket.newly_full;
        if self.socket.owes_nudge {
            self.socket.nudge();
        }
        if let Err(violation) = self.write_backlog() {
            self.violation = Some(violation);
        }
        // Telling the runtime again would wake it to try again, for as long as the socket is full.
        self.socket.newly_full &= !runtime_knows;
    }

    fn write_backlog(&mut self) -> Result<(), Violation> {
        while let Some(frame) = self.backlog.front_mut() {
            let body = frame.body.as_ref().map_or(&[][..], |body| body);
            let parts = unsent([&frame.header[..], body], frame.sent);
            let count = match &mut self.rings {
                Some(rings) => rings.outgoing.write(parts)?,
                None => self.socket.write(&parts.map(IoSlice::new).collect::<Vec<_>>()),
            };
            frame.sent += count;
            if frame.sent == HEADER_BYTES + body.len() {
                self.backlog.pop_front();
            }
            if count > 0 {
                self.ring_worker();
            } else if self.rings.as_mut().map_or(Ok(true), |rings| rings.outgoing.await_room())? {
                break;
            }
        }
        Ok(())
    }

    fn ring_worker(&mut self) {
        let Some(rings) = &self.rings else { return };
        match (rings.outgoing.take_bell(), &self.worker_bell) {
            (Bell::Silent, _) => {}
            (Bell::Direct, Some(bell)) => bell.ring(),
            _ => self.socket.nudge(),
        }
    }

    /// The next frame. At most `budget` more bytes are taken from the worker.
    pub fn receive(&mut self, budget: &mut usize) -> Result<Option<Frame>, Violation> {
        if let Some(violation) = self.violation.take() {
            return Err(violation);
        }
        self.reader.next(|into| {
            let allowed = into.len().min(*budget);
            let count = match &mut self.rings {
                _ if allowed == 0 => 0,
                Some(rings) => rings.incoming.read(&mut into[..allowed])?,
                None => self.socket.read(&mut into[..allowed]),
            };
            *budget -= count;
            Ok(count)
        })
    }

    /// After receiving: wakes a worker that waits for the room this made.
    pub fn acknowledge(&mut self) {
        if self.rings.as_mut().is_some_and(|rings| rings.incoming.take_starved()) {
            self.socket.nudge();
        }
    }

    /// Empties a socket that carries only nudges.
    pub fn clear_nudges(&mut self) {
        if self.rings.is_some() {
            let mut bytes = [0; 1024];
            let count = self.socket.read(&mut bytes);
            if bytes[..count].iter().any(|&byte| byte != NUDGE) {
                let violation = Violation::new("bytes on its socket that are no doorbell");
                self.socket.unreported = Some(Break::Violated(violation));
            }
        }
    }

    pub fn take_break(&mut self) -> Option<Break> {
        self.socket.unreported.take()
    }

    pub fn shares_memory(&self) -> bool {
        self.rings.is_some()
    }

    pub fn has_data(&self) -> bool {
        self.rings.as_ref().is_some_and(|rings| rings.incoming.has_data())
    }

    pub fn is_mid_frame(&self) -> bool {
        self.reader.is_mid_frame()
    }

    /// Returns false if there is data already, for which the bell may not ring.
    pub fn listen(&self, bell: Bell) -> bool {
        self.rings.as_ref().is_none_or(|rings| rings.incoming.listen(bell))
    }

    /// Whether a write from another thread left something for the runtime to do.
    pub fn needs_runtime(&mut self) -> bool {
        std::mem::take(&mut self.socket.newly_full) || self.violation.is_some()
    }

    pub fn open_socket(&self) -> Option<Arc<Pipe>> {
        self.socket.open.then(|| self.socket.pipe.clone())
    }

    pub fn waits_to_write(&self) -> bool {
        self.socket.full
    }
}

impl Socket {
    fn read(&mut self, into: &mut [u8]) -> usize {
        if !self.open {
            return 0;
        }
        let error = match self.pipe.try_read(into) {
            Ok(0) => None,
            Ok(count) => return count,
            Err(error) if error.kind() == ErrorKind::WouldBlock => return 0,
            Err(error) => Some(error.to_string()),
        };
        self.open = false;
        self.unreported.get_or_insert(Break::Closed(error));
        0
    }

    /// A failed write is left for the reading side to notice, after what the worker had written.
    fn write(&mut self, parts: &[IoSlice<'_>]) -> usize {
        self.pipe.try_write(parts).unwrap_or_else(|error| {
            self.full = error.kind() == ErrorKind::WouldBlock;
            self.newly_full = self.full;
            0
        })
    }

    fn nudge(&mut self) {
        self.owes_nudge = self.write(&[IoSlice::new(&[NUDGE])]) == 0 && self.full;
    }
}
