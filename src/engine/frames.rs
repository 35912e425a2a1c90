//! Translates between frames and the supervisor's terms. It encodes what the supervisor tells a worker,
//! and says where each frame from a worker goes. It keeps no state and judges only the frame's kind. The
//! supervisor checks whether an event is possible.

use std::sync::Arc;

use super::channel::HostChannel;
use super::output::OutputStream;
use super::record_queue::RecordKind;
use super::wake_batch::Urgency;
use crate::supervisor::{CallId, Event, Outcome, ToWorker};
use crate::time::MachineTime;
use crate::transport::{Body, Frame, FrameKind, Header, LONGEST_STACK, StackFlags};

/// Where a worker's frame goes. The supervisor gets only what a decision depends on.
pub enum Destination {
    Supervisor(Event),
    /// Straight into the record queue.
    JavaScript(RecordKind, Option<CallId>, Body),
    /// Wherever the `stdio` option says.
    Output(OutputStream, Body),
    /// To the host's handling of signals, which answers with a `SignalPolicy` frame.
    SignalHandling,
}

/// `call_flags` are added to those of a call, and `urgency` is for a call too.
pub fn send(channel: &mut HostChannel, frame: ToWorker, call_flags: u8, urgency: Urgency) {
    match frame {
        ToWorker::Run { call, attempt, flags, payload, resume } => {
            if resume.is_some() {
                channel.send(Header::new(FrameKind::Resume, call, 0), resume);
            }
            let flags = flags | call_flags;
            let header = Header { flags, ..Header::new(FrameKind::Call, call, attempt.into()) };
            channel.send_with(header, Some(payload), urgency);
        }
        ToWorker::Offer { call, number, flags, payload } => {
            let header = Header::new(FrameKind::Offer, call, number);
            channel.send_with(
                Header { flags: flags | call_flags, ..header },
                Some(payload),
                urgency,
            );
        }
        ToWorker::Cancel { call, timed_out, thrown } => {
            let header = Header::new(FrameKind::Cancel, call, timed_out.into());
            channel.send(header, thrown.map(Arc::new));
        }
        ToWorker::Credit { call, items } => {
            channel.send(Header::new(FrameKind::Credit, call, items.into()), None);
        }
        ToWorker::Input { call, part, body } => {
            channel.send(Header::new(FrameKind::Input, call, part as u64), Some(Arc::new(body)));
        }
        ToWorker::HostAnswer { number, threw, body } => {
            let kind = if threw { FrameKind::HostThrew } else { FrameKind::HostReturned };
            let header = Header { flags: call_flags, ..Header::new(kind, number, 0) };
            channel.send(header, Some(Arc::new(body)));
        }
        ToWorker::Slot(slot) => channel.send(Header::new(FrameKind::Slot, 0, slot as u64), None),
        ToWorker::Ping => channel.send(Header::new(FrameKind::Ping, 0, 0), None),
        ToWorker::AskStack { request } => {
            channel.send_to_watcher(Header::new(FrameKind::AskStack, request, 0));
        }
        ToWorker::Shutdown { cause, deadline } => {
            channel.drop_unsent_calls();
            let header = Header::new(FrameKind::Shutdown, 0, deadline.as_micros());
            channel.send(Header { flags: cause as u8, ..header }, None);
        }
    }
}

#[inline]
pub fn interpret(Frame { header, body }: Frame) -> Destination {
    let Header { kind, flags, id: call, arg } = header;
    let at = MachineTime::from_micros(arg);
    Destination::Supervisor(match kind {
        FrameKind::Started => Event::Started { call, at },
        FrameKind::Returned => Event::Finished { call, at, outcome: Outcome::Returned(body) },
        FrameKind::Threw => Event::Finished { call, at, outcome: Outcome::Threw(body) },
        FrameKind::Skipped => Event::Finished { call, at, outcome: Outcome::Skipped },
        FrameKind::Item => Event::Item { call, at, body },
        FrameKind::Checkpoint => Event::Checkpoint { call, body },
        FrameKind::InputWanted => Event::InputWanted { call },
        FrameKind::HostCall => Event::HostCall { number: header.id, body },
        FrameKind::Streaming => {
            return Destination::JavaScript(RecordKind::Streaming, Some(call), Body::default());
        }
        FrameKind::AnswersRead => Event::AnswersRead { bytes: header.id as usize },
        FrameKind::Ready => Event::Ready { served: String::from_utf8_lossy(&body).into_owned() },
        FrameKind::Pong => Event::Pong,
        FrameKind::Paused => Event::Paused,
        FrameKind::Resumed => Event::Resumed,
        FrameKind::Leaving => Event::Leaving,
        FrameKind::Retiring => Event::Retiring,
        FrameKind::Fatal => Event::Fatal(body),
        FrameKind::Stack => {
            let flags = StackFlags::from_byte(flags);
            Event::Stack { request: header.id, flags, frames: printable(&body) }
        }
        FrameKind::Progress => {
            return Destination::JavaScript(RecordKind::Progress, Some(call), body);
        }
        FrameKind::Emit => return Destination::JavaScript(RecordKind::Emit, None, body),
        FrameKind::Stdout => return Destination::Output(OutputStream::Stdout, body),
        FrameKind::Stderr => return Destination::Output(OutputStream::Stderr, body),
        FrameKind::Signalled => return Destination::SignalHandling,
        FrameKind::Init
        | FrameKind::Call
        | FrameKind::Offer
        | FrameKind::Resume
        | FrameKind::Cancel
        | FrameKind::Credit
        | FrameKind::Input
        | FrameKind::HostReturned
        | FrameKind::HostThrew
        | FrameKind::Slot
        | FrameKind::Segment
        | FrameKind::Ping
        | FrameKind::AskStack
        | FrameKind::SignalPolicy
        | FrameKind::Shutdown => {
            Event::Violated(format!("a {kind:?} frame, which only a host sends"))
        }
    })
}

/// A stack ends up in logs and terminals, so it is bounded and has no control characters.
fn printable(bytes: &[u8]) -> String {
    let text = String::from_utf8_lossy(&bytes[..bytes.len().min(LONGEST_STACK)]);
    text.trim_end().replace(|it: char| it.is_control() && it != '\n', "?")
}
