//! Asks living workers for their stacks.
//!
//! A worker has one open request at a time, and all that waits for that worker shares the answer:
//! the `rejections` that are to show the stack, and the `samples` of `stacks()`.

mod rejections;
mod samples;

use std::collections::BTreeMap;
use std::sync::Arc;

use rejections::PostponedRejections;
use samples::Samples;

use super::calls::Calls;
use super::clock::Time;
use super::context::Context;
use super::timers::Timer;
use super::workers::Generation;
use super::{GenerationId, TaskId, ToWorker, WorkerStack};
use crate::time::Span;
use crate::transport::StackFlags;

/// How long a kill or a rejection waits for a stack. The worker takes up to 70 ms over one, and the
/// docs promise that neither is 100 ms late.
pub const STACK_WAIT: Span = Span::millis(85);
/// How long a request stays open. `stacks()` delays nothing, so it gives a busy machine more time.
const REQUEST_LIFE: Span = Span::secs(1);

#[derive(Default)]
pub struct StackRequests {
    open: BTreeMap<GenerationId, OpenRequest>,
    samples: Samples,
    last_number: u32,
}

struct OpenRequest {
    number: u32,
    opened_at: Time,
    /// A worker may answer several times, each time with more.
    best: Option<Answer>,
    rejections: PostponedRejections,
    tasks: Vec<TaskId>,
}

struct Answer {
    stack: Arc<WorkerStack>,
    loop_turned: bool,
}

impl StackRequests {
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
            self.close(context, calls, id);
        }
    }

    pub fn generation_ended(&mut self, context: &mut Context, calls: &Calls, dead: &Generation) {
        let Some(request) = self.open.get_mut(&dead.id()) else { return };
        if let Some(stack) = dead.stack_at_kill() {
            request.best = Some(Answer { stack, loop_turned: false });
        }
        request.rejections.note_worker_gone();
        for &task in &request.tasks {
            self.samples.leave_out(task, dead.id());
        }
        self.close(context, calls, dead.id());
    }

    /// Gives up on the stacks that are overdue. Returns when to look again.
    pub fn check(&mut self, context: &mut Context, calls: &Calls) -> Time {
        let mut next = Time::NEVER;
        let mut expired = Vec::new();
        for (&id, request) in &mut self.open {
            let next_rejection = request.rejections.report_overdue(context, request.best.as_ref());
            let ends = request.opened_at + REQUEST_LIFE;
            if ends <= context.now() {
                expired.push(id);
            } else {
                next = next.min(next_rejection).min(ends);
            }
        }
        for id in expired {
            self.close(context, calls, id);
        }
        next
    }

    fn open(&mut self, context: &mut Context, worker: &Generation) -> &mut OpenRequest {
        self.open.entry(worker.id()).or_insert_with(|| {
            // 0 is `LAST_STACK`.
            self.last_number = self.last_number % u32::MAX + 1;
            // One that is being killed has been asked for its last stack, and that will do.
            if !worker.is_killed() {
                context.tell(worker.id(), ToWorker::AskStack { request: self.last_number });
            }
            context.fire_by(Timer::Stacks, context.after(REQUEST_LIFE));
            OpenRequest {
                number: self.last_number,
                opened_at: context.now(),
                best: None,
                rejections: PostponedRejections::new(worker.id()),
                tasks: Vec::new(),
            }
        })
    }

    fn close(&mut self, context: &mut Context, calls: &Calls, id: GenerationId) {
        let request = self.open.remove(&id).expect("the request is open");
        let OpenRequest { best, rejections, tasks, opened_at, .. } = request;
        let load = calls.load(id);
        let ran_one_call = load.len() == 1 && load.last_progress() < opened_at;
        rejections.report_all(context, calls, best.as_ref(), ran_one_call);
        let stack = best.map(|best| best.stack);
        for task in tasks {
            self.samples.fill_in(context, task, id, stack.clone());
        }
    }
}
