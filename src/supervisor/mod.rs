//! Every retry, reject, restart and routing decision, as a state machine without I/O or a clock.
//!
//! Commands and events go in with the current time; [`Action`]s and the next deadline
//! come out. A supervisor has groups, a group has slots, and a slot is filled by one generation
//! (a process or thread) after another. A worker is one group with one slot, a pool is one group
//! with several, and a keyed runtime is one group per key.
//!
//! A group's state has two main owners, `calls` and `workers`. The other modules each hold one
//! policy that joins the two, and `group` calls them in order.

#![cfg_attr(not(test), deny(clippy::wildcard_enum_match_arm))]

mod actions;
mod backpressure;
mod blame;
mod calls;
mod clock;
mod closing;
mod config;
mod context;
mod crash;
mod delay;
mod dispatch;
mod group;
mod host_calls;
mod host_guard;
mod inputs;
mod isolation;
mod key_limit;
mod leases;
mod memory;
mod offering;
mod records;
mod reload;
mod scaling;
mod snapshot;
mod stacks;
mod stalled_streams;
mod startup;
mod stats;
#[cfg(test)]
mod tests;
mod timers;
mod trace;
mod workers;

pub use actions::*;
pub use calls::InputStatus;
#[cfg(test)]
pub use calls::{BYTES_PER_CREDIT, MOST_CREDITS_PER_ITEM, STREAM_WINDOW};
pub use config::Config;
use context::Context;
use delay::Delay;
use group::Group;
#[cfg(test)]
pub use host_calls::MOST_HOST_CALLS;
pub use host_calls::REPORT_READ_BYTES;
pub use host_guard::{Haste, HostGuard, Room};
pub use inputs::*;
use key_limit::{KeyLimit, KeyPermit, Step};
use offering::Disturbance;
pub use records::*;
use rustc_hash::FxHashMap;

use crate::time::{MachineTime, Span};
use crate::transport::{Body, InputPart, Violation};

/// Unique among the unfinished calls of one group.
pub type CallId = u32;
pub type GroupId = u32;
/// Never reused, so a late event from an old generation finds nothing to act on.
pub type GenerationId = u64;
/// Names a start or a reload that the user awaits.
pub type TaskId = u32;
/// Unique among the unanswered calls that the workers of one group have made to the host.
pub type HostCallId = u32;

pub struct Supervisor {
    context: Context,
    groups: FxHashMap<GroupId, Group>,
    key_limit: KeyLimit,
}

impl Supervisor {
    pub fn new(config: Config) -> Self {
        Self {
            context: Context::new(config),
            groups: FxHashMap::default(),
            key_limit: KeyLimit::default(),
        }
    }

    /// Adds a group, which starts on its first call or [`Command::Start`], but not before
    /// `predecessor`, the closing group of the same key, is gone.
    pub fn open(&mut self, id: GroupId, predecessor: Option<GroupId>, now: MachineTime) {
        if self.is_empty() {
            self.context.clock.stop_beating();
        }
        self.context.clock.advance(now);
        if let Some(earlier) = predecessor.filter(|earlier| self.groups.contains_key(earlier)) {
            self.key_limit.add_successor(earlier, id);
        }
        self.groups.insert(id, Group::new(&self.context.config, self.context.now()));
        self.disturb(id, now, Disturbance::Ordinary, |_, _| ());
    }

    /// Returns `None`, and reports nothing, if the group is closing or gone.
    pub fn submit(&mut self, id: GroupId, spec: CallSpec, now: MachineTime) -> Option<CallId> {
        self.update(id, now, |group, context| group.submit(context, spec))?
    }

    /// Like `submit`, for a call whose request is `supply`d later.
    pub fn reserve(
        &mut self,
        id: GroupId,
        reservation: Reservation,
        now: MachineTime,
    ) -> Option<CallId> {
        self.update(id, now, |group, context| group.reserve(context, reservation))?
    }

    pub fn supply(&mut self, id: GroupId, call: CallId, spec: CallSpec, now: MachineTime) {
        self.update(id, now, |group, context| group.supply(context, call, spec));
    }

    /// Returns false, and reports nothing, if the group is gone or too far into closing.
    pub fn command(&mut self, id: GroupId, command: Command, now: MachineTime) -> bool {
        let disturbance = command.disturbs().then_some(Disturbance::Ordinary);
        let change = |group: &mut Group, context: &mut Context| group.command(context, command);
        self.take_input(id, now, disturbance, change).unwrap_or(false)
    }

    /// `to` is the call, and the attempt for which input was wanted.
    pub fn give_input(
        &mut self,
        id: GroupId,
        to: (CallId, u32),
        part: InputPart,
        body: Body,
        now: MachineTime,
    ) -> InputStatus {
        self.update(id, now, |group, context| group.give_input(context, to, part, body))
            .unwrap_or_default()
    }

    /// Returns the worker that made the call, if it is now behind with reading its answers.
    pub fn answer_host_call(
        &mut self,
        id: GroupId,
        call: HostCallId,
        threw: bool,
        body: Body,
        now: MachineTime,
    ) -> Option<GenerationId> {
        self.update(id, now, |group, context| group.answer_host_call(context, call, threw, body))?
    }

    /// An error means that the generation broke the protocol. It is being killed, and nothing more
    /// that it wrote should be fed in.
    pub fn handle(
        &mut self,
        id: GroupId,
        generation: GenerationId,
        event: Event,
        now: MachineTime,
    ) -> Result<(), Violation> {
        if self.group(id).is_none_or(|group| group.workers().get(generation).is_none()) {
            // A generation that has ended can still have an event on its way, such as a measurement.
            return Ok(());
        }
        let disturbance = if matches!(event, Event::Ended(_)) {
            Some(Disturbance::Exit(generation))
        } else {
            event.disturbs().then_some(Disturbance::Ordinary)
        };
        let change =
            |group: &mut Group, context: &mut Context| group.handle(context, generation, event);
        let result = self.take_input(id, now, disturbance, change).unwrap_or(Ok(()));
        if let Err(violation) = &result {
            self.disturb(id, now, Disturbance::Violation(generation), |group, context| {
                group.punish(context, generation, violation);
            });
        }
        result
    }

    /// Acts on every deadline that has come. Feed in what the workers have written first.
    pub fn handle_timeout(&mut self, now: MachineTime) {
        self.context.clock.advance(now);
        let own_time = self.context.now();
        for id in self.context.timers.due_groups(own_time) {
            self.disturb(id, now, Disturbance::Ordinary, Group::handle_timeout);
        }
        if let Some(since) = self.key_limit.stalled_since(own_time, |id| &self.groups[&id]) {
            let any_lease = self.groups.values().any(|group| group.calls().has_leases());
            let stage = stalled_streams::stage_behind(any_lease);
            for id in self.key_limit.waiting().collect::<Vec<_>>() {
                self.disturb(id, now, Disturbance::Ordinary, |group, context| {
                    group.time_out_behind_other_keys(context, since, stage)
                });
            }
        }
        if self.context.clock.is_beat_due() {
            if self.groups.values().any(Group::is_timing) {
                self.context.clock.keep_beating();
            } else {
                self.context.clock.stop_beating();
            }
        }
    }

    /// This worker has waited for `span`, without a break, for the host to take what it wrote. The
    /// same wait is reported again as it grows.
    pub fn note_wait_for_host(
        &mut self,
        id: GroupId,
        generation: GenerationId,
        span: Span,
        now: MachineTime,
    ) {
        if let Some(group) = self.groups.get_mut(&id) {
            self.context.clock.advance(now);
            group.extend_deadlines(generation, Delay::Host(span), self.context.now());
        }
    }

    /// The user's side is gone, so every group closes.
    pub fn host_gone(&mut self, now: MachineTime) {
        let mut ids: Vec<_> = self.groups.keys().copied().collect();
        // Waiting groups go first, or they would start with the permits that the others give back.
        ids.sort_by_key(|&id| self.key_limit.has_permit(id));
        for id in ids {
            self.disturb(id, now, Disturbance::Ordinary, |group, context| {
                group.close(context, CloseMode::Now, Cause::HostExit)
            });
        }
    }

    pub fn poll_action(&mut self) -> Option<(GroupId, Action)> {
        self.context.next_action()
    }

    /// The lines since the last call. There are none unless the trace is on.
    pub fn take_trace(&mut self) -> Vec<String> {
        self.context.trace.take()
    }

    pub fn next_deadline(&self) -> MachineTime {
        let clock = &self.context.clock;
        let timer = clock.machine_time(self.context.timers.next_deadline());
        if self.is_empty() { MachineTime::NEVER } else { timer.min(clock.next_beat()) }
    }

    pub fn is_empty(&self) -> bool {
        self.groups.is_empty()
    }

    /// Whether the generation owes an answer to any call. A lease needs none.
    pub fn is_busy(&self, id: GroupId, generation: GenerationId) -> bool {
        self.group(id).is_some_and(|group| group.calls().load(generation).owes_answers())
    }

    /// Whether the generation is loading or has a call.
    pub fn is_working(&self, id: GroupId, generation: GenerationId) -> bool {
        let worker = self.group(id).and_then(|group| group.workers().get(generation));
        worker.is_some_and(|worker| worker.is_starting()) || self.is_busy(id, generation)
    }

    /// The generation that has been handed the call.
    pub fn worker_of(&self, id: GroupId, call: CallId) -> Option<GenerationId> {
        self.group(id)?.calls().get(call)?.generation()
    }

    /// The generation that made a host call, until that is answered.
    pub fn caller_of(&self, id: GroupId, call: HostCallId) -> Option<GenerationId> {
        self.group(id)?.host_calls().caller_of(call)
    }

    /// The slot that a generation is launched for. A spare has none.
    pub fn intended_slot(&self, group: GroupId, id: GenerationId) -> Option<usize> {
        self.groups.get(&group)?.workers().get(id)?.intended_slot()
    }

    pub fn has_served(&self, id: GroupId) -> bool {
        self.group(id).is_some_and(Group::has_served)
    }

    pub fn needs_drain(&self, id: GroupId) -> bool {
        self.group(id).is_some_and(Group::needs_drain)
    }

    pub fn status(&self, id: GroupId) -> Option<Status> {
        self.group(id).map(|group| group.status(&self.context.config))
    }

    pub fn snapshot(&self, id: GroupId) -> Option<Snapshot> {
        self.group(id).map(|group| group.snapshot(&self.context.config))
    }

    fn group(&self, id: GroupId) -> Option<&Group> {
        self.groups.get(&id)
    }

    /// For an input that leaves a steady group steady. Any other must go through [`Self::disturb`].
    fn update<T>(
        &mut self,
        id: GroupId,
        now: MachineTime,
        change: impl FnOnce(&mut Group, &mut Context) -> T,
    ) -> Option<T> {
        self.take_input(id, now, None, change)
    }

    fn disturb(
        &mut self,
        id: GroupId,
        now: MachineTime,
        disturbance: Disturbance,
        change: impl FnOnce(&mut Group, &mut Context),
    ) {
        self.take_input(id, now, Some(disturbance), change);
    }

    /// Runs `change` on one group, and then lets waiting groups have what it freed. Returns `None` if
    /// the group is gone.
    fn take_input<T>(
        &mut self,
        id: GroupId,
        now: MachineTime,
        disturbance: Option<Disturbance>,
        change: impl FnOnce(&mut Group, &mut Context) -> T,
    ) -> Option<T> {
        self.context.clock.advance(now);
        let result = self.visit(id, disturbance, change);
        let limit = self.context.config.max_groups;
        while self.key_limit.is_wanted()
            && let Some(step) = self.key_limit.next_step(limit, |id| &self.groups[&id])
        {
            match step {
                Step::Grant(id) => self.visit(id, Some(Disturbance::Ordinary), Group::grant_permit),
                Step::Evict(id) => self.visit(id, Some(Disturbance::Ordinary), Group::evict),
            };
        }
        result
    }

    /// Runs `change` on one group, and then brings the supervisor's own tables up to date.
    fn visit<T>(
        &mut self,
        id: GroupId,
        disturbance: Option<Disturbance>,
        change: impl FnOnce(&mut Group, &mut Context) -> T,
    ) -> Option<T> {
        let group = self.groups.get_mut(&id)?;
        let permit = group.permit();
        self.context.enter(id);
        let result = match disturbance {
            Some(disturbance) => group.disturb(&mut self.context, disturbance, change),
            None => change(group, &mut self.context),
        };
        if group.permit() != permit {
            self.key_limit.record(id, permit, group.permit());
        }
        if group.has_stopped() && !self.key_limit.has_predecessor(id) {
            self.remove(id);
        }
        Some(result)
    }

    /// Removes a stopped group, and the line of successors that stopped while they waited for it.
    fn remove(&mut self, first: GroupId) {
        let mut next = Some(first);
        while let Some(id) = next.filter(|&id| self.group(id).is_some_and(Group::has_stopped))
            && let Some(group) = self.groups.remove(&id)
        {
            self.context.timers.stop_group(id);
            self.key_limit.record(id, group.permit(), KeyPermit::None);
            self.context.enter(id);
            let snapshot = Box::new(group.snapshot(&self.context.config));
            self.context.notify(GroupRecord::Closed { snapshot });
            next = self.key_limit.release_successor(id);
        }
    }
}
