//! Admits calls, queues them, and hands them to the least busy worker.

use super::call::{Call, Place};
use super::deadlines::MEASURE_EVERY;
use super::group::{Group, Post, Slot};
use super::queue::Queue;
use super::{CallId, Cause, Context, GenerationId, Notice, Order, Rejection, Request, Route};
use crate::NEVER;

/// Ids stay small integers in every JavaScript engine, and 0 is never one.
const LARGEST_ID: CallId = (1 << 30) - 1;

impl Group {
    pub fn submit(&mut self, context: &mut Context, request: Request) -> Option<CallId> {
        if self.closing.is_some() {
            return None;
        }
        let id = self.unused_id();
        self.totals.sent += 1;
        self.awaited += 1;
        self.last_used = context.now;
        self.calls.insert(id, Call::new(request, self.totals.sent, context.now));
        if !self.steady {
            self.recover_by_time(context);
        }
        self.enqueue(context, id);
        self.advance(context);
        if self.queued >= context.config.max_queue {
            self.enforce_queue_limit(context, id);
        }
        Some(id)
    }

    fn unused_id(&mut self) -> CallId {
        loop {
            self.last_call = self.last_call % LARGEST_ID + 1;
            if !self.calls.contains_key(&self.last_call) {
                return self.last_call;
            }
        }
    }

    fn enforce_queue_limit(&mut self, context: &mut Context, newest: CallId) {
        // A call that a worker is being started for is as good as handed over.
        let coming = match self.is_seated() {
            true => self.slots.iter().filter(|slot| self.is_first_start(slot)).count(),
            false => self.slots.len(),
        };
        let limit = context.config.max_queue.saturating_add(coming);
        let waits =
            self.calls.get(&newest).is_some_and(|call| matches!(call.place, Place::Queued(_)));
        if waits && self.queued > limit {
            self.reject(context, newest, Rejection::QueueFull);
            self.needs_drain = true;
        } else if self.queued >= limit && self.awaited > 0 && !self.has_room(context) {
            self.needs_drain = true;
        }
    }

    fn is_first_start(&self, slot: &Slot) -> bool {
        slot.is_in_use() && slot.history.recent() == 0 && self.server_of(slot).is_none()
    }

    fn has_room(&self, context: &Context) -> bool {
        let mut servers = self.slots.iter().filter_map(|slot| self.server_of(slot));
        self.queued == 0 && servers.any(|server| server.has_room(&context.config))
    }

    /// Puts a call that is in no queue and on no worker into the right queue, or rejects it if the
    /// workers it could go to have failed.
    pub fn enqueue(&mut self, context: &mut Context, id: CallId) {
        let failure = if self.steady { None } else { self.failure(&context.config).cloned() };
        let Some(call) = self.calls.get_mut(&id) else { return };
        let count = self.slots.len();
        let slot = match call.request.route {
            Route::Any => None,
            Route::Slot(index) => Some(index % count),
            Route::Affinity(hash) => (0..count)
                .map(|step| (hash as usize + step) % count)
                .find(|&index| !self.slots[index].has_failed()),
        };
        let failure = failure.or_else(|| match &self.slots[slot?].post {
            Post::Failed(crash) => Some(crash.clone()),
            _ => None,
        });
        let ticket = call.ticket;
        let rejection = failure.map(|crash| call.crashed(&crash, true));
        call.place = Place::Queued(slot);
        self.queue_of(slot).insert(ticket, id);
        self.queued += 1;
        if let Some(rejection) = rejection {
            self.reject(context, id, rejection);
        }
    }

    pub fn queue_of(&mut self, slot: Option<usize>) -> &mut Queue {
        match slot {
            Some(index) => &mut self.slots[index].queue,
            None => &mut self.queue,
        }
    }

    /// Every queued call, in the order they would start.
    pub fn queued_calls(&self) -> Vec<CallId> {
        let mut all: Vec<_> =
            self.slots.iter().flat_map(|slot| slot.queue.iter()).chain(self.queue.iter()).collect();
        all.sort_unstable();
        all.into_iter().map(|(_, id)| id).collect()
    }

    /// Does what a call's arrival or end calls for, as cheaply as the group's state allows.
    pub fn advance(&mut self, context: &mut Context) {
        if self.steady {
            self.dispatch(context);
            self.announce_drain(context);
        }
        if !self.steady {
            self.reconcile(context);
        }
    }

    pub fn dispatch(&mut self, context: &mut Context) {
        while self.queued > 0
            && let Some((slot, generation, call)) = self.next_hand_over(context)
        {
            self.hand_over(context, slot, generation, call);
        }
    }

    pub fn announce_drain(&mut self, context: &mut Context) {
        if self.needs_drain
            && self.queued == 0
            && (context.config.max_queue > 0 || self.awaited == 0 || self.has_room(context))
        {
            self.needs_drain = false;
            context.notify(Notice::Drain);
        }
    }

    fn next_hand_over(&self, context: &Context) -> Option<(usize, GenerationId, CallId)> {
        let shared = self.queue.first();
        let offers = self.slots.iter().enumerate().filter_map(|(index, slot)| {
            let server = self.server_of(slot)?;
            if !server.has_room(&context.config) || slot.behind.is_some() {
                return None;
            }
            let (_, call) = slot.queue.first().into_iter().chain(shared).min()?;
            let load = server.aboard.len();
            (load == 0 || !self.calls[&call].must_run_alone())
                .then_some((load, index, server.id, call))
        });
        offers.min().map(|(_, index, generation, call)| (index, generation, call))
    }

    fn hand_over(&mut self, context: &mut Context, slot: usize, to: GenerationId, id: CallId) {
        self.dequeue(id);
        let (Some(call), Some(generation)) =
            (self.calls.get_mut(&id), self.generations.get_mut(&to))
        else {
            return;
        };
        call.board(to, context.now);
        generation.take_aboard(id, call);
        generation.check_calls_by(context.after(call.request.timeout), &mut self.alarm);
        if generation.measure_at == NEVER && context.config.watches_memory() {
            generation.measure_at = context.after(MEASURE_EVERY);
            generation.check_by(generation.measure_at, &mut self.alarm);
        }
        let order = Order::Run {
            call: id,
            attempt: call.next_attempt(),
            flags: call.request.flags,
            payload: call.request.payload.clone(),
            resume: call.checkpoint.clone(),
        };
        context.tell(to, order);
        if generation.handed_total >= context.config.recycle_messages {
            self.replace(context, slot, Cause::Recycle);
        }
    }

    /// Takes a call out of its queue, if it is in one.
    pub fn dequeue(&mut self, id: CallId) {
        if let Some(&Call { place: Place::Queued(slot), ticket, .. }) = self.calls.get(&id)
            && self.queue_of(slot).remove(ticket)
        {
            self.queued -= 1;
        }
    }
}
