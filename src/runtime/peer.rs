//! One generation's channel and output, and the turning of its frames into supervisor events.

use std::sync::Arc;

use tokio::sync::Notify;

use super::engine::Core;
use super::link::{Break, Link};
use super::outbox::Record;
use super::output::{Stream, Tail};
use super::threads::Offer;
use crate::Micros;
use crate::process::{Pipe, now};
use crate::supervisor::{Event, GenerationId, GroupId, Outcome};
use crate::transport::{Bell, Frame, Header, Kind, REGION_BYTES, Violation};

/// Once this much of a worker's unrequested traffic waits for JavaScript, the worker waits too.
const UNREAD_LIMIT: usize = 1 << 20;
/// Enough for one pass to see all that was written before it began.
const BYTES_PER_PASS: usize = REGION_BYTES / 2;

pub struct Peer {
    pub group: GroupId,
    pub is_thread: bool,
    pub offer: Option<Offer>,
    pub pid: Option<u32>,
    pub link: Option<Link>,
    /// Stdout and stderr, until they end.
    pub pipes: [Option<Arc<Pipe>>; 2],
    pub stderr_tail: Tail,
    /// Wakes this generation's task.
    pub attention: Arc<Notify>,
    /// How the worker is to announce data.
    pub bell: Bell,
    pub watched: bool,
    /// Bytes of events, progress and output in the outbox.
    pub unread: usize,
    pub doomed: bool,
    /// It broke the protocol, so nothing more that it writes is believed.
    pub discredited: bool,
}

impl Peer {
    pub fn new(group: GroupId, is_thread: bool) -> Self {
        Self {
            group,
            is_thread,
            offer: None,
            pid: None,
            link: None,
            pipes: [None, None],
            stderr_tail: Tail::default(),
            attention: Arc::default(),
            bell: Bell::Socket,
            watched: false,
            unread: 0,
            doomed: false,
            discredited: false,
        }
    }

    pub fn poke(&self) {
        self.attention.notify_one();
    }

    pub fn is_flooding(&self) -> bool {
        self.unread > UNREAD_LIMIT
    }

    /// A thread's output shares the channel, so pausing that pauses everything.
    fn is_held(&self, paused: [bool; 2]) -> bool {
        self.is_flooding() || (self.is_thread && paused.contains(&true))
    }

    /// Whether what it writes now would be read.
    pub fn is_heard(&self, paused: [bool; 2]) -> bool {
        !self.discredited && !self.is_held(paused)
    }

    pub fn listen(&mut self, bell: Bell) -> bool {
        self.bell = bell;
        self.link.as_ref().is_none_or(|link| link.listen(bell))
    }
}

impl Core {
    pub fn feed(&mut self, id: GenerationId, event: Event) {
        self.feed_at(id, event, now());
    }

    fn feed_at(&mut self, id: GenerationId, event: Event, now: Micros) {
        let Some(peer) = self.peers.get_mut(&id) else { return };
        if self.supervisor.handle(peer.group, id, event, now).is_err() {
            peer.discredited = true;
        }
    }

    /// Takes in what the worker has written. `ended` overrides any hold, since no more can come.
    pub fn receive(&mut self, id: GenerationId, ended: bool) {
        let mut budget = BYTES_PER_PASS;
        // Reading the clock costs as much as a frame, so it is read again only when a frame is newer.
        let mut clock = 0;
        while let Some(peer) = self.peers.get_mut(&id) {
            let held = !ended && peer.is_held(self.paused);
            let Some(link) = peer.link.as_mut().filter(|_| !peer.discredited) else { break };
            // Even with no budget, the link reports a violation that it found while writing.
            match if held { link.receive(&mut 0) } else { link.receive(&mut budget) } {
                Ok(Some(frame)) => {
                    if clock == 0 || frame.header.arg > clock {
                        clock = now();
                    }
                    self.accept(id, frame, clock);
                }
                Err(Violation(text)) => self.feed(id, Event::Violated(text)),
                Ok(None) => {
                    link.acknowledge();
                    let ending = link.take_break();
                    let is_thread = peer.is_thread;
                    if link.needs_runtime() || budget == 0 {
                        peer.poke();
                    }
                    match ending {
                        Some(Break::Violated(Violation(text))) => {
                            self.feed(id, Event::Violated(text))
                        }
                        // A thread's exit is reported by the host's event loop, which may be late.
                        Some(Break::Closed(error)) if !is_thread => {
                            self.feed(id, Event::Disconnected(error));
                        }
                        _ => {}
                    }
                    break;
                }
            }
        }
    }

    fn accept(&mut self, id: GenerationId, Frame { header, body }: Frame, now: Micros) {
        let Header { kind, id: call, arg: at, .. } = header;
        let event = match kind {
            Kind::Started => Event::Started { call, at },
            Kind::Returned => Event::Finished { call, at, outcome: Outcome::Returned(body) },
            Kind::Threw => Event::Finished { call, at, outcome: Outcome::Threw(body) },
            Kind::Skipped => Event::Finished { call, at, outcome: Outcome::Skipped },
            Kind::Item => Event::Item { call, body },
            Kind::Checkpoint => Event::Checkpoint { call, body },
            Kind::Ready => Event::Ready,
            Kind::Pong => Event::Pong,
            Kind::Leaving => Event::Leaving,
            Kind::Fatal => Event::Fatal(String::from_utf8_lossy(&body).into_owned()),
            Kind::Progress => return self.pass_on(id, Record::Progress, call, body),
            Kind::Emit => return self.pass_on(id, Record::Emit, 0, body),
            Kind::Stdout => return self.take_output(id, Stream::Out, &body),
            Kind::Stderr => return self.take_output(id, Stream::Err, &body),
            Kind::Init
            | Kind::Call
            | Kind::Resume
            | Kind::Cancel
            | Kind::Credit
            | Kind::Ping
            | Kind::Shutdown => {
                Event::Violated(format!("a {kind:?} frame, which only a host sends"))
            }
        };
        self.feed_at(id, event, now);
    }

    /// Everything that the runtime does for a link: read, write, and ask for the next bell.
    pub fn service_link(&mut self, id: GenerationId) {
        let Some(link) = self.peers.get_mut(&id).and_then(|peer| peer.link.as_mut()) else {
            return;
        };
        link.clear_nudges();
        link.flush();
        self.receive(id, false);
        let Some(peer) = self.peers.get_mut(&id) else { return };
        if peer.bell != Bell::Silent && peer.is_heard(self.paused) && !peer.listen(peer.bell) {
            peer.poke();
        }
    }
}
