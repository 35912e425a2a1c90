//! `reload` and `restart`: fresh code starts first, and takes over one slot at a time.
//!
//! Each request begins a new epoch, and is served only by generations launched after it. If the
//! fresh code cannot start, the old code serves on.
//!
//! Without `overlap` the order is the other way round: the old process ends first, and its slot is then
//! filled like any other. If that fails, the remaining slots keep the old code.

use super::calls::Calls;
use super::context::Context;
use super::workers::{Generation, Role, Slot, Workers};
use super::{Cause, GenerationId, GroupRecord, Rejection, TaskId};

struct Task {
    id: TaskId,
    epoch: u64,
}

#[derive(Default)]
pub struct Reload {
    tasks: Vec<Task>,
    candidate: Option<GenerationId>,
    /// Replaced while idle. The reload waits for their exit, but never for someone's long call.
    leaving: Vec<GenerationId>,
}

impl Reload {
    pub fn is_under_way(&self) -> bool {
        !self.tasks.is_empty()
    }

    pub fn add_task(&mut self, id: TaskId, epoch: u64) {
        self.tasks.push(Task { id, epoch });
    }

    /// Puts the fresh code into a slot, if it is ready.
    pub fn install_candidate(
        &mut self,
        context: &mut Context,
        calls: &Calls,
        workers: &mut Workers,
    ) {
        let is_ready = |id: &mut GenerationId| workers.get(*id).is_some_and(Generation::is_ready);
        let Some(id) = self.candidate.take_if(is_ready) else { return };
        // It has the environment of the slot that it was started for, so it can take no other.
        let is_needed = |&slot: &usize| is_stale(workers, slot, workers[id].epoch());
        let Some(slot) = workers[id].intended_slot().filter(is_needed) else {
            return workers.retire(context, calls, id, Cause::Reload);
        };
        if let Some(old) = workers.slots()[slot].occupant()
            && calls.load(old).is_empty()
        {
            self.leaving.push(old);
        }
        workers.replace(context, calls, slot, Cause::Reload);
        workers.appoint(context, slot, id);
    }

    /// Without `overlap`: retires the next old process, unless another slot is being refilled.
    pub fn make_way(&self, context: &mut Context, calls: &Calls, workers: &mut Workers) {
        if context.config.overlap || !self.is_under_way() {
            return;
        }
        let is_being_refilled =
            |slot: &Slot| is_outdated(slot) && workers.server_of(slot).is_none();
        if !workers.slots().iter().any(is_being_refilled)
            && let Some(slot) = stale_slot(workers, workers.epoch())
        {
            workers.replace(context, calls, slot, Cause::Reload);
        }
    }

    /// Starts the next candidate, or ends the reload. Returns true if it ended now.
    pub fn advance(&mut self, context: &mut Context, calls: &Calls, workers: &mut Workers) -> bool {
        if !self.is_under_way() || self.candidate.is_some() {
            return false;
        }
        let stale = stale_slot(workers, workers.epoch());
        if let Some(slot) = stale
            && context.config.overlap
        {
            self.candidate = Some(workers.launch(context, Role::Candidate(slot)));
            return false;
        }
        if stale.is_some() || workers.slots().iter().any(is_outdated) {
            return false;
        }
        let old_spares = workers.spares().filter(|spare| spare.epoch() < workers.epoch());
        for id in old_spares.map(Generation::id).collect::<Vec<_>>() {
            self.leaving.push(id);
            workers.retire(context, calls, id, Cause::Reload);
        }
        self.leaving.retain(|&id| workers.get(id).is_some());
        let done = self.leaving.is_empty();
        if done {
            self.finish(context, calls, workers, None);
        }
        done
    }

    /// Reloads that were asked for after the candidate's launch get a try of their own.
    pub fn candidate_failed(
        &mut self,
        context: &mut Context,
        workers: &mut Workers,
        epoch: u64,
        failure: &Rejection,
    ) {
        self.candidate = None;
        self.end_tasks(context, workers, epoch, Some(failure));
    }

    pub fn finish(
        &mut self,
        context: &mut Context,
        calls: &Calls,
        workers: &mut Workers,
        failure: Option<&Rejection>,
    ) {
        if let Some(id) = self.candidate.take() {
            workers.retire(context, calls, id, Cause::Reload);
        }
        self.leaving.clear();
        self.end_tasks(context, workers, workers.epoch(), failure);
    }

    fn end_tasks(
        &mut self,
        context: &mut Context,
        workers: &mut Workers,
        up_to_epoch: u64,
        failure: Option<&Rejection>,
    ) {
        workers.end_epochs(up_to_epoch);
        for task in self.tasks.extract_if(.., |task| task.epoch <= up_to_epoch) {
            context.notify(GroupRecord::TaskDone { task: task.id, failure: failure.cloned() });
        }
    }
}

fn stale_slot(workers: &Workers, fresh_epoch: u64) -> Option<usize> {
    (0..workers.slots().len()).find(|&slot| is_stale(workers, slot, fresh_epoch))
}

/// Whether the slot is served by code from before `fresh_epoch`.
fn is_stale(workers: &Workers, slot: usize, fresh_epoch: u64) -> bool {
    let slot = &workers.slots()[slot];
    slot.wanted_epoch().is_some_and(|wanted| wanted <= fresh_epoch)
        && workers.server_of(slot).is_some()
}

fn is_outdated(slot: &Slot) -> bool {
    slot.wanted_epoch().is_some() && slot.is_in_use()
}
