//! The task that looks after one generation: it starts it, waits on its pipes, and reports its end.

use std::io;
use std::sync::Arc;
use std::time::Duration;

use tokio::sync::Notify;

use super::engine::{Core, Engine};
use super::link::Link;
use super::output::Stream;
use super::peer::Peer;
use crate::Micros;
use crate::process::{self, Child, ExitStatus, HostEnd, Pipe, Program, Stdio, now};
use crate::supervisor::{Ending, Event, GenerationId};
use crate::transport::{Bell, Header, Kind, REGION_BYTES};

/// The stderr relay gives no sign when it has room again.
const RELAY_RECHECK: Duration = Duration::from_millis(5);
/// Forking stalls every thread of the host, so the news of an exit gets this head start.
const QUIET_AFTER_EXIT: Micros = 1_000;

/// What the task waits for next.
#[derive(Default)]
struct Interest {
    socket_data: Option<Arc<Pipe>>,
    socket_room: Option<Arc<Pipe>>,
    output: [Option<Arc<Pipe>>; 2],
    relay_room: bool,
    kill: bool,
}

pub async fn run(
    engine: Arc<Engine>,
    id: GenerationId,
    args: Arc<[String]>,
    attention: Arc<Notify>,
) {
    let last_exit = engine.update(|core| core.last_exit).unwrap_or(0);
    if let Some(rest) = (last_exit + QUIET_AFTER_EXIT).checked_sub(now()) {
        tokio::time::sleep(Duration::from_micros(rest)).await;
    }
    let mut child = match launch(&engine, id, args) {
        Ok(child) => child,
        Err(error) => {
            let spawn_error = Some(describe(&error, engine.settings.program.as_ref()));
            engine.update(|core| core.end(id, Ending { spawn_error, ..Ending::default() }));
            return;
        }
    };
    // A thread's end is reported by JavaScript, which removes the peer and so ends this loop.
    while let Some(Some(interest)) = engine.update(|core| core.service(id)) {
        if let Some(child) = child.as_mut().filter(|_| interest.kill) {
            child.kill();
        }
        tokio::select! {
            biased;
            status = exit_of(&mut child) => return report_exit(&engine, id, status),
            () = attention.notified() => {}
            () = readable(&interest.socket_data) => {}
            () = readable(&interest.output[0]) => {}
            () = readable(&interest.output[1]) => {}
            () = writable(&interest.socket_room) => {}
            () = tokio::time::sleep(RELAY_RECHECK), if interest.relay_room => {}
        }
        // One talkative worker must not starve the others, nor the timers.
        tokio::task::consume_budget().await;
    }
    if let Some(child) = &mut child {
        child.kill();
        child.wait().await;
    }
}

fn launch(engine: &Engine, id: GenerationId, args: Arc<[String]>) -> io::Result<Option<Child>> {
    let settings = &engine.settings;
    let shared_bytes = settings.share_memory.then_some(REGION_BYTES);
    let (end, ticket) = process::open_channel(shared_bytes, engine.doorbell.as_ref())?;
    let Some(program) = &settings.program else {
        // A thread that waits on a full socket could not be ended. One that waits on a ring can.
        if end.memory.is_none() {
            return Err(io::Error::other("memory for its channel could not be allocated"));
        }
        engine.update(|core| {
            core.connect(id, end, settings.largest_frame);
            core.start_thread(id, ticket, args);
        });
        return Ok(None);
    };
    let spawned = process::spawn(program, &args, settings.stdio, ticket)?;
    let pid = Some(spawned.child.pid());
    engine.update(|core| {
        core.connect(id, end, settings.largest_frame);
        if let Some(peer) = core.peers.get_mut(&id) {
            peer.pid = pid;
            peer.pipes = [spawned.stdout.map(Arc::new), Some(Arc::new(spawned.stderr))];
        }
        core.feed(id, Event::Spawned { pid });
    });
    Ok(Some(spawned.child))
}

/// The system says only "not found", whether it is the program or its directory that is missing.
fn describe(error: &io::Error, program: Option<&Program>) -> String {
    match program {
        Some(program) if !program.cwd.is_dir() => {
            format!("its working directory (cwd) {:?} does not exist", program.cwd)
        }
        Some(program) => format!("{:?} could not be run: {error}", program.path),
        None => error.to_string(),
    }
}

fn report_exit(engine: &Engine, id: GenerationId, status: ExitStatus) {
    // The peer is dropped after JavaScript has been woken, since unmapping and closing are slow.
    let _peer = engine.update(|core| {
        core.last_exit = now();
        core.drain(id);
        let stderr_tail =
            core.peers.get(&id).map(|peer| peer.stderr_tail.text()).unwrap_or_default();
        let out_of_memory = status.looks_aborted && says_out_of_memory(&stderr_tail);
        let ExitStatus { code, signal, looks_killed, .. } = status;
        core.end(
            id,
            Ending { code, signal, looks_killed, stderr_tail, out_of_memory, spawn_error: None },
        )
    });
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

impl Core {
    fn connect(&mut self, id: GenerationId, end: HostEnd, largest_frame: usize) {
        let Some(peer) = self.peers.get_mut(&id) else { return };
        let link = peer.link.insert(Link::new(end, largest_frame));
        link.listen(Bell::Socket);
        link.send(Header::new(Kind::Init, 0, 0), Some(self.init.clone()));
    }

    fn service(&mut self, id: GenerationId) -> Option<Interest> {
        self.read_output(id, false);
        self.service_link(id);
        self.carry_out_actions();
        let peer = self.peers.get(&id)?;
        let link = peer.link.as_ref()?;
        let reads_socket = link.shares_memory() || peer.is_heard(self.paused);
        let output = [Stream::Out, Stream::Err].map(|stream| {
            peer.pipes[stream as usize].clone().filter(|_| self.wants_output(id, stream))
        });
        Some(Interest {
            socket_data: link.open_socket().filter(|_| reads_socket),
            socket_room: link.open_socket().filter(|_| link.waits_to_write()),
            relay_room: self.stdio == Stdio::Inherit
                && peer.pipes[1].is_some()
                && output[1].is_none(),
            output,
            kill: peer.doomed,
        })
    }

    /// Takes in all that an ended generation wrote. A subprocess that holds a pipe open is not
    /// waited for.
    pub fn drain(&mut self, id: GenerationId) {
        if let Some(link) = self.peers.get_mut(&id).and_then(|peer| peer.link.as_mut()) {
            link.clear_nudges();
        }
        self.receive(id, true);
        self.read_output(id, true);
    }

    pub fn end(&mut self, id: GenerationId, ending: Ending) -> Option<Peer> {
        let mut peer = self.peers.remove(&id)?;
        self.attention.unwatch(id, &mut peer);
        peer.poke();
        // An exit cannot violate anything.
        let _ = self.supervisor.handle(peer.group, id, Event::Ended(ending), now());
        Some(peer)
    }
}
