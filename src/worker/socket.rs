//! The worker's socket, which the JavaScript thread, the watcher and signal handlers all write to.
//! Whoever writes holds the lock for a whole frame.

use std::io::{self, IoSlice};
use std::sync::{Mutex, MutexGuard};
use std::thread;
use std::time::Duration;

use crate::lock;
use crate::process::BlockingSocket;
use crate::transport::{Header, unsent};

/// The parts of one write are listed on the stack, since a signal handler cannot allocate. A frame
/// with more parts takes several writes.
const MOST_PARTS: usize = 64;
/// With the pause, this comes to a fifth of a second, which leaves another writer time to finish
/// its frame.
const LOCK_TRIES: usize = 400;
const LOCK_PAUSE: Duration = Duration::from_micros(500);

pub struct Socket {
    socket: BlockingSocket,
    writing: Mutex<()>,
    /// One long frame after another would keep a stack out, so whoever is next to write locks this first.
    next_in_line: Mutex<()>,
}

impl Socket {
    pub fn new(socket: BlockingSocket) -> Self {
        let socket = Self { socket, writing: Mutex::new(()), next_in_line: Mutex::new(()) };
        // On macOS a mutex allocates when it is first locked, which must not be in a signal handler.
        drop((lock(&socket.next_in_line), lock(&socket.writing)));
        socket
    }

    pub fn read(&self, into: &mut [u8]) -> io::Result<usize> {
        self.socket.read(into)
    }

    /// A broken socket is left for the watcher to notice.
    pub fn write_byte(&self, byte: u8) {
        let _writing = lock(&self.writing);
        let _ = self.socket.write(&[IoSlice::new(&[byte])]);
    }

    pub fn write_frame(&self, header: Header, body: &[&[u8]]) -> io::Result<()> {
        let next_in_line = lock(&self.next_in_line);
        let writing = lock(&self.writing);
        drop(next_in_line);
        self.write_locked(writing, header, body)
    }

    /// Allocates nothing, and gives up if the lock stays taken: its holder may be the thread that
    /// a signal has just stopped.
    pub fn try_write_frame(&self, header: Header, body: &[u8]) {
        let mut next_in_line = None;
        for _ in 0..LOCK_TRIES {
            if next_in_line.is_none() {
                next_in_line = self.next_in_line.try_lock().ok();
            }
            if let Ok(writing) = self.writing.try_lock() {
                // A broken socket is left for the watcher to notice.
                let _ = self.write_locked(writing, header, &[body]);
                return;
            }
            thread::sleep(LOCK_PAUSE);
        }
    }

    fn write_locked(
        &self,
        _: MutexGuard<'_, ()>,
        header: Header,
        body: &[&[u8]],
    ) -> io::Result<()> {
        let length: usize = body.iter().map(|part| part.len()).sum();
        let header = header.encode(length);
        let mut sent = 0;
        while sent < header.len() + length {
            let rest = unsent([&header[..]].into_iter().chain(body.iter().copied()), sent);
            let mut parts = [IoSlice::new(&[]); MOST_PARTS];
            let mut count = 0;
            for part in rest.take(MOST_PARTS) {
                parts[count] = IoSlice::new(part);
                count += 1;
            }
            sent += self.socket.write(&parts[..count])?;
        }
        Ok(())
    }
}
