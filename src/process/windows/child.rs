//! Spawns a worker in a job of its own, so that one call ends its whole tree, and in a process group
//! of its own, so that a console's Ctrl+C reaches only the host.

use std::io;
use std::os::windows::io::AsHandle;
use std::os::windows::process::CommandExt;
use std::process::{self, Command};

use windows_sys::Win32::Foundation::{
    STATUS_BREAKPOINT, STATUS_ILLEGAL_INSTRUCTION, STATUS_STACK_BUFFER_OVERRUN,
};
use windows_sys::Win32::System::Console::GetConsoleCP;
use windows_sys::Win32::System::Threading::{CREATE_NEW_PROCESS_GROUP, CREATE_NO_WINDOW};

use super::handle::is_signalled;
use super::inlet::Inlet;
use super::job::{Job, KILLED};
use super::signal::Signal;
use super::{Pipe, Ticket};
use crate::process::{CHANNEL_VARIABLE, ExitStatus, Program, Spawned, Stdio};

/// Node reports its own kills on Windows as this signal, and so does the host.
const SIGKILL: i32 = 9;
/// The exit codes of Node's abort, of the C runtime's, and of V8's fatal errors.
const ABORTED: [i32; 4] =
    [134, STATUS_STACK_BUFFER_OVERRUN, STATUS_BREAKPOINT, STATUS_ILLEGAL_INSTRUCTION];
/// How long a process that refuses to be set up gets to show that it was merely exiting.
const EXIT_PATIENCE_MS: u32 = 500;

pub struct Child {
    process: process::Child,
    job: Job,
    exit: Signal,
    killed: bool,
}

/// Must be called on the runtime.
pub fn spawn(
    program: &Program,
    args: &[String],
    stdio: Stdio,
    ticket: Ticket,
) -> io::Result<Spawned> {
    let ticket = ticket.for_child()?;
    let mut command = Command::new(&program.path);
    command
        .args(program.args.iter().chain(args))
        .env_clear()
        .envs(program.env.iter().map(|(name, value)| (name, value)))
        .env(CHANNEL_VARIABLE, ticket.address())
        .current_dir(&program.cwd)
        .creation_flags(CREATE_NEW_PROCESS_GROUP | console_flag())
        .stdin(process::Stdio::null());
    let pipe = || Inlet::pair().map(|(inlet, writer)| (Pipe { inlet, outlet: None }, writer));
    let (stderr, writer) = pipe()?;
    command.stderr(writer);
    let (stdout, writer) = (stdio == Stdio::Pipe).then(pipe).transpose()?.unzip();
    match writer {
        Some(writer) => command.stdout(writer),
        None if stdio == Stdio::Inherit => command.stdout(process::Stdio::inherit()),
        None => command.stdout(process::Stdio::null()),
    };

    let job = Job::new()?;
    // It need not start suspended: its script waits for the ticket, which comes after the job.
    let mut process = command.spawn()?;
    let handle = process.as_handle();
    let exit = job
        .add(handle)
        .and_then(|()| ticket.hand_over(handle, process.id(), &job))
        .or_else(|error| if is_signalled(handle, EXIT_PATIENCE_MS) { Ok(()) } else { Err(error) })
        .and_then(|()| Signal::on_exit(handle.try_clone_to_owned()?));
    match exit {
        Ok(exit) => {
            Ok(Spawned { child: Child { process, job, exit, killed: false }, stdout, stderr })
        }
        Err(error) => {
            let _ = process.kill();
            Err(error)
        }
    }
}

/// A worker shares the host's console. If the host has none, Windows would open a window for it.
fn console_flag() -> u32 {
    // SAFETY: the call takes no arguments, and returns 0 in a process without a console.
    if unsafe { GetConsoleCP() } == 0 { CREATE_NO_WINDOW } else { 0 }
}

impl Child {
    pub fn pid(&self) -> u32 {
        self.process.id()
    }

    /// Kills the worker and its subprocesses.
    pub fn kill(&mut self) {
        if !std::mem::replace(&mut self.killed, true) {
            self.job.kill();
        }
    }

    /// Waits for the worker's end, and kills what it left running. Safe to cancel.
    pub async fn wait(&mut self) -> ExitStatus {
        self.exit.fired().await;
        let was_killed = self.killed;
        self.kill();
        match self.process.wait().ok().and_then(|status| status.code()) {
            None => ExitStatus::default(),
            Some(code) if was_killed && code as u32 == KILLED => {
                ExitStatus { signal: Some(SIGKILL), looks_killed: true, ..ExitStatus::default() }
            }
            Some(code) => ExitStatus {
                // Unsigned, as Node reports it.
                code: Some(i64::from(code as u32)),
                looks_aborted: ABORTED.contains(&code),
                ..ExitStatus::default()
            },
        }
    }
}

impl Drop for Child {
    fn drop(&mut self) {
        self.kill();
    }
}
