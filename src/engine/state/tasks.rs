//! What the tasks on the I/O thread ask for: those of the generations, and the timer's.

use super::EngineState;
use crate::engine::channel::HostChannel;
use crate::engine::exit;
use crate::engine::launch::LaunchPlan;
use crate::engine::output::WorkerOutput;
use crate::engine::record_queue::{EngineRecord, Refusal};
use crate::engine::threads::{ThreadAddress, ThreadExit};
use crate::engine::timer::Timer;
use crate::engine::worker_io::{ReadMode, WorkerIo};
use crate::engine::worker_table::WorkerTable;
use crate::engine::worker_task::Interest;
use crate::impossible::impossible;
use crate::process::{ChannelHandles, Child, ExitStatus, now};
use crate::supervisor::{Ending, Event, GenerationId};
use crate::time::MachineTime;

/// For the task of each generation, from its start to its end.
impl EngineState {
    pub fn workers(&self) -> &WorkerTable {
        &self.workers
    }

    pub fn is_working(&self, id: GenerationId) -> bool {
        self.workers.get(id).is_some_and(|worker| self.supervisor.is_working(worker.group(), id))
    }

    pub fn note_transport(&mut self, id: GenerationId, memory_error: Option<std::io::Error>) {
        if let Some(worker) = self.workers.get(id)
            && let Some(reason) = self.transports.note_start(memory_error)
        {
            self.records.push_from_engine(worker.group(), EngineRecord::SocketFallback { reason });
        }
    }

    pub fn process_spawned(
        &mut self,
        id: GenerationId,
        channel: HostChannel,
        child: &Child,
        output: WorkerOutput,
    ) {
        self.allow_offers(id, &channel);
        let Some(worker) = self.workers.get_mut(id) else {
            impossible!("only its own task ends process {id}");
            return;
        };
        worker.connect(channel, self.init.clone(), self.signal_policy);
        worker.attach_process(child, output);
        self.feed(id, Event::Spawned { pid: Some(child.pid()) });
    }

    /// Asks JavaScript to start the thread.
    pub fn start_thread(
        &mut self,
        generation: GenerationId,
        channel: HostChannel,
        handles: ChannelHandles,
        plan: &LaunchPlan,
    ) {
        self.allow_offers(generation, &channel);
        // `host_gone` ends threads, also one that is being launched.
        let Some(worker) = self.workers.get_mut(generation) else { return };
        let address = ThreadAddress::register(handles, worker.signals().start_progress().clone());
        let start = EngineRecord::StartThread {
            generation,
            address: address.to_string(),
            args: plan.group.args.clone(),
            slot: plan.slot,
        };
        worker.connect(channel, self.init.clone(), self.signal_policy);
        worker.attach_thread(address);
        self.records.push_from_engine(worker.group(), start);
        if worker.must_kill() {
            self.records.push_from_engine(worker.group(), EngineRecord::KillThread { generation });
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
        self.read_to_end(id);
        let Some(worker) = self.workers.get(id) else {
            impossible!("only its own task ends process {id}");
            return None;
        };
        let stderr_tail = worker.stderr_tail();
        self.end(id, exit::ending_of(status, stderr_tail))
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

    /// Ends a generation that still runs. Its channel closes, on which a process ends by itself if it can.
    pub fn abandon(&mut self, id: GenerationId, reason: Option<String>) {
        self.read_to_end(id);
        let Some(worker) = self.workers.get(id) else { return };
        let (pid, stderr_tail) = (worker.pid(), worker.stderr_tail());
        self.report_refusal(id, Refusal::Kill { pid, reason });
        self.end(id, Ending { looks_killed: true, stderr_tail, ..Ending::default() });
    }

    pub fn report_refusal(&mut self, id: GenerationId, refusal: Refusal) {
        if let Some(worker) = self.workers.get(id) {
            self.records.push_from_engine(worker.group(), EngineRecord::Refused { refusal });
        }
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
        let handled = self.supervisor.handle(worker.group(), id, Event::Ended(ending), now());
        debug_assert!(handled.is_ok(), "an exit cannot break the protocol");
        Some(worker)
    }
}

/// For the timer's task.
impl EngineState {
    pub fn timer_must_move(&mut self) -> bool {
        self.timers.bring_forward(self.supervisor.next_deadline()) || self.is_done()
    }

    /// Returns when to tick again, or `None` when the engine is done.
    pub fn tick(&mut self) -> Option<MachineTime> {
        // The time is read first: whatever a worker wrote before it is in before anything is judged.
        let now = now();
        let supervisor_is_due = self.supervisor.next_deadline() <= now;
        for timer in Timer::ALL {
            if self.timers.take_if_due(timer, now) {
                self.fire(timer, now);
            }
        }
        if supervisor_is_due {
            self.read_all_channels(now);
            self.extend_throttled_deadlines(now);
            self.supervisor.handle_timeout(now);
            self.carry_out_actions();
        }
        let wake_at = self.timers.plan_sleep(self.supervisor.next_deadline());
        if self.is_done() { None } else { Some(wake_at) }
    }

    fn fire(&mut self, timer: Timer, now: MachineTime) {
        match timer {
            Timer::DeferredWakeUps => {
                for (_, worker) in self.workers.iter_mut() {
                    worker.end_batch();
                }
            }
            Timer::Check => {
                self.read_all_channels(now);
                self.polling.unwatch_idle(&mut self.workers, &self.supervisor);
                if self.sent_since_check || !self.polling.watched().is_empty() {
                    self.timers.start(Timer::Check);
                }
                self.sent_since_check = false;
            }
        }
    }

    fn read_all_channels(&mut self, now: MachineTime) {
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
    pub(super) fn extend_throttled_deadlines(&mut self, now: MachineTime) {
        for (id, group, since) in self.workers.throttled() {
            self.supervisor.note_wait_for_host(group, id, now - since, now);
        }
    }
}
