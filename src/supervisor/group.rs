//! A group's state, and the entry points that route each input to the module that decides on it.

use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::call::Call;
use super::closing::Closing;
use super::diagnosis::Verdict;
use super::generation::{Generation, Life, Role};
use super::queue::Queue;
use super::renewal::Renewal;
use super::restart::CrashHistory;
use super::seats::Seat;
use super::stats::{Histogram, Totals};
use super::{CallId, Cause, Command, Config, Context, Crash, Event, GenerationId, Order, TaskId};
use crate::transport::Violation;
use crate::{Micros, NEVER};

/// A dying process closes its socket a moment before its exit shows. Only one that outlives this
/// wait is taken to have lost its channel.
const EXIT_AFTER_DISCONNECT: Micros = 500_000;
/// A worker that ends by itself enforces its own deadline; the host steps in this much later.
const SELF_SHUTDOWN_SLACK: Micros = 100_000;

#[derive(Debug, Default, Clone)]
pub enum Post {
    /// Not needed at present.
    #[default]
    Vacant,
    /// To be filled once its backoff has passed.
    Wanted,
    Held(GenerationId),
    Failed(Arc<Crash>),
}

#[derive(Default)]
pub struct Slot {
    pub post: Post,
    /// Calls for this slot in particular.
    pub queue: Queue,
    pub history: CrashHistory,
    pub backoff_until: Micros,
    /// A renewal waits for a generation of at least this epoch to serve here.
    pub wanted_epoch: Option<u64>,
    /// A retired generation that has yet to start earlier calls. Later ones wait, to keep order.
    pub behind: Option<GenerationId>,
}

impl Slot {
    pub fn holder(&self) -> Option<GenerationId> {
        match self.post {
            Post::Held(id) => Some(id),
            _ => None,
        }
    }

    pub fn has_failed(&self) -> bool {
        matches!(self.post, Post::Failed(_))
    }

    pub fn is_in_use(&self) -> bool {
        matches!(self.post, Post::Wanted | Post::Held(_))
    }
}

pub struct Group {
    pub slots: Vec<Slot>,
    pub generations: FxHashMap<GenerationId, Generation>,
    pub calls: FxHashMap<CallId, Call>,
    /// Calls for any slot.
    pub queue: Queue,
    /// Calls in all queues.
    pub queued: usize,
    /// Calls that the user awaits, queued or aboard.
    pub awaited: usize,
    pub last_call: CallId,
    pub needs_drain: bool,

    /// It has started once. Until then a failed start is reported, not retried.
    pub established: bool,
    pub start_tasks: Vec<TaskId>,
    pub renewal: Renewal,
    pub spare_history: CrashHistory,
    pub spares_from: Micros,
    pub closing: Option<Closing>,

    pub seat: Seat,
    pub awaits_predecessor: bool,
    pub successor: Option<super::GroupId>,
    pub last_used: Micros,

    /// No deadline of this group comes sooner.
    pub alarm: Micros,
    /// Every slot is served and nothing is under way, so calls need nothing but dispatching.
    pub steady: bool,

    pub totals: Totals,
    pub wait_times: Histogram,
    pub run_times: Histogram,
}

impl Group {
    pub fn new(config: &Config, now: Micros) -> Self {
        Self {
            slots: (0..config.max_workers).map(|_| Slot::default()).collect(),
            generations: FxHashMap::default(),
            calls: FxHashMap::default(),
            queue: Queue::default(),
            queued: 0,
            awaited: 0,
            last_call: 0,
            needs_drain: false,
            established: false,
            start_tasks: Vec::new(),
            renewal: Renewal::default(),
            spare_history: CrashHistory::default(),
            spares_from: 0,
            closing: None,
            seat: Seat::None,
            awaits_predecessor: false,
            successor: None,
            last_used: now,
            alarm: NEVER,
            steady: false,
            totals: Totals::default(),
            wait_times: Histogram::default(),
            run_times: Histogram::default(),
        }
    }

    pub fn command(&mut self, context: &mut Context, command: Command) -> bool {
        match command {
            Command::Start(_) | Command::Renew { .. } if self.closing.is_some() => return false,
            Command::Start(task) => self.start(context, task),
            Command::Renew { task, slot, forgive } => self.renew(context, task, slot, forgive),
            Command::Close { drain } => self.close(context, drain, Cause::Close),
            Command::Cancel(call) => self.cancel(context, call),
            Command::Credit(call, items) => self.credit(context, call, items),
        }
        true
    }

    pub fn handle(
        &mut self,
        context: &mut Context,
        id: GenerationId,
        event: Event,
    ) -> Result<(), Violation> {
        let result = self.apply(context, id, event);
        if let (Err(Violation(text)), Some(generation)) = (&result, self.generations.get_mut(&id)) {
            generation.evidence.violation.get_or_insert_with(|| format!("the worker sent {text}"));
            generation.kill(context, Some(Verdict::Protocol));
            self.reconcile(context);
        }
        result
    }

    fn apply(
        &mut self,
        context: &mut Context,
        id: GenerationId,
        event: Event,
    ) -> Result<(), Violation> {
        let Some(generation) = self.generations.get_mut(&id) else { return Ok(()) };
        let alarm = &mut self.alarm;
        match event {
            Event::Started { call, at } => return self.call_started(context, id, call, at),
            Event::Finished { call, at, outcome } => {
                return self.call_finished(context, id, call, at, outcome);
            }
            Event::Item { call, body } => return self.call_yielded(context, id, call, body),
            Event::Checkpoint { call, body } => return self.call_saved(id, call, body),
            Event::Violated(text) => return Err(Violation(text)),
            Event::Spawned { pid } => {
                generation.pid = pid;
                generation.spawned = true;
                if let Life::Stopping(cause) = generation.life {
                    context.tell(id, Order::Shutdown { cause, deadline: generation.kill_at });
                } else if generation.life == Life::Launching {
                    generation.life = Life::Loading;
                    generation.kill_by(context.after(context.config.startup_timeout), alarm);
                }
            }
            Event::Ready if generation.was_ready => {
                return Err(Violation::new("a second greeting"));
            }
            Event::Ready if generation.is_starting() => {
                generation.life = Life::Ready;
                generation.was_ready = true;
                generation.kill_at = NEVER;
                generation.last_finished = context.now;
                generation.note_life(context.now);
                generation.check_by(context.after(context.config.unresponsive_after / 4), alarm);
                if let Role::Slot(slot) = generation.role {
                    self.begin_serving(context, slot, id);
                }
            }
            Event::Ready => {}
            Event::Pong => generation.note_life(context.now),
            Event::Fatal(error) => {
                generation.evidence.uncaught_error.get_or_insert(error);
                return self.apply(context, id, Event::Leaving);
            }
            Event::Leaving => {
                let allowance = context.config.shutdown_timeout.saturating_add(SELF_SHUTDOWN_SLACK);
                expect_end(generation, context.after(allowance), alarm);
            }
            Event::Disconnected(error) => {
                generation.evidence.disconnection = Some(error);
                if !matches!(generation.life, Life::Stopping(_)) {
                    expect_end(generation, context.after(EXIT_AFTER_DISCONNECT), alarm);
                }
            }
            Event::Memory { resident_bytes } => self.judge_memory(context, id, resident_bytes),
            Event::Ended(ending) => self.generation_ended(context, id, ending),
        }
        self.reconcile(context);
        Ok(())
    }

    /// The generation that holds `slot`, if it is ready.
    pub fn server_of(&self, slot: &Slot) -> Option<&Generation> {
        self.generations.get(&slot.holder()?).filter(|generation| generation.is_ready())
    }

    /// The crash that failed the group, if it has failed.
    pub fn failure(&self, config: &Config) -> Option<&Arc<Crash>> {
        if !config.fail_fast && !self.slots.iter().all(Slot::has_failed) {
            return None;
        }
        let crashes = self.slots.iter().filter_map(|slot| match &slot.post {
            Post::Failed(crash) => Some(crash),
            _ => None,
        });
        crashes.max_by_key(|crash| crash.at)
    }

    /// Whether the user is waiting for anything.
    pub fn has_demand(&self) -> bool {
        self.awaited > 0 || !self.start_tasks.is_empty() || self.renewal.is_under_way()
    }

    pub fn wake_by(&mut self, at: Micros) {
        self.alarm = self.alarm.min(at);
    }
}

fn expect_end(generation: &mut Generation, deadline: Micros, alarm: &mut Micros) {
    if !matches!(generation.life, Life::Stopping(_)) {
        generation.life = Life::Failing;
    }
    generation.kill_by(deadline, alarm);
}
