//! The engine's one timer: the supervisor's next deadline, and a patrol while calls are out.
//!
//! The patrol reads what rang no bell (start marks, checkpoints, corruption), and takes over from
//! a JavaScript thread that is blocked, so that queued calls keep flowing.

use std::sync::Arc;
use std::time::Duration;

use super::engine::{Core, Engine};
use crate::process::now;
use crate::transport::Bell;
use crate::{Micros, NEVER};

const PATROL_EVERY: Micros = 100_000;
/// A JavaScript thread that has not polled for this long, with news waiting, is blocked.
const BLOCKED_AFTER: Micros = 20_000;
/// Keeps sleeps within what every platform's timer takes.
const LONGEST_SLEEP: Micros = 3_600_000_000;

pub struct Timer {
    /// When the task will next wake by itself.
    set_for: Micros,
    patrol_at: Micros,
    traffic: bool,
    last_poll: Micros,
    /// Since when a worker has been kept waiting by a full outbox, less what was excused.
    held_since: Option<Micros>,
}

impl Default for Timer {
    fn default() -> Self {
        Self { set_for: NEVER, patrol_at: NEVER, traffic: false, last_poll: 0, held_since: None }
    }
}

impl Timer {
    pub fn note_traffic(&mut self) {
        self.traffic = true;
        if self.patrol_at == NEVER {
            self.patrol_at = now() + PATROL_EVERY;
        }
    }

    pub fn note_hold(&mut self) {
        self.held_since.get_or_insert_with(now);
    }

    pub fn note_poll(&mut self, now: Micros) {
        self.last_poll = now;
    }
}

pub async fn run(engine: Arc<Engine>) {
    while let Some(Some(wake_at)) = engine.update(Core::tick) {
        let sleep = Duration::from_micros(wake_at.saturating_sub(now()).min(LONGEST_SLEEP));
        let _ = tokio::time::timeout(sleep, engine.timer_moved.notified()).await;
        tokio::task::yield_now().await;
    }
}

impl Core {
    pub fn timer_must_move(&mut self) -> bool {
        let wanted = self.supervisor.next_deadline().min(self.timer.patrol_at);
        let moves = wanted < self.timer.set_for || self.is_done();
        self.timer.set_for = self.timer.set_for.min(wanted);
        moves
    }

    fn is_done(&self) -> bool {
        self.broken || (self.waker.is_none() && self.supervisor.is_empty())
    }

    /// Returns when to tick again, or `None` when the engine is done.
    fn tick(&mut self) -> Option<Micros> {
        // The time is read first: whatever a worker wrote before it is in before anything is judged.
        let now = now();
        let due = self.supervisor.next_deadline() <= now;
        if due || self.timer.patrol_at <= now {
            self.patrol(now);
        }
        if due {
            self.excuse_held_workers(now);
            self.supervisor.handle_timeout(now);
            self.carry_out_actions();
        }
        self.timer.set_for = self.supervisor.next_deadline().min(self.timer.patrol_at);
        (!self.is_done()).then_some(self.timer.set_for)
    }

    fn patrol(&mut self, now: Micros) {
        let blocked = now.saturating_sub(self.timer.last_poll) > BLOCKED_AFTER;
        for id in self.peer_ids(|peer| peer.link.is_some()) {
            let Some(peer) = self.peers.get_mut(&id) else { continue };
            let Some(link) = &peer.link else { continue };
            if link.has_data() || !link.shares_memory() {
                if blocked {
                    peer.bell = Bell::Socket;
                    self.attention.blocked = true;
                }
                self.service_link(id);
            }
        }
        if self.timer.patrol_at <= now {
            if !self.attention.awake {
                self.unwatch_idle_workers();
            }
            let again =
                std::mem::take(&mut self.timer.traffic) || !self.attention.watched.is_empty();
            self.timer.patrol_at = if again { now + PATROL_EVERY } else { NEVER };
        }
    }

    /// A worker that waits because the host's event loop is blocked is not the one at fault.
    pub fn excuse_held_workers(&mut self, now: Micros) {
        let Some(since) = self.timer.held_since else { return };
        if now.saturating_sub(self.timer.last_poll) > BLOCKED_AFTER {
            self.supervisor.excuse(now.saturating_sub(since), now);
        }
        self.timer.held_since = self.peers.values().any(|peer| peer.is_flooding()).then_some(now);
    }
}
