//! What every part of a group needs while it handles one input: the settings, the time, and a way
//! to ask for actions and for a later look.
//!
//! Actions come out in the order in which they were asked for.

use std::collections::VecDeque;

use super::clock::Clock;
use super::clock::Time;
use super::{Action, Config, GenerationId, GroupId, GroupRecord, Record, ToWorker};
use crate::time::Span;

pub struct Context {
    pub config: Config,
    pub clock: Clock,
    group: GroupId,
    /// The earliest time at which the current group has asked to be looked at again.
    alarm: Time,
    actions: VecDeque<(GroupId, Action)>,
    last_generation: GenerationId,
}

impl Context {
    pub fn new(config: Config) -> Self {
        Self {
            config,
            clock: Clock::default(),
            group: 0,
            alarm: Time::NEVER,
            actions: VecDeque::new(),
            last_generation: 0,
        }
    }

    /// Begins an input for `group`.
    pub fn enter(&mut self, group: GroupId, alarm: Time) {
        (self.group, self.alarm) = (group, alarm);
    }

    pub fn now(&self) -> Time {
        self.clock.now()
    }

    pub fn after(&self, span: Span) -> Time {
        self.now() + span
    }

    pub fn wake_by(&mut self, at: Time) {
        self.alarm = self.alarm.min(at);
    }

    /// For when the alarm has gone off. Whatever is still to come must ask again.
    pub fn clear_alarm(&mut self) {
        self.alarm = Time::NEVER;
    }

    pub fn alarm(&self) -> Time {
        self.alarm
    }

    pub fn launch(&mut self) -> GenerationId {
        self.last_generation += 1;
        self.act(Action::Launch(self.last_generation));
        self.last_generation
    }

    pub fn act(&mut self, action: Action) {
        self.actions.push_back((self.group, action));
    }

    pub fn tell(&mut self, generation: GenerationId, frame: ToWorker) {
        self.act(Action::Tell(generation, frame));
    }

    pub fn report(&mut self, record: Record) {
        self.act(Action::Record(record));
    }

    pub fn notify(&mut self, record: GroupRecord) {
        self.report(Record::Group(record));
    }

    pub fn next_action(&mut self) -> Option<(GroupId, Action)> {
        self.actions.pop_front()
    }
}
