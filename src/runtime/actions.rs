//! Carries out the supervisor's actions.

use std::sync::Arc;

use super::engine::Core;
use super::generation;
use super::outbox::Signal;
use super::peer::Peer;
use crate::process::resident_bytes;
use crate::supervisor::{Action, Event, GenerationId, GroupId, Order};
use crate::transport::{Header, Kind, flags};

impl Core {
    pub fn carry_out_actions(&mut self) {
        while let Some((group, action)) = self.supervisor.poll_action() {
            match action {
                Action::Report(report) => self.outbox.push_report(group, report),
                Action::Tell(id, order) => self.tell(id, order),
                Action::Launch(id) => self.launch(group, id),
                Action::Kill(id) => self.kill(id),
                Action::Measure(id) => {
                    let pid = self.peers.get(&id).and_then(|peer| peer.pid);
                    if let Some(resident_bytes) = pid.and_then(resident_bytes) {
                        self.feed(id, Event::Memory { resident_bytes });
                    }
                }
            }
        }
    }

    fn launch(&mut self, group: GroupId, id: GenerationId) {
        let Some(engine) = self.engine.upgrade() else { return };
        let args = self.groups.get(&group).map_or_else(Arc::default, |group| group.args.clone());
        let peer = Peer::new(group, engine.settings.program.is_none());
        self.reactor.spawn(generation::run(engine, id, args, peer.attention.clone()));
        self.peers.insert(id, peer);
    }

    fn kill(&mut self, id: GenerationId) {
        let Some(peer) = self.peers.get_mut(&id) else { return };
        peer.doomed = true;
        peer.poke();
        if peer.is_thread && peer.link.is_some() {
            self.outbox.push_signal(peer.group, Signal::KillThread { generation: id });
        }
    }

    fn tell(&mut self, id: GenerationId, order: Order) {
        let Some(peer) = self.peers.get_mut(&id) else { return };
        if matches!(order, Order::Run { .. }) {
            self.attention.watch(id, peer);
            self.timer.note_traffic();
        }
        let Some(link) = &mut peer.link else { return };
        match order {
            Order::Run { call, attempt, flags, payload, resume } => {
                if resume.is_some() {
                    link.send(Header::new(Kind::Resume, call, 0), resume);
                }
                let flags =
                    flags | if self.attention.has_spare_core() { flags::MAY_POLL } else { 0 };
                let header = Header { flags, ..Header::new(Kind::Call, call, attempt.into()) };
                link.send(header, Some(payload));
            }
            Order::Cancel { call, timed_out } => {
                link.send(Header::new(Kind::Cancel, call, timed_out.into()), None);
            }
            Order::Credit { call, items } => {
                link.send(Header::new(Kind::Credit, call, items.into()), None);
            }
            Order::Ping => link.send(Header::new(Kind::Ping, 0, 0), None),
            Order::Shutdown { cause, deadline } => {
                link.drop_unsent_calls();
                let header =
                    Header { flags: cause as u8, ..Header::new(Kind::Shutdown, 0, deadline) };
                link.send(header, None);
            }
        }
        if link.needs_runtime() {
            peer.poke();
        }
    }
}
