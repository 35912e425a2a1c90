//! What waits for a worker's stack: the rejections that are to show it, and calls of `stacks()`.
//!
//! A held call has been given up already, so nothing that its worker does changes its outcome. Only
//! the report is late, and by at most [`STACK_WAIT`] unless the worker says that V8 is still making the
//! stack. A worker has one open request at a time, and all that waits for that worker shares the answer.

use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;

use super::calls::Calls;
use super::clock::Time;
use super::context::Context;
use super::timers::Timer;
use super::workers::{Generation, Role, Workers};
use super::{
    CallId, GenerationId, GroupRecord, Record, Rejection, Sample, Stage, TaskId, ToWorker,
    WorkerStack,
};
use crate::time::Span;
use crate::transport::{Activity, StackFlags};

/// How long a kill or a rejection waits for a stack.
pub const STACK_WAIT: Span = Span::millis(85);
/// How much longer a rejection waits while V8 indexes a script's lines, as it does for the script's first
/// stack. That took up to 200 ms for a bundle of 30 MB on a busy machine.
const INDEXING_WAIT: Span = Span::millis(400);
/// `stacks()` holds nothing up, so it gives a busy machine more time.
const SAMPLE_WAIT: Span = Span::secs(1);

#[derive(Default)]
pub struct StackRequests {
    open: BTreeMap<GenerationId, OpenRequest>,
    /// For each call of `stacks()`: what its workers have said so far.
    tasks: BTreeMap<TaskId, BTreeMap<GenerationId, Sample>>,
    last_number: u32,
}

struct OpenRequest {
    number: u32,
    opened_at: Time,
    ends: Time,
    best: Option<Answer>,
    /// Oldest first.
    held: VecDeque<Held>,
    tasks: Vec<TaskId>,
}

impl OpenRequest {
    /// What is added to each held call's wait. An answer without frames says that they are being made.
    fn extra_wait(&self) -> Span {
        match &self.best {
            Some(Answer { stack, loop_turned: false })
                if stack.activity == Activity::JavaScript && stack.frames.is_empty() =>
            {
                INDEXING_WAIT
            }
            _ => Span::ZERO,
        }
    }
}

struct Answer {
    stack: Arc<WorkerStack>,
    loop_turned: bool,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Worker {
    Alive,
    Gone,
}

struct Held {
    call: CallId,
    rejection: Rejection,
    until: Time,
}

impl StackRequests {
    /// Reports a call that has timed out on `generation`, and tells the worker.
    pub fn time_out(
        &mut self,
        context: &mut Context,
        generation: &Generation,
        call: CallId,
        stage: Stage,
    ) {
        let rejection =
            Rejection::TimedOut { stage, worker: Some(generation.identity()), stack: None };
        // A running handler hears only afterwards, or its abort listeners would be the stack.
        if stage != Stage::Handler {
            cancel(context, generation.id(), call);
        }
        match stage {
            Stage::Consumer => context.report(Record::Rejected(call, rejection)),
            _ => self.hold(context, generation, call, rejection),
        }
    }

    /// Takes over the report of a call that `generation` has, and that has just been given up.
    pub fn hold(
        &mut self,
        context: &mut Context,
        generation: &Generation,
        call: CallId,
        rejection: Rejection,
    ) {
        let held = Held { call, rejection, until: context.after(STACK_WAIT) };
        if !context.config.capture_stacks {
            return release(context, Some(generation.id()), held, None);
        }
        context.fire_by(Timer::Stacks, held.until);
        self.open(context, generation).held.push_back(held);
    }

    /// Asks each worker that takes or runs calls.
    pub fn sample(
        &mut self,
        context: &mut Context,
        calls: &Calls,
        workers: &Workers,
        task: TaskId,
    ) {
        let serves = |it: &&Generation| {
            it.is_ready() && (matches!(it.role(), Role::Slot(_)) || !calls.load(it.id()).is_empty())
        };
        let mut samples = BTreeMap::new();
        for generation in workers.ids().into_iter().filter_map(|id| workers.get(id).filter(serves))
        {
            samples.insert(generation.id(), Sample { worker: generation.identity(), stack: None });
            if context.config.capture_stacks {
                self.open(context, generation).tasks.push(task);
            }
        }
        self.tasks.insert(task, samples);
        self.finish_if_answered(context, task);
    }

    /// An answer to a request that is no longer open is dropped.
    pub fn answered(
        &mut self,
        context: &mut Context,
        calls: &Calls,
        (id, number): (GenerationId, u32),
        flags: StackFlags,
        stack: Arc<WorkerStack>,
    ) {
        let Some(request) = self.open.get_mut(&id).filter(|it| it.number == number) else { return };
        request.best = Some(Answer { stack, loop_turned: flags.loop_turned });
        if flags.is_final {
            self.close(context, calls, id, Worker::Alive);
        }
    }

    pub fn generation_ended(&mut self, context: &mut Context, calls: &Calls, dead: &Generation) {
        let Some(request) = self.open.get_mut(&dead.id()) else { return };
        if let Some(stack) = dead.stack_at_kill() {
            request.best = Some(Answer { stack, loop_turned: false });
        }
        for task in &request.tasks {
            self.tasks.get_mut(task).and_then(|samples| samples.remove(&dead.id()));
        }
        self.close(context, calls, dead.id(), Worker::Gone);
    }

    /// Returns when to look again.
    pub fn check(&mut self, context: &mut Context, calls: &Calls) -> Time {
        let mut next = Time::NEVER;
        for id in self.open.keys().copied().collect::<Vec<_>>() {
            let Some(request) = self.open.get_mut(&id) else { continue };
            let extra_wait = request.extra_wait();
            let release_at = |held: &Held| held.until + extra_wait;
            let due = request.held.partition_point(|held| release_at(held) <= context.now());
            for held in request.held.drain(..due) {
                let stack = request.best.as_ref().map(|best| best.stack.clone());
                release(context, Some(id), held, stack);
            }
            if request.ends <= context.now() {
                self.close(context, calls, id, Worker::Alive);
            } else {
                let first_release = request.held.front().map_or(Time::NEVER, release_at);
                next = next.min(first_release).min(request.ends);
            }
        }
        next
    }

    fn open(&mut self, context: &mut Context, generation: &Generation) -> &mut OpenRequest {
        self.open.entry(generation.id()).or_insert_with(|| {
            self.last_number = self.last_number % u32::MAX + 1;
            // One that is being killed has been asked for its last stack, and that will do.
            if !generation.is_killed() {
                context.tell(generation.id(), ToWorker::AskStack { request: self.last_number });
            }
            let ends = context.after(SAMPLE_WAIT);
            context.fire_by(Timer::Stacks, ends);
            OpenRequest {
                number: self.last_number,
                opened_at: context.now(),
                ends,
                best: None,
                held: VecDeque::new(),
                tasks: Vec::new(),
            }
        })
    }

    fn close(&mut self, context: &mut Context, calls: &Calls, id: GenerationId, worker: Worker) {
        let Some(OpenRequest { best, held, tasks, opened_at, .. }) = self.open.remove(&id) else {
            return;
        };
        let bare = |activity| Arc::new(WorkerStack { activity, frames: String::new() });
        let is_alone = calls.load(id).len() == 1 && calls.load(id).last_progress() < opened_at;
        for held in held {
            let timed_out = matches!(held.rejection, Rejection::TimedOut { .. });
            let stack = best.as_ref().map(|Answer { stack, loop_turned }| {
                // Code that gave way to the event loop may be another call's, unless it ended this one.
                if !loop_turned || (timed_out && calls.get(held.call).is_none()) {
                    stack.clone()
                } else if timed_out && is_alone && !stack.frames.is_empty() {
                    Arc::new(WorkerStack {
                        activity: Activity::Yielding,
                        frames: stack.frames.clone(),
                    })
                } else {
                    bare(Activity::Idle)
                }
            });
            release(context, (worker == Worker::Alive).then_some(id), held, stack);
        }
        let stack = best.map_or_else(|| bare(Activity::Unknown), |best| best.stack);
        for task in tasks {
            if let Some(sample) = self.tasks.get_mut(&task).and_then(|it| it.get_mut(&id)) {
                sample.stack = Some(stack.clone());
            }
            self.finish_if_answered(context, task);
        }
    }

    fn finish_if_answered(&mut self, context: &mut Context, task: TaskId) {
        let waits = |samples: &BTreeMap<_, Sample>| samples.values().any(|it| it.stack.is_none());
        if context.config.capture_stacks && self.tasks.get(&task).is_some_and(waits) {
            return;
        }
        let mut samples: Vec<_> =
            self.tasks.remove(&task).unwrap_or_default().into_values().collect();
        samples.sort_by_key(|sample| sample.worker.slot);
        context.notify(GroupRecord::Stacks { task, samples });
    }
}

/// `worker` is the one that has the call, unless that has ended.
fn release(
    context: &mut Context,
    worker: Option<GenerationId>,
    held: Held,
    found: Option<Arc<WorkerStack>>,
) {
    let Held { call, mut rejection, .. } = held;
    if let (Some(id), Rejection::TimedOut { stage: Stage::Handler, .. }) = (worker, &rejection) {
        cancel(context, id, call);
    }
    if let Rejection::TimedOut { stack, .. } | Rejection::Closed { stack, .. } = &mut rejection {
        *stack = found;
    }
    context.report(Record::Rejected(call, rejection));
}

fn cancel(context: &mut Context, id: GenerationId, call: CallId) {
    context.tell(id, ToWorker::Cancel { call, timed_out: true, thrown: None });
}
