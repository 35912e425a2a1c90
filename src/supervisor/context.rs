//! What every part of a group needs while it handles one input: the settings, the time, and a way
//! to ask for actions and to set timers.
//!
//! Actions come out in the order in which they were asked for.

use std::collections::VecDeque;
use std::fmt::Arguments;

use super::clock::Clock;
use super::clock::Time;
use super::memory::Findings;
use super::timers::{Timer, TimerTable};
use super::trace::Trace;
use super::{Action, Config, GenerationId, GroupId, GroupRecord, Record, ToWorker};
use crate::time::Span;

pub struct Context {
    pub config: Config,
    pub clock: Clock,
    pub timers: TimerTable,
    pub trace: Trace,
    pub memory: Findings,
    /// The group that the current input is for.
    group: GroupId,
    actions: VecDeque<(GroupId, Action)>,
    last_generation: GenerationId,
}

impl Context {
    pub fn new(config: Config) -> Self {
        Self {
            trace: Trace::new(config.trace),
            config,
            clock: Clock::default(),
            memory: Findings::default(),
            group: 0,
            timers: TimerTable::default(),
            actions: VecDeque::new(),
            last_generation: 0,
        }
    }

    /// Begins an input for `group`.
    pub fn enter(&mut self, group: GroupId) {
        self.group = group;
    }

    pub fn now(&self) -> Time {
        self.clock.now()
    }

    pub fn after(&self, span: Span) -> Time {
        self.now() + span
    }

    /// Makes `timer` fire at `at`, unless it fires sooner already.
    pub fn fire_by(&mut self, timer: Timer, at: Time) {
        self.timers.fire_by(self.group, timer, at);
    }

    pub fn take_due_timers(&mut self) -> Vec<Timer> {
        self.timers.take_due(self.group, self.clock.now())
    }

    pub fn stop_timer(&mut self, timer: Timer) {
        self.timers.stop(self.group, timer);
    }

    pub fn stop_timers_of(&mut self, worker: GenerationId) {
        self.timers.stop_worker(self.group, worker);
    }

    pub fn launch(&mut self) -> GenerationId {
        self.last_generation += 1;
        self.act(Action::Launch(self.last_generation));
        self.last_generation
    }

    #[inline]
    pub fn trace(&mut self, what: Arguments) {
        self.trace.add(&self.clock, self.group, what);
    }

    pub fn act(&mut self, action: Action) {
        self.trace(format_args!("-> {action:?}"));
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
