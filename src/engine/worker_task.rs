//! The task that looks after one generation on the I/O thread. It launches the worker, and then wakes
//! whenever a pipe is ready, until the worker has ended.
//!
//! The task owns the child process, so only it kills and reaps. It takes the engine's lock for each
//! step and never waits while holding it. An exit goes before all else that is ready.

use std::io;
use std::sync::Arc;
use std::time::Duration;

use tokio::sync::Notify;

use super::api::Engine;
use super::host_guard;
use super::launch::{LaunchPlan, launch};
use super::record_queue::Refusal;
use super::start_limit::StartProgress;
use crate::process::{Child, ExitStatus, Pipe};
use crate::supervisor::{Event, GenerationId};

/// The stderr copy and the handle pipe give no sign when they have room again, so the task looks this
/// often. The worker is blocked meanwhile, which is why the pause is short.
const ROOM_RECHECK: Duration = Duration::from_millis(5);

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

    /// Waits for the next [`Self::wake`].
    pub async fn woken(&self) {
        self.changed.notified().await;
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
    pub abandon: bool,
}

pub async fn run(
    engine: Arc<Engine>,
    id: GenerationId,
    plan: LaunchPlan,
    signals: Arc<TaskSignals>,
) {
    let mut child = match launch(&engine, id, plan, &signals).await {
        Ok(child) => child,
        Err(ending) => {
            engine.update(|state| state.end(id, ending));
            return;
        }
    };
    let mut kill = None;
    let guarded = host_guard::protect_from(&engine, id, child.as_ref());
    // A thread's end is reported by JavaScript, which removes the worker and so ends this loop.
    while let Some(Some(interest)) = engine.update(|state| state.service(id)) {
        if interest.abandon {
            let reason = kill.and_then(io::Result::err).map(|error| error.to_string());
            engine.update(|state| state.abandon(id, reason));
            break;
        }
        if interest.kill
            && kill.is_none()
            && let Some(child) = &mut child
        {
            let refused = kill.insert(child.kill()).is_err();
            engine.update(|state| state.feed(id, Event::KillTried { refused }));
        }
        tokio::select! {
            biased;
            status = exit_of(&mut child) => {
                drop(guarded);
                end_subprocesses(&engine, id, child.as_ref()).await;
                let worker = engine.update(|state| state.process_ended(id, status));
                // Unmapping and closing are slow, so they come after JavaScript has been woken.
                drop(worker);
                return;
            }
            () = signals.woken() => {}
            () = readable(&interest.socket_data) => {}
            () = readable(&interest.stdout) => {}
            () = readable(&interest.stderr) => {}
            () = writable(&interest.socket_room) => {}
            () = tokio::time::sleep(ROOM_RECHECK), if interest.stderr_room || interest.handle_room => {}
        }
        // A worker that writes without pause must not keep other tasks from running.
        tokio::task::consume_budget().await;
    }
    drop(guarded);
    // Nobody waits for the process any more, but it must still be reaped when it ends.
    if let Some(child) = &mut child {
        let _ = child.kill();
        child.wait().await;
    }
    end_subprocesses(&engine, id, child.as_ref()).await;
}

/// They end before the worker's exit is reported, so its replacement finds their ports and locks free.
async fn end_subprocesses(engine: &Engine, id: GenerationId, child: Option<&Child>) {
    let Some(subprocesses) = child.and_then(Child::subprocesses) else { return };
    // This finds its socket closed, so that it is given no call meanwhile.
    engine.update(|state| state.service(id));
    if let Err(error) = subprocesses.end().await {
        let refusal = Refusal::Subprocesses { reason: error.to_string() };
        engine.update(|state| state.report_refusal(id, refusal));
    }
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
