//! Spawns a worker as the leader of its own session and process group. One signal then ends its whole
//! tree, and a terminal neither sends it Ctrl+C nor stops it as a background job. See `priority` for
//! the one case in which it shares the host's session.

use std::fs::File;
use std::io::{self, IsTerminal};
use std::os::fd::{AsFd, OwnedFd};
use std::time::Duration;

use rustix::io::{Errno, retry_on_intr};
use rustix::process::{
    Pid, Signal, WaitOptions, WaitStatus, kill_process, kill_process_group, waitpgid, waitpid,
};

use super::channel::ChildHandles;
use super::exit_watch::ExitWatch;
use super::posix_spawn::{Command, Leads};
use super::{ChannelHandles, Pipe, Subprocesses, priority};
use crate::process::{CHANNEL_VARIABLE, ExitStatus, Program, Spawned, Stdio};

/// A killed subprocess can take any time to end, so the pause between looks doubles up to this.
/// Only a zombie waits for it.
const LONGEST_REAP_PAUSE: Duration = Duration::from_secs(1);

pub struct Child {
    pid: Pid,
    watch: ExitWatch,
    subprocesses: Option<Subprocesses>,
    reaped: bool,
    /// The host has sent it SIGKILL.
    killed: bool,
    #[cfg(target_os = "linux")]
    oom_watch: std::sync::Arc<super::oom_killer::OomWatch>,
}

/// Must be called on the I/O thread.
pub fn spawn(
    program: &Program,
    args: &[String],
    stdio: Stdio,
    handles: ChannelHandles,
) -> io::Result<Spawned> {
    let subprocesses = program.include_subprocesses.then(Subprocesses::new).transpose()?;
    let inherits = stdio == Stdio::Inherit;
    let (host_stdout, null) =
        (io::stdout(), File::options().read(true).write(true).open("/dev/null")?);
    // The worker falls back on the host's stderr if the host, which relays it, dies.
    let host_stderr = if inherits { io::stderr().as_fd().try_clone_to_owned().ok() } else { None };
    // As Node exits, it puts a terminal that it started with back into the mode it had then, whatever
    // the host has set since. So a worker starts without the terminal, and makes it its stdout later.
    let terminal = if inherits && host_stdout.is_terminal() {
        Some(host_stdout.as_fd().try_clone_to_owned()?)
    } else {
        None
    };

    let pipe = || io::pipe().and_then(|(reader, writer)| Ok((Pipe::read_only(reader)?, writer)));
    let (stderr, stderr_writer) = pipe()?;
    let stdout_pipe = if stdio == Stdio::Pipe { Some(pipe()?) } else { None };
    let (stdout, stdout_writer) = stdout_pipe.unzip();
    let their_stdout = match &stdout_writer {
        Some(writer) => writer.as_fd(),
        None if terminal.is_some() => stderr_writer.as_fd(),
        None if inherits => host_stdout.as_fd(),
        None => null.as_fd(),
    };
    let ChildHandles { descriptors, address } =
        handles.for_child(host_stderr, terminal, subprocesses.as_ref());
    let standard = [null.as_fd(), their_stdout, stderr_writer.as_fd()].map(Some);
    let further = descriptors.iter().map(|descriptor| descriptor.as_ref().map(OwnedFd::as_fd));
    let env = program.env.iter().map(|(name, value)| (name.as_str(), value.as_str()));
    let env = env.filter(|(name, _)| *name != CHANNEL_VARIABLE);
    let command = Command {
        path: &program.path,
        args: program.args.iter().chain(args).map(String::as_str).collect(),
        env: env.chain([(CHANNEL_VARIABLE, address.as_str())]).collect(),
        cwd: &program.cwd,
        leads: if priority::needs_hosts_session(program.nice) {
            Leads::ProcessGroup
        } else {
            Leads::Session
        },
        descriptors: standard.into_iter().chain(further).collect(),
    };

    let pid = command.spawn()?;
    let attached = subprocesses.as_ref().map_or(Ok(()), |subprocesses| subprocesses.attach(pid));
    match attached.and_then(|()| ExitWatch::new(pid)) {
        Ok(watch) => {
            let priority_error = priority::lower(pid, program.nice).err();
            Ok(Spawned {
                child: Child::new(pid, watch, subprocesses),
                stdout,
                stderr,
                priority_error,
            })
        }
        Err(error) => {
            kill_process(pid, Signal::KILL)?;
            reap(pid);
            Err(error)
        }
    }
}

/// `None` only if other code in the host reaps every child; the status is then unknown.
fn reap(pid: Pid) -> Option<WaitStatus> {
    let (_, status) = retry_on_intr(|| waitpid(Some(pid), WaitOptions::empty())).ok()??;
    Some(status)
}

/// A host that is PID 1 or a subreaper becomes the parent of the subprocesses killed with a worker,
/// and Node reaps only its own. Any other host has no child in the group, and is done at once.
///
/// This takes no child of the host's own: Node starts none in another's group, and the group's
/// number is not reused until its last member has been reaped.
async fn reap_group(group: Pid) {
    let mut pause = Duration::from_millis(1);
    while let Ok(reaped) = waitpgid(group, WaitOptions::NOHANG) {
        if reaped.is_none() {
            tokio::time::sleep(pause).await;
            pause = LONGEST_REAP_PAUSE.min(pause * 2);
        }
    }
}

impl Child {
    fn new(pid: Pid, watch: ExitWatch, subprocesses: Option<Subprocesses>) -> Self {
        Self {
            pid,
            watch,
            subprocesses,
            reaped: false,
            killed: false,
            #[cfg(target_os = "linux")]
            oom_watch: super::oom_killer::OomWatch::shared(),
        }
    }

    fn was_killed_for_memory(&self) -> bool {
        #[cfg(target_os = "linux")]
        return self.oom_watch.explains_kill();
        #[cfg(not(target_os = "linux"))]
        false
    }

    pub fn pid(&self) -> u32 {
        self.pid.as_raw_nonzero().get().unsigned_abs()
    }

    /// Only under `includeSubprocesses`.
    pub fn subprocesses(&self) -> Option<&Subprocesses> {
        self.subprocesses.as_ref()
    }

    /// Kills the worker and its subprocesses.
    pub fn kill(&mut self) -> io::Result<()> {
        // Until the leader is reaped its pid cannot be reused, so this cannot hit a stranger.
        if !self.reaped {
            self.killed = true;
            let _ = kill_process_group(self.pid, Signal::KILL);
            if let Some(subprocesses) = &self.subprocesses {
                subprocesses.kill(self.pid);
            }
            // Some systems do not find a process that has exited but has not been reaped.
            if let Err(error) = kill_process(self.pid, Signal::KILL)
                && error != Errno::SRCH
            {
                return Err(error.into());
            }
        }
        Ok(())
    }

    /// Waits for the worker's end, and kills what it left running. Safe to cancel.
    pub async fn wait(&mut self) -> ExitStatus {
        self.watch.exited().await;
        let killed_by_host = self.killed;
        let _ = self.kill();
        self.reaped = true;
        let Some(status) = reap(self.pid) else { return ExitStatus::default() };
        tokio::spawn(reap_group(self.pid));
        let signal = status.terminating_signal();
        let looks_killed = signal == Some(libc::SIGKILL);
        ExitStatus {
            code: status.exit_status().map(i64::from),
            signal,
            looks_killed,
            killed_for_memory: looks_killed && !killed_by_host && self.was_killed_for_memory(),
            looks_aborted: matches!(signal, Some(libc::SIGABRT | libc::SIGTRAP | libc::SIGILL))
                || status.exit_status() == Some(128 + libc::SIGABRT),
        }
    }
}

impl Drop for Child {
    fn drop(&mut self) {
        let _ = self.kill();
    }
}
