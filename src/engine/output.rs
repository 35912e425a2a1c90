//! Workers' stdout and stderr. The last bytes of stderr are always kept, for crash records. The rest
//! goes where the `stdio` option says: to JavaScript as records, to the host's stderr, or nowhere.
//!
//! Nothing is dropped for lack of room. A pipe is left unread while its receiver is full, so the
//! worker waits. A thread has no pipes, and sends its output as frames.
//!
//! Where the host's stdout and stderr are one file, a process keeps their order by writing both there
//! itself (lib/worker/stdio.ts). It then sends its stderr as frames too, for the tail alone.

use std::collections::VecDeque;
use std::io::ErrorKind;
use std::ops::{Index, IndexMut};
use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::record_queue::RecordKind;
use super::stderr_copy;
use crate::process::{Driver, Pipe, Stdio};
use crate::supervisor::GroupId;

/// Room for an error with its stack, or for V8's last words. One is kept for each worker and group,
/// and in each crash record, so it is small.
const TAIL_BYTES: usize = 8 << 10;
/// The size of one read. It is below `Body::SMALLEST_LARGE`, so a chunk travels inside the record
/// buffer.
pub const CHUNK_BYTES: usize = 16 << 10;
/// The most that a pipe holds. The limit keeps a surviving subprocess from prolonging a pass.
pub const BYTES_PER_PASS: usize = 1 << 20;

#[derive(Clone, Copy, PartialEq, Eq, serde::Deserialize)]
#[serde(rename_all = "camelCase")]
#[cfg_attr(test, derive(ts_rs::TS))]
pub enum OutputStream {
    Stdout,
    Stderr,
}

/// How output reached the host.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Source {
    Pipe,
    Frame,
}

/// Where the output of all an engine's workers goes.
pub struct Output {
    stdio: Stdio,
    /// By the user, who reads it as streams.
    paused: PerStream<bool>,
    /// Each spans the generations of its group.
    stderr_tails: FxHashMap<GroupId, Tail>,
}

impl Output {
    pub fn new(stdio: Stdio) -> Self {
        Self { stdio, paused: PerStream::default(), stderr_tails: FxHashMap::default() }
    }

    pub fn open_group(&mut self, group: GroupId) {
        self.stderr_tails.insert(group, Tail::default());
    }

    pub fn forget_group(&mut self, group: GroupId) {
        self.stderr_tails.remove(&group);
    }

    pub fn stderr_tail(&self, group: GroupId) -> Option<String> {
        self.stderr_tails.get(&group).map(Tail::text)
    }

    pub fn pause(&mut self, stream: OutputStream) {
        self.paused[stream] = true;
    }

    pub fn resume(&mut self, stream: OutputStream) {
        self.paused[stream] = false;
    }

    pub fn is_any_paused(&self) -> bool {
        self.paused.stdout || self.paused.stderr
    }

    /// Whether a process's stderr is copied to the host's.
    pub fn copies_stderr(&self) -> bool {
        self.stdio == Stdio::Inherit
    }

    /// Whether a process's output goes to JavaScript.
    pub fn uses_records(&self) -> bool {
        self.stdio == Stdio::Pipe
    }

    pub fn has_room(&self, stream: OutputStream) -> bool {
        match self.stdio {
            Stdio::Inherit => !stderr_copy::is_full(),
            Stdio::Ignore => true,
            Stdio::Pipe => !self.paused[stream],
        }
    }

    /// Takes what a worker wrote. Returns the kind of record to queue, if JavaScript is to get it.
    pub fn route(
        &mut self,
        group: GroupId,
        driver: Driver,
        source: Source,
        stream: OutputStream,
        bytes: &[u8],
    ) -> Option<RecordKind> {
        if stream == OutputStream::Stderr
            && let Some(tail) = self.stderr_tails.get_mut(&group)
        {
            tail.push(bytes);
        }
        match (self.stdio, stream) {
            (Stdio::Ignore, _) => None,
            (Stdio::Inherit, _) if driver == Driver::Process => {
                if source == Source::Pipe {
                    stderr_copy::write(bytes);
                }
                None
            }
            (_, OutputStream::Stdout) => Some(RecordKind::Stdout),
            (_, OutputStream::Stderr) => Some(RecordKind::Stderr),
        }
    }
}

/// The output of one generation.
#[derive(Default)]
pub struct WorkerOutput {
    /// Each until it ends.
    pipes: PerStream<Option<Arc<Pipe>>>,
    stderr_tail: Tail,
}

impl WorkerOutput {
    pub fn from_pipes(stdout: Option<Pipe>, stderr: Pipe) -> Self {
        let pipes = PerStream { stdout: stdout.map(Arc::new), stderr: Some(Arc::new(stderr)) };
        Self { pipes, stderr_tail: Tail::default() }
    }

    pub fn pipe(&self, stream: OutputStream) -> Option<Arc<Pipe>> {
        self.pipes[stream].clone()
    }

    pub fn is_open(&self, stream: OutputStream) -> bool {
        self.pipes[stream].is_some()
    }

    /// Returns how many bytes were read, or `None` if the pipe is empty or has ended.
    pub fn read(&mut self, stream: OutputStream, into: &mut [u8]) -> Option<usize> {
        match self.pipes[stream].as_ref()?.try_read(into) {
            Err(error) if error.kind() == ErrorKind::WouldBlock => None,
            Ok(0) | Err(_) => {
                self.pipes[stream] = None;
                None
            }
            Ok(count) => Some(count),
        }
    }

    pub fn keep_tail(&mut self, stream: OutputStream, bytes: &[u8]) {
        if stream == OutputStream::Stderr {
            self.stderr_tail.push(bytes);
        }
    }

    pub fn stderr_tail(&self) -> String {
        self.stderr_tail.text()
    }
}

#[derive(Default)]
struct Tail(VecDeque<u8>);

impl Tail {
    fn push(&mut self, bytes: &[u8]) {
        let bytes = &bytes[bytes.len().saturating_sub(TAIL_BYTES)..];
        self.0.drain(..(self.0.len() + bytes.len()).saturating_sub(TAIL_BYTES));
        self.0.extend(bytes);
    }

    fn text(&self) -> String {
        let is_continuation = |byte: &u8| byte & 0xC0 == 0x80;
        let bytes: Vec<u8> = self.0.iter().copied().skip_while(is_continuation).collect();
        String::from_utf8_lossy(&bytes).into_owned()
    }
}

#[derive(Default)]
struct PerStream<T> {
    stdout: T,
    stderr: T,
}

impl<T> Index<OutputStream> for PerStream<T> {
    type Output = T;

    fn index(&self, stream: OutputStream) -> &T {
        match stream {
            OutputStream::Stdout => &self.stdout,
            OutputStream::Stderr => &self.stderr,
        }
    }
}

impl<T> IndexMut<OutputStream> for PerStream<T> {
    fn index_mut(&mut self, stream: OutputStream) -> &mut T {
        match stream {
            OutputStream::Stdout => &mut self.stdout,
            OutputStream::Stderr => &mut self.stderr,
        }
    }
}
