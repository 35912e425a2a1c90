//! A worker's stdout and stderr: the tail that is always kept, and where the rest goes.

use std::collections::VecDeque;
use std::io::ErrorKind;

use super::engine::Core;
use super::outbox::Record;
use super::relay;
use crate::process::Stdio;
use crate::supervisor::GenerationId;
use crate::transport::Body;

const TAIL_BYTES: usize = 8 << 10;
const CHUNK_BYTES: usize = 16 << 10;
/// The most that a pipe holds. The limit keeps a surviving subprocess from prolonging a pass.
const BYTES_PER_PASS: usize = 1 << 20;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Stream {
    Out,
    Err,
}

#[derive(Default)]
pub struct Tail(VecDeque<u8>);

impl Tail {
    fn push(&mut self, bytes: &[u8]) {
        let bytes = &bytes[bytes.len().saturating_sub(TAIL_BYTES)..];
        self.0.drain(..(self.0.len() + bytes.len()).saturating_sub(TAIL_BYTES));
        self.0.extend(bytes);
    }

    pub fn text(&self) -> String {
        let is_continuation = |byte: &u8| byte & 0xC0 == 0x80;
        let bytes: Vec<u8> = self.0.iter().copied().skip_while(is_continuation).collect();
        String::from_utf8_lossy(&bytes).into_owned()
    }
}

impl Core {
    /// Whether whoever receives this stream has room for more.
    pub fn wants_output(&self, id: GenerationId, stream: Stream) -> bool {
        match self.stdio {
            Stdio::Inherit => !relay::is_full(),
            Stdio::Ignore => true,
            Stdio::Pipe => {
                !self.paused[stream as usize]
                    && self.peers.get(&id).is_some_and(|peer| !peer.is_flooding())
            }
        }
    }

    /// Reads a process's pipes. `ended` overrides backpressure, since no more can come.
    pub fn read_output(&mut self, id: GenerationId, ended: bool) {
        let mut chunk = [0; CHUNK_BYTES];
        for stream in [Stream::Out, Stream::Err] {
            let mut total = 0;
            while total < BYTES_PER_PASS && (ended || self.wants_output(id, stream)) {
                let Some(peer) = self.peers.get_mut(&id) else { return };
                let pipe = &mut peer.pipes[stream as usize];
                match pipe.as_ref().map(|pipe| pipe.try_read(&mut chunk)) {
                    None => break,
                    Some(Err(error)) if error.kind() == ErrorKind::WouldBlock => break,
                    Some(Ok(0) | Err(_)) => *pipe = None,
                    Some(Ok(count)) => {
                        total += count;
                        self.take_output(id, stream, &chunk[..count]);
                    }
                }
            }
        }
    }

    pub fn take_output(&mut self, id: GenerationId, stream: Stream, bytes: &[u8]) {
        let Some(peer) = self.peers.get_mut(&id) else { return };
        if stream == Stream::Err {
            peer.stderr_tail.push(bytes);
            if let Some(group) = self.groups.get_mut(&peer.group) {
                group.stderr_tail.push(bytes);
            }
        }
        let record = if stream == Stream::Err { Record::Stderr } else { Record::Stdout };
        match self.stdio {
            Stdio::Ignore => {}
            Stdio::Inherit if !peer.is_thread => relay::write(bytes),
            Stdio::Inherit | Stdio::Pipe => self.pass_on(id, record, 0, Body::copy_of(bytes)),
        }
    }
}
