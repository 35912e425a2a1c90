//! What is behind an engine's lock: the supervisor and the parts around it. Each part keeps its own
//! state, and the methods here pass work from one to the next.
//!
//! Three rules fix the order of that work.
//!
//! - Read before judging. All that a worker wrote is taken in before its exit or a deadline goes to
//!   the supervisor, so a last reply or start mark always counts.
//! - Keep each worker's order. Emitted values, progress and output bypass the supervisor, so its pending
//!   records are queued before them.
//! - Never block. Spawning and waiting belong to the tasks on the I/O thread, outside the lock.

mod tasks;
mod traffic;
mod turn;

use std::sync::{Arc, Weak};

use tokio::runtime::Handle;

use super::api::{Engine, Settings};
use super::channel::HostChannel;
use super::launch::GroupLaunch;
use super::output::{Output, OutputStream};
use super::polling::Polling;
use super::record_queue::RecordQueue;
use super::timer::TimerTable;
use super::transports::{Transport, Transports};
use super::wake_batch::Urgency;
use super::worker_io::{ReadMode, WorkerIo};
use super::worker_table::WorkerTable;
use crate::process::now;
use crate::supervisor::{
    CallId, CallSpec, Command, Ending, GenerationId, GroupId, HostCallId, InputStatus, Reservation,
    Supervisor,
};
use crate::transport::{Body, InputPart, SignalPolicy};

pub struct EngineState {
    engine: Weak<Engine>,
    io_thread: Handle,
    /// The body of every worker's first frame.
    init: Arc<Body>,
    signal_policy: SignalPolicy,
    keyed: bool,
    supervisor: Supervisor,
    workers: WorkerTable,
    polling: Polling,
    records: RecordQueue,
    output: Output,
    transports: Transports,
    timers: TimerTable,
    /// A call has been sent since [`super::timer::Timer::Check`] last fired.
    sent_since_check: bool,
    /// `Batched` only while JavaScript submits a call, since it has promised to poll afterwards.
    urgency: Urgency,
    /// A panic left the state in doubt. Every worker has been killed.
    broken: bool,
}

/// The life of the engine.
impl EngineState {
    pub fn new(
        engine: Weak<Engine>,
        io_thread: Handle,
        settings: &Settings,
        init: Body,
        polling: Polling,
    ) -> Self {
        Self {
            engine,
            io_thread,
            init: Arc::new(init),
            signal_policy: SignalPolicy::Act,
            keyed: settings.policy.keyed,
            supervisor: Supervisor::new(settings.policy.clone()),
            workers: WorkerTable::default(),
            polling,
            records: RecordQueue::default(),
            output: Output::new(settings.stdio),
            transports: Transports::new(settings.share_memory),
            timers: TimerTable::default(),
            sent_since_check: false,
            urgency: Urgency::Now,
            broken: false,
        }
    }

    pub fn host_gone(&mut self) {
        self.output.resume(OutputStream::Stdout);
        self.output.resume(OutputStream::Stderr);
        self.polling.detach_javascript();
        self.polling.stop_watching(&mut self.workers);
        self.supervisor.host_gone(now());
        self.carry_out_actions();
        // Node ends a host's threads with the host, and nobody is left to report it.
        for id in self.workers.ids(WorkerIo::is_thread) {
            self.end(id, Ending::default());
        }
    }

    pub fn break_down(&mut self, message: &str) {
        self.broken = true;
        self.polling.stop_watching(&mut self.workers);
        // Each task finds the engine broken and drops its child, which kills it.
        self.workers.clear();
        self.records.clear();
        self.records.push_panic(message);
    }

    pub fn is_broken(&self) -> bool {
        self.broken
    }

    fn is_done(&self) -> bool {
        self.broken || (!self.polling.has_javascript() && self.supervisor.is_empty())
    }
}

/// What JavaScript asks for.
impl EngineState {
    pub fn open(&mut self, group: GroupId, launch: GroupLaunch, predecessor: Option<GroupId>) {
        self.workers.open_group(group, launch);
        self.output.open_group(group);
        // A runtime exists before its groups, so it can have listeners from their start.
        if !self.keyed {
            self.records.keep_early_messages(group);
        }
        self.supervisor.open(group, predecessor, now());
    }

    pub fn release_early_messages(&mut self, group: GroupId) {
        self.records.release_early_messages(group);
    }

    pub fn forget(&mut self, group: GroupId) {
        self.workers.forget_group(group);
        self.output.forget_group(group);
        self.records.forget_group(group);
    }

    pub fn submit(&mut self, group: GroupId, spec: CallSpec) -> Option<CallId> {
        self.polling.expect_poll();
        let call = self.supervisor.submit(group, spec, now());
        self.urgency = Urgency::Batched;
        self.carry_out_actions();
        self.urgency = Urgency::Now;
        call
    }

    pub fn reserve(&mut self, group: GroupId, reservation: Reservation) -> Option<CallId> {
        self.supervisor.reserve(group, reservation, now())
    }

    pub fn supply(&mut self, group: GroupId, call: CallId, spec: CallSpec) {
        self.polling.expect_poll();
        self.supervisor.supply(group, call, spec, now());
    }

    pub fn command(&mut self, group: GroupId, command: Command) -> bool {
        if let Command::Credit(call, _) = command
            && let Some(worker) = self.supervisor.worker_of(group, call)
        {
            self.receive(worker, ReadMode::Normal);
        }
        self.supervisor.command(group, command, now())
    }

    pub fn give_input(
        &mut self,
        group: GroupId,
        to: (CallId, u32),
        part: InputPart,
        body: Body,
    ) -> InputStatus {
        self.supervisor.give_input(group, to, part, body, now())
    }

    pub fn answer_host_call(
        &mut self,
        group: GroupId,
        call: HostCallId,
        threw: bool,
        body: Body,
    ) -> Option<GenerationId> {
        self.supervisor.answer_host_call(group, call, threw, body, now())
    }

    pub fn take_trace(&mut self) -> Vec<String> {
        self.supervisor.take_trace()
    }

    pub fn supervisor(&self) -> &Supervisor {
        &self.supervisor
    }

    pub fn stderr_tail(&mut self, group: GroupId) -> Option<String> {
        for id in self.workers.ids(|worker| worker.group() == group) {
            self.read_output(id, ReadMode::Normal);
        }
        self.output.stderr_tail(group)
    }

    pub fn transport(&self, group: GroupId) -> Transport {
        let ids = self.workers.ids(|worker| worker.group() == group);
        let channels = ids.into_iter().filter_map(|id| self.workers.get(id)?.channel());
        self.transports.of(channels.map(HostChannel::shares_memory))
    }

    /// Afterwards each task looks again at what it may read.
    pub fn change_output(&mut self, change: impl FnOnce(&mut Output)) {
        change(&mut self.output);
        self.workers.wake_tasks();
    }

    /// For the workers that there are, and those to come.
    pub fn set_signal_policy(&mut self, policy: SignalPolicy) {
        self.signal_policy = policy;
        for (_, worker) in self.workers.iter_mut() {
            worker.send_signal_policy(policy);
        }
    }

    pub fn answer_signalled(&mut self, id: GenerationId) {
        if let Some(worker) = self.workers.get_mut(id) {
            worker.send_signal_policy(self.signal_policy);
        }
    }

    pub fn take_wake_pipe(&mut self) -> Option<i32> {
        self.polling.take_wake_pipe()
    }

    pub fn take_large_body(&mut self) -> Option<Body> {
        self.records.take_large_body()
    }
}
