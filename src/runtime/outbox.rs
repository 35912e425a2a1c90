//! What waits for the JavaScript thread, in order, and its packing into records.

use std::collections::VecDeque;
use std::sync::Arc;

use serde::Serialize;

use super::engine::Core;
use crate::Micros;
use crate::process::now;
use crate::supervisor::{CallId, Crash, GenerationId, GroupId, Notice, Report};
use crate::transport::{Body, Inbox};

/// What an entry costs beside its body, so that a flood of empty ones is limited too.
const ENTRY_BYTES: usize = 128;
/// Bounds the work that one turn of the event loop is given.
const RECORDS_PER_TURN: usize = 512;

/// The kinds of record. `lib/protocol.ts` mirrors them.
#[derive(Clone, Copy)]
pub enum Record {
    Returned = 1,
    Threw = 2,
    Item = 3,
    Progress = 4,
    Emit = 5,
    Stdout = 6,
    Stderr = 7,
    Rejected = 8,
    Notice = 9,
    Signal = 10,
}

/// From the engine itself rather than the supervisor.
#[derive(Serialize)]
#[serde(tag = "type", rename_all = "camelCase", rename_all_fields = "camelCase")]
pub enum Signal {
    /// Comes before the first record of a batch that names the crash.
    CrashDetails {
        crash: Arc<Crash>,
        age_micros: Micros,
    },
    StartThread {
        generation: GenerationId,
        address: String,
        args: Arc<[String]>,
    },
    KillThread {
        generation: GenerationId,
    },
    Panic {
        message: String,
    },
}

enum Entry {
    Report(Report),
    Signal(Signal),
    /// Traffic that nobody asked for, counted against its sender until it is taken.
    Passed {
        from: GenerationId,
        record: Record,
        call: CallId,
        body: Body,
    },
}

#[derive(Default)]
pub struct Outbox {
    entries: VecDeque<(GroupId, Entry)>,
    parcels: VecDeque<Body>,
}

impl Outbox {
    pub fn push_report(&mut self, group: GroupId, report: Report) {
        self.entries.push_back((group, Entry::Report(report)));
    }

    pub fn push_signal(&mut self, group: GroupId, signal: Signal) {
        self.entries.push_back((group, Entry::Signal(signal)));
    }

    pub fn is_empty(&self) -> bool {
        self.entries.is_empty()
    }

    pub fn is_backed_up(&self) -> bool {
        self.entries.len() >= RECORDS_PER_TURN
    }

    pub fn take_parcel(&mut self) -> Option<Body> {
        self.parcels.pop_front()
    }

    /// Packs a batch and returns its length. `taken` hears how many bytes of whose traffic left.
    pub fn fill(&mut self, bytes: &mut [u8], mut taken: impl FnMut(GenerationId, usize)) -> usize {
        self.parcels.clear();
        let mut inbox = Inbox::new(bytes);
        let mut described = Vec::new();
        for _ in 0..RECORDS_PER_TURN {
            if !inbox.has_room_for(3) {
                break;
            }
            let Some((group, entry)) = self.entries.pop_front() else { break };
            let mut pack = |record: Record, call: CallId, body: Body| {
                self.parcels.extend(inbox.push([record as u32, call, group], body));
            };
            let report = match entry {
                Entry::Report(report) => report,
                Entry::Signal(signal) => {
                    pack(Record::Signal, 0, json(&signal));
                    continue;
                }
                Entry::Passed { from, record, call, body } => {
                    taken(from, ENTRY_BYTES + body.len());
                    pack(record, call, body);
                    continue;
                }
            };
            for crash in report.crashes().into_iter().flatten() {
                if !described.contains(&crash.id) {
                    described.push(crash.id);
                    let age_micros = now().saturating_sub(crash.at);
                    pack(
                        Record::Signal,
                        0,
                        json(&Signal::CrashDetails { crash: crash.clone(), age_micros }),
                    );
                }
            }
            match report {
                Report::Returned(call, body) => pack(Record::Returned, call, body),
                Report::Threw(call, body) => pack(Record::Threw, call, body),
                Report::Item(call, body) => pack(Record::Item, call, body),
                Report::Rejected(call, rejection) => pack(Record::Rejected, call, json(&rejection)),
                Report::Notice(notice) => {
                    pack(Record::Notice, 0, json(&notice));
                    // Whoever awaited the task gets to add listeners before the next event.
                    if matches!(notice, Notice::TaskDone { .. }) {
                        break;
                    }
                }
            }
        }
        if self.entries.is_empty() && self.entries.capacity() > 8 * RECORDS_PER_TURN {
            self.entries.shrink_to_fit();
        }
        inbox.len()
    }
}

fn json(value: &impl Serialize) -> Body {
    serde_json::to_vec(value).unwrap_or_default().into()
}

impl Core {
    pub fn pass_on(&mut self, from: GenerationId, record: Record, call: CallId, body: Body) {
        // Reports that the supervisor has made go first, to keep the worker's order.
        self.carry_out_actions();
        let Some(peer) = self.peers.get_mut(&from) else { return };
        peer.unread += ENTRY_BYTES + body.len();
        if peer.is_flooding() {
            self.timer.note_hold();
        }
        self.outbox.entries.push_back((peer.group, Entry::Passed { from, record, call, body }));
    }

    pub fn fill_inbox(&mut self, inbox: &mut [u8]) -> usize {
        self.outbox.fill(inbox, |from, bytes| {
            let Some(peer) = self.peers.get_mut(&from) else { return };
            let was_flooding = peer.is_flooding();
            peer.unread -= bytes;
            if was_flooding && !peer.is_flooding() {
                peer.poke();
            }
        })
    }

    /// With nobody to read it, the outbox must not hold any worker back.
    pub fn discard_outbox(&mut self) {
        self.outbox = Outbox::default();
        for peer in self.peers.values_mut().filter(|peer| peer.unread > 0) {
            peer.unread = 0;
            peer.poke();
        }
    }
}
