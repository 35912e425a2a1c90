//! `reload` and `restart`: fresh code starts first and takes over one slot at a time.

use super::generation::Role;
use super::group::{Group, Post};
use super::restart::CrashHistory;
use super::{Cause, Context, GenerationId, Notice, Rejection, TaskId};

#[derive(Default)]
pub struct Renewal {
    /// Counts renewals. A generation launched before one may run older code.
    pub epoch: u64,
    tasks: Vec<(TaskId, u64)>,
    candidate: Option<GenerationId>,
    /// Replaced while idle. The renewal waits for their exit, but never for someone's long call.
    leaving: Vec<GenerationId>,
}

impl Renewal {
    pub fn is_under_way(&self) -> bool {
        !self.tasks.is_empty()
    }
}

impl Group {
    pub fn renew(
        &mut self,
        context: &mut Context,
        task: TaskId,
        only: Option<usize>,
        forgive: bool,
    ) {
        self.renewal.epoch += 1;
        self.renewal.tasks.push((task, self.renewal.epoch));
        self.last_used = context.now;
        let whole_group = only.is_none() || self.failure(&context.config).is_some();
        let seated = self.is_seated();
        for (index, slot) in self.slots.iter_mut().enumerate() {
            let chosen =
                only.is_none_or(|only| only == index) || (whole_group && slot.has_failed());
            if !chosen || matches!(slot.post, Post::Vacant) {
                continue;
            }
            if forgive || slot.has_failed() {
                slot.history = CrashHistory::default();
            }
            if slot.has_failed() {
                slot.post = if seated { Post::Wanted } else { Post::Vacant };
            }
            slot.backoff_until = 0;
            slot.wanted_epoch = Some(self.renewal.epoch);
        }
        self.reconcile(context);
    }

    /// The first served slot that still runs old code.
    fn stale_slot(&self, fresh_epoch: u64) -> Option<usize> {
        self.slots.iter().position(|slot| {
            slot.wanted_epoch.is_some_and(|wanted| wanted <= fresh_epoch)
                && self.server_of(slot).is_some()
        })
    }

    pub fn install_candidate(&mut self, context: &mut Context) {
        let candidate = self.renewal.candidate.and_then(|id| self.generations.get(&id));
        let Some(candidate) = candidate.filter(|candidate| candidate.is_ready()) else { return };
        let (id, epoch) = (candidate.id, candidate.epoch);
        self.renewal.candidate = None;
        let Some(slot) = self.stale_slot(epoch) else {
            return self.retire(context, id, Cause::Reload);
        };
        let idle = self.server_of(&self.slots[slot]).filter(|old| old.aboard.is_empty());
        self.renewal.leaving.extend(idle.map(|old| old.id));
        self.replace(context, slot, Cause::Reload);
        self.appoint(context, slot, id);
    }

    pub fn continue_renewal(&mut self, context: &mut Context) {
        if !self.renewal.is_under_way() || self.renewal.candidate.is_some() {
            return;
        }
        if self.stale_slot(self.renewal.epoch).is_some() {
            self.renewal.candidate = Some(self.launch(context, Role::Candidate));
            return;
        }
        if self.slots.iter().any(|slot| slot.wanted_epoch.is_some() && slot.is_in_use()) {
            return;
        }
        let old_spares = self.spares().filter(|spare| spare.epoch < self.renewal.epoch);
        for id in old_spares.map(|spare| spare.id).collect::<Vec<_>>() {
            self.renewal.leaving.push(id);
            self.retire(context, id, Cause::Reload);
        }
        self.renewal.leaving.retain(|id| self.generations.contains_key(id));
        if self.renewal.leaving.is_empty() {
            self.last_used = context.now;
            self.finish_renewal(context, None);
        }
    }

    /// The fresh code did not start. Renewals asked for since its launch get a try of their own.
    pub fn candidate_failed(&mut self, context: &mut Context, epoch: u64, failure: &Rejection) {
        self.renewal.candidate = None;
        for slot in &mut self.slots {
            slot.wanted_epoch.take_if(|wanted| *wanted <= epoch);
        }
        for (task, _) in self.renewal.tasks.extract_if(.., |(_, asked)| *asked <= epoch) {
            context.notify(Notice::TaskDone { task, failure: Some(failure.clone()) });
        }
    }

    pub fn finish_renewal(&mut self, context: &mut Context, failure: Option<&Rejection>) {
        if let Some(id) = self.renewal.candidate.take() {
            self.retire(context, id, Cause::Reload);
        }
        self.renewal.leaving.clear();
        self.slots.iter_mut().for_each(|slot| slot.wanted_epoch = None);
        for (task, _) in self.renewal.tasks.drain(..) {
            context.notify(Notice::TaskDone { task, failure: failure.cloned() });
        }
    }
}
