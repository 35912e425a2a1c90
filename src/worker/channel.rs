//! Frames in and out of a worker. Writing blocks until the frame is where the host can read it
//! after this process is gone: that makes start marks exact, and slows a flood at its source.

use std::io::ErrorKind;
use std::sync::Arc;
use std::sync::mpsc::Receiver;
use std::time::Duration;

use super::watcher::{LONGEST_WAIT, Shared};
use crate::impossible::impossible;
use crate::process::{WakeSender, WorkerHandlePipe};
use crate::transport::{
    Frame, FrameReader, Header, REGION_BYTES, Rings, Segment, SegmentReader, Violation, WAKE_BYTE,
    WakeBy, unsent,
};

/// The channel is broken, and nothing more can be sent.
pub struct Broken;

/// When the host is to read a frame. Either way it is written at once.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Delivery {
    /// The host is woken.
    Now,
    /// It reads the frame when something else wakes it.
    WithNext,
}

pub struct WorkerChannel {
    shared: Arc<Shared>,
    rings: Option<Rings>,
    wake_host: Option<WakeSender>,
    handle_pipe: WorkerHandlePipe,
    reader: FrameReader,
    segments: SegmentReader,
    from_watcher: Receiver<Frame>,
    is_terminating: Box<dyn Fn() -> bool>,
    broken: bool,
}

impl WorkerChannel {
    pub fn new(
        shared: Arc<Shared>,
        rings: Option<Rings>,
        wake_host: Option<WakeSender>,
        handle_pipe: WorkerHandlePipe,
        from_watcher: Receiver<Frame>,
        is_terminating: Box<dyn Fn() -> bool>,
    ) -> Self {
        Self {
            shared,
            rings,
            wake_host,
            handle_pipe,
            reader: FrameReader::unlimited(),
            segments: SegmentReader::default(),
            from_watcher,
            is_terminating,
            broken: false,
        }
    }

    pub fn send(
        &mut self,
        header: Header,
        body: &[&[u8]],
        delivery: Delivery,
    ) -> Result<(), Broken> {
        if self.rings.is_none() {
            if !self.broken {
                self.broken = self.shared.socket().write_frame(header, body).is_err();
            }
            return if self.broken { Err(Broken) } else { Ok(()) };
        }
        let length: usize = body.iter().map(|part| part.len()).sum();
        let header = header.encode(length);
        let mut sent = 0;
        while !self.broken
            && let Some(rings) = &mut self.rings
        {
            let parts = unsent([&header[..]].into_iter().chain(body.iter().copied()), sent);
            let Ok(count) = rings.outgoing.write(parts) else {
                self.report_corruption();
                return Err(Broken);
            };
            sent += count;
            if sent == header.len() + length {
                if delivery == Delivery::Now {
                    self.wake_host();
                }
                return Ok(());
            }
            self.await_room();
        }
        Err(Broken)
    }

    /// Sends a segment of the message that follows.
    pub fn send_segment(&mut self, index: usize, segment: &Segment) -> Result<(), Broken> {
        let sent = loop {
            match segment.handle().and_then(|handle| self.handle_pipe.try_send(handle)) {
                Err(error) if error.kind() == ErrorKind::WouldBlock => self.ask_host_to_read()?,
                sent => break sent,
            }
            self.handle_pipe.await_room(LONGEST_WAIT);
        };
        let Frame { header, body } = segment.describe(index, &sent);
        self.send(header, &[&body], Delivery::WithNext)?;
        let mut wait = Duration::ZERO;
        while sent.is_ok() && !self.handle_pipe.await_delivery(wait) {
            self.ask_host_to_read()?;
            wait = LONGEST_WAIT;
        }
        Ok(())
    }

    fn ask_host_to_read(&mut self) -> Result<(), Broken> {
        if self.rings.is_some() {
            self.write_byte(WAKE_BYTE);
        }
        self.broken = self.broken || self.shared.has_ended() || (self.is_terminating)();
        if self.broken { Err(Broken) } else { Ok(()) }
    }

    pub fn wake_host(&self) {
        let Some(rings) = &self.rings else { return };
        match (rings.outgoing.take_wake_request(), &self.wake_host) {
            (WakeBy::Nothing, _) => {}
            (WakeBy::Pipe, Some(pipe)) => pipe.wake(),
            (WakeBy::Pipe, None) | (WakeBy::Socket, _) => self.write_byte(WAKE_BYTE),
        }
    }

    fn await_room(&mut self) {
        let Some(rings) = &mut self.rings else {
            impossible!("only a write to a ring waits for room");
            return;
        };
        match rings.outgoing.await_room() {
            Ok(false) => {}
            Ok(true) => {
                // The socket wakes the host's I/O thread, since its event loop may be blocked.
                self.write_byte(WAKE_BYTE);
                self.broken = !self.await_activity();
            }
            Err(_) => self.report_corruption(),
        }
    }

    /// Waits a while for the host. Returns false if waiting longer is pointless.
    pub fn await_activity(&self) -> bool {
        self.shared.await_activity() && !(self.is_terminating)()
    }

    /// Passes on each frame that has arrived.
    pub fn receive(&mut self, mut accept: impl FnMut(Frame)) {
        if self.read(&mut accept).is_err() {
            self.report_corruption();
        }
    }

    fn read(&mut self, accept: &mut impl FnMut(Frame)) -> Result<(), Violation> {
        let mut pass_on = |frame| {
            let frame = self.segments.accept(frame, |token| self.handle_pipe.receive(token))?;
            if let Some(frame) = frame {
                accept(frame);
            }
            Ok(())
        };
        for frame in self.from_watcher.try_iter() {
            pass_on(frame)?;
        }
        let Some(Rings { incoming, .. }) = &mut self.rings else { return Ok(()) };
        if self.broken || !incoming.has_data() {
            return Ok(());
        }
        let mut taken = 0;
        let mut source = |into: &mut [u8]| {
            // A host that writes without pause must not keep this thread reading for ever.
            if taken >= REGION_BYTES {
                return Ok(0);
            }
            let count = incoming.read(into)?;
            taken += count;
            Ok(count)
        };
        while let Some(frame) = self.reader.next(&mut source)? {
            pass_on(frame)?;
        }
        if incoming.take_room_request() {
            self.write_byte(WAKE_BYTE);
        }
        Ok(())
    }

    pub fn claim_offer(&self, number: u64) -> bool {
        self.rings.as_ref().is_some_and(|rings| rings.offers.claim(number))
    }

    pub fn can_poll(&self) -> bool {
        self.rings.is_some() && !self.broken
    }

    pub fn is_mid_frame(&self) -> bool {
        self.reader.is_mid_frame()
    }

    pub fn has_data(&self) -> bool {
        self.rings.as_ref().is_some_and(|rings| rings.incoming.has_data())
    }

    /// Returns false if there is data already, for which no wake-up may come.
    pub fn listen(&self, wake_by: WakeBy) -> bool {
        self.broken || self.rings.as_ref().is_none_or(|rings| rings.incoming.listen(wake_by))
    }

    /// The shared memory is corrupt. Any byte but the wake byte makes the host end this worker.
    fn report_corruption(&mut self) {
        self.write_byte(!WAKE_BYTE);
        self.broken = true;
    }

    fn write_byte(&self, byte: u8) {
        self.shared.socket().write_byte(byte);
    }
}
