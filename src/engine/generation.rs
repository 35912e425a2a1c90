//! The task that looks after one generation on the I/O thread. It waits for its turn to start,
//! spawns the worker, and then wakes whenever a pipe is ready, until the worker has ended.
//!
//! The task owns the child process, so only it kills and reaps. It takes the engine's lock for each
//! step and never waits while holding it. An exit goes before all else that is ready.

use std::io;
use std::sync::Arc;
use std::time::Duration;

use tokio::sync::Notify;

use super::api::Engine;
use super::channel::HostChannel;
use super::output::WorkerOutput;
use super::start_limit::{Start, StartPermit, StartProgress};
use super::worker_io::WorkerIo;
use crate::process::{self, Child, CpuClock, ExitStatus, Pipe, Program, Spawned, now};
use crate::supervisor::{Ending, GenerationId};
use crate::time::Span;

/// The stderr copy and the handle pipe give no sign when they have room again.
const ROOM_RECHECK: Duration = Duration::from_millis(5);
/// A new process competes with the host for a core, so the report of an exit gets this head start.
const QUIET_AFTER_EXIT: Span = Span::millis(1);

/// How the engine's state reaches the task. A signal that finds nobody waiting is kept.
#[derive(Default)]
pub struct TaskSignals {
    changed: Notify,
    start: Arc<StartProgress>,
}

impl TaskSignals {
    pub fn wake(&self) {
        self.changed.notify_one();
    }

    pub fn start_progress(&self) -> &Arc<StartProgress> {
        &self.start
    }
}

/// What the task does and waits for next.
pub struct Interest {
    pub socket_data: Option<Arc<Pipe>>,
    pub socket_room: Option<Arc<Pipe>>,
    pub handle_room: bool,
    pub stdout: Option<Arc<Pipe>>,
    pub stderr: Option<Arc<Pipe>>,
    pub stderr_room: bool,
    pub kill: bool,
}

pub async fn run(
    engine: Arc<Engine>,
    id: GenerationId,
    args: Arc<[String]>,
    signals: Arc<TaskSignals>,
) {
    let Some(permit) = await_turn(&engine, id, &signals).await else {
        engine.update(|state| state.end(id, Ending::default()));
        return;
    };
    if let Some(Some(last_exit)) = engine.update(|state| state.workers().last_exit())
        && last_exit + QUIET_AFTER_EXIT > now()
    {
        tokio::time::sleep((last_exit + QUIET_AFTER_EXIT - now()).as_duration()).await;
    }
    let mut child = match launch(&engine, id, args) {
        Ok(child) => child,
        Err(error) => {
            let spawn_error = Some(describe(&error, engine.settings().program.as_ref()));
            engine.update(|state| state.end(id, Ending { spawn_error, ..Ending::default() }));
            return;
        }
    };
    if let Some(child) = &child {
        signals.start.set_cpu_clock(CpuClock::of_process(child.pid()));
    }
    tokio::spawn(permit.hold(signals.start.clone()));
    // A thread's end is reported by JavaScript, which removes the worker and so ends this loop.
    while let Some(Some(interest)) = engine.update(|state| state.service(id)) {
        if let Some(child) = child.as_mut().filter(|_| interest.kill) {
            child.kill();
        }
        tokio::select! {
            biased;
            status = exit_of(&mut child) => {
                // The worker is dropped here, after JavaScript has been woken.
                return drop(engine.update(|state| state.process_ended(id, status)));
            }
            () = signals.changed.notified() => {}
            () = readable(&interest.socket_data) => {}
            () = readable(&interest.stdout) => {}
            () = readable(&interest.stderr) => {}
            () = writable(&interest.socket_room) => {}
            () = tokio::time::sleep(ROOM_RECHECK), if interest.stderr_room || interest.handle_room => {}
        }
        // A worker that writes without pause must not keep other tasks from running.
        tokio::task::consume_budget().await;
    }
    if let Some(child) = &mut child {
        child.kill();
        child.wait().await;
    }
}

/// `None` if the generation is not needed any more.
async fn await_turn(
    engine: &Engine,
    id: GenerationId,
    signals: &TaskSignals,
) -> Option<StartPermit> {
    let has_served = engine
        .update(|state| Some(state.supervisor().has_served(state.workers().get(id)?.group())))??;
    let start = if has_served { Start::Later } else { Start::First };
    let mut admitted = std::pin::pin!(engine.start_limit().admit(start));
    while engine.update(|state| state.workers().get(id).is_some_and(WorkerIo::is_wanted))? {
        tokio::select! {
            permit = &mut admitted => return Some(permit),
            () = signals.changed.notified() => {}
        }
    }
    None
}

/// A thread has no [`Child`].
fn launch(engine: &Engine, id: GenerationId, args: Arc<[String]>) -> io::Result<Option<Child>> {
    let settings = engine.settings();
    let (mut end, handles) = engine.open_channel()?;
    let memory_error = end.memory_error.take();
    let Some(program) = &settings.program else {
        // A thread that waits on a full socket could not be ended. One that waits on a ring can.
        if let Some(error) = memory_error {
            let text = format!("memory for its channel could not be allocated: {error}");
            return Err(io::Error::other(text));
        }
        let channel = HostChannel::new(end, settings.largest_frame);
        engine.update(|state| state.start_thread(id, channel, handles, args));
        return Ok(None);
    };
    let Spawned { child, stdout, stderr } =
        process::spawn(&program.with_fallbacks(), &args, settings.stdio, handles)?;
    end.handle_pipe.connect(child.pid());
    let channel = HostChannel::new(end, settings.largest_frame);
    let output = WorkerOutput::from_pipes(stdout, stderr);
    engine.update(|state| {
        state.note_transport(id, memory_error);
        state.process_spawned(id, channel, child.pid(), output);
    });
    Ok(Some(child))
}

/// The system says only "not found", whether it is the program or its directory that is missing.
fn describe(error: &io::Error, program: Option<&Program>) -> String {
    match program.map(Program::with_fallbacks) {
        Some(program) if !program.cwd.is_dir() => {
            let fault = if program.cwd.exists() { "is not a directory" } else { "does not exist" };
            format!("its working directory (cwd) {:?} {fault}", program.cwd)
        }
        Some(program) => format!("{:?} could not be run: {error}", program.path),
        None => error.to_string(),
    }
}

/// A process's exit, as the supervisor takes it.
pub fn ending_of(status: ExitStatus, stderr_tail: String) -> Ending {
    let out_of_memory =
        status.killed_for_memory || (status.looks_aborted && says_out_of_memory(&stderr_tail));
    let ExitStatus { code, signal, looks_killed, .. } = status;
    Ending { code, signal, looks_killed, stderr_tail, out_of_memory, spawn_error: None }
}

fn says_out_of_memory(stderr_tail: &str) -> bool {
    stderr_tail.lines().any(|line| {
        let fatal = line.contains("FATAL ERROR: ") || line.starts_with("# Fatal");
        fatal && (line.contains("out of memory") || line.contains("OOM"))
    })
}

async fn exit_of(child: &mut Option<Child>) -> ExitStatus {
    match child {
        Some(child) => child.wait().await,
        None => std::future::pending().await,
    }
}

async fn readable(pipe: &Option<Arc<Pipe>>) {
    match pipe {
        Some(pipe) => pipe.readable().await,
        None => std::future::pending().await,
    }
}

async fn writable(pipe: &Option<Arc<Pipe>>) {
    match pipe {
        Some(pipe) => pipe.writable().await,
        None => std::future::pending().await,
    }
}
