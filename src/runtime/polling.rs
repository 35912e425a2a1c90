//! The JavaScript thread's turn: collect replies, poll briefly if that pays, or arrange to be woken.

use std::num::NonZero;
use std::sync::LazyLock;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use rustc_hash::FxHashMap;

use super::engine::Core;
use super::link::Link;
use super::peer::Peer;
use crate::Micros;
use crate::process::now;
use crate::supervisor::GenerationId;
use crate::transport::{Bell, Pacer, TURN, poll_briefly};

static CORES: LazyLock<usize> =
    LazyLock::new(|| std::thread::available_parallelism().map_or(1, NonZero::get));
/// Workers with calls, over all engines of this process.
static BUSY_WORKERS: AtomicUsize = AtomicUsize::new(0);

/// Which workers the JavaScript thread looks after itself. The runtime listens to the others.
#[derive(Default)]
pub struct Attention {
    /// JavaScript will poll without being woken.
    pub awake: bool,
    /// It is late with that poll, so the runtime listens meanwhile.
    pub blocked: bool,
    pub hears_doorbell: bool,
    pub watched: Vec<GenerationId>,
    pacer: Pacer,
}

impl Attention {
    pub fn watch(&mut self, id: GenerationId, peer: &mut Peer) {
        if !peer.watched && peer.link.as_ref().is_some_and(|link| link.shares_memory()) {
            peer.watched = true;
            self.watched.push(id);
            BUSY_WORKERS.fetch_add(1, Relaxed);
        }
        if self.awake && !self.blocked && peer.watched && peer.bell == Bell::Socket {
            peer.listen(Bell::Silent);
        }
    }

    pub fn unwatch(&mut self, id: GenerationId, peer: &mut Peer) {
        if std::mem::take(&mut peer.watched) {
            self.watched.retain(|&other| other != id);
            BUSY_WORKERS.fetch_sub(1, Relaxed);
        }
        if !peer.listen(Bell::Socket) {
            peer.poke();
        }
    }

    pub fn stop_watching(&mut self, peers: &mut FxHashMap<GenerationId, Peer>) {
        self.awake = false;
        peers.iter_mut().for_each(|(&id, peer)| self.unwatch(id, peer));
    }

    /// Whether the host and every busy worker can have a core each.
    pub fn has_spare_core(&self) -> bool {
        BUSY_WORKERS.load(Relaxed) < *CORES
    }

    fn polling_pays(&self) -> bool {
        !self.watched.is_empty() && self.pacer.favours_polling() && self.has_spare_core()
    }
}

impl Core {
    pub fn poll(&mut self, inbox: &mut [u8], may_wait: bool) -> (usize, bool) {
        let start = now();
        self.excuse_held_workers(start);
        self.timer.note_poll(start);
        self.attention.awake = true;
        self.attention.blocked = false;
        for id in &self.attention.watched {
            if let Some(peer) = self.peers.get_mut(id).filter(|peer| peer.bell != Bell::Silent) {
                peer.listen(Bell::Silent);
            }
        }

        let mut end = start;
        if !self.collect() && may_wait && self.expects_replies() {
            self.attention.pacer.begin_wait(start);
            if self.attention.polling_pays() {
                let mut pacer = std::mem::take(&mut self.attention.pacer);
                pacer.poll(|| self.collect());
                self.attention.pacer = pacer;
            }
            self.follow_long_frames(start + TURN);
            end = now();
        }
        let length = self.fill_inbox(inbox);
        if length > 0 {
            self.attention.pacer.end_wait(end);
        }
        // Replies tend to be followed by calls, so a host that polls stays for one more turn.
        let stays = !self.outbox.is_empty() || (length > 0 && self.attention.polling_pays());
        self.attention.awake = stays || !self.arrange_wake_up();
        (length, self.attention.awake)
    }

    /// Returns true if JavaScript has something to take.
    fn collect(&mut self) -> bool {
        for index in 0..self.attention.watched.len() {
            let id = self.attention.watched[index];
            if self.link_of(id).is_some_and(Link::has_data) && !self.outbox.is_backed_up() {
                self.receive(id, false);
                self.carry_out_actions();
            }
        }
        !self.outbox.is_empty()
    }

    fn follow_long_frames(&mut self, until: Micros) {
        while self.outbox.is_empty()
            && self.attention.has_spare_core()
            && let Some(link) = self.attention.watched.iter().find_map(|&id| {
                self.link_of(id)
                    .filter(|link| link.is_mid_frame() && self.peers[&id].is_heard(self.paused))
            })
            && now() < until
            && poll_briefly(|| link.has_data())
        {
            self.collect();
        }
    }

    fn link_of(&self, id: GenerationId) -> Option<&Link> {
        self.peers.get(&id)?.link.as_ref()
    }

    fn is_busy(&self, id: GenerationId) -> bool {
        self.peers.get(&id).is_some_and(|peer| self.supervisor.is_busy(peer.group, id))
    }

    fn expects_replies(&self) -> bool {
        self.attention.watched.iter().any(|&id| self.is_busy(id))
    }

    /// The end of an abandoned call wakes no JavaScript, which would do this before it sleeps.
    pub fn unwatch_idle_workers(&mut self) {
        for id in self.peer_ids(|peer| peer.watched) {
            if !self.is_busy(id)
                && let Some(peer) = self.peers.get_mut(&id)
            {
                self.attention.unwatch(id, peer);
            }
        }
    }

    /// Returns false if data came meanwhile, so that sleeping is not safe.
    fn arrange_wake_up(&mut self) -> bool {
        let bell = if self.attention.hears_doorbell { Bell::Direct } else { Bell::Socket };
        let mut quiet = true;
        for index in (0..self.attention.watched.len()).rev() {
            let id = self.attention.watched[index];
            let busy = self.is_busy(id);
            let Some(peer) = self.peers.get_mut(&id) else { continue };
            if busy && peer.is_heard(self.paused) {
                quiet &= peer.listen(bell);
            } else {
                self.attention.unwatch(id, peer);
            }
        }
        quiet
    }
}
