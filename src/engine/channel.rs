//! The host's side of one channel: frames out and in, over the rings or else the socket.
//!
//! It never blocks. Frames leave in order, and what does not fit waits in a backlog until the worker
//! makes room. A failure is reported by reading, after the frames that the worker wrote before it.

use std::collections::VecDeque;
use std::io::{ErrorKind, IoSlice};
use std::sync::Arc;

use super::wake_batch::{Urgency, WakeBatch};
use crate::process::{HostEnd, HostHandlePipe, Pipe, WakeSender, now};
use crate::transport::{
    Body, Frame, FrameKind, FrameReader, HEADER_BYTES, Header, LONG_COPY_BYTES, LONGEST_STACK,
    OfferCounter, Rings, Segment, SegmentReader, Side, Violation, WAKE_BYTE, WakeBy, flags, unsent,
};

/// A worker that floods its socket must not prolong a pass. This is more than its last stacks come
/// to.
const SOCKET_BYTES_PER_PASS: usize = 16 * LONGEST_STACK;

struct OutgoingFrame {
    kind: FrameKind,
    header: [u8; HEADER_BYTES],
    body: Option<Arc<Body>>,
    sent: usize,
    /// How many of its body's segments have gone ahead.
    segments_sent: usize,
}

impl OutgoingFrame {
    fn new(header: Header, body: Option<Arc<Body>>) -> Self {
        let length = body.as_ref().map_or(0, |body| body.len());
        Self { kind: header.kind, header: header.encode(length), body, sent: 0, segments_sent: 0 }
    }

    fn next_segment(&self) -> Option<&Arc<Segment>> {
        self.body.as_ref()?.segments().get(self.segments_sent)
    }
}

/// How the socket ended, for the supervisor to hear once.
pub enum SocketFailure {
    Closed(Option<String>),
    Violated(Violation),
}

pub struct HostChannel {
    socket: Socket,
    rings: Option<Rings>,
    wake_worker: Option<WakeSender>,
    batch: WakeBatch,
    /// The wake-up that the worker asked for and is still owed.
    deferred_wake_up: WakeBy,
    reader: FrameReader,
    segments: SegmentReader,
    handle_pipe: HostHandlePipe,
    /// It has no room for the next handle.
    handle_pipe_full: bool,
    /// The I/O thread has yet to learn of that.
    handle_pipe_newly_full: bool,
    /// Beside rings, the socket still carries stacks. They wait here until the ring has been read.
    socket_reader: FrameReader,
    stacks: VecDeque<Frame>,
    backlog: VecDeque<OutgoingFrame>,
    /// Found while writing, and reported by the next read.
    violation: Option<Violation>,
}

struct Socket {
    pipe: Arc<Pipe>,
    open: bool,
    unreported: Option<SocketFailure>,
    /// A write would have blocked, so the I/O thread must wait for room.
    full: bool,
    /// The I/O thread has yet to learn of that.
    newly_full: bool,
    /// Beside rings: what it had no room for.
    owed: Vec<u8>,
}

impl HostChannel {
    pub fn new(end: HostEnd, largest_frame: usize) -> Self {
        let socket = Socket {
            pipe: Arc::new(end.socket),
            open: true,
            unreported: None,
            full: false,
            newly_full: false,
            owed: Vec::new(),
        };
        Self {
            socket,
            rings: end.memory.map(|memory| Rings::new(memory, Side::Host)),
            wake_worker: end.wake_worker,
            batch: WakeBatch::default(),
            deferred_wake_up: WakeBy::Nothing,
            reader: FrameReader::new(largest_frame),
            segments: SegmentReader::default(),
            handle_pipe: end.handle_pipe,
            handle_pipe_full: false,
            handle_pipe_newly_full: false,
            socket_reader: FrameReader::between_wake_bytes(LONGEST_STACK),
            stacks: VecDeque::new(),
            backlog: VecDeque::new(),
            violation: None,
        }
    }

    pub fn send(&mut self, header: Header, body: Option<Arc<Body>>) {
        self.send_with(header, body, Urgency::Now);
    }

    pub fn send_with(&mut self, header: Header, body: Option<Arc<Body>>, urgency: Urgency) {
        let length = body.as_ref().map_or(0, |body| body.len());
        if length >= LONG_COPY_BYTES && header.flags & flags::MAY_POLL != 0 {
            self.wake_worker();
        }
        self.backlog.push_back(OutgoingFrame::new(header, body));
        // With a backlog, the worker has been asked to say when there is room.
        if self.backlog.len() == 1 {
            self.flush_with(urgency);
        }
    }

    /// For the worker's watcher thread, which reads only the socket.
    pub fn send_to_watcher(&mut self, header: Header) {
        if self.rings.is_none() {
            return self.send(header, None);
        }
        self.socket.owed.extend(header.encode(0));
        self.socket.send_owed();
    }

    pub fn drop_unsent_calls(&mut self) {
        self.backlog.retain(|frame| {
            frame.sent > 0 || !matches!(frame.kind, FrameKind::Call | FrameKind::Resume)
        });
    }

    pub fn flush(&mut self) {
        self.flush_with(Urgency::Now);
    }

    fn flush_with(&mut self, urgency: Urgency) {
        let io_thread_knows_of_socket = self.socket.full && !self.socket.newly_full;
        let handle_pipe_was_full = self.handle_pipe_full;
        // The writes below find out anew what is full.
        self.socket.full = false;
        self.handle_pipe_full = false;
        self.socket.send_owed();
        if let Err(violation) = self.write_backlog(urgency) {
            self.violation = Some(violation);
        }
        // Telling the I/O thread again would wake it to try again, for as long as the socket is full.
        if io_thread_knows_of_socket {
            self.socket.newly_full = false;
        }
        if self.handle_pipe_full && !handle_pipe_was_full {
            self.handle_pipe_newly_full = true;
        }
    }

    fn write_backlog(&mut self, urgency: Urgency) -> Result<(), Violation> {
        while let Some(frame) = self.backlog.front_mut() {
            if let Some(segment) = frame.next_segment() {
                let sent = segment.handle().and_then(|handle| self.handle_pipe.try_send(handle));
                if sent.as_ref().is_err_and(|error| error.kind() == ErrorKind::WouldBlock) {
                    self.handle_pipe_full = true;
                    break;
                }
                let Frame { header, body } = segment.describe(frame.segments_sent, &sent);
                frame.segments_sent += 1;
                self.backlog.push_front(OutgoingFrame::new(header, Some(Arc::new(body))));
                continue;
            }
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
            if count == 0 {
                self.end_batch();
                let must_wait = match &mut self.rings {
                    Some(rings) => rings.outgoing.await_room()?,
                    None => true,
                };
                if must_wait {
                    break;
                }
            } else if urgency == Urgency::Batched && self.backlog.is_empty() {
                self.wake_worker_or_defer();
            } else {
                self.wake_worker();
            }
        }
        Ok(())
    }

    /// Without rings there is nothing to do, since data on the socket wakes the worker by itself.
    fn wake_worker(&mut self) {
        let Some(rings) = &self.rings else { return };
        let deferred = std::mem::replace(&mut self.deferred_wake_up, WakeBy::Nothing);
        match rings.outgoing.take_wake_request() {
            WakeBy::Nothing => self.wake(deferred),
            latest @ (WakeBy::Pipe | WakeBy::Socket) => self.wake(latest),
        }
    }

    fn wake_worker_or_defer(&mut self) {
        let Some(rings) = &self.rings else { return };
        let by = rings.outgoing.take_wake_request();
        if by == WakeBy::Nothing {
            return;
        }
        if self.batch.defers(now()) {
            self.deferred_wake_up = by;
        } else {
            self.wake(by);
        }
    }

    pub fn has_deferred_wake_up(&self) -> bool {
        self.deferred_wake_up != WakeBy::Nothing
    }

    pub fn end_batch(&mut self) {
        self.batch.end();
        if self.has_deferred_wake_up() {
            self.wake_worker();
        }
    }

    fn wake(&mut self, by: WakeBy) {
        match (by, &self.wake_worker) {
            (WakeBy::Nothing, _) => {}
            (WakeBy::Pipe, Some(pipe)) => pipe.wake(),
            (WakeBy::Pipe, None) | (WakeBy::Socket, _) => self.socket.send_wake_byte(),
        }
    }

    /// The next frame. At most `budget` more bytes are taken from the worker.
    pub fn receive(&mut self, budget: &mut usize) -> Result<Option<Frame>, Violation> {
        if let Some(violation) = self.violation.take() {
            return Err(violation);
        }
        let mut read = |into: &mut [u8]| {
            let allowed = into.len().min(*budget);
            let count = match &mut self.rings {
                _ if allowed == 0 => 0,
                Some(rings) => rings.incoming.read(&mut into[..allowed])?,
                None => self.socket.read(&mut into[..allowed]),
            };
            *budget -= count;
            Ok(count)
        };
        while let Some(frame) = self.reader.next(&mut read)? {
            let frame = self.segments.accept(frame, |token| self.handle_pipe.receive(token))?;
            if frame.is_some() {
                return Ok(frame);
            }
        }
        Ok(self.stacks.pop_front())
    }

    /// After receiving: wakes a worker that waits for the room this made.
    pub fn acknowledge(&mut self) {
        if self.rings.as_mut().is_some_and(|rings| rings.incoming.take_room_request()) {
            self.socket.send_wake_byte();
        }
    }

    /// Empties a socket that carries only wake bytes and stacks.
    pub fn clear_wake_bytes(&mut self) {
        let mut budget = if self.rings.is_some() { SOCKET_BYTES_PER_PASS } else { 0 };
        let mut read = |into: &mut [u8]| {
            let count = if budget > 0 { self.socket.read(into) } else { 0 };
            // After a short read, another would find nothing.
            budget = if count < into.len() { 0 } else { budget.saturating_sub(count) };
            Ok(count)
        };
        loop {
            match self.socket_reader.next(&mut read) {
                Ok(None) => return,
                Ok(Some(frame)) if frame.header.kind == FrameKind::Stack => {
                    self.stacks.push_back(frame);
                }
                Ok(Some(_)) | Err(_) => break,
            }
        }
        // The worker is killed for this. Until then its socket must still be emptied.
        self.socket_reader = FrameReader::between_wake_bytes(0);
        let violation = Violation::new("bytes on its socket that are not wake-ups");
        self.socket.unreported = Some(SocketFailure::Violated(violation));
    }

    pub fn take_failure(&mut self) -> Option<SocketFailure> {
        self.socket.unreported.take()
    }

    pub fn shares_memory(&self) -> bool {
        self.rings.is_some()
    }

    pub fn offer_counter(&self) -> Option<OfferCounter> {
        self.rings.as_ref().map(|rings| rings.offers.clone())
    }

    pub fn has_data(&self) -> bool {
        self.rings.as_ref().is_some_and(|rings| rings.incoming.has_data())
    }

    pub fn is_mid_frame(&self) -> bool {
        self.reader.is_mid_frame()
    }

    /// Returns false if there is data already, for which no wake-up may come.
    pub fn listen(&self, wake_by: WakeBy) -> bool {
        self.rings.as_ref().is_none_or(|rings| rings.incoming.listen(wake_by))
    }

    /// Whether a write from another thread left something for the I/O thread to do.
    pub fn needs_io_thread(&mut self) -> bool {
        let socket_filled = std::mem::take(&mut self.socket.newly_full);
        let handle_pipe_filled = std::mem::take(&mut self.handle_pipe_newly_full);
        socket_filled || handle_pipe_filled || self.violation.is_some()
    }

    pub fn open_socket(&self) -> Option<Arc<Pipe>> {
        self.socket.open.then(|| self.socket.pipe.clone())
    }

    pub fn waits_to_pass_handle(&self) -> bool {
        self.handle_pipe_full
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
        self.unreported.get_or_insert(SocketFailure::Closed(error));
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

    fn send_wake_byte(&mut self) {
        if self.owed.last() != Some(&WAKE_BYTE) {
            self.owed.push(WAKE_BYTE);
        }
        self.send_owed();
    }

    fn send_owed(&mut self) {
        let mut owed = std::mem::take(&mut self.owed);
        while !owed.is_empty() {
            match self.write(&[IoSlice::new(&owed)]) {
                0 if self.full => break,
                0 => owed.clear(),
                count => {
                    owed.drain(..count);
                }
            }
        }
        self.owed = owed;
    }
}
