//! Workers that are threads. JavaScript starts and ends them; the channel and policy are the same.

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Mutex};

use super::engine::{Core, Engine};
use super::outbox::Signal;
use crate::lock;
use crate::process::Ticket;
use crate::supervisor::{Ending, Event, GenerationId};

static TICKETS: Mutex<BTreeMap<String, Ticket>> = Mutex::new(BTreeMap::new());
static LAST_ADDRESS: AtomicU64 = AtomicU64::new(0);

/// A ticket that waits for its thread, and is withdrawn if the thread never comes.
pub struct Offer(String);

impl Drop for Offer {
    fn drop(&mut self) {
        claim_ticket(&self.0);
    }
}

pub fn claim_ticket(address: &str) -> Option<Ticket> {
    lock(&TICKETS).remove(address)
}

impl Engine {
    pub fn thread_started(&self, id: GenerationId) {
        self.update(|core| core.feed(id, Event::Spawned { pid: None }));
    }

    /// `error` says why the thread could not be created.
    pub fn thread_ended(
        &self,
        id: GenerationId,
        code: i64,
        out_of_memory: bool,
        error: Option<String>,
    ) {
        self.update(|core| {
            core.drain(id);
            let Some(peer) = core.peers.get(&id) else { return };
            let ending = Ending {
                code: Some(code),
                signal: None,
                looks_killed: peer.doomed,
                stderr_tail: peer.stderr_tail.text(),
                out_of_memory,
                spawn_error: error,
            };
            core.end(id, ending);
        });
    }
}

impl Core {
    pub fn start_thread(&mut self, generation: GenerationId, ticket: Ticket, args: Arc<[String]>) {
        let Some(peer) = self.peers.get_mut(&generation) else { return };
        let address = format!("thread-{}", LAST_ADDRESS.fetch_add(1, Relaxed));
        lock(&TICKETS).insert(address.clone(), ticket);
        peer.offer = Some(Offer(address.clone()));
        self.outbox.push_signal(peer.group, Signal::StartThread { generation, address, args });
        if peer.doomed {
            self.outbox.push_signal(peer.group, Signal::KillThread { generation });
        }
    }

    /// Node ends a host's threads with the host, and nobody is left to report it.
    pub fn end_threads(&mut self) {
        self.carry_out_actions();
        for id in self.peer_ids(|peer| peer.is_thread) {
            self.end(id, Ending::default());
        }
    }
}
