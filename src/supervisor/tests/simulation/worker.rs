//! A model of a worker: it keeps to the protocol, until a deed tells it not to.

use std::collections::VecDeque;

use super::scenario::{Deed, Pick};
use crate::supervisor::calls::STREAM_WINDOW;
use crate::supervisor::tests::rig::{exit_code, sigkill};
use crate::supervisor::{CallId, Ending, Event, GenerationId, Outcome, ToWorker};
use crate::time::MachineTime;
use crate::transport::{Activity, Body, OfferCounter, StackFlags, flags};

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Phase {
    Launched,
    Loading,
    Serving,
    /// It starts no more calls.
    Leaving,
    Dead,
}

struct Job {
    call: CallId,
    /// The start of the payload. Every answer repeats it.
    label: [u8; 8],
    credits: u32,
    /// How often it may yet ask for input: once to begin, and once for each chunk.
    input_requests: u32,
}

pub struct Worker {
    pub id: GenerationId,
    pub phase: Phase,
    pub killed: bool,
    pub blocked: bool,
    /// It finishes its calls, and drops those that it has not started.
    retired: bool,
    /// What it has written and the host has not read.
    pub written: VecDeque<Event>,
    frames: VecDeque<ToWorker>,
    stack_requests: VecDeque<u32>,
    waiting: VecDeque<Job>,
    offers: VecDeque<(u64, Job)>,
    offer_counter: OfferCounter,
    running: Vec<Job>,
    last_started: Option<CallId>,
}

impl Worker {
    pub fn new(id: GenerationId) -> Self {
        Self {
            id,
            phase: Phase::Launched,
            killed: false,
            blocked: false,
            retired: false,
            written: VecDeque::new(),
            frames: VecDeque::new(),
            stack_requests: VecDeque::new(),
            waiting: VecDeque::new(),
            offers: VecDeque::new(),
            offer_counter: OfferCounter::unshared(),
            running: Vec::new(),
            last_started: None,
        }
    }

    pub fn receive(&mut self, frame: ToWorker) {
        match frame {
            ToWorker::AskStack { request } => self.stack_requests.push_back(request),
            frame => self.frames.push_back(frame),
        }
    }

    pub fn has_unstarted_calls(&self) -> bool {
        let is_call = |it: &ToWorker| matches!(it, ToWorker::Run { .. } | ToWorker::Offer { .. });
        !self.waiting.is_empty() || !self.offers.is_empty() || self.frames.iter().any(is_call)
    }

    /// Whether `Proceed` would do something that the host does not hear of at once.
    pub fn has_work_to_take_up(&self) -> bool {
        self.phase == Phase::Leaving || (self.phase == Phase::Serving && !self.frames.is_empty())
    }

    /// Has a stream use up its credits, those on their way included.
    pub fn yield_all(&mut self, index: usize) {
        self.read_frames(MachineTime::ORIGIN);
        let job = &mut self.running[index];
        let item = |_| Event::Item {
            call: job.call,
            at: MachineTime::NEVER,
            body: Body::copy_of(&job.label),
        };
        self.written.extend((0..job.credits).map(item));
        job.credits = 0;
    }

    pub fn running_calls(&self) -> Vec<CallId> {
        self.running.iter().map(|job| job.call).collect()
    }

    /// Returns the call whose handler this started, if any.
    pub fn act(&mut self, deed: Deed, now: MachineTime) -> Option<CallId> {
        match (self.phase, deed) {
            (Phase::Dead, _) => {}
            (Phase::Launched, Deed::Die) => {
                self.end(Ending { spawn_error: Some("no such file".into()), ..Ending::default() });
            }
            (Phase::Launched, _) => {
                self.phase = Phase::Loading;
                self.written.push_back(Event::Spawned { pid: Some(self.id as u32) });
            }
            (_, Deed::Die) => self.end(exit_code(1)),
            (_, Deed::Proceed) if self.killed => self.end(sigkill()),
            (_, Deed::TellStack { is_final }) => {
                let request = *self.stack_requests.front()?;
                self.stack_requests.drain(..usize::from(is_final));
                let (activity, loop_turned) = (Activity::JavaScript, !self.blocked);
                let flags = StackFlags { activity, loop_turned, is_final, heap_filling: false };
                self.written.push_back(Event::Stack { request, flags, frames: "here".into() });
            }
            _ if self.blocked => {}
            (_, Deed::Proceed) => return self.proceed(now),
            (_, Deed::Return(pick)) => self.finish(pick, Outcome::Returned, now),
            (_, Deed::Throw(pick)) => self.finish(pick, Outcome::Threw, now),
            (_, Deed::Yield(pick)) => {
                let job = picked(&mut self.running, pick)?;
                let count = job.credits.min(1 + 3 * pick as u32);
                job.credits -= count;
                let item =
                    |_| Event::Item { call: job.call, at: now, body: Body::copy_of(&job.label) };
                self.written.extend((0..count).map(item));
            }
            (_, Deed::Save(pick)) => {
                let call = picked(&mut self.running, pick)?.call;
                let body = Body::copy_of(&[pick as u8]);
                self.written.push_back(Event::Checkpoint { call, body });
            }
            (_, Deed::ReadInput(pick)) => {
                let job = picked(&mut self.running, pick)?;
                job.input_requests = job.input_requests.checked_sub(1)?;
                self.written.push_back(Event::InputWanted { call: job.call });
            }
            (_, Deed::CallHost) => {
                let body = Body::copy_of(&self.id.to_le_bytes());
                self.written.push_back(Event::HostCall { number: 0, body });
            }
            (_, Deed::Block) => self.blocked = true,
            (_, Deed::Leave) => {
                self.phase = Phase::Leaving;
                self.written.push_back(Event::Fatal(Body::copy_of(b"boom")));
            }
            (_, Deed::Retire) => {
                self.last_started?;
                self.retired = true;
                self.waiting.clear();
                self.offers.clear();
                self.written.push_back(Event::Retiring);
            }
            (_, Deed::Disconnect) => {
                self.blocked = true;
                self.written.push_back(Event::Disconnected(None));
            }
            (_, Deed::Scribble) => {
                self.written.retain(|event| matches!(event, Event::Spawned { .. }));
                self.written.push_back(Event::Violated("junk".into()));
            }
            (_, Deed::Repeat) => {
                self.written.push_back(Event::Started { call: self.last_started?, at: now });
            }
        }
        None
    }

    fn proceed(&mut self, now: MachineTime) -> Option<CallId> {
        if self.phase == Phase::Leaving {
            self.end(exit_code(0));
        } else if self.phase == Phase::Loading {
            self.phase = Phase::Serving;
            self.written.push_back(Event::TakesOffers(self.offer_counter.clone()));
            self.written.push_back(Event::Ready { served: String::new() });
        } else {
            self.read_frames(now);
        }
        if self.phase != Phase::Serving {
            return None;
        }
        let job = self.waiting.pop_front().or_else(|| self.claim_offer())?;
        self.written.push_back(Event::Started { call: job.call, at: now });
        self.last_started = Some(job.call);
        self.running.push(job);
        self.last_started
    }

    fn claim_offer(&mut self) -> Option<Job> {
        while self.running.is_empty() {
            let (number, job) = self.offers.pop_front()?;
            if self.offer_counter.claim(number) {
                return Some(job);
            }
        }
        None
    }

    fn read_frames(&mut self, now: MachineTime) {
        while let Some(frame) = self.frames.pop_front() {
            match frame {
                ToWorker::Run { .. } | ToWorker::Offer { .. } if self.retired => {}
                ToWorker::Run { call, flags, payload, .. } => {
                    let credits = if flags & flags::STREAM == 0 { 0 } else { STREAM_WINDOW };
                    let input_requests = u32::from(flags & flags::HAS_INPUT != 0);
                    let label = *payload.first_chunk().unwrap();
                    self.waiting.push_back(Job { call, label, credits, input_requests });
                }
                ToWorker::Offer { call, number, payload, .. } => {
                    let label = *payload.first_chunk().unwrap();
                    self.offers
                        .push_back((number, Job { call, label, credits: 0, input_requests: 0 }));
                }
                ToWorker::Cancel { call, .. } => {
                    if let Some(index) = self.waiting.iter().position(|job| job.call == call) {
                        self.waiting.remove(index);
                        let outcome = Outcome::Skipped;
                        self.written.push_back(Event::Finished { call, at: now, outcome });
                    }
                }
                ToWorker::Credit { call, items } => {
                    let own = self.running.iter_mut().filter(|job| job.call == call);
                    own.for_each(|job| job.credits += items);
                }
                ToWorker::AskStack { .. } => unreachable!("the watcher takes these"),
                ToWorker::Input { call, .. } => {
                    let own = self.running.iter_mut().filter(|job| job.call == call);
                    own.for_each(|job| job.input_requests += 1);
                }
                ToWorker::HostAnswer { body, .. } => {
                    assert_eq!(body[..], self.id.to_le_bytes(), "another worker's answer");
                }
                ToWorker::Slot(_) => {}
                ToWorker::Ping => self.written.push_back(Event::Pong),
                ToWorker::Shutdown { .. } => {
                    self.phase = Phase::Leaving;
                    self.written.push_back(Event::Pong);
                }
            }
        }
    }

    fn finish(&mut self, pick: Pick, outcome: fn(Body) -> Outcome, at: MachineTime) {
        if let Some(index) = pick.checked_rem(self.running.len()) {
            let Job { call, label, .. } = self.running.remove(index);
            let outcome = outcome(Body::copy_of(&label));
            self.written.push_back(Event::Finished { call, at, outcome });
        }
    }

    pub fn end(&mut self, ending: Ending) {
        self.phase = Phase::Dead;
        self.written.push_back(Event::Ended(ending));
    }
}

pub fn picked<T>(candidates: &mut [T], pick: Pick) -> Option<&mut T> {
    candidates.get_mut(pick.checked_rem(candidates.len())?)
}
