//! The lock around one supervisor, and what the bindings may ask of it.

use std::io;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Arc, Mutex, Weak};

use rustc_hash::FxHashMap;
use serde::Deserialize;
use tokio::runtime::Handle;
use tokio::sync::Notify;

use super::outbox::{Outbox, Signal};
use super::output::Tail;
use super::peer::Peer;
use super::polling::Attention;
use super::timer::{self, Timer};
use crate::process::{Chime, Doorbell, Program, Stdio, now};
use crate::supervisor::{CallId, Command, Config, GenerationId, GroupId, Request, Supervisor};
use crate::transport::Body;
use crate::{Micros, lock};

#[derive(Deserialize)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct Settings {
    pub policy: Config,
    /// `None`: workers are threads, which JavaScript starts.
    pub program: Option<Program>,
    pub stdio: Stdio,
    pub share_memory: bool,
    pub largest_frame: usize,
}

pub struct Engine {
    pub(super) settings: Settings,
    pub(super) doorbell: Option<Doorbell>,
    pub(super) timer_moved: Notify,
    core: Mutex<Core>,
}

/// What the engine keeps for a group beside the supervisor's state.
pub(super) struct GroupIo {
    pub args: Arc<[String]>,
    pub stderr_tail: Tail,
}

pub(super) struct Core {
    pub engine: Weak<Engine>,
    pub reactor: Handle,
    pub supervisor: Supervisor,
    pub groups: FxHashMap<GroupId, GroupIo>,
    pub peers: FxHashMap<GenerationId, Peer>,
    /// The body of every worker's first frame.
    pub init: Arc<Body>,
    pub stdio: Stdio,
    pub outbox: Outbox,
    pub attention: Attention,
    pub timer: Timer,
    pub last_exit: Micros,
    /// Whether the user has paused stdout and stderr.
    pub paused: [bool; 2],
    pub chime: Option<Chime>,
    /// Schedules a poll on the JavaScript thread. `None` once that side is gone.
    pub waker: Option<Box<dyn Fn() + Send>>,
    /// A panic left the state in doubt. Every worker has been killed.
    pub broken: bool,
}

impl Engine {
    pub fn start(
        settings: Settings,
        init: Body,
        waker: Box<dyn Fn() + Send>,
    ) -> io::Result<Arc<Self>> {
        let reactor = super::reactor()?;
        // Without a doorbell every wake-up goes through the socket, which is only slower.
        let (doorbell, chime) =
            settings.share_memory.then(Doorbell::pair).and_then(Result::ok).unzip();
        let engine = Arc::new_cyclic(|engine| {
            let core = Core {
                engine: engine.clone(),
                reactor: reactor.clone(),
                supervisor: Supervisor::new(settings.policy.clone()),
                groups: FxHashMap::default(),
                peers: FxHashMap::default(),
                init: Arc::new(init),
                stdio: settings.stdio,
                outbox: Outbox::default(),
                attention: Attention::default(),
                timer: Timer::default(),
                last_exit: 0,
                paused: [false; 2],
                chime,
                waker: Some(waker),
                broken: false,
            };
            Self { settings, doorbell, timer_moved: Notify::new(), core: Mutex::new(core) }
        });
        reactor.spawn(timer::run(engine.clone()));
        Ok(engine)
    }

    /// Runs `change` under the lock, then carries out what the supervisor decided.
    /// Returns `None` if the engine is broken.
    pub(super) fn update<T>(&self, change: impl FnOnce(&mut Core) -> T) -> Option<T> {
        let mut core = lock(&self.core);
        if core.broken {
            return None;
        }
        let result = catch_unwind(AssertUnwindSafe(|| {
            let result = change(&mut core);
            core.carry_out_actions();
            result
        }));
        if let Err(panic) = &result {
            let text = panic.downcast_ref::<String>().map(String::as_str);
            core.break_down(text.or(panic.downcast_ref::<&str>().copied()).unwrap_or("unknown"));
        }
        if core.timer_must_move() {
            self.timer_moved.notify_one();
        }
        core.wake_javascript();
        result.ok()
    }

    pub fn open(&self, group: GroupId, args: Vec<String>, predecessor: Option<GroupId>) {
        self.update(|core| {
            core.groups.insert(group, GroupIo { args: args.into(), stderr_tail: Tail::default() });
            core.supervisor.open(group, predecessor, now());
        });
    }

    /// The caller promises to poll soon, so nothing wakes it.
    pub fn submit(&self, group: GroupId, request: Request) -> Option<CallId> {
        self.update(|core| {
            core.attention.awake = true;
            core.supervisor.submit(group, request, now())
        })?
    }

    pub fn command(&self, group: GroupId, command: Command) -> bool {
        self.update(|core| core.supervisor.command(group, command, now())).unwrap_or(false)
    }

    /// Fills `inbox` with records. Returns their length, and whether the caller must poll again
    /// without waiting to be woken.
    pub fn poll(&self, inbox: &mut [u8], may_wait: bool) -> (usize, bool) {
        self.update(|core| core.poll(inbox, may_wait))
            .unwrap_or_else(|| (lock(&self.core).outbox.fill(inbox, |_, _| {}), false))
    }

    /// The next body that was too large for the inbox.
    pub fn take_parcel(&self) -> Option<Body> {
        lock(&self.core).outbox.take_parcel()
    }

    /// The caller promises to poll whenever the descriptor is readable.
    pub fn take_chime(&self) -> Option<i32> {
        self.update(|core| {
            let chime = core.chime.take()?;
            core.attention.hears_doorbell = true;
            Some(chime.into_descriptor())
        })?
    }

    pub fn inspect<T>(&self, look: impl FnOnce(&Supervisor) -> T) -> Option<T> {
        self.update(|core| look(&core.supervisor))
    }

    pub fn stderr_tail(&self, group: GroupId) -> Option<String> {
        self.update(|core| {
            for id in core.peer_ids(|peer| peer.group == group) {
                core.read_output(id, false);
            }
            Some(core.groups.get(&group)?.stderr_tail.text())
        })?
    }

    /// Drops what was kept of a group that has closed.
    pub fn forget(&self, group: GroupId) {
        self.update(|core| core.groups.remove(&group));
    }

    pub fn pause_output(&self, stderr: bool, paused: bool) {
        self.update(|core| {
            core.paused[usize::from(stderr)] = paused;
            core.peers.values().for_each(Peer::poke);
        });
    }

    /// The JavaScript side is gone or done. Workers that remain are closed without it.
    pub fn abandon(&self) {
        self.update(|core| {
            core.waker = None;
            core.chime = None;
            core.paused = [false; 2];
            core.attention.stop_watching(&mut core.peers);
            core.supervisor.abandon(now());
            core.end_threads();
        });
        self.timer_moved.notify_one();
    }
}

impl Core {
    pub fn peer_ids(&self, wanted: impl Fn(&Peer) -> bool) -> Vec<GenerationId> {
        self.peers.iter().filter(|(_, peer)| wanted(peer)).map(|(&id, _)| id).collect()
    }

    fn wake_javascript(&mut self) {
        if self.outbox.is_empty() {
            return;
        }
        match &self.waker {
            None => self.discard_outbox(),
            Some(wake) if !self.attention.awake => {
                self.attention.awake = true;
                wake();
            }
            Some(_) => {}
        }
    }

    fn break_down(&mut self, message: &str) {
        self.broken = true;
        self.attention.awake = false;
        self.attention.stop_watching(&mut self.peers);
        // Each task finds the engine broken and drops its child, which kills it.
        self.peers.drain().for_each(|(_, peer)| peer.poke());
        self.outbox = Outbox::default();
        self.outbox.push_signal(0, Signal::Panic { message: message.to_owned() });
    }
}
