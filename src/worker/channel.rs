//! Frames in and out of a worker. Writing blocks until the frame is where the host can read it
//! after this process is gone: that makes start marks exact, and slows a flood at its source.

use std::sync::Arc;
use std::sync::mpsc::Receiver;

use super::watcher::Shared;
use crate::process::WakeSender;
use crate::transport::{
    Frame, FrameReader, Header, REGION_BYTES, Rings, Violation, WAKE_BYTE, WakeBy, unsent,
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
    reader: FrameReader,
    from_watcher: Receiver<Frame>,
    is_terminating: Box<dyn Fn() -> bool>,
    broken: bool,
}

impl WorkerChannel {
    pub fn new(
        shared: Arc<Shared>,
        rings: Option<Rings>,
        wake_host: Option<WakeSender>,
        from_watcher: Receiver<Frame>,
        is_terminating: Box<dyn Fn() -> bool>,
    ) -> Self {
        Self {
            shared,
            rings,
            wake_host,
            reader: FrameReader::unlimited(),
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
            self.broken = self.broken || self.shared.socket().write_frame(header, body).is_err();
            return if self.broken { Err(Broken) } else { Ok(()) };
        }
        let length: usize = body.iter().map(|part| part.len()).sum();
        let header = header.encode(length);
        let mut sent = 0;
        while let Some(rings) = self.rings.as_mut().filter(|_| !self.broken) {
            let parts = unsent([&header[..]].into_iter().chain(body.iter().copied()), sent);
            sent += rings.outgoing.write(parts).map_err(|_| self.report_corruption())?;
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

    pub fn wake_host(&self) {
        let Some(rings) = &self.rings else { return };
        match (rings.outgoing.take_wake_request(), &self.wake_host) {
            (WakeBy::Nothing, _) => {}
            (WakeBy::Pipe, Some(pipe)) => pipe.wake(),
            _ => self.write_byte(WAKE_BYTE),
        }
    }

    fn await_room(&mut self) {
        let Some(rings) = &mut self.rings else { return };
        match rings.outgoing.await_room() {
            Ok(false) => {}
            Ok(true) => {
                // The socket wakes the host's I/O thread, since its event loop may be blocked.
                self.write_byte(WAKE_BYTE);
                self.broken = !self.await_activity();
            }
            Err(_) => drop(self.report_corruption()),
        }
    }

    /// Waits a while for the host. Returns false if waiting longer is pointless.
    pub fn await_activity(&self) -> bool {
        self.shared.await_activity() && !(self.is_terminating)()
    }

    /// Passes on each frame that has arrived.
    pub fn receive(&mut self, mut accept: impl FnMut(Frame)) {
        self.from_watcher.try_iter().for_each(&mut accept);
        if !self.broken && self.read_ring(accept).is_err() {
            self.report_corruption();
        }
    }

    fn read_ring(&mut self, mut accept: impl FnMut(Frame)) -> Result<(), Violation> {
        let Some(Rings { incoming, .. }) = &mut self.rings else { return Ok(()) };
        if !incoming.has_data() {
            return Ok(());
        }
        let mut taken = 0;
        let mut source = |into: &mut [u8]| match taken < REGION_BYTES {
            true => incoming.read(into).inspect(|count| taken += count),
            false => Ok(0),
        };
        while let Some(frame) = self.reader.next(&mut source)? {
            accept(frame);
        }
        if incoming.take_room_request() {
            self.write_byte(WAKE_BYTE);
        }
        Ok(())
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
    fn report_corruption(&mut self) -> Broken {
        self.write_byte(!WAKE_BYTE);
        self.broken = true;
        Broken
    }

    fn write_byte(&self, byte: u8) {
        self.shared.socket().write_byte(byte);
    }
}
