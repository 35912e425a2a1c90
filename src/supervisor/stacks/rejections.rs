//! Rejections that wait for the stack which they are to show.
//!
//! Such a call has been given up already, so nothing that its worker does changes its outcome. Only
//! its record is late, and by at most [`STACK_WAIT`] unless V8 is still making the stack.

use std::collections::VecDeque;
use std::sync::Arc;

use super::{Answer, STACK_WAIT, StackRequests};
use crate::supervisor::calls::Calls;
use crate::supervisor::clock::Time;
use crate::supervisor::context::Context;
use crate::supervisor::timers::Timer;
use crate::supervisor::workers::Generation;
use crate::supervisor::{CallId, GenerationId, Record, Rejection, Stage, ToWorker, WorkerStack};
use crate::time::Span;
use crate::transport::Activity;

/// How much longer a rejection waits while V8 indexes a script's lines, as it does for the script's
/// first stack. That took up to 200 ms for a bundle of 30 MB on a busy machine.
const INDEXING_WAIT: Span = Span::millis(400);

/// Those that wait for one worker.
pub(super) struct PostponedRejections {
    /// `None` once it has ended.
    worker: Option<GenerationId>,
    oldest_first: VecDeque<Postponed>,
}

struct Postponed {
    call: CallId,
    rejection: Rejection,
    until: Time,
}

impl StackRequests {
    /// Reports a call that has timed out on `worker`, and tells the worker.
    pub fn time_out(
        &mut self,
        context: &mut Context,
        worker: &Generation,
        call: CallId,
        stage: Stage,
    ) {
        let rejection = Rejection::TimedOut { stage, worker: Some(worker.identity()), stack: None };
        // A running handler hears only afterwards, or its abort listeners would be the stack.
        if stage != Stage::Handler {
            tell_of_timeout(context, worker.id(), call);
        }
        if stage == Stage::Consumer {
            // The fault is in the host, so the worker's stack would say nothing.
            context.report(Record::Rejected(call, rejection));
        } else {
            self.reject_with_stack(context, worker, call, rejection);
        }
    }

    /// Takes over the rejection of a call that `worker` has, and that has just been given up.
    pub fn reject_with_stack(
        &mut self,
        context: &mut Context,
        worker: &Generation,
        call: CallId,
        rejection: Rejection,
    ) {
        let postponed = Postponed { call, rejection, until: context.after(STACK_WAIT) };
        if !context.config.capture_stacks {
            return postponed.report(context, Some(worker.id()), None);
        }
        context.fire_by(Timer::Stacks, postponed.until);
        self.open(context, worker).rejections.oldest_first.push_back(postponed);
    }
}

impl PostponedRejections {
    pub fn new(worker: GenerationId) -> Self {
        Self { worker: Some(worker), oldest_first: VecDeque::new() }
    }

    pub fn note_worker_gone(&mut self) {
        self.worker = None;
    }

    /// Reports those that have waited long enough, with what is known. Returns when the next has.
    pub fn report_overdue(&mut self, context: &mut Context, best: Option<&Answer>) -> Time {
        let is_indexing = best.is_some_and(Answer::promises_frames);
        let extra_wait = if is_indexing { INDEXING_WAIT } else { Span::ZERO };
        let overdue =
            self.oldest_first.partition_point(|it| it.until + extra_wait <= context.now());
        for postponed in self.oldest_first.drain(..overdue) {
            postponed.report(context, self.worker, best.map(|best| best.stack.clone()));
        }
        self.oldest_first.front().map_or(Time::NEVER, |next| next.until + extra_wait)
    }

    /// `ran_one_call` says that the worker has had only one call since it was asked.
    pub fn report_all(
        self,
        context: &mut Context,
        calls: &Calls,
        best: Option<&Answer>,
        ran_one_call: bool,
    ) {
        for postponed in self.oldest_first {
            let stack = best.map(|answer| postponed.own_stack(calls, answer, ran_one_call));
            postponed.report(context, self.worker, stack);
        }
    }
}

impl Answer {
    /// An answer from JavaScript without frames says that they are being made.
    fn promises_frames(&self) -> bool {
        !self.loop_turned
            && self.stack.activity == Activity::JavaScript
            && self.stack.frames.is_empty()
    }
}

impl Postponed {
    /// What of the answer can be put down to this call. Code that blocked the event loop is to blame
    /// whosever it is. Code that gave way to the loop may be another call's.
    fn own_stack(&self, calls: &Calls, answer: &Answer, ran_one_call: bool) -> Arc<WorkerStack> {
        let timed_out = matches!(self.rejection, Rejection::TimedOut { .. });
        let ended_this_call = timed_out && calls.get(self.call).is_none();
        if !answer.loop_turned || ended_this_call {
            return answer.stack.clone();
        }
        let frames = &answer.stack.frames;
        if timed_out && ran_one_call && !frames.is_empty() {
            Arc::new(WorkerStack { activity: Activity::Yielding, frames: frames.clone() })
        } else {
            Arc::new(WorkerStack { activity: Activity::Idle, frames: String::new() })
        }
    }

    /// `worker` is the one that has the call, unless that has ended.
    fn report(
        self,
        context: &mut Context,
        worker: Option<GenerationId>,
        found: Option<Arc<WorkerStack>>,
    ) {
        let Self { call, mut rejection, .. } = self;
        if let (Some(id), Rejection::TimedOut { stage: Stage::Handler, .. }) = (worker, &rejection)
        {
            tell_of_timeout(context, id, call);
        }
        if let Rejection::TimedOut { stack, .. } | Rejection::Closed { stack, .. } = &mut rejection
        {
            *stack = found;
        }
        context.report(Record::Rejected(call, rejection));
    }
}

fn tell_of_timeout(context: &mut Context, id: GenerationId, call: CallId) {
    context.tell(id, ToWorker::Cancel { call, timed_out: true, thrown: None });
}
