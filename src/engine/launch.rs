//! Launches one generation: it waits for its turn, opens its channel, and spawns its process or asks
//! JavaScript for its thread.

use std::io;
use std::sync::Arc;

use super::api::Engine;
use super::channel::HostChannel;
use super::output::WorkerOutput;
use super::record_queue::Refusal;
use super::start_limit::{Start, StartPermit};
use super::worker_io::WorkerIo;
use super::worker_task::TaskSignals;
use crate::process::{self, Child, CpuClock, Program, Spawned};
use crate::supervisor::{Ending, GenerationId};

/// What sets a group's workers apart from those of the engine's other groups.
#[derive(Default)]
pub struct GroupLaunch {
    /// They follow the program's own.
    pub args: Vec<String>,
    /// One for each slot, in place of the engine's. It is empty unless `env` is a function.
    pub programs: Vec<Program>,
}

/// What one generation starts with.
pub struct LaunchPlan {
    pub group: Arc<GroupLaunch>,
    pub slot: usize,
}

impl LaunchPlan {
    /// `None` for a thread.
    fn program<'a>(&'a self, engine: &'a Engine) -> Option<&'a Program> {
        self.group.programs.get(self.slot).or(engine.settings().program.as_ref())
    }
}

/// Returns the process, or `None` for a thread. The error is the ending of a generation that never ran.
pub async fn launch(
    engine: &Engine,
    id: GenerationId,
    plan: LaunchPlan,
    signals: &TaskSignals,
) -> Result<Option<Child>, Ending> {
    let Some(permit) = await_turn(engine, id, signals).await else {
        return Err(Ending::default());
    };
    let child = spawn(engine, id, &plan).map_err(|error| {
        let spawn_error = Some(describe(&error, plan.program(engine)));
        Ending { spawn_error, ..Ending::default() }
    })?;
    let progress = signals.start_progress();
    if let Some(child) = &child {
        progress.set_cpu_clock(CpuClock::of_process(child.pid()));
    }
    tokio::spawn(permit.keep_while_computing(progress.clone()));
    Ok(child)
}

/// Returns `None` if the generation is not needed any more, or the engine is broken.
async fn await_turn(
    engine: &Engine,
    id: GenerationId,
    signals: &TaskSignals,
) -> Option<StartPermit> {
    let group = engine.update(|state| state.workers().get(id).map(WorkerIo::group)).flatten()?;
    let has_served = engine.update(|state| state.supervisor().has_served(group))?;
    let start = if has_served { Start::Later } else { Start::First };
    let mut admitted = std::pin::pin!(engine.start_limit().admit(start));
    while engine.update(|state| state.workers().get(id).is_some_and(WorkerIo::is_wanted))? {
        tokio::select! {
            permit = &mut admitted => return Some(permit),
            () = signals.woken() => {}
        }
    }
    None
}

/// A thread has no [`Child`].
fn spawn(engine: &Engine, id: GenerationId, plan: &LaunchPlan) -> io::Result<Option<Child>> {
    let settings = engine.settings();
    let (mut end, handles) = engine.open_channel()?;
    let memory_error = end.memory_error.take();
    let Some(program) = plan.program(engine) else {
        // A thread that waits on a full socket could not be ended. One that waits on a ring can.
        if let Some(error) = memory_error {
            let text = format!("memory for its channel could not be allocated: {error}");
            return Err(io::Error::other(text));
        }
        let channel = HostChannel::new(end, settings.largest_frame);
        engine.update(|state| state.start_thread(id, channel, handles, plan));
        return Ok(None);
    };
    let Spawned { child, stdout, stderr, priority_error } =
        process::spawn(&program.with_fallbacks(), &plan.group.args, settings.stdio, handles)?;
    end.handle_pipe.connect(child.pid());
    let channel = HostChannel::new(end, settings.largest_frame);
    let output = WorkerOutput::from_pipes(stdout, stderr);
    engine.update(|state| {
        state.note_transport(id, memory_error);
        if let Some(error) = priority_error {
            state.report_refusal(id, Refusal::Priority { reason: error.to_string() });
        }
        state.process_spawned(id, channel, &child, output);
    });
    Ok(Some(child))
}

/// The system says only "not found", whether it is the program or its directory that is missing.
fn describe(error: &io::Error, program: Option<&Program>) -> String {
    // This is a setting that the system cannot honour, and its text is complete.
    if error.kind() == io::ErrorKind::Unsupported && error.raw_os_error().is_none() {
        return error.to_string();
    }
    match program.map(Program::with_fallbacks) {
        Some(program) if !program.cwd.is_dir() => {
            let fault = if program.cwd.exists() { "is not a directory" } else { "does not exist" };
            format!("its working directory (cwd) {:?} {fault}", program.cwd)
        }
        Some(program) => format!("{:?} could not be run: {error}", program.path),
        None => error.to_string(),
    }
}
