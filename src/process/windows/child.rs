//! Spawns a worker in a job of its own, so that one call ends its whole tree, and in a process group
//! of its own, so that a console's Ctrl+C reaches only the host.

use std::fs::File;
use std::io;
use std::os::windows::io::{AsHandle, AsRawHandle, OwnedHandle};
use std::sync::Arc;

use windows_sys::Win32::Foundation::{
    STATUS_BREAKPOINT, STATUS_ILLEGAL_INSTRUCTION, STATUS_STACK_BUFFER_OVERRUN,
};
use windows_sys::Win32::System::Console::GetConsoleCP;
use windows_sys::Win32::System::Threading::{
    BELOW_NORMAL_PRIORITY_CLASS, CREATE_NEW_PROCESS_GROUP, CREATE_NO_WINDOW, GetExitCodeProcess,
    GetPriorityClass, IDLE_PRIORITY_CLASS,
};

use super::create::create_process;
use super::exit::apart_from_exit;
use super::handle::{check, is_signalled, this_process};
use super::job::{Job, KILLED};
use super::pipe_reader::PipeReader;
use super::signal::Signal;
use super::{ChannelHandles, Pipe, Subprocesses};
use crate::process::{ExitStatus, Program, Spawned, Stdio};

/// Node reports its own kills on Windows as this signal, and so does the host.
const SIGKILL: i32 = 9;
/// The exit codes of Node's abort, of the C runtime's, and of V8's fatal errors.
const ABORTED: [i32; 4] =
    [134, STATUS_STACK_BUFFER_OVERRUN, STATUS_BREAKPOINT, STATUS_ILLEGAL_INSTRUCTION];
/// How long a process that refuses to be set up gets to show that it was merely exiting.
const EXIT_PATIENCE_MS: u32 = 500;

pub struct Child {
    pid: u32,
    job: Arc<Job>,
    subprocesses: Option<Subprocesses>,
    exit: Signal,
    killed: bool,
}

/// Must be called on the I/O thread.
pub fn spawn(
    program: &Program,
    args: &[String],
    stdio: Stdio,
    handles: ChannelHandles,
) -> io::Result<Spawned> {
    let handles = handles.for_child()?;
    let pipe =
        || PipeReader::pair().map(|(reader, writer)| (Pipe { reader, writer: None }, writer));
    let (stderr, their_stderr) = pipe()?;
    let stdout_pipe = if stdio == Stdio::Pipe { Some(pipe()?) } else { None };
    let (stdout, writer) = stdout_pipe.unzip();
    let their_stdout = match writer {
        Some(writer) => Some(writer.into()),
        None if stdio == Stdio::Inherit => host_stdout(),
        None => None,
    };
    let theirs = [nothing()?, their_stdout.map_or_else(nothing, Ok)?, their_stderr.into()];

    // On any failure from here on, dropping the job kills the process.
    let job = Arc::new(Job::new()?);
    let priority = priority_flag(program.nice);
    let flags = CREATE_NEW_PROCESS_GROUP | console_flag() | priority.as_ref().unwrap_or(&0);
    let (process, pid) =
        apart_from_exit(|| create_process(program, args, &handles.address(), theirs, &job, flags))?;
    let exit = Signal::on_exit(process)?;
    if let Err(error) = handles.hand_over(exit.object(), pid, &job)
        && !is_signalled(exit.object(), EXIT_PATIENCE_MS)
    {
        return Err(error);
    }
    let subprocesses = program.include_subprocesses.then(|| Subprocesses(job.clone()));
    Ok(Spawned {
        child: Child { pid, job, subprocesses, exit, killed: false },
        stdout,
        stderr,
        priority_error: priority.err(),
    })
}

fn nothing() -> io::Result<OwnedHandle> {
    Ok(File::options().read(true).write(true).open(r"\\.\NUL")?.into())
}

/// A host without a console may have none.
fn host_stdout() -> Option<OwnedHandle> {
    let copy = io::stdout().as_handle().try_clone_to_owned().ok();
    copy.filter(|handle| !handle.as_raw_handle().is_null())
}

/// A worker shares the host's console. If the host has none, Windows would open a window for it.
fn console_flag() -> u32 {
    // SAFETY: the call takes no arguments, and returns 0 in a process without a console.
    if unsafe { GetConsoleCP() } == 0 { CREATE_NO_WINDOW } else { 0 }
}

/// Windows has two classes below the normal one. As in `os.setPriority`, only 19 means the lowest.
fn priority_flag(nice: u8) -> io::Result<u32> {
    // SAFETY: a process's handle to itself is always open.
    let hosts = unsafe { GetPriorityClass(this_process().as_raw_handle()) };
    match (nice, hosts) {
        (0, _) => Ok(0),
        (_, IDLE_PRIORITY_CLASS) => {
            Err(io::Error::other("the host has the lowest priority already"))
        }
        (19.., _) | (_, BELOW_NORMAL_PRIORITY_CLASS) => Ok(IDLE_PRIORITY_CLASS),
        _ => Ok(BELOW_NORMAL_PRIORITY_CLASS),
    }
}

impl Child {
    pub fn pid(&self) -> u32 {
        self.pid
    }

    /// Only under `includeSubprocesses`.
    pub fn subprocesses(&self) -> Option<&Subprocesses> {
        self.subprocesses.as_ref()
    }

    /// Kills the worker and its subprocesses.
    pub fn kill(&mut self) -> io::Result<()> {
        if std::mem::replace(&mut self.killed, true) { Ok(()) } else { self.job.kill() }
    }

    /// Waits for the worker's end, and kills what it left running. Safe to cancel.
    pub async fn wait(&mut self) -> ExitStatus {
        self.exit.fired().await;
        let was_killed = self.killed;
        let _ = self.kill();
        match self.exit_code() {
            None => ExitStatus::default(),
            Some(code) if was_killed && code == KILLED => {
                ExitStatus { signal: Some(SIGKILL), looks_killed: true, ..ExitStatus::default() }
            }
            Some(code) => ExitStatus {
                // Unsigned, as Node reports it.
                code: Some(i64::from(code)),
                looks_aborted: ABORTED.contains(&(code as i32)),
                ..ExitStatus::default()
            },
        }
    }

    fn exit_code(&self) -> Option<u32> {
        let mut code = 0;
        // SAFETY: the handle is open, and `code` is a valid place for the result.
        check(unsafe { GetExitCodeProcess(self.exit.object().as_raw_handle(), &mut code) }).ok()?;
        Some(code)
    }
}

impl Drop for Child {
    fn drop(&mut self) {
        let _ = self.kill();
    }
}
