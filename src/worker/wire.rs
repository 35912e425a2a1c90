//! Frames in and out of a worker. Writing blocks until the frame is where the host can read it
//! after this process is gone: that makes start marks exact, and slows a flood at its source.

use std::io::IoSlice;
use std::sync::Arc;
use std::sync::mpsc::Receiver;

use super::watcher::Shared;
use crate::process::Doorbell;
use crate::transport::{
    Bell, Frame, FrameReader, Header, NUDGE, REGION_BYTES, Rings, Violation, unsent,
};

/// The channel is broken, and nothing more can be sent.
pub struct Broken;

pub struct Wire {
    pub shared: Arc<Shared>,
    rings: Option<Rings>,
    host_bell: Option<Doorbell>,
    reader: FrameReader,
    from_watcher: Receiver<Frame>,
    is_terminating: Box<dyn Fn() -> bool>,
    broken: bool,
}

impl Wire {
    pub fn new(
        shared: Arc<Shared>,
        rings: Option<Rings>,
        host_bell: Option<Doorbell>,
        from_watcher: Receiver<Frame>,
        is_terminating: Box<dyn Fn() -> bool>,
    ) -> Self {
        Self {
            shared,
            rings,
            host_bell,
            reader: FrameReader::new(usize::MAX),
            from_watcher,
            is_terminating,
            broken: false,
        }
    }

    /// `urgent`: wake the host. Otherwise it reads the frame with the next that is.
    pub fn send(&mut self, header: Header, body: &[&[u8]], urgent: bool) -> Result<(), Broken> {
        let length: usize = body.iter().map(|part| part.len()).sum();
        let header = header.encode(length);
        let mut sent = 0;
        while !self.broken {
            let parts = unsent([&header[..]].into_iter().chain(body.iter().copied()), sent);
            let written = match &mut self.rings {
                Some(rings) => rings.outgoing.write(parts).map_err(|_| self.complain()),
                None => {
                    let parts: Vec<_> = parts.take(64).map(IoSlice::new).collect();
                    self.shared.socket.write(&parts).map_err(|_| Broken)
                }
            };
            sent += written.inspect_err(|_| self.broken = true)?;
            if sent == header.len() + length {
                if urgent {
                    self.ring_host();
                }
                return Ok(());
            }
            self.await_room();
        }
        Err(Broken)
    }

    pub fn ring_host(&self) {
        let Some(rings) = &self.rings else { return };
        match (rings.outgoing.take_bell(), &self.host_bell) {
            (Bell::Silent, _) => {}
            (Bell::Direct, Some(bell)) => bell.ring(),
            _ => self.write_byte(NUDGE),
        }
    }

    fn await_room(&mut self) {
        let Some(rings) = &mut self.rings else { return };
        match rings.outgoing.await_room() {
            Ok(false) => {}
            Ok(true) => {
                // The host's native thread is nudged, since its event loop may be blocked.
                self.write_byte(NUDGE);
                self.broken = !self.await_news();
            }
            Err(_) => drop(self.complain()),
        }
    }

    /// Waits a while for the host. Returns false if waiting longer is pointless.
    pub fn await_news(&self) -> bool {
        self.shared.await_news() && !(self.is_terminating)()
    }

    /// Passes on each frame that has arrived.
    pub fn receive(&mut self, mut accept: impl FnMut(Frame)) {
        self.from_watcher.try_iter().for_each(&mut accept);
        if !self.broken && self.read_ring(accept).is_err() {
            self.complain();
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
        if incoming.take_starved() {
            self.write_byte(NUDGE);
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

    /// Returns false if there is data already, for which the bell may not ring.
    pub fn listen(&self, bell: Bell) -> bool {
        self.broken || self.rings.as_ref().is_none_or(|rings| rings.incoming.listen(bell))
    }

    /// The shared memory is corrupt. A byte that is no nudge makes the host end this worker.
    fn complain(&mut self) -> Broken {
        self.write_byte(!NUDGE);
        self.broken = true;
        Broken
    }

    fn write_byte(&self, byte: u8) {
        // The watcher notices a broken socket.
        let _ = self.shared.socket.write(&[IoSlice::new(&[byte])]);
    }
}
