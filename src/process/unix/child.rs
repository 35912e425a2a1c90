//! Spawns a worker as the leader of its own process group, so that one signal ends its whole tree
//! and a terminal's Ctrl+C reaches only the host.

use std::io;
use std::os::fd::{AsFd, AsRawFd, OwnedFd, RawFd};
use std::os::unix::process::{CommandExt, ExitStatusExt};
use std::process::{self, Command};

use rustix::io::fcntl_dupfd_cloexec;
use rustix::process::{Pid, Signal, kill_process_group};

use super::channel::FIRST_DESCRIPTOR;
use super::exit_watch::ExitWatch;
use super::{Pipe, Ticket};
use crate::process::{CHANNEL_VARIABLE, ExitStatus, Program, Spawned, Stdio};

pub struct Child {
    process: process::Child,
    watch: ExitWatch,
    reaped: bool,
}

/// Must be called on the runtime.
pub fn spawn(
    program: &Program,
    args: &[String],
    stdio: Stdio,
    ticket: Ticket,
) -> io::Result<Spawned> {
    // The worker falls back on the host's stderr if the host, which relays it, dies.
    let stderr = io::stderr().as_fd().try_clone_to_owned().ok().filter(|_| stdio == Stdio::Inherit);
    let (descriptors, address) = ticket.for_child(stderr);
    let mut command = Command::new(&program.path);
    command
        .args(program.args.iter().chain(args))
        .env_clear()
        .envs(program.env.iter().map(|(name, value)| (name, value)))
        .env(CHANNEL_VARIABLE, address)
        .current_dir(&program.cwd)
        .process_group(0)
        .stdin(process::Stdio::null());
    let pipe = || io::pipe().and_then(|(reader, writer)| Ok((Pipe::read_only(reader)?, writer)));
    let (stderr, writer) = pipe()?;
    command.stderr(writer);
    let (stdout, writer) = (stdio == Stdio::Pipe).then(pipe).transpose()?.unzip();
    match writer {
        Some(writer) => command.stdout(writer),
        // Node marks its stdout close-on-exec, so plain inheritance would leave the child none.
        None if stdio == Stdio::Inherit => command.stdout(io::stdout()),
        None => command.stdout(process::Stdio::null()),
    };
    pass_descriptors(&mut command, descriptors)?;

    let mut process = command.spawn()?;
    match ExitWatch::new(Pid::from_child(&process)) {
        Ok(watch) => Ok(Spawned { child: Child { process, watch, reaped: false }, stdout, stderr }),
        Err(error) => {
            process.kill()?;
            process.wait()?;
            Err(error)
        }
    }
}

fn pass_descriptors(
    command: &mut Command,
    mut descriptors: [Option<OwnedFd>; 5],
) -> io::Result<()> {
    let past_targets = FIRST_DESCRIPTOR + descriptors.len() as RawFd;
    for descriptor in descriptors.iter_mut().flatten() {
        if descriptor.as_raw_fd() < past_targets {
            *descriptor = fcntl_dupfd_cloexec(&descriptor, past_targets)?;
        }
    }
    let place = move || {
        for (target, descriptor) in (FIRST_DESCRIPTOR..).zip(&descriptors) {
            // SAFETY: this runs in the forked child, where nothing will use the target's old file.
            let failed = |source: &OwnedFd| unsafe { libc::dup2(source.as_raw_fd(), target) } < 0;
            if descriptor.as_ref().is_some_and(failed) {
                return Err(io::Error::last_os_error());
            }
        }
        Ok(())
    };
    // SAFETY: the closure calls only `dup2`, which is async-signal-safe, and does not allocate.
    unsafe { command.pre_exec(place) };
    Ok(())
}

impl Child {
    pub fn pid(&self) -> u32 {
        self.process.id()
    }

    /// Kills the worker and its subprocesses.
    pub fn kill(&mut self) {
        // Until the leader is reaped its pid cannot be reused, so this cannot hit a stranger.
        if !self.reaped {
            let _ = kill_process_group(Pid::from_child(&self.process), Signal::KILL);
            let _ = self.process.kill();
        }
    }

    /// Waits for the worker's end, and kills what it left running. Safe to cancel.
    pub async fn wait(&mut self) -> ExitStatus {
        self.watch.exited().await;
        self.kill();
        self.reaped = true;
        // Fails only if other code in the host reaps every child; the status is then unknown.
        let Ok(status) = self.process.wait() else { return ExitStatus::default() };
        let signal = status.signal();
        ExitStatus {
            code: status.code().map(i64::from),
            signal,
            looks_killed: signal == Some(libc::SIGKILL),
            looks_aborted: matches!(signal, Some(libc::SIGABRT | libc::SIGTRAP | libc::SIGILL))
                || status.code() == Some(128 + libc::SIGABRT),
        }
    }
}

impl Drop for Child {
    fn drop(&mut self) {
        self.kill();
    }
}
