//! Carries out the supervisor's actions, and takes in what workers write.

use super::EngineState;
use crate::engine::frames::{self, Destination};
use crate::engine::host_guard;
use crate::engine::launch::LaunchPlan;
use crate::engine::output::{self, OutputStream, Source};
use crate::engine::record_queue::{EngineRecord, RecordKind, WorkerRecord};
use crate::engine::timer::Timer;
use crate::engine::worker_io::{ReadMode, Received, WorkerIo};
use crate::engine::worker_task;
use crate::impossible::impossible;
use crate::process::{now, resident_bytes};
use crate::supervisor::{Action, CallId, Event, GenerationId, GroupId, ToWorker};
use crate::time::MachineTime;
use crate::transport::{Body, Frame, REGION_BYTES};

/// Enough for one pass over a channel to see all that was written before it began.
const BYTES_PER_PASS: usize = REGION_BYTES / 2;

/// From the supervisor to the workers.
impl EngineState {
    pub fn carry_out_actions(&mut self) {
        while let Some((group, action)) = self.supervisor.poll_action() {
            match action {
                Action::Record(record) => self.records.push_from_supervisor(group, record),
                Action::Tell(id, frame) => self.tell(id, frame),
                Action::Launch(id) => self.launch(group, id),
                Action::CancelLaunch(id) => {
                    if let Some(worker) = self.workers.get_mut(id) {
                        worker.cancel_launch();
                    }
                }
                Action::Kill(id) => self.kill(id),
                Action::Abandon(id) => {
                    if let Some(worker) = self.workers.get_mut(id) {
                        worker.request_abandon();
                    }
                }
                Action::Measure(id) => {
                    let pid = self.workers.get(id).and_then(WorkerIo::pid);
                    if let Some(resident_bytes) = pid.and_then(resident_bytes) {
                        let more = self.workers.get(id).map_or(0, WorkerIo::subprocess_bytes);
                        self.feed(id, Event::Memory { resident_bytes: resident_bytes + more });
                    } else {
                        self.feed(id, Event::MemoryUnknown);
                    }
                }
            }
        }
    }

    fn tell(&mut self, id: GenerationId, frame: ToWorker) {
        let Some(worker) = self.workers.get_mut(id) else { return };
        if matches!(frame, ToWorker::Run { .. } | ToWorker::Offer { .. }) {
            self.polling.watch(id, worker);
            host_guard::note_call();
            self.sent_since_check = true;
            self.timers.start(Timer::Check);
        }
        worker.send(frame, self.polling.call_flags(), self.urgency);
        if worker.channel().is_some_and(|channel| channel.has_deferred_wake_up()) {
            self.timers.start(Timer::DeferredWakeUps);
        }
    }

    fn launch(&mut self, group: GroupId, id: GenerationId) {
        let Some(engine) = self.engine.upgrade() else {
            impossible!("the state is reached only through its engine");
            return;
        };
        let worker = WorkerIo::new(group, engine.settings().driver());
        // Only groups whose slots are all alike have spares.
        let slot = self.supervisor.intended_slot(group, id).unwrap_or(0);
        let plan = LaunchPlan { group: self.workers.launch_of(group), slot };
        self.io_thread.spawn(worker_task::run(engine, id, plan, worker.signals()));
        self.workers.insert(id, worker);
    }

    fn kill(&mut self, id: GenerationId) {
        let Some(worker) = self.workers.get_mut(id) else { return };
        worker.request_kill();
        if worker.is_thread() && worker.channel().is_some() {
            self.records
                .push_from_engine(worker.group(), EngineRecord::KillThread { generation: id });
        }
    }
}

/// From the workers to the supervisor and the record queue.
impl EngineState {
    pub fn feed(&mut self, id: GenerationId, event: Event) {
        self.feed_at(id, event, now());
    }

    fn feed_at(&mut self, id: GenerationId, event: Event, now: MachineTime) {
        let Some(worker) = self.workers.get_mut(id) else { return };
        if matches!(event, Event::Ready { .. }) {
            worker.note_loaded();
        }
        if self.supervisor.handle(worker.group(), id, event, now).is_err() {
            worker.note_violation();
        }
    }

    /// Takes in the frames that the worker has written.
    pub(super) fn receive(&mut self, id: GenerationId, mode: ReadMode) {
        let mut budget = BYTES_PER_PASS;
        // Reading the clock costs as much as a frame, so it is read again only when a frame is newer.
        let mut clock = None;
        while let Some(worker) = self.workers.get_mut(id) {
            match worker.receive(mode, &self.output, &mut budget) {
                Received::Frame(frame) => {
                    let written_at = MachineTime::from_micros(frame.header.arg);
                    let time = match clock {
                        Some(time) if written_at <= time => time,
                        Some(_) | None => now(),
                    };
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

    fn accept(&mut self, id: GenerationId, frame: Frame, now: MachineTime) {
        match frames::interpret(frame) {
            Destination::Supervisor(event) => self.feed_at(id, event, now),
            Destination::JavaScript(kind, call, body) => self.pass_on(id, kind, call, body),
            Destination::Output(stream, body) => self.take_output(id, Source::Frame, stream, &body),
            Destination::SignalHandling => {
                let Some(worker) = self.workers.get(id) else {
                    impossible!("generation {id} sent a frame after its end");
                    return;
                };
                self.records
                    .push_from_engine(worker.group(), EngineRecord::Signalled { generation: id });
            }
        }
    }

    /// Reads a process's stdout and stderr.
    pub(super) fn read_output(&mut self, id: GenerationId, mode: ReadMode) {
        let mut chunk = [0; output::CHUNK_BYTES];
        for stream in [OutputStream::Stdout, OutputStream::Stderr] {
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

    fn take_output(
        &mut self,
        id: GenerationId,
        source: Source,
        stream: OutputStream,
        bytes: &[u8],
    ) {
        let Some(worker) = self.workers.get_mut(id) else {
            impossible!("generation {id} wrote output after its end");
            return;
        };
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
        let record = WorkerRecord { from, kind, call, body };
        let Some(group) = self.workers.get(from).map(WorkerIo::group) else {
            impossible!("generation {from} sent a record after its end");
            return;
        };
        self.workers.add_unread(from, record.cost());
        self.records.push_from_worker(group, record);
    }
}
