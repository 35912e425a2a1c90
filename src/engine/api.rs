//! [`Engine`]: the lock around an engine's state, and all that the bindings may ask of it.
//!
//! Every change goes through [`Engine::update`]. Before it lets go of the lock, it carries out the
//! supervisor's actions, moves the timer and wakes JavaScript, in that order, so no caller has to.
//! It also catches panics: one breaks this engine and leaves the host running.

use std::io;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Arc, Mutex};

use serde::Deserialize;
use tokio::sync::Notify;

use super::launch::GroupLaunch;
use super::output::OutputStream;
use super::polling::{Polled, Polling, Wait};
use super::start_limit::StartLimit;
use super::state::EngineState;
use super::threads::ThreadExit;
use super::transports::Transport;
use super::{io_thread, timer, trace};
use crate::lock;
use crate::process::{self, ChannelHandles, Driver, HostEnd, Program, Stdio, WakeSender};
use crate::supervisor::{
    CallId, CallSpec, Command, Config, Event, GenerationId, GroupId, HostCallId, InputStatus,
    Reservation, Supervisor,
};
use crate::transport::{Body, InputPart, REGION_BYTES, SignalPolicy};

#[derive(Deserialize)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
#[cfg_attr(test, derive(ts_rs::TS), ts(rename = "EngineSettings"))]
pub struct Settings {
    pub policy: Config,
    /// `None`: workers are threads, which JavaScript starts.
    pub program: Option<Program>,
    pub stdio: Stdio,
    pub share_memory: bool,
    pub protect_host: bool,
    pub largest_frame: usize,
    /// Names the handle in the trace.
    pub name: String,
}

impl Settings {
    pub(super) fn driver(&self) -> Driver {
        if self.program.is_some() { Driver::Process } else { Driver::Thread }
    }
}

pub struct Engine {
    settings: Settings,
    /// Each worker gets a copy, to wake the host's event loop with.
    wake_sender: Option<WakeSender>,
    timer_moved: Notify,
    start_limit: StartLimit,
    state: Mutex<EngineState>,
}

impl Engine {
    /// `init` is the body of every worker's first frame. `waker` schedules a call of
    /// [`Self::poll`] on the JavaScript thread.
    pub fn start(
        settings: Settings,
        init: Body,
        waker: Box<dyn Fn() + Send>,
    ) -> io::Result<Arc<Self>> {
        let io_thread = io_thread::handle()?;
        // Without a wake pipe every wake-up goes through the socket, which is only slower.
        let wake_pipe = if settings.share_memory { WakeSender::pair().ok() } else { None };
        let (wake_sender, wake_receiver) = wake_pipe.unzip();
        let engine = Arc::new_cyclic(|engine| {
            let polling = Polling::new(waker, wake_receiver);
            let state =
                EngineState::new(engine.clone(), io_thread.clone(), &settings, init, polling);
            Self {
                settings,
                wake_sender,
                timer_moved: Notify::new(),
                start_limit: StartLimit::new(),
                state: Mutex::new(state),
            }
        });
        io_thread.spawn(timer::run(engine.clone()));
        Ok(engine)
    }

    /// Runs `change` under the lock, then carries out what the supervisor decided.
    /// Returns `None` if the engine is broken.
    pub(super) fn update<T>(&self, change: impl FnOnce(&mut EngineState) -> T) -> Option<T> {
        let mut state = lock(&self.state);
        if state.is_broken() {
            return None;
        }
        let result = catch_unwind(AssertUnwindSafe(|| {
            let result = change(&mut state);
            state.carry_out_actions();
            result
        }));
        if let Err(panic) = &result {
            let text = panic.downcast_ref::<String>().map(String::as_str);
            state.break_down(text.or(panic.downcast_ref::<&str>().copied()).unwrap_or("unknown"));
        }
        if self.settings.policy.trace {
            trace::print(&self.settings.name, &state.take_trace());
        }
        if state.timer_must_move() {
            self.timer_moved.notify_one();
        }
        state.wake_javascript();
        result.ok()
    }

    pub fn open(&self, group: GroupId, launch: GroupLaunch, predecessor: Option<GroupId>) {
        self.update(|state| state.open(group, launch, predecessor));
    }

    pub fn release_early_messages(&self, group: GroupId) {
        self.update(|state| state.release_early_messages(group));
    }

    /// Drops what was kept of a group that has closed.
    pub fn forget(&self, group: GroupId) {
        self.update(|state| state.forget(group));
    }

    /// The caller promises to poll soon, so nothing wakes it.
    pub fn submit(&self, group: GroupId, spec: CallSpec) -> Option<CallId> {
        self.update(|state| state.submit(group, spec))?
    }

    pub fn reserve(&self, group: GroupId, reservation: Reservation) -> Option<CallId> {
        self.update(|state| state.reserve(group, reservation))?
    }

    /// The caller promises to poll soon.
    pub fn supply(&self, group: GroupId, call: CallId, spec: CallSpec) {
        self.update(|state| state.supply(group, call, spec));
    }

    /// Returns whether the supervisor accepted it.
    pub fn command(&self, group: GroupId, command: Command) -> bool {
        self.update(|state| state.command(group, command)).unwrap_or(false)
    }

    pub fn give_input(
        &self,
        group: GroupId,
        to: (CallId, u32),
        part: InputPart,
        body: Body,
    ) -> InputStatus {
        self.update(|state| state.give_input(group, to, part, body)).unwrap_or_default()
    }

    /// Returns the worker that made the call, if it is now behind with reading its answers.
    pub fn answer_host_call(
        &self,
        group: GroupId,
        call: HostCallId,
        threw: bool,
        body: Body,
    ) -> Option<GenerationId> {
        self.update(|state| state.answer_host_call(group, call, threw, body))?
    }

    /// Fills `buffer` with records.
    pub fn poll(&self, buffer: &mut [u8], wait: Wait) -> Polled {
        // A broken engine still has the record that says so.
        self.update(|state| state.poll(buffer, wait)).unwrap_or_else(|| Polled {
            length: lock(&self.state).take_records(buffer),
            again: false,
        })
    }

    /// The next body that was too large for the record buffer.
    pub fn take_large_body(&self) -> Option<Body> {
        lock(&self.state).take_large_body()
    }

    /// The caller promises to poll whenever the descriptor is readable.
    pub fn take_wake_pipe(&self) -> Option<i32> {
        self.update(EngineState::take_wake_pipe)?
    }

    pub fn inspect<T>(&self, look: impl FnOnce(&Supervisor) -> T) -> Option<T> {
        self.update(|state| look(state.supervisor()))
    }

    pub fn stderr_tail(&self, group: GroupId) -> Option<String> {
        self.update(|state| state.stderr_tail(group))?
    }

    pub fn transport(&self, group: GroupId) -> Option<Transport> {
        self.update(|state| state.transport(group))
    }

    pub fn pause_output(&self, stream: OutputStream) {
        self.update(|state| state.change_output(|output| output.pause(stream)));
    }

    pub fn resume_output(&self, stream: OutputStream) {
        self.update(|state| state.change_output(|output| output.resume(stream)));
    }

    pub fn set_signal_policy(&self, policy: SignalPolicy) {
        self.update(|state| state.set_signal_policy(policy));
    }

    pub fn answer_signalled(&self, id: GenerationId) {
        self.update(|state| state.answer_signalled(id));
    }

    pub fn thread_started(&self, id: GenerationId) {
        self.update(|state| state.feed(id, Event::Spawned { pid: None }));
    }

    pub fn thread_terminating(&self, id: GenerationId) {
        self.update(|state| state.feed(id, Event::KillTried { refused: false }));
    }

    pub fn thread_ended(&self, id: GenerationId, exit: ThreadExit) {
        self.update(|state| state.thread_ended(id, exit));
    }

    /// The JavaScript side is gone or done. Workers that remain are closed without it.
    pub fn host_gone(&self) {
        self.update(EngineState::host_gone);
        self.timer_moved.notify_one();
    }

    // For the tasks on the I/O thread, without the lock.

    pub(super) fn settings(&self) -> &Settings {
        &self.settings
    }

    pub(super) fn start_limit(&self) -> &StartLimit {
        &self.start_limit
    }

    pub(super) fn open_channel(&self) -> io::Result<(HostEnd, ChannelHandles)> {
        let shared_bytes = self.settings.share_memory.then_some(REGION_BYTES);
        process::open_channel(self.settings.driver(), shared_bytes, self.wake_sender.as_ref())
    }

    pub(super) async fn timer_moved(&self) {
        self.timer_moved.notified().await;
    }
}
