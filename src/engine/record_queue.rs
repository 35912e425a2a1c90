//! The records that wait for the JavaScript thread, and their packing into its buffer.
//!
//! Records leave in the order in which they came, with two exceptions. What a worker emits before its
//! handle has been given to the user waits, since nobody can listen sooner. And the details of a crash
//! are put before the first record of a batch that names it.

use std::collections::VecDeque;
use std::sync::Arc;

use rustc_hash::FxHashMap;
use serde::Serialize;

use crate::impossible::impossible;
use crate::process::now;
use crate::supervisor::{CallId, Crash, GenerationId, GroupId, GroupRecord, Record};
use crate::transport::{Body, RecordBuffer, RecordHeader};

/// What an entry costs beside its body, so that a flood of empty ones is limited too.
const ENTRY_BYTES: usize = 128;
/// Each segment takes a descriptor, so it counts as this much. A worker is then throttled once
/// about 32 of them wait.
const SEGMENT_BYTES: usize = 32 << 10;
/// The user's timers and I/O wait while a batch is handled, so a batch is bounded. Hundreds of
/// records still share the cost of one call into the addon.
const RECORDS_PER_TURN: usize = 512;
/// A record, and the details of the two crashes that it may name.
const RECORDS_PER_ENTRY: usize = 3;
/// What a record's header holds where the record concerns no call, or the whole engine.
const NO_CALL: CallId = 0;
const NO_GROUP: GroupId = 0;

/// The kinds of record.
#[derive(Clone, Copy)]
#[cfg_attr(test, derive(ts_rs::TS), ts(repr(enum)))]
pub enum RecordKind {
    Returned = 1,
    Threw = 2,
    Item = 3,
    Progress = 4,
    Emit = 5,
    Stdout = 6,
    Stderr = 7,
    Rejected = 8,
    Group = 9,
    Engine = 10,
    /// The body is the attempt, as a little-endian word.
    InputWanted = 11,
    /// In place of a call's id is the number to answer by.
    HostCall = 12,
    Streaming = 13,
}

/// From the engine itself rather than the supervisor.
#[derive(Serialize)]
#[serde(tag = "type", rename_all = "camelCase", rename_all_fields = "camelCase")]
#[cfg_attr(test, derive(ts_rs::TS))]
pub enum EngineRecord {
    /// Comes before the first record of a batch that names the crash.
    CrashDetails {
        crash: Arc<Crash>,
        age_micros: u64,
    },
    StartThread {
        generation: GenerationId,
        address: String,
        args: Vec<String>,
        slot: usize,
    },
    KillThread {
        generation: GenerationId,
    },
    /// A worker could not get shared memory.
    SocketFallback {
        reason: String,
    },
    /// To be answered once the host has handled its own signals.
    Signalled {
        generation: GenerationId,
    },
    Refused {
        refusal: Refusal,
    },
    Panic {
        message: String,
    },
}

/// What the system would not do to a worker.
#[derive(Serialize)]
#[serde(tag = "type", rename_all = "camelCase")]
#[cfg_attr(test, derive(ts_rs::TS))]
pub enum Refusal {
    Subprocesses {
        reason: String,
    },
    Priority {
        reason: String,
    },
    /// There is no `reason` if the kill was accepted, but had no effect.
    Kill {
        pid: Option<u32>,
        reason: Option<String>,
    },
}

/// A record that comes straight from a worker: an emitted value, progress, output or the start of a
/// stream. No credit limits these, so each counts against its sender until JavaScript takes it.
pub struct WorkerRecord {
    pub from: GenerationId,
    pub kind: RecordKind,
    pub call: Option<CallId>,
    pub body: Body,
}

impl WorkerRecord {
    pub fn cost(&self) -> usize {
        ENTRY_BYTES + self.body.len() + SEGMENT_BYTES * self.body.segments().len()
    }
}

struct Entry {
    group: GroupId,
    content: Content,
}

enum Content {
    Supervisor(Record),
    Engine(EngineRecord),
    Worker(WorkerRecord),
}

#[derive(Default)]
pub struct RecordQueue {
    entries: VecDeque<Entry>,
    /// Those of the last batch, which JavaScript fetches one by one.
    large_bodies: VecDeque<Body>,
    /// What was emitted in each group that is still starting.
    early_messages: FxHashMap<GroupId, Vec<WorkerRecord>>,
}

impl RecordQueue {
    /// Until [`Self::release_early_messages`].
    pub fn keep_early_messages(&mut self, group: GroupId) {
        self.early_messages.insert(group, Vec::new());
    }

    pub fn forget_group(&mut self, group: GroupId) {
        self.early_messages.remove(&group);
    }

    /// They go first, so that each comes before any reply that its worker sent after it.
    pub fn release_early_messages(&mut self, group: GroupId) {
        let early = self.early_messages.remove(&group).unwrap_or_default();
        for record in early.into_iter().rev() {
            self.entries.push_front(Entry { group, content: Content::Worker(record) });
        }
    }

    pub fn push_from_supervisor(&mut self, group: GroupId, record: Record) {
        self.push(group, Content::Supervisor(record));
    }

    pub fn push_from_worker(&mut self, group: GroupId, record: WorkerRecord) {
        if matches!(record.kind, RecordKind::Emit)
            && let Some(early) = self.early_messages.get_mut(&group)
        {
            return early.push(record);
        }
        self.push(group, Content::Worker(record));
    }

    pub fn push_from_engine(&mut self, group: GroupId, record: EngineRecord) {
        self.push(group, Content::Engine(record));
    }

    pub fn push_panic(&mut self, message: &str) {
        self.push_from_engine(NO_GROUP, EngineRecord::Panic { message: message.to_owned() });
    }

    fn push(&mut self, group: GroupId, content: Content) {
        self.entries.push_back(Entry { group, content });
    }

    pub fn clear(&mut self) {
        self.entries = VecDeque::new();
        self.early_messages.clear();
        self.large_bodies.clear();
    }

    pub fn is_empty(&self) -> bool {
        self.entries.is_empty()
    }

    pub fn is_backed_up(&self) -> bool {
        self.entries.len() >= RECORDS_PER_TURN
    }

    pub fn take_large_body(&mut self) -> Option<Body> {
        self.large_bodies.pop_front()
    }

    /// Packs a batch and returns its length. `taken` hears how many bytes of whose traffic left.
    pub fn fill(&mut self, bytes: &mut [u8], mut taken: impl FnMut(GenerationId, usize)) -> usize {
        self.large_bodies.clear();
        let mut buffer = RecordBuffer::new(bytes);
        let mut described = Vec::new();
        for _ in 0..RECORDS_PER_TURN {
            if !buffer.has_room_for(RECORDS_PER_ENTRY) {
                break;
            }
            let Some(Entry { group, content }) = self.entries.pop_front() else { break };
            let mut pack = |kind: RecordKind, call: CallId, body: Body| {
                let header = RecordHeader { kind: kind as u32, call, arg: group };
                self.large_bodies.extend(buffer.push(header, body));
            };
            let record = match content {
                Content::Supervisor(record) => record,
                Content::Engine(record) => {
                    pack(RecordKind::Engine, NO_CALL, json(&record));
                    continue;
                }
                Content::Worker(record) => {
                    taken(record.from, record.cost());
                    pack(record.kind, record.call.unwrap_or(NO_CALL), record.body);
                    continue;
                }
            };
            for crash in record.crashes().into_iter().flatten() {
                if !described.contains(&crash.id) {
                    described.push(crash.id);
                    let age_micros = (now() - crash.at).as_micros();
                    pack(
                        RecordKind::Engine,
                        NO_CALL,
                        json(&EngineRecord::CrashDetails { crash: crash.clone(), age_micros }),
                    );
                }
            }
            match record {
                Record::Returned(call, body) => pack(RecordKind::Returned, call, body),
                Record::Threw(call, body) => pack(RecordKind::Threw, call, body),
                Record::Item(call, body) => pack(RecordKind::Item, call, body),
                Record::InputWanted { call, attempt } => {
                    pack(RecordKind::InputWanted, call, Body::copy_of(&attempt.to_le_bytes()))
                }
                Record::HostCall(id, body) => pack(RecordKind::HostCall, id, body),
                Record::Rejected(call, rejection) => {
                    pack(RecordKind::Rejected, call, json(&rejection))
                }
                Record::Group(record) => {
                    pack(RecordKind::Group, NO_CALL, json(&record));
                    // Whoever awaited the task gets to add listeners before the next event.
                    if matches!(record, GroupRecord::TaskDone { .. }) {
                        break;
                    }
                }
            }
        }
        if self.entries.is_empty() && self.entries.capacity() > 8 * RECORDS_PER_TURN {
            self.entries.shrink_to_fit();
        }
        buffer.len()
    }
}

fn json(value: &impl Serialize) -> Body {
    match serde_json::to_vec(value) {
        Ok(bytes) => bytes.into(),
        Err(error) => {
            impossible!("a record is not JSON: {error}");
            Body::default()
        }
    }
}
