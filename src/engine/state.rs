//! What is behind an engine's lock: the supervisor and the parts around it. Each part keeps its own
//! state, and the methods here pass work from one to the next.
//!
//! Three rules fix the order of that work.
//!
//! - Read before judging. All that a worker wrote is taken in before its exit or a deadline goes to
//!   the supervisor, so a last reply or start mark always counts.
//! - Keep each worker's order. Emitted values, progress and output bypass the supervisor, so its pending
//!   reports are queued before them.
//! - Never block. Spawning and waiting belong to the tasks on the I/O thread, outside the lock.

use std::sync::{Arc, Weak};

use tokio::runtime::Handle;

use super::api::{Engine, Settings};
use super::channel::HostChannel;
use super::frames::{self, Incoming};
use super::generation::{self, Interest};
use super::output::{self, Output, Source, Stream, WorkerOutput};
use super::polling::{Polled, Polling, Wait};
use super::records::{EngineNotice, RecordKind, RecordQueue, Unrequested};
use super::threads::{ThreadAddress, ThreadExit};
use super::timer::Timer;
use super::transports::{Transport, Transports};
use super::wake_batch::Urgency;
use super::worker_io::{ReadMode, Received, WorkerIo};
use super::workers::Workers;
use crate::Micros;
use crate::process::{ChannelHandles, ExitStatus, now, resident_bytes};
use crate::supervisor::{
    Action, CallId, Command, Ending, Event, GenerationId, GroupId, InputStatus, Instruction,
    Request, Reservation, Supervisor,
};
use crate::transport::{Body, Frame, InputPart, REGION_BYTES, SignalPolicy, TURN, poll_briefly};

/// Enough for one pass over a channel to see all that was written before it began.
const BYTES_PER_PASS: usize = REGION_BYTES / 2;

pub struct EngineState {
    engine: Weak<Engine>,
    io_thread: Handle,
    /// The body of every worker's first frame.
    init: Arc<Body>,
    signal_policy: SignalPolicy,
    keyed: bool,
    supervisor: Supervisor,
    workers: Workers,
    polling: Polling,
    records: RecordQueue,
    output: Output,
    transports: Transports,
    timer: Timer,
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
            workers: Workers::default(),
            polling,
            records: RecordQueue::default(),
            output: Output::new(settings.stdio),
            transports: Transports::new(settings.share_memory),
            timer: Timer::default(),
            urgency: Urgency::Now,
            broken: false,
        }
    }

    pub fn host_gone(&mut self) {
        self.output.resume(Stream::Stdout);
        self.output.resume(Stream::Stderr);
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
    pub fn open(&mut self, group: GroupId, args: Vec<String>, predecessor: Option<GroupId>) {
        self.workers.open_group(group, args);
        self.output.open_group(group);
        // A runtime exists before its groups, so it can have listeners from their start.
        if !self.keyed {
            self.records.hold_early_messages(group);
        }
        self.supervisor.open(group, predecessor, now());
    }

    pub fn forget(&mut self, group: GroupId) {
        self.workers.forget_group(group);
        self.output.forget_group(group);
        self.records.forget_group(group);
    }

    pub fn submit(&mut self, group: GroupId, request: Request) -> Option<CallId> {
        self.polling.expect_poll();
        let call = self.supervisor.submit(group, request, now());
        self.urgency = Urgency::Batched;
        self.carry_out_actions();
        self.urgency = Urgency::Now;
        call
    }

    pub fn reserve(&mut self, group: GroupId, reservation: Reservation) -> Option<CallId> {
        self.supervisor.reserve(group, reservation, now())
    }

    pub fn supply(&mut self, group: GroupId, call: CallId, request: Request) {
        self.polling.expect_poll();
        self.supervisor.supply(group, call, request, now());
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
        self.workers.iter_mut().for_each(|(_, worker)| worker.send_signal_policy(policy));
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

/// From the supervisor to the workers.
impl EngineState {
    pub fn carry_out_actions(&mut self) {
        while let Some((group, action)) = self.supervisor.poll_action() {
            match action {
                Action::Report(report) => self.records.push_report(group, report),
                Action::Tell(id, instruction) => self.tell(id, instruction),
                Action::Launch(id) => self.launch(group, id),
                Action::CancelLaunch(id) => {
                    if let Some(worker) = self.workers.get_mut(id) {
                        worker.cancel_launch();
                    }
                }
                Action::Kill(id) => self.kill(id),
                Action::Measure(id) => {
                    let pid = self.workers.get(id).and_then(WorkerIo::pid);
                    if let Some(resident_bytes) = pid.and_then(resident_bytes) {
                        self.feed(id, Event::Memory { resident_bytes });
                    }
                }
            }
        }
    }

    fn tell(&mut self, id: GenerationId, instruction: Instruction) {
        let Some(worker) = self.workers.get_mut(id) else { return };
        if matches!(instruction, Instruction::Run { .. } | Instruction::Offer { .. }) {
            self.polling.watch(id, worker);
            self.timer.note_traffic();
        }
        worker.send(instruction, self.polling.call_flags(), self.urgency);
        if worker.channel().is_some_and(|channel| channel.holds_wake_up()) {
            self.timer.note_held_wake_up();
        }
    }

    fn launch(&mut self, group: GroupId, id: GenerationId) {
        let Some(engine) = self.engine.upgrade() else { return };
        let worker = WorkerIo::new(group, engine.settings().driver());
        let args = self.workers.args_of(group);
        self.io_thread.spawn(generation::run(engine, id, args, worker.signals()));
        self.workers.insert(id, worker);
    }

    fn kill(&mut self, id: GenerationId) {
        let Some(worker) = self.workers.get_mut(id) else { return };
        worker.request_kill();
        if worker.is_thread() && worker.channel().is_some() {
            self.records.push_notice(worker.group(), EngineNotice::KillThread { generation: id });
        }
    }
}

/// From the workers to the supervisor and the record queue.
impl EngineState {
    pub fn feed(&mut self, id: GenerationId, event: Event) {
        self.feed_at(id, event, now());
    }

    fn feed_at(&mut self, id: GenerationId, event: Event, now: Micros) {
        let Some(worker) = self.workers.get_mut(id) else { return };
        if matches!(event, Event::Ready) {
            worker.note_loaded();
        }
        if self.supervisor.handle(worker.group(), id, event, now).is_err() {
            worker.note_violation();
        }
    }

    /// Takes in the frames that the worker has written.
    fn receive(&mut self, id: GenerationId, mode: ReadMode) {
        let mut budget = BYTES_PER_PASS;
        // Reading the clock costs as much as a frame, so it is read again only when a frame is newer.
        let mut clock = None;
        while let Some(worker) = self.workers.get_mut(id) {
            match worker.receive(mode, &self.output, &mut budget) {
                Received::Frame(frame) => {
                    let time = clock.filter(|&time| frame.header.arg <= time).unwrap_or_else(now);
                    clock = Some(time);
                    self.accept(id, frame, time);
                }
                Received::Violation(text) => self.feed(id, Event::Violated(text)),
                Received::Nothing => {
                    if let Some(failure) = worker.finish_pass(budget) {
                        self.feed(id, failure);
                    }
                    break;
                }
            }
        }
    }

    fn accept(&mut self, id: GenerationId, frame: Frame, now: Micros) {
        match frames::interpret(frame) {
            Incoming::Event(event) => self.feed_at(id, event, now),
            Incoming::Progress(call, body) => {
                self.pass_on(id, RecordKind::Progress, Some(call), body)
            }
            Incoming::Streaming(call) => {
                self.pass_on(id, RecordKind::Streaming, Some(call), Body::default())
            }
            Incoming::Emit(body) => self.pass_on(id, RecordKind::Emit, None, body),
            Incoming::Output(stream, body) => self.take_output(id, Source::Frame, stream, &body),
            Incoming::Signalled => {
                let Some(worker) = self.workers.get(id) else { return };
                self.records
                    .push_notice(worker.group(), EngineNotice::Signalled { generation: id });
            }
        }
    }

    /// Reads a process's stdout and stderr.
    fn read_output(&mut self, id: GenerationId, mode: ReadMode) {
        let mut chunk = [0; output::CHUNK_BYTES];
        for stream in [Stream::Stdout, Stream::Stderr] {
            let mut total = 0;
            while total < output::BYTES_PER_PASS
                && let Some(worker) = self.workers.get_mut(id)
                && (mode == ReadMode::Final || worker.may_read(stream, &self.output))
                && let Some(count) = worker.output_mut().read(stream, &mut chunk)
            {
                total += count;
                self.take_output(id, Source::Pipe, stream, &chunk[..count]);
            }
        }
    }

    fn take_output(&mut self, id: GenerationId, source: Source, stream: Stream, bytes: &[u8]) {
        let Some(worker) = self.workers.get_mut(id) else { return };
        worker.output_mut().keep_tail(stream, bytes);
        if let Some(kind) =
            self.output.route(worker.group(), worker.driver(), source, stream, bytes)
        {
            self.pass_on(id, kind, None, Body::copy_of(bytes));
        }
    }

    /// Queues for JavaScript what the supervisor has no part in.
    fn pass_on(&mut self, from: GenerationId, kind: RecordKind, call: Option<CallId>, body: Body) {
        self.carry_out_actions();
        let record = Unrequested { from, kind, call, body };
        let Some(group) = self.workers.get(from).map(WorkerIo::group) else { return };
        self.workers.add_unread(from, record.cost());
        self.records.push_unrequested(group, record);
    }
}

/// The JavaScript thread's turn.
impl EngineState {
    /// Collects replies, polls briefly for more if that pays, and otherwise arranges to be woken.
    pub fn poll(&mut self, buffer: &mut [u8], wait: Wait) -> Polled {
        let start = now();
        self.extend_held_deadlines(start);
        self.polling.begin_turn(start, &mut self.workers);

        let mut end = start;
        if !self.collect() && wait == Wait::Briefly && self.expects_replies() {
            self.polling.begin_wait(start);
            if self.polling.pays() {
                let outcome = poll_briefly(|| self.collect());
                self.polling.learn(outcome);
            }
            self.follow_long_frames(start + TURN);
            end = now();
        }
        let length = self.take_records(buffer);
        if length > 0 {
            self.polling.end_wait(end);
        }
        // Replies tend to be followed by calls, so a host that polls stays for one more turn.
        let stays = !self.records.is_empty() || (length > 0 && self.polling.pays());
        let again =
            stays || !self.polling.try_sleep(&mut self.workers, &self.supervisor, &self.output);
        Polled { length, again }
    }

    /// Returns true if JavaScript has something to take.
    fn collect(&mut self) -> bool {
        for index in 0..self.polling.watched().len() {
            let id = self.polling.watched()[index];
            if self.workers.get(id).is_some_and(WorkerIo::has_data) && !self.records.is_backed_up()
            {
                self.receive(id, ReadMode::Normal);
                self.carry_out_actions();
            }
        }
        !self.records.is_empty()
    }

    fn expects_replies(&self) -> bool {
        self.polling.watched().iter().any(|&id| {
            self.workers.get(id).is_some_and(|worker| self.supervisor.is_busy(worker.group(), id))
        })
    }

    /// Copies a long frame out while the worker copies it in.
    fn follow_long_frames(&mut self, until: Micros) {
        while self.records.is_empty()
            && let Some(worker) = self.polling.worker_to_follow(&self.workers, &self.output)
            && now() < until
            && poll_briefly(|| worker.has_data()).is_hit()
        {
            self.collect();
        }
    }

    /// Packs a batch into `buffer`, and returns its length.
    pub fn take_records(&mut self, buffer: &mut [u8]) -> usize {
        self.records.fill(buffer, |from, bytes| {
            if let Some(worker) = self.workers.get_mut(from) {
                worker.remove_unread(bytes);
            }
        })
    }

    pub fn wake_javascript(&mut self) {
        if self.records.is_empty() {
            return;
        }
        if self.polling.has_javascript() {
            self.polling.wake_javascript();
        } else {
            // With nobody to read them, records must not hold any worker back.
            self.records.clear();
            self.workers.clear_unread();
        }
    }
}

/// For the task of each generation, from its start to its end.
impl EngineState {
    pub fn workers(&self) -> &Workers {
        &self.workers
    }

    pub fn note_transport(&mut self, id: GenerationId, memory_error: Option<std::io::Error>) {
        if let Some(worker) = self.workers.get(id)
            && let Some(reason) = self.transports.note_start(memory_error)
        {
            self.records.push_notice(worker.group(), EngineNotice::SocketFallback { reason });
        }
    }

    pub fn process_spawned(
        &mut self,
        id: GenerationId,
        channel: HostChannel,
        pid: u32,
        output: WorkerOutput,
    ) {
        self.allow_offers(id, &channel);
        let Some(worker) = self.workers.get_mut(id) else { return };
        worker.connect(channel, self.init.clone(), self.signal_policy);
        worker.attach_process(pid, output);
        self.feed(id, Event::Spawned { pid: Some(pid) });
    }

    /// Asks JavaScript to start the thread.
    pub fn start_thread(
        &mut self,
        generation: GenerationId,
        channel: HostChannel,
        handles: ChannelHandles,
        args: Arc<[String]>,
    ) {
        self.allow_offers(generation, &channel);
        let Some(worker) = self.workers.get_mut(generation) else { return };
        let address = ThreadAddress::register(handles);
        let start = EngineNotice::StartThread { generation, address: address.to_string(), args };
        worker.connect(channel, self.init.clone(), self.signal_policy);
        worker.attach_thread(address);
        self.records.push_notice(worker.group(), start);
        if worker.must_kill() {
            self.records.push_notice(worker.group(), EngineNotice::KillThread { generation });
        }
    }

    fn allow_offers(&mut self, id: GenerationId, channel: &HostChannel) {
        if let Some(counter) = channel.offer_counter() {
            self.feed(id, Event::TakesOffers(counter));
        }
    }

    /// Does the reading and writing that is due. `None` once the generation has ended.
    pub fn service(&mut self, id: GenerationId) -> Option<Interest> {
        if self.output.copies_stderr() {
            // In the tail, what JavaScript sent as frames must come before Node's last words.
            self.service_channel(id);
            self.read_output(id, ReadMode::Normal);
        } else {
            self.read_output(id, ReadMode::Normal);
            self.service_channel(id);
        }
        self.carry_out_actions();
        self.workers.get(id)?.interest(&self.output)
    }

    fn service_channel(&mut self, id: GenerationId) {
        let Some(channel) = self.workers.get_mut(id).and_then(WorkerIo::channel_mut) else {
            return;
        };
        channel.clear_wake_bytes();
        channel.flush();
        self.receive(id, ReadMode::Normal);
        if let Some(worker) = self.workers.get_mut(id) {
            worker.listen_again(&self.output);
        }
    }

    /// Returns the worker for the caller to drop outside the lock: unmapping and closing are slow.
    pub fn process_ended(&mut self, id: GenerationId, status: ExitStatus) -> Option<WorkerIo> {
        self.workers.note_exit(now());
        self.read_to_end(id);
        let stderr_tail = self.workers.get(id)?.stderr_tail();
        self.end(id, generation::ending_of(status, stderr_tail))
    }

    pub fn thread_ended(&mut self, id: GenerationId, exit: ThreadExit) {
        self.read_to_end(id);
        let Some(worker) = self.workers.get(id) else { return };
        let ending = Ending {
            code: Some(exit.code),
            signal: None,
            looks_killed: worker.must_kill(),
            stderr_tail: worker.stderr_tail(),
            out_of_memory: exit.out_of_memory,
            spawn_error: exit.spawn_error,
        };
        self.end(id, ending);
    }

    /// Takes in all that an ended generation wrote. A subprocess that holds a pipe open is not
    /// waited for.
    fn read_to_end(&mut self, id: GenerationId) {
        if let Some(channel) = self.workers.get_mut(id).and_then(WorkerIo::channel_mut) {
            channel.clear_wake_bytes();
        }
        self.receive(id, ReadMode::Final);
        self.read_output(id, ReadMode::Final);
    }

    pub fn end(&mut self, id: GenerationId, ending: Ending) -> Option<WorkerIo> {
        let mut worker = self.workers.remove(id)?;
        self.polling.unwatch(id, &mut worker);
        worker.wake_task();
        worker.note_loaded();
        // An exit cannot violate anything.
        let _ = self.supervisor.handle(worker.group(), id, Event::Ended(ending), now());
        Some(worker)
    }
}

/// For the timer's task.
impl EngineState {
    pub fn timer_must_move(&mut self) -> bool {
        self.timer.bring_forward(self.supervisor.next_deadline()) || self.is_done()
    }

    /// Returns when to tick again, or `None` when the engine is done.
    pub fn tick(&mut self) -> Option<Micros> {
        // The time is read first: whatever a worker wrote before it is in before anything is judged.
        let now = now();
        if self.timer.take_release_if_due(now) {
            self.workers.iter_mut().for_each(|(_, worker)| worker.end_batch());
        }
        let due = self.supervisor.next_deadline() <= now;
        if due || self.timer.is_check_due(now) {
            self.read_all_channels(now);
        }
        if self.timer.is_check_due(now) {
            self.polling.unwatch_idle(&mut self.workers, &self.supervisor);
            self.timer.finish_check(now, self.polling.watched().len());
        }
        if due {
            self.extend_held_deadlines(now);
            self.supervisor.handle_timeout(now);
            self.carry_out_actions();
        }
        let wake_at = self.timer.set(self.supervisor.next_deadline());
        (!self.is_done()).then_some(wake_at)
    }

    fn read_all_channels(&mut self, now: Micros) {
        for id in self.workers.ids(|worker| worker.channel().is_some()) {
            if let Some(worker) = self.workers.get_mut(id)
                && (worker.has_data() || !worker.shares_memory())
            {
                self.polling.take_over_if_blocked(worker, now);
                self.service_channel(id);
            }
        }
    }

    /// A worker that waits because the host's event loop is blocked is not the one at fault.
    fn extend_held_deadlines(&mut self, now: Micros) {
        self.workers.take_held_times(now, |id, group, held| {
            if self.polling.is_javascript_late(now) {
                self.supervisor.extend_deadlines(group, id, held, now);
            }
        });
    }
}
