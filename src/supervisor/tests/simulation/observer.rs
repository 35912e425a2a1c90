//! Keeps its own books from what goes into the supervisor, what comes out and what the workers
//! really do, and panics when a promise is broken. It never looks inside the supervisor.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::{Arc, Weak};

use super::scenario::{Middleware, Terms};
use crate::supervisor::tests::rig::Sent;
use crate::supervisor::*;
use crate::time::{MachineTime, Span};
use crate::transport::{Body, LAST_STACK, flags};

const LONGEST_DELAY: Span = Span::millis(100);

pub type Tally = BTreeMap<&'static str, u64>;

struct CallHistory {
    terms: Terms,
    label: [u8; 8],
    payload: Weak<Body>,
    /// Handler starts that really happened, whether or not the host has heard.
    starts: u32,
    sent_at: MachineTime,
    aborted: bool,
    started_at: Option<MachineTime>,
    checkpoint: Option<Vec<u8>>,
    delivered_items: bool,
    /// A chunk that its source cannot give again has gone to a worker.
    spent_input: bool,
    /// It was in a crash that led to a retry.
    suspect: bool,
    /// The producer had been told to wait when it sent this.
    unwelcome: bool,
    /// For a lease that has been granted.
    leased: Option<GenerationId>,
}

#[derive(Default)]
struct Process {
    group: GroupId,
    /// Handed over and not answered, each with whether it is a last retry.
    calls: BTreeMap<CallId, bool>,
    /// Offered to it, and not handed over since.
    offered: BTreeSet<CallId>,
    /// Offers that it has started, and not answered.
    claimed: BTreeSet<CallId>,
    handed: usize,
    dismissed: bool,
    retired: bool,
    /// When it was asked for its last stack.
    doomed_at: Option<MachineTime>,
}

impl Process {
    fn holds(&self, call: Sent) -> bool {
        self.group == call.group
            && (self.calls.contains_key(&call.id) || self.claimed.contains(&call.id))
    }
}

#[derive(Default)]
struct GroupHistory {
    key: usize,
    /// Who was last announced as ready in each slot.
    servers: BTreeMap<usize, GenerationId>,
    /// Generations up to this one were launched before a reload that has succeeded.
    outdated: GenerationId,
    /// Generations up to this one may have been replaced by a reload, and may overlap the fresh code.
    reloaded: GenerationId,
    /// It has told a worker to end, as a close does.
    stopping: bool,
    closed: bool,
}

pub struct Observer {
    config: Config,
    pub tally: Tally,
    pub unsettled: BTreeSet<Sent>,
    /// For a reload of the whole group: the newest generation when it was asked for.
    pub tasks: BTreeMap<TaskId, Option<GenerationId>>,
    /// Each attempt that has wanted input.
    pub sources: Vec<(Sent, u32)>,
    /// Those that have yet to be answered.
    pub host_calls: Vec<(GroupId, HostCallId, Body)>,
    calls: BTreeMap<Sent, CallHistory>,
    processes: BTreeMap<GenerationId, Process>,
    groups: BTreeMap<GroupId, GroupHistory>,
    pub newest: GenerationId,
    /// Counts handler starts and settled calls.
    pub progress: u64,
}

impl Observer {
    pub fn new(config: Config) -> Self {
        Self {
            config,
            tally: Tally::new(),
            unsettled: BTreeSet::new(),
            tasks: BTreeMap::new(),
            sources: Vec::new(),
            host_calls: Vec::new(),
            calls: BTreeMap::new(),
            processes: BTreeMap::new(),
            groups: BTreeMap::new(),
            newest: 0,
            progress: 0,
        }
    }

    pub fn count(&mut self, what: &'static str) {
        *self.tally.entry(what).or_default() += 1;
    }

    pub fn opened(&mut self, group: GroupId, key: usize) {
        self.groups.insert(group, GroupHistory { key, ..GroupHistory::default() });
    }

    pub fn group_of(&self, generation: GenerationId) -> GroupId {
        self.processes[&generation].group
    }

    pub fn has_delivered_items(&self, call: Sent) -> bool {
        self.calls[&call].delivered_items
    }

    /// `None` unless it is a lease that has been granted and has not ended.
    pub fn worker_of_lease(&self, lease: Sent) -> Option<GenerationId> {
        self.calls[&lease].leased.filter(|_| self.unsettled.contains(&lease))
    }

    /// A lease takes a place, and its calls take none.
    fn places_taken(&self, id: GenerationId) -> usize {
        let Process { group, calls, .. } = &self.processes[&id];
        let ordinary =
            calls.keys().filter(|&&id| self.terms_of(Sent { group: *group, id }).is_ordinary());
        let leases = self.unsettled.iter().filter(|&&lease| self.calls[&lease].leased == Some(id));
        ordinary.count() + leases.count()
    }

    pub fn terms_of(&self, call: Sent) -> Terms {
        self.calls[&call].terms
    }

    pub fn sent(
        &mut self,
        call: Sent,
        terms: Terms,
        payload: &Arc<Body>,
        unwelcome: bool,
        now: MachineTime,
    ) {
        let record = CallHistory {
            terms,
            label: *payload.first_chunk().unwrap(),
            payload: Arc::downgrade(payload),
            starts: 0,
            sent_at: now,
            aborted: false,
            started_at: None,
            checkpoint: None,
            delivered_items: false,
            spent_input: false,
            suspect: false,
            unwelcome,
            leased: None,
        };
        assert!(self.calls.insert(call, record).is_none(), "an id was used twice");
        self.unsettled.insert(call);
        self.count("calls");
    }

    pub fn settled(&mut self, call: Sent, how: &'static str) {
        assert!(self.unsettled.remove(&call), "{call:?} was settled twice");
        self.progress += 1;
        self.count(how);
    }

    pub fn aborted(&mut self, call: Sent) {
        self.settled(call, "aborted");
        self.calls.get_mut(&call).unwrap().aborted = true;
    }

    /// False if it is settled, or its rejection may be waiting for a stack.
    pub fn awaits_reply(&self, call: Sent, now: MachineTime) -> bool {
        let CallHistory { terms, sent_at, .. } = self.calls[&call];
        let may_be_given_up = sent_at + terms.timeout <= now || self.groups[&call.group].stopping;
        self.unsettled.contains(&call) && !(self.config.capture_stacks && may_be_given_up)
    }

    pub fn handler_started(&mut self, generation: GenerationId, id: CallId, now: MachineTime) {
        let call = Sent { group: self.group_of(generation), id };
        let process = self.processes.get_mut(&generation).unwrap();
        if process.offered.remove(&id) {
            assert!(self.unsettled.contains(&call), "{call:?} was claimed after it settled");
            process.claimed.insert(id);
            process.handed += 1;
            assert!(process.handed <= self.config.recycle_messages, "it was not recycled");
            self.count("offer claimed");
        }
        let record = self.calls.get_mut(&call).unwrap();
        record.starts += 1;
        self.progress += 1;
        assert!(record.starts <= record.terms.max_attempts, "{call:?} started too often");
        let in_order = |any: &CallHistory| {
            any.terms.middleware != Middleware::Nested && any.terms.is_ordinary()
        };
        if self.config.max_workers == 1
            && self.unsettled.contains(&call)
            && in_order(record)
            && !record.suspect
        {
            let priority = record.terms.priority;
            for earlier in self.unsettled.range(Sent { id: 0, ..call }..call) {
                let other = &self.calls[earlier];
                let overtaken = other.starts == 0
                    && other.terms.priority >= priority
                    && self.awaits_reply(*earlier, now);
                assert!(
                    !overtaken || other.suspect || !in_order(other),
                    "{call:?} started before {earlier:?}"
                );
            }
        }
    }

    /// The host is about to hear of `event`. Returns the call that this must settle.
    pub fn hearing(&mut self, generation: GenerationId, event: &Event) -> Option<Sent> {
        let process = self.processes.get_mut(&generation).unwrap();
        let group = process.group;
        match event {
            Event::Finished { call, .. } => {
                process.calls.remove(call);
                process.claimed.remove(call);
                return Some(Sent { group, id: *call });
            }
            Event::Started { call, at } => {
                self.calls.get_mut(&Sent { group, id: *call })?.started_at.get_or_insert(*at);
            }
            Event::Checkpoint { call, body } => {
                self.calls.get_mut(&Sent { group, id: *call })?.checkpoint = Some(body.to_vec());
            }
            Event::Fatal(_) | Event::Disconnected(_) => process.dismissed = true,
            Event::Retiring => {
                (process.dismissed, process.retired) = (true, true);
                process.calls.retain(|&id, _| self.calls[&Sent { group, id }].started_at.is_some());
                self.count("retired");
            }
            Event::Ended(_) => drop(self.processes.remove(&generation)),
            _ => {}
        }
        None
    }

    pub fn decided(&mut self, group: GroupId, action: &Action, now: MachineTime) {
        assert!(!self.groups[&group].closed, "{action:?} came after its group's last report");
        match action {
            Action::Launch(id) => self.launched(group, *id),
            // The recall comes before the supervisor looks at the event, and the worker drops this.
            Action::Tell(id, ToWorker::Run { call, .. })
                if self.processes[id].retired && self.processes[id].offered.contains(call) => {}
            Action::Tell(id, ToWorker::Run { call, attempt, resume, .. }) => {
                let call = Sent { group, id: *call };
                // An abort recalls the offers too. A call that was already this worker's is then
                // sent again, with its cancellation behind it.
                if !(self.calls[&call].aborted && self.processes[id].offered.contains(&call.id)) {
                    self.check_hand_over(call, *attempt, resume.as_deref());
                }
                let process = self.processes.get_mut(id).unwrap();
                // An offer that had become its call is sent again when the others are recalled.
                if process.offered.remove(&call.id) && process.dismissed {
                    process.calls.insert(call.id, false);
                } else {
                    self.check_recipient(call, *attempt, *id);
                }
            }
            Action::Tell(id, ToWorker::Offer { call, .. }) => {
                self.check_hand_over(Sent { group, id: *call }, 1, None);
                let process = self.processes.get_mut(id).unwrap();
                assert!(!process.dismissed, "a worker that is ending got an offer");
                process.offered.insert(*call);
                self.count("offered");
            }
            Action::Tell(
                id,
                ToWorker::Shutdown { .. } | ToWorker::AskStack { request: LAST_STACK },
            )
            | Action::Kill(id) => {
                let process = self.processes.get_mut(id).expect("it is alive");
                process.dismissed = true;
                match action {
                    Action::Kill(_) => {
                        let waited = process.doomed_at.take().map_or(Span::ZERO, |at| now - at);
                        assert!(waited <= LONGEST_DELAY, "a kill waited too long for a stack");
                    }
                    Action::Tell(_, ToWorker::AskStack { .. }) => process.doomed_at = Some(now),
                    _ => {}
                }
                self.groups.get_mut(&group).unwrap().stopping = true;
            }
            Action::Tell(id, ToWorker::Input { call, .. }) => {
                assert!(self.processes[id].calls.contains_key(call), "input went astray");
                let record = self.calls.get_mut(&Sent { group, id: *call }).unwrap();
                record.spent_input |= record.terms.input & flags::REPEATS_INPUT == 0;
                self.count("input chunk");
            }
            Action::Tell(_, ToWorker::HostAnswer { .. }) => self.count("host call answered"),
            Action::Abandon(id) => panic!("worker {id} was abandoned, though every kill works"),
            Action::Tell(..) | Action::Measure(_) | Action::CancelLaunch(_) => {}
            Action::Record(record) => self.reported(group, record, now),
        }
    }

    fn launched(&mut self, group: GroupId, id: GenerationId) {
        assert!(id > self.newest);
        self.newest = id;
        self.processes.insert(id, Process { group, ..Process::default() });
        let running: BTreeSet<_> = self.processes.values().map(|process| process.group).collect();
        let keys: BTreeSet<_> = running.iter().map(|group| self.groups[group].key).collect();
        assert!(running.len() <= self.config.max_groups, "too many keys run");
        assert_eq!(keys.len(), running.len(), "a key started before its predecessor was gone");
        let of_group = self.processes.values().filter(|process| process.group == group).count();
        assert!(self.config.overlap || of_group <= self.config.max_workers, "processes overlap");
        self.count("launches");
    }

    fn check_hand_over(&self, call: Sent, attempt: u32, resume: Option<&Body>) {
        let record = &self.calls[&call];
        assert!(self.unsettled.contains(&call), "{call:?} was handed over after it settled");
        assert!(record.starts < attempt && attempt <= record.terms.max_attempts, "bad attempt");
        assert!(!record.spent_input, "a retry would miss a part of its input");
        assert!(!record.delivered_items, "a stream would repeat its items");
        assert_eq!(resume.map(|body| &body[..]), record.checkpoint.as_deref());
        assert!(!self.processes.values().any(|it| it.holds(call)), "{call:?} is on two workers");
    }

    fn check_recipient(&mut self, call: Sent, attempt: u32, to: GenerationId) {
        let record = self.calls.get_mut(&call).unwrap();
        record.started_at = None;
        if let Route::Lease(id) = record.terms.route {
            assert_eq!(attempt, 1, "a lease's call was retried");
            assert_eq!(
                self.worker_of_lease(Sent { id, ..call }),
                Some(to),
                "a lease's calls reach two processes"
            );
            let process = self.processes.get_mut(&to).unwrap();
            assert!(!process.retired, "a worker that has retired got a call");
            process.calls.insert(call.id, false);
            process.handed += 1;
            return self.count("call in a lease");
        }
        let group = &self.groups[&call.group];
        let (&slot, _) = group.servers.iter().find(|(_, id)| **id == to).expect("a ready worker");
        assert!(slot < self.config.max_workers, "too many workers");
        assert!(!matches!(record.terms.route, Route::Slot(own) if own != slot), "wrong worker");
        assert!(to > group.outdated, "old code got a call after a reload");

        let process = self.processes.get_mut(&to).unwrap();
        let last_retry = attempt > 1 && attempt == record.terms.max_attempts;
        process.calls.insert(call.id, last_retry);
        process.handed += 1;
        assert!(!process.dismissed, "a worker that is ending got a call");
        assert!(process.handed <= self.config.recycle_messages, "it was not recycled");
        let suspects = process.calls.iter().filter(|(id, _)| {
            let other = &self.calls[&Sent { id: **id, ..call }];
            other.suspect && !other.delivered_items
        });
        let suspects: Vec<_> = suspects.map(|(_, last)| *last).collect();
        let has_host_call = self.host_calls.iter().any(|(_, _, from)| from[..] == to.to_le_bytes());
        let has_input = self.sources.iter().any(|(reader, _)| process.holds(*reader));
        assert!(
            !suspects.contains(&true) || suspects.len() == 1 || has_host_call || has_input,
            "a last retry is beside a suspect"
        );
        if last_retry {
            self.count("last retry");
        }
        self.check_limit(call.group, to);
    }

    /// Every call that has been handed over may be running.
    fn check_limit(&self, id: GroupId, newest_on: GenerationId) {
        assert!(
            self.places_taken(newest_on) <= self.config.max_in_flight,
            "too many calls in flight"
        );
        let counted = self.processes.range(self.groups[&id].reloaded + 1..);
        let own = counted.filter(|(_, process)| process.group == id);
        let running: usize = own.map(|(&id, _)| self.places_taken(id)).sum();
        let limit = self.config.max_in_flight.saturating_mul(self.config.max_workers);
        assert!(running <= limit || !self.tasks.is_empty(), "too many handlers run at once");
    }

    fn reported(&mut self, group: GroupId, record: &Record, now: MachineTime) {
        let sent = |id: &CallId| Sent { group, id: *id };
        match record {
            Record::Returned(id, body) | Record::Threw(id, body) => {
                assert_eq!(body[..], self.calls[&sent(id)].label, "another call's result");
                let threw = matches!(record, Record::Threw(..));
                self.settled(sent(id), if threw { "threw" } else { "returned" });
            }
            Record::InputWanted { call, attempt } => self.sources.push((sent(call), *attempt)),
            Record::HostCall(id, body) => self.host_calls.push((group, *id, Body::copy_of(body))),
            Record::Item(id, _) => {
                assert!(self.unsettled.contains(&sent(id)), "an item after the end");
                self.calls.get_mut(&sent(id)).unwrap().delivered_items = true;
                self.count("stream item");
            }
            // An abort can come while a rejection waits for a stack.
            Record::Rejected(id, Rejection::TimedOut { .. } | Rejection::Closed { .. })
                if self.config.capture_stacks && self.calls[&sent(id)].aborted => {}
            Record::Rejected(id, rejection) => {
                if matches!(
                    rejection,
                    Rejection::TimedOut { stack: Some(_), .. }
                        | Rejection::Closed { stack: Some(_), .. }
                ) {
                    self.count("rejected with a stack");
                }
                let how = self.check_rejection(sent(id), rejection, now);
                self.settled(sent(id), how);
            }
            Record::Group(record) => self.noticed(group, record),
        }
    }

    fn check_rejection(&self, call: Sent, rejection: &Rejection, now: MachineTime) -> &'static str {
        let CallHistory { terms, starts, started_at, .. } = self.calls[&call];
        let never_runs = starts == 0 && !self.processes.values().any(|it| it.holds(call));
        match *rejection {
            Rejection::Crashed { attempts, started, crash_loop, .. } => {
                assert!(started || never_runs, "`started: false` is wrong for {call:?}");
                assert!(attempts <= terms.max_attempts && started == (attempts > 0));
                let may_retry = terms.max_attempts > attempts.max(1)
                    && !self.calls[&call].delivered_items
                    && !self.calls[&call].spent_input
                    && self.config.restart.is_some()
                    && !matches!(terms.route, Route::Slot(_) | Route::Lease(_));
                assert!(crash_loop || !may_retry, "{call:?} had attempts left");
                match (crash_loop, started) {
                    (true, _) => "crash loop",
                    (false, true) => "crashed after starting",
                    (false, false) => "crashed before starting",
                }
            }
            Rejection::TimedOut { stage, .. } => {
                let span =
                    if stage == Stage::Consumer { terms.consumer_timeout } else { terms.timeout };
                assert!(
                    now >= started_at.unwrap_or(MachineTime::ORIGIN) + span,
                    "{call:?} timed out early"
                );
                match stage {
                    Stage::Middleware => "timed out in middleware",
                    Stage::StalledStreams => "timed out behind streams",
                    Stage::IdleLeases => "timed out behind leases",
                    Stage::Consumer => "consumer timed out",
                    Stage::Start | Stage::Handler => "timed out",
                }
            }
            Rejection::QueueFull => {
                assert!(never_runs, "a refused call was handed over");
                assert!(
                    self.calls[&call].unwelcome,
                    "a producer that heeds needsDrain was refused"
                );
                "queue full"
            }
            Rejection::LeaseEnded { .. } => {
                assert!(!terms.is_ordinary() && starts == 0, "{call:?} is no lease, or has run");
                "lease ended"
            }
            Rejection::CannotStart { .. } => "cannot start",
            Rejection::Closed { started, cut_off_by, .. } => {
                assert!(started || never_runs, "`started: false` is wrong for {call:?}");
                if cut_off_by.is_some() { "cut off" } else { "closed" }
            }
        }
    }

    fn noticed(&mut self, id: GroupId, record: &GroupRecord) {
        let group = self.groups.get_mut(&id).unwrap();
        match record {
            GroupRecord::Ready { pid, slot, .. } => {
                let before = group.servers.insert(*slot, pid.unwrap().into());
                let still_lives = before.is_some_and(|before| self.processes.contains_key(&before));
                assert!(self.config.overlap || !still_lives, "processes overlap");
            }
            GroupRecord::LeaseGranted { lease, pid } => {
                let (lease, on) = (Sent { group: id, id: *lease }, pid.unwrap().into());
                assert!(!self.processes[&on].dismissed, "a worker that is ending got a lease");
                let earlier = self.calls.get_mut(&lease).unwrap().leased.replace(on);
                assert_eq!(earlier, None, "a lease was granted twice");
                self.check_limit(id, on);
                self.progress += 1;
                self.count("lease");
            }
            GroupRecord::TaskDone { task, failure } => {
                let outdated = self.tasks.remove(task).expect("a task ends once");
                group.reloaded = self.newest;
                if let (Some(outdated), None) = (outdated, failure) {
                    group.outdated = group.outdated.max(outdated);
                    self.count("reloaded");
                }
            }
            GroupRecord::Crash { crash, calls, .. } => {
                if calls.iter().any(|any| any.started && any.retried) {
                    for any in calls {
                        self.calls
                            .entry(Sent { group: id, id: any.call })
                            .and_modify(|it| it.suspect = true);
                    }
                }
                assert!(!self.processes.contains_key(&crash.id), "a living worker crashed");
                self.count("crashes");
            }
            GroupRecord::Closed { .. } => {
                group.closed = true;
                assert!(self.unsettled.iter().all(|call| call.group != id), "a call was lost");
                assert!(self.processes.values().all(|any| any.group != id), "a process was left");
            }
            GroupRecord::Stacks { task, .. } => {
                self.tasks.remove(task).expect("a task ends once");
                self.count("stacks");
            }
            GroupRecord::Exit { .. }
            | GroupRecord::Failed
            | GroupRecord::Drain
            | GroupRecord::MemoryUnmeasurable
            | GroupRecord::FreshWorkerTooLarge { .. }
            | GroupRecord::AnswersRead { .. } => {}
        }
    }

    pub fn check_payloads_are_released(&self) {
        assert!(
            self.calls.values().all(|call| call.payload.strong_count() == 0),
            "a payload leaks"
        );
    }

    pub fn check_all_is_closed(&self) {
        assert!(self.groups.values().all(|group| group.closed), "a group never closed");
    }
}
