//! Calls of `stacks()`, until each of their workers has answered.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::StackRequests;
use crate::supervisor::calls::Calls;
use crate::supervisor::context::Context;
use crate::supervisor::workers::{Role, Workers};
use crate::supervisor::{GenerationId, GroupRecord, Sample, TaskId, WorkerStack};
use crate::transport::Activity;

/// For each call: what its workers have said so far.
#[derive(Default)]
pub(super) struct Samples(BTreeMap<TaskId, BTreeMap<GenerationId, Sample>>);

impl StackRequests {
    /// Asks each worker that takes or runs calls.
    pub fn sample(
        &mut self,
        context: &mut Context,
        calls: &Calls,
        workers: &Workers,
        task: TaskId,
    ) {
        let mut samples = BTreeMap::new();
        for id in workers.ids() {
            let worker = &workers[id];
            let has_work = matches!(worker.role(), Role::Slot(_)) || !calls.load(id).is_empty();
            if !worker.is_ready() || !has_work {
                continue;
            }
            samples.insert(id, Sample { worker: worker.identity(), stack: None });
            if context.config.capture_stacks {
                self.open(context, worker).tasks.push(task);
            }
        }
        if context.config.capture_stacks && !samples.is_empty() {
            self.samples.0.insert(task, samples);
        } else {
            report(context, task, samples);
        }
    }
}

impl Samples {
    /// The worker has ended. [`Self::fill_in`] must follow.
    pub fn leave_out(&mut self, task: TaskId, worker: GenerationId) {
        self.of(task).remove(&worker);
    }

    /// `stack` is `None` if the worker gave no answer.
    pub fn fill_in(
        &mut self,
        context: &mut Context,
        task: TaskId,
        worker: GenerationId,
        stack: Option<Arc<WorkerStack>>,
    ) {
        let samples = self.of(task);
        if let Some(sample) = samples.get_mut(&worker) {
            let unknown =
                || Arc::new(WorkerStack { activity: Activity::Unknown, frames: String::new() });
            sample.stack = Some(stack.unwrap_or_else(unknown));
        }
        if samples.values().all(|sample| sample.stack.is_some()) {
            report(context, task, std::mem::take(samples));
            self.0.remove(&task);
        }
    }

    fn of(&mut self, task: TaskId) -> &mut BTreeMap<GenerationId, Sample> {
        self.0.get_mut(&task).expect("a task lasts until its last request is closed")
    }
}

fn report(context: &mut Context, task: TaskId, samples: BTreeMap<GenerationId, Sample>) {
    let mut samples: Vec<_> = samples.into_values().collect();
    samples.sort_by_key(|sample| sample.worker.slot);
    context.notify(GroupRecord::Stacks { task, samples });
}
