//! How a group reacts after an input.
//!
//! Most inputs are calls and replies in a *steady* group, where every slot is served and nothing is
//! under way. Those need only dispatching. Every other input goes through [`Group::disturb`], which
//! recalls the offers before it and reconciles after it.

use super::Group;
use crate::supervisor::clock::Time;
use crate::supervisor::context::Context;
use crate::supervisor::key_limit::KeyPermit;
use crate::supervisor::offering::Disturbance;
use crate::supervisor::timers::Timer;
use crate::supervisor::{
    CallId, Cause, CloseMode, Config, Route, dispatch, isolation, leases, offering, scaling,
};
use crate::time::Span;

/// A key without a process is remembered at least this long, so that the call which finds it
/// failed, or unable to start, is not followed at once by a fresh start.
const DORMANT_LIFE: Span = Span::secs(1);

impl Group {
    /// Lets `change` do anything to the group, which has no offers meanwhile.
    pub fn disturb<T>(
        &mut self,
        context: &mut Context,
        disturbance: Disturbance,
        change: impl FnOnce(&mut Self, &mut Context) -> T,
    ) -> T {
        // Only a steady group makes offers.
        if std::mem::take(&mut self.steady) {
            offering::recall_all(context, &mut self.calls, disturbance);
        }
        let result = change(self, context);
        self.reconcile(context);
        result
    }

    /// Moves the group towards what its settings and its load ask for. Calling it twice is harmless.
    /// The order matters: closing first, then starting and dispatching, and ending processes last.
    fn reconcile(&mut self, context: &mut Context) {
        debug_assert!(self.calls.workers_with_offers().is_empty(), "offers were not recalled");
        self.release_from_middleware(context);
        self.closing.advance(context, &mut self.calls, &mut self.workers, &mut self.stacks);
        if !self.is_stopping() {
            self.workers.release_retired(context, &self.calls);
            if self.permit == KeyPermit::Granted && self.workers.failure(&context.config).is_none()
            {
                self.run_workers(context);
            }
        }
        // Also when closing, or a producer that waits for this would wait for ever.
        self.backpressure.announce_drain(context, &self.calls, &self.workers);
        self.review_permit(context);
        let is_settled =
            |slot| self.workers.server_of(slot).is_some_and(|it| it.isolation_ends().is_none());
        self.steady = self.has_served()
            && !self.closing.has_begun()
            && !self.reload.is_under_way()
            && self.workers.slots().iter().all(is_settled);
    }

    /// Does what a call's arrival or end calls for, as cheaply as the group's state allows.
    pub(super) fn advance(&mut self, context: &mut Context) {
        self.release_from_middleware(context);
        if self.is_steady() {
            offering::advance(context, &mut self.calls, &mut self.workers);
            self.backpressure.announce_drain(context, &self.calls, &self.workers);
        }
        // Dispatching can have recycled a worker.
        if !self.is_steady() {
            self.disturb(context, Disturbance::Ordinary, |_, _| ());
        }
    }

    fn run_workers(&mut self, context: &mut Context) {
        let least = self.least_slots(&context.config);
        let (calls, workers) = (&mut self.calls, &mut self.workers);
        self.reload.install_candidate(context, calls, workers);
        self.reload.make_way(context, calls, workers);
        scaling::grow(calls, workers, least);
        // Each step can let more calls go. Handing over can recycle a worker, whose slot then needs
        // filling in turn.
        loop {
            dispatch::dispatch(context, calls, workers);
            let has_changed = workers.fill_slots(context)
                || isolation::review(context, calls, workers)
                || isolation::break_deadlock(context, calls, workers, &self.host_calls);
            if !has_changed {
                break;
            }
        }
        if context.config.idle_timeout != Span::FOREVER && !self.closing.has_begun() {
            if !context.config.keyed {
                scaling::shrink(context, calls, workers, least);
            } else if self.key_has_been_idle(context) {
                return self.close_by_itself(context);
            }
        }
        let reloaded = self.reload.advance(context, &self.calls, &mut self.workers);
        if !self.closing.has_begun() {
            self.workers.stock_spares(context);
        }
        if self.startup.check(context, &self.workers) || reloaded {
            self.last_used = context.now();
        }
        self.workers.release_retired(context, &self.calls);
    }

    fn key_has_been_idle(&self, context: &mut Context) -> bool {
        // A call in middleware needs no process yet, but it needs its key.
        let idle_since = if self.calls.awaited() == 0 { self.idle_since() } else { None };
        scaling::has_been_idle(context, idle_since)
    }

    /// For a key that is no longer needed. Closing comes first in `reconcile`, so that begins again.
    fn close_by_itself(&mut self, context: &mut Context) {
        self.close(context, CloseMode::Now, Cause::Idle);
        self.reconcile(context);
    }

    fn least_slots(&self, config: &Config) -> usize {
        match self.idle_since() {
            None => config.min_workers.max(1),
            Some(_) if self.has_served() => config.min_workers,
            Some(_) => 0,
        }
    }

    fn release_from_middleware(&mut self, context: &mut Context) {
        while let Some(id) = self.calls.next_out_of_middleware() {
            self.enqueue_new(context, id);
        }
    }

    pub(super) fn enqueue_new(&mut self, context: &mut Context, id: CallId) {
        if let Route::Lease(lease) = self.calls[id].route() {
            return leases::run(context, &mut self.calls, &mut self.workers, id, lease);
        }
        if !self.steady {
            self.workers.recover_by_time(context);
        }
        dispatch::enqueue(context, &mut self.calls, &self.workers, id);
    }

    /// Asks for a permit when there is work, gives it up with the last process, and lets a key go
    /// once nothing about it is worth remembering.
    fn review_permit(&mut self, context: &mut Context) {
        if self.is_stopping() {
            if self.permit == KeyPermit::Wanted {
                self.permit = KeyPermit::None;
            }
            return;
        }
        if !self.workers.is_empty() || self.workers.slots_in_use() > 0 {
            return;
        }
        let idle_since = self.idle_since();
        if self.permit == KeyPermit::Yielding || (idle_since.is_some() && context.config.keyed) {
            self.permit = KeyPermit::None;
            self.startup.reset();
        }
        match idle_since {
            None if self.permit == KeyPermit::None => self.permit = KeyPermit::Wanted,
            Some(since) if context.config.keyed => self.forget_if_dormant(context, since),
            None | Some(_) => {}
        }
    }

    /// For a key that has had no process since `since`. It is remembered while its crashes count.
    fn forget_if_dormant(&mut self, context: &mut Context, since: Time) {
        let history = self.workers.slots()[0].history();
        let due = history.expires_at(context.config.restart.as_ref()).max(since + DORMANT_LIFE);
        if due > context.now() {
            context.fire_by(Timer::Dormant, due);
        } else if self.calls.in_middleware() == 0 {
            self.close_by_itself(context);
        }
    }
}
