//! Every retry, reject, restart and routing decision, as a state machine without I/O or a clock.
//!
//! Requests, commands and events go in with the current time; [`Action`]s and the next deadline
//! come out. A supervisor has groups, a group has slots, and a slot is filled by one generation
//! (a process or thread) after another. A worker is one group with one slot, a pool is one group
//! with several, and a keyed runtime is one group per key.

mod call;
mod closing;
mod config;
mod crash;
mod deadlines;
mod diagnosis;
mod dispatch;
mod generation;
mod group;
mod ledger;
mod messages;
mod queue;
mod renewal;
mod restart;
mod seats;
mod snapshot;
mod staffing;
mod stats;
#[cfg(test)]
mod tests;

use std::collections::{BTreeSet, VecDeque};

use rustc_hash::FxHashMap;

pub use config::Config;
pub use diagnosis::Crash;
use group::Group;
pub use messages::*;
use seats::Seats;
pub use snapshot::{Snapshot, Status};

use crate::transport::Violation;
use crate::{Micros, NEVER};

/// Unique among the unfinished calls of one group.
pub type CallId = u32;
pub type GroupId = u32;
/// Never reused, so a late event from an old generation finds nothing to act on.
pub type GenerationId = u64;
/// Names a start or a renewal that the user awaits.
pub type TaskId = u32;

/// What a group needs from its supervisor while it handles one input.
pub struct Context {
    config: Config,
    now: Micros,
    group: GroupId,
    actions: VecDeque<(GroupId, Action)>,
    last_generation: GenerationId,
}

impl Context {
    fn act(&mut self, action: Action) {
        self.actions.push_back((self.group, action));
    }

    fn tell(&mut self, generation: GenerationId, order: Order) {
        self.act(Action::Tell(generation, order));
    }

    fn report(&mut self, report: Report) {
        self.act(Action::Report(report));
    }

    fn notify(&mut self, notice: Notice) {
        self.report(Report::Notice(notice));
    }

    fn after(&self, span: Micros) -> Micros {
        self.now.saturating_add(span)
    }
}

pub struct Supervisor {
    context: Context,
    groups: FxHashMap<GroupId, Group>,
    /// Each group's earliest deadline.
    alarms: BTreeSet<(Micros, GroupId)>,
    seats: Seats,
}

impl Supervisor {
    pub fn new(config: Config) -> Self {
        let context =
            Context { config, now: 0, group: 0, actions: VecDeque::new(), last_generation: 0 };
        Self {
            context,
            groups: FxHashMap::default(),
            alarms: BTreeSet::new(),
            seats: Seats::default(),
        }
    }

    /// Adds a group, which starts on its first call or [`Command::Start`], but not before
    /// `predecessor`, the closing group of the same key, is gone.
    pub fn open(&mut self, id: GroupId, predecessor: Option<GroupId>, now: Micros) {
        let mut group = Group::new(&self.context.config, now);
        if let Some(earlier) = predecessor.and_then(|earlier| self.groups.get_mut(&earlier)) {
            earlier.successor = Some(id);
            group.awaits_predecessor = true;
        }
        self.groups.insert(id, group);
        self.update(id, now, Group::reconcile);
    }

    /// Returns `None`, and reports nothing, if the group is closing or gone.
    pub fn submit(&mut self, id: GroupId, request: Request, now: Micros) -> Option<CallId> {
        self.update(id, now, |group, context| group.submit(context, request))?
    }

    /// Returns false, and reports nothing, if the group is gone or too far into closing.
    pub fn command(&mut self, id: GroupId, command: Command, now: Micros) -> bool {
        self.update(id, now, |group, context| group.command(context, command)).unwrap_or(false)
    }

    /// An error means that the generation broke the protocol. It is being killed, and nothing more
    /// that it wrote should be fed in.
    pub fn handle(
        &mut self,
        id: GroupId,
        generation: GenerationId,
        event: Event,
        now: Micros,
    ) -> Result<(), Violation> {
        self.update(id, now, |group, context| group.handle(context, generation, event))
            .unwrap_or(Ok(()))
    }

    /// Acts on every deadline that has come. Feed in what the workers have written first.
    pub fn handle_timeout(&mut self, now: Micros) {
        let due: Vec<_> = self.alarms.range(..=(now, GroupId::MAX)).map(|&(_, id)| id).collect();
        for id in due {
            self.update(id, now, Group::handle_timeout);
        }
    }

    /// The host kept every worker waiting for `span`, which must not count against them.
    pub fn excuse(&mut self, span: Micros, now: Micros) {
        self.groups.values_mut().for_each(|group| group.excuse(span, now));
    }

    /// The user's side is gone, so every group closes.
    pub fn abandon(&mut self, now: Micros) {
        let mut ids: Vec<_> = self.groups.keys().copied().collect();
        // Waiting groups go first, or they would start in the seats that the others leave.
        ids.sort_by_key(|id| self.groups[id].seat == seats::Seat::Held);
        for id in ids {
            self.update(id, now, |group, context| group.close(context, false, Cause::HostExit));
        }
    }

    pub fn poll_action(&mut self) -> Option<(GroupId, Action)> {
        self.context.actions.pop_front()
    }

    pub fn next_deadline(&self) -> Micros {
        self.alarms.first().map_or(NEVER, |&(at, _)| at)
    }

    pub fn is_empty(&self) -> bool {
        self.groups.is_empty()
    }

    /// Whether the generation owes an answer to any call.
    pub fn is_busy(&self, id: GroupId, generation: GenerationId) -> bool {
        let generation = self.groups.get(&id).and_then(|group| group.generations.get(&generation));
        generation.is_some_and(|generation| !generation.aboard.is_empty())
    }

    pub fn status(&self, id: GroupId) -> Option<Status> {
        self.groups.get(&id).map(|group| group.status(&self.context.config))
    }

    pub fn snapshot(&self, id: GroupId) -> Option<Snapshot> {
        self.groups.get(&id).map(|group| group.snapshot(&self.context.config))
    }

    fn update<T>(
        &mut self,
        id: GroupId,
        now: Micros,
        change: impl FnOnce(&mut Group, &mut Context) -> T,
    ) -> Option<T> {
        self.context.now = self.context.now.max(now);
        let result = self.visit(id, change);
        self.seat_waiting_groups();
        result
    }

    /// Runs `change` on one group and then brings the supervisor's own tables up to date.
    fn visit<T>(
        &mut self,
        id: GroupId,
        change: impl FnOnce(&mut Group, &mut Context) -> T,
    ) -> Option<T> {
        let group = self.groups.get_mut(&id)?;
        self.context.group = id;
        let (alarm, seat) = (group.alarm, group.seat);
        let result = change(group, &mut self.context);
        let finished = group.is_finished();
        if finished {
            group.alarm = NEVER;
            group.seat = seats::Seat::None;
        }
        if group.alarm != alarm {
            self.alarms.remove(&(alarm, id));
            if group.alarm != NEVER {
                self.alarms.insert((group.alarm, id));
            }
        }
        if group.seat != seat {
            self.seats.record(id, seat, group.seat);
        }
        if finished {
            self.remove(id);
        }
        Some(result)
    }

    fn remove(&mut self, id: GroupId) {
        let Some(group) = self.groups.remove(&id) else { return };
        let snapshot = Box::new(group.snapshot(&self.context.config));
        self.context.notify(Notice::Closed { snapshot });
        // A loop, because the line of successors that closed while they waited can be long.
        let mut successor = group.successor;
        while let Some(id) = successor.take() {
            self.visit(id, |group, _| {
                group.awaits_predecessor = false;
                if group.is_finished() {
                    successor = group.successor.take();
                }
            });
        }
    }
}
