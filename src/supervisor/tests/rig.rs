//! A supervisor with a clock that a test moves, and a record of all that it decided.
//!
//! Times are milliseconds. Generations count from 1, and each has its number as its pid. Reports
//! are kept as the JSON that JavaScript gets, so the tests pin that format too.

use std::collections::BTreeMap;
use std::sync::Arc;

pub use serde_json::{Value, json};

pub use crate::supervisor::*;
pub use crate::time::{MachineTime, Span};
use crate::transport::Body;

pub const GROUP: GroupId = 1;
/// One deadline can bring on another at the same instant, as the end of a drain does the kill.
pub const MOST_TICKS_AT_ONCE: u32 = 3;

/// The defaults of a single worker, with `changes` merged over them.
pub fn config(changes: Value) -> Config {
    let mut all = json!({
        "minWorkers": 1, "maxWorkers": 1, "keyed": false, "maxGroups": null, "maxInFlight": null,
        "maxQueue": 100_000, "standby": 0, "overlap": true, "extendsDrain": false, "failFast": false, "captureStacks": false, "trace": false,
        "restart": {
            "maxCrashes": 10, "window": 60_000, "resetOnSuccess": true, "delay": 100, "maxDelay": 2000
        },
        "startupTimeout": 10_000, "shutdownTimeout": 10_000, "cancelGrace": 5000,
        "unresponsiveAfter": null, "idleTimeout": null, "isolateRetries": 1000,
        "maxMemoryBytes": null, "recycleMemoryBytes": null, "recycleMessages": null,
    });
    let default_restart = all["restart"].clone();
    merge(&mut all, changes);
    all["spareRestart"] =
        if all["restart"].is_null() { default_restart } else { all["restart"].clone() };
    serde_json::from_value(all).unwrap()
}

fn merge(target: &mut Value, changes: Value) {
    match changes {
        Value::Object(fields) if target.is_object() => {
            fields.into_iter().for_each(|(name, value)| merge(&mut target[name], value));
        }
        value => *target = value,
    }
}

/// Asserts that `actual` has the fields of `expected`, at any depth.
#[track_caller]
pub fn assert_has(actual: &Value, expected: Value) {
    let mut merged = actual.clone();
    merge(&mut merged, expected);
    assert_eq!(*actual, merged);
}

/// A call under `reject`, without a timeout.
pub fn once() -> CallSpec {
    CallSpec {
        payload: Arc::default(),
        flags: 0,
        type_index: 0,
        route: Route::Any,
        priority: 0.0,
        timeout: Span::FOREVER,
        consumer_timeout: Span::FOREVER,
        max_attempts: 1,
        earlier_attempts: None,
        is_lease: false,
        is_needed: false,
        resend_unstarted: false,
    }
}

pub fn retried(max_attempts: u32) -> CallSpec {
    CallSpec { max_attempts, resend_unstarted: true, ..once() }
}

pub fn within(milliseconds: u64) -> CallSpec {
    CallSpec { timeout: Span::millis(milliseconds), ..once() }
}

pub fn routed(route: Route) -> CallSpec {
    CallSpec { route, ..once() }
}

pub fn exit_code(code: i64) -> Ending {
    Ending { code: Some(code), ..Ending::default() }
}

pub fn sigkill() -> Ending {
    Ending { signal: Some(9), looks_killed: true, ..Ending::default() }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Sent {
    pub group: GroupId,
    pub id: CallId,
}

pub struct Rig {
    pub supervisor: Supervisor,
    pub now: MachineTime,
    last_task: TaskId,
    /// The group of each generation.
    pub launched: Vec<GroupId>,
    pub killed: Vec<GenerationId>,
    pub abandoned: Vec<GenerationId>,
    pub measured: Vec<GenerationId>,
    pub frames: Vec<(GenerationId, ToWorker)>,
    pub items: usize,
    /// The attempt of each report that input is wanted.
    pub input_wanted: Vec<u32>,
    pub host_calls: Vec<HostCallId>,
    pub closed: Vec<GroupId>,
    group_records: Vec<Value>,
    crashes: BTreeMap<GenerationId, Value>,
    outcomes: BTreeMap<Sent, Value>,
}

impl Rig {
    /// One open group that has launched nothing.
    pub fn cold(changes: Value) -> Self {
        let mut rig = Self {
            supervisor: Supervisor::new(config(changes)),
            now: MachineTime::ORIGIN,
            last_task: 0,
            launched: Vec::new(),
            killed: Vec::new(),
            abandoned: Vec::new(),
            measured: Vec::new(),
            frames: Vec::new(),
            items: 0,
            input_wanted: Vec::new(),
            host_calls: Vec::new(),
            closed: Vec::new(),
            group_records: Vec::new(),
            crashes: BTreeMap::new(),
            outcomes: BTreeMap::new(),
        };
        rig.open(GROUP, None);
        rig
    }

    /// One group whose workers and spares are ready.
    pub fn started(changes: Value) -> Self {
        let mut rig = Self::cold(changes);
        let task = rig.start();
        (1..=rig.newest()).for_each(|generation| rig.ready(generation));
        assert_eq!(rig.task(task), "done");
        rig
    }

    pub fn open(&mut self, group: GroupId, predecessor: Option<GroupId>) {
        self.supervisor.open(group, predecessor, self.now);
        self.collect();
    }

    pub fn send(&mut self, spec: CallSpec) -> Sent {
        self.send_to(GROUP, spec)
    }

    pub fn send_to(&mut self, group: GroupId, spec: CallSpec) -> Sent {
        let id = self.supervisor.submit(group, spec, self.now).expect("the group takes calls");
        self.collect();
        Sent { group, id }
    }

    /// Sends a call and starts its handler.
    pub fn run(&mut self, spec: CallSpec) -> Sent {
        let call = self.send(spec);
        self.begin(call);
        call
    }

    pub fn command(&mut self, group: GroupId, command: Command) -> bool {
        let accepted = self.supervisor.command(group, command, self.now);
        self.collect();
        accepted
    }

    pub fn start(&mut self) -> TaskId {
        self.ask(Command::Start)
    }

    pub fn reload(&mut self) -> TaskId {
        self.ask(|task| Command::Reload { task, slot: None, kind: ReloadKind::Reload })
    }

    pub fn restart(&mut self, slot: Option<usize>) -> TaskId {
        self.ask(|task| Command::Reload { task, slot, kind: ReloadKind::Restart })
    }

    fn ask(&mut self, command: impl FnOnce(TaskId) -> Command) -> TaskId {
        self.last_task += 1;
        assert!(self.command(GROUP, command(self.last_task)));
        self.last_task
    }

    pub fn close(&mut self, drain: bool) {
        self.command(GROUP, Command::Close(if drain { CloseMode::Drain } else { CloseMode::Now }));
    }

    pub fn abort(&mut self, call: Sent) {
        self.command(call.group, Command::Cancel { call: call.id, thrown: None });
    }

    /// Returns false if the event broke the protocol.
    pub fn try_feed(&mut self, generation: GenerationId, event: Event) -> bool {
        let group = self.launched[generation as usize - 1];
        let result = self.supervisor.handle(group, generation, event, self.now);
        self.collect();
        result.is_ok()
    }

    #[track_caller]
    pub fn feed(&mut self, generation: GenerationId, event: Event) {
        assert!(self.try_feed(generation, event));
    }

    pub fn ready(&mut self, generation: GenerationId) {
        self.feed(generation, Event::Ready { served: String::new() });
    }

    pub fn end(&mut self, generation: GenerationId, ending: Ending) {
        self.feed(generation, Event::Ended(ending));
    }

    pub fn exit(&mut self, generation: GenerationId) {
        self.end(generation, exit_code(1));
    }

    #[track_caller]
    pub fn begin(&mut self, call: Sent) {
        let generation = self.worker_of(call).expect("the call was handed over");
        self.feed(generation, Event::Started { call: call.id, at: self.now });
    }

    #[track_caller]
    pub fn finish(&mut self, call: Sent) {
        self.finish_with(call, Outcome::Returned(Body::default()));
    }

    #[track_caller]
    pub fn finish_with(&mut self, call: Sent, outcome: Outcome) {
        let generation = self.worker_of(call).expect("the call was handed over");
        self.feed(generation, Event::Finished { call: call.id, at: self.now, outcome });
    }

    #[track_caller]
    pub fn complete(&mut self, call: Sent) {
        self.begin(call);
        self.finish(call);
    }

    /// Lets time pass, stopping at each deadline as the timer would.
    pub fn pass(&mut self, milliseconds: u64) {
        let until = self.now + Span::millis(milliseconds);
        let mut ticks_at_once = 0;
        while self.supervisor.next_deadline() <= until {
            let at = self.now.max(self.supervisor.next_deadline());
            ticks_at_once = if at == self.now { ticks_at_once + 1 } else { 1 };
            assert!(ticks_at_once <= MOST_TICKS_AT_ONCE, "the timer spins");
            self.now = at;
            self.supervisor.handle_timeout(at);
            self.collect();
        }
        self.now = until;
    }

    /// Lets time pass while `generation` answers pings.
    pub fn pass_alive(&mut self, generation: GenerationId, milliseconds: u64) {
        for _ in 0..milliseconds {
            self.pass(1);
            self.feed(generation, Event::Pong);
        }
    }

    pub fn wait_for_host(&mut self, milliseconds: u64) {
        self.supervisor.note_wait_for_host(GROUP, 1, Span::millis(milliseconds), self.now);
    }

    pub fn newest(&self) -> GenerationId {
        self.launched.len() as GenerationId
    }

    /// Each hand-over of the call: to whom, and as which attempt.
    pub fn assignments(&self, sent: Sent) -> Vec<(GenerationId, u32)> {
        let assignment = |(to, frame): &(GenerationId, ToWorker)| match *frame {
            ToWorker::Run { call, attempt, .. } if call == sent.id => Some((*to, attempt)),
            _ => None,
        };
        let own = |(to, _): &(GenerationId, u32)| self.launched[*to as usize - 1] == sent.group;
        self.frames.iter().filter_map(assignment).filter(own).collect()
    }

    /// Who was handed the call last.
    pub fn worker_of(&self, call: Sent) -> Option<GenerationId> {
        self.assignments(call).last().map(|&(generation, _)| generation)
    }

    /// The calls that `generation` was handed, in order.
    pub fn handed_to(&self, generation: GenerationId) -> Vec<Sent> {
        let group = self.launched[generation as usize - 1];
        let sent = |frame: &ToWorker| match *frame {
            ToWorker::Run { call, .. } => Some(Sent { group, id: call }),
            _ => None,
        };
        self.frames_to(generation).filter_map(sent).collect()
    }

    pub fn frames_to(&self, generation: GenerationId) -> impl Iterator<Item = &ToWorker> {
        self.frames.iter().filter(move |(to, _)| *to == generation).map(|(_, frame)| frame)
    }

    /// Why `generation` was asked to end, if it was.
    pub fn stopped(&self, generation: GenerationId) -> Option<Cause> {
        self.frames_to(generation).find_map(|frame| match frame {
            ToWorker::Shutdown { cause, .. } => Some(*cause),
            _ => None,
        })
    }

    /// "pending", "returned", "threw", or the rejection.
    pub fn outcome(&self, call: Sent) -> Value {
        self.outcomes.get(&call).cloned().unwrap_or(json!("pending"))
    }

    /// "pending", "done", or the rejection.
    pub fn task(&self, task: TaskId) -> Value {
        match self.group_records("taskDone").into_iter().find(|record| record["task"] == task) {
            None => json!("pending"),
            Some(record) if record["failure"].is_null() => json!("done"),
            Some(record) => record["failure"].clone(),
        }
    }

    pub fn group_records(&self, kind: &str) -> Vec<&Value> {
        self.group_records.iter().filter(|record| record["type"] == kind).collect()
    }

    pub fn crash(&self, generation: GenerationId) -> &Value {
        &self.crashes[&generation]
    }

    pub fn snapshot(&self) -> Value {
        json!(self.supervisor.snapshot(GROUP))
    }

    pub fn status(&self) -> Value {
        json!(self.supervisor.status(GROUP))
    }

    pub fn state(&self) -> Value {
        self.status()["state"].clone()
    }

    pub fn collect(&mut self) {
        while let Some((group, action)) = self.supervisor.poll_action() {
            match action {
                Action::Launch(id) => {
                    self.launched.push(group);
                    let spawned = Event::Spawned { pid: Some(id as u32) };
                    self.supervisor.handle(group, id, spawned, self.now).unwrap();
                }
                Action::Tell(id, frame) => self.frames.push((id, frame)),
                Action::CancelLaunch(_) => {}
                Action::Kill(id) => self.killed.push(id),
                Action::Abandon(id) => self.abandoned.push(id),
                Action::Measure(id) => self.measured.push(id),
                Action::Record(record) => self.record(group, record),
            }
        }
    }

    fn record(&mut self, group: GroupId, record: Record) {
        for crash in record.crashes().into_iter().flatten() {
            self.crashes.insert(crash.id, json!(crash));
        }
        let (id, outcome) = match record {
            Record::Returned(id, _) => (id, json!("returned")),
            Record::Threw(id, _) => (id, json!("threw")),
            Record::Rejected(id, rejection) => (id, json!(rejection)),
            Record::InputWanted { attempt, .. } => return self.input_wanted.push(attempt),
            Record::HostCall(id, _) => return self.host_calls.push(id),
            Record::Item(..) => return self.items += 1,
            Record::Group(GroupRecord::Closed { .. }) => return self.closed.push(group),
            Record::Group(record) => return self.group_records.push(json!(record)),
        };
        assert_eq!(self.outcomes.insert(Sent { group, id }, outcome), None, "settled twice");
    }
}
