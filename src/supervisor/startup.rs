//! A group's first start, and the `start` commands that wait for it.
//!
//! Until a group has served once, a script that cannot start is reported and not tried again.

use super::context::Context;
use super::workers::{Generation, Workers};
use super::{GroupRecord, Rejection, TaskId};

#[derive(Default)]
pub struct Startup {
    has_served: bool,
    tasks: Vec<TaskId>,
}

impl Startup {
    pub fn has_served(&self) -> bool {
        self.has_served
    }

    pub fn is_awaited(&self) -> bool {
        !self.tasks.is_empty()
    }

    pub fn add_task(&mut self, task: TaskId) {
        self.tasks.push(task);
    }

    /// The group has no process left, so its next start is a first one again.
    pub fn reset(&mut self) {
        self.has_served = false;
    }

    /// Tasks end when the smallest size and the spares are ready. Returns true if any ended now.
    pub fn check(&mut self, context: &mut Context, workers: &Workers) -> bool {
        let serves = workers.serving() >= context.config.min_workers.max(1);
        self.has_served |= serves;
        let done = serves && self.is_awaited() && !workers.spares().any(Generation::is_starting);
        if done {
            self.finish(context, None);
        }
        done
    }

    pub fn finish(&mut self, context: &mut Context, failure: Option<&Rejection>) {
        for task in self.tasks.drain(..) {
            context.notify(GroupRecord::TaskDone { task, failure: failure.cloned() });
        }
    }
}
