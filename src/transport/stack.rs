//! What a `Stack` frame says beside its text.
//!
//! `AskStack` and `Stack` frames always travel through the socket, since the rings belong to a
//! JavaScript thread that may be stuck. One stack comes in several frames, each better than the last,
//! because the worker may not live to finish the next.

use serde::Serialize;

/// A signal handler cannot allocate, so a stack's text has a fixed size. This is some 300 bytes for
/// each of the most frames that a worker takes.
pub const LONGEST_STACK: usize = 16 << 10;
/// In place of a request's number: the stack is that of a worker which is ending.
pub const LAST_STACK: u32 = 0;

/// What a worker's JavaScript thread was doing.
#[derive(Debug, Default, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
#[cfg_attr(test, derive(ts_rs::TS))]
pub enum Activity {
    /// Its event loop was free.
    #[default]
    Idle = 0,
    JavaScript = 1,
    Native = 2,
    /// It was busy, and the runtime gives no stacks.
    Unknown = 3,
    /// It ran JavaScript, and gave its event loop turns. Only the host concludes this.
    Yielding = 4,
}

#[derive(Debug, Default, Clone, Copy, PartialEq, Eq)]
pub struct StackFlags {
    pub activity: Activity,
    /// The event loop had a turn soon after, so this code was only passing by.
    pub loop_turned: bool,
    /// It was taken earlier, when the heap was filling.
    pub heap_filling: bool,
    /// No better one follows.
    pub is_final: bool,
}

impl StackFlags {
    pub fn to_byte(self) -> u8 {
        self.activity as u8
            | u8::from(self.loop_turned) << 2
            | u8::from(self.heap_filling) << 3
            | u8::from(self.is_final) << 4
    }

    pub fn from_byte(byte: u8) -> Self {
        use Activity::*;
        Self {
            activity: [Idle, JavaScript, Native, Unknown][usize::from(byte & 3)],
            loop_turned: byte & 1 << 2 != 0,
            heap_filling: byte & 1 << 3 != 0,
            is_final: byte & 1 << 4 != 0,
        }
    }
}
