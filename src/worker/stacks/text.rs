//! A stack as text, in the form of `error.stack`. It never allocates, and leaves out what does not fit.

use std::fmt::Arguments;
use std::io::Write;

use super::v8::JsFrame;
use crate::process::NativeFrame;
use crate::transport::LONGEST_STACK;

pub struct Text {
    bytes: [u8; LONGEST_STACK],
    length: usize,
}

impl Text {
    pub fn new() -> Self {
        Self { bytes: [0; LONGEST_STACK], length: 0 }
    }

    pub fn of(frames: &[JsFrame]) -> Self {
        let mut text = Self::new();
        for frame in frames {
            text.push_javascript(frame);
        }
        text
    }

    pub fn as_bytes(&self) -> &[u8] {
        &self.bytes[..self.length]
    }

    pub fn push_javascript(&mut self, JsFrame { function, file, line, column, .. }: &JsFrame) {
        let file = if file.is_empty() { "<anonymous>" } else { file };
        self.push(function, format_args!("{file:.500}:{line}:{column}"));
    }

    pub fn push_native(&mut self, frame: &NativeFrame) {
        if frame.library.rsplit('/').next().is_some_and(|file| file.starts_with("sturdy-workers."))
        {
            return;
        }
        self.push(&frame.symbol, format_args!("{:.500}+{:#x}", frame.library, frame.offset));
    }

    fn push(&mut self, name: &str, place: Arguments<'_>) {
        let mut room = &mut self.bytes[self.length..];
        let written = match name {
            "" => writeln!(room, "    at {place}"),
            name => writeln!(room, "    at {name:.200} ({place})"),
        };
        if written.is_ok() {
            self.length = LONGEST_STACK - room.len();
        }
    }
}
