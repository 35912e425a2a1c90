//! What workers do to a group, short of ending. That is in `exits`.

use std::sync::Arc;

use super::Group;
use crate::supervisor::context::Context;
use crate::supervisor::delay::Delay;
use crate::supervisor::{
    Cause, Event, ExitCause, GenerationId, WorkerStack, dispatch, leases, memory, stalled_streams,
};
use crate::transport::{LAST_STACK, Violation};

impl Group {
    /// The generation must be in the table. If [`Event::disturbs`], `reconcile` follows.
    pub fn handle(
        &mut self,
        context: &mut Context,
        id: GenerationId,
        event: Event,
    ) -> Result<(), Violation> {
        context.trace(format_args!("<- worker {id}: {event:?}"));
        let now = context.now();
        let worker = &mut self.workers[id];
        match event {
            Event::Started { call, at } => {
                self.calls.started(context, id, call, context.clock.own_time(at))?;
                worker.note_life(now);
                // A start frees no place, but it makes room for more bytes.
                if !self.is_steady() || !self.calls.queues().is_empty() {
                    self.advance(context);
                }
            }
            Event::Finished { call, at, outcome } => {
                let at = context.clock.own_time(at);
                let was_awaited = self.calls.finished(context, id, call, at, outcome)?;
                worker.note_life(now);
                if was_awaited && let Some(slot) = worker.counts_for() {
                    self.workers.record_success(slot, &context.config);
                }
                self.last_used = now;
                self.advance(context);
            }
            Event::Item { call, at, body } => {
                self.calls.yielded(context, id, call, context.clock.own_time(at), body)?;
                if self.calls.load(id).has_paused_calls() {
                    stalled_streams::note_pause(context);
                }
                self.advance(context);
            }
            Event::Checkpoint { call, body } => self.calls.saved(id, call, body)?,
            Event::InputWanted { call } => {
                self.calls.input_wanted(context, id, call)?;
                self.watch_for_deadlock(context);
            }
            Event::HostCall { number, body } => {
                self.host_calls.made(context, id, number, body)?;
                self.watch_for_deadlock(context);
            }
            Event::AnswersRead { bytes } => self.host_calls.answers_read(context, id, bytes)?,
            Event::Stack { request, flags, frames } => {
                let stack = Arc::new(WorkerStack { activity: flags.activity, frames });
                if request == LAST_STACK {
                    worker.note_last_stack(context, flags, stack);
                } else {
                    self.stacks.answered(context, &self.calls, (id, request), flags, stack);
                }
            }
            Event::TakesOffers(counter) => self.calls.allow_offers(id, counter),
            Event::KillTried { refused } => worker.kill_tried(context, refused),
            Event::Violated(text) => return Err(Violation(text)),

            Event::Spawned { pid } => worker.spawned(context, pid),
            Event::Ready { served } => {
                worker.note_served(served);
                self.workers.became_ready(context, id)?;
                memory::begin_watching(context, &mut self.workers[id]);
            }
            Event::Pong => worker.note_life(now),
            Event::Fatal(error) => {
                worker.leaving(context, Some(String::from_utf8_lossy(&error).into_owned()))
            }
            Event::Leaving => worker.leaving(context, None),
            Event::Retiring => self.retire_at_own_wish(context, id)?,
            Event::Paused => worker.pause(now),
            Event::Resumed => {
                let span = worker.resume(now);
                self.extend_deadlines(id, Delay::Breakpoint(span), now);
            }
            Event::Memory { resident_bytes } => {
                memory::measured(context, &self.calls, &mut self.workers, id, resident_bytes);
            }
            Event::MemoryUnknown => memory::not_measured(context, worker),
            Event::FillsGroup(haste) => worker.kill_to_save_host(context, haste),
            Event::Disconnected(error) => worker.disconnected(context, error),
            Event::Ended(ending) => self.generation_ended(context, id, ending),
        }
        Ok(())
    }

    pub fn punish(&mut self, context: &mut Context, id: GenerationId, violation: &Violation) {
        context.trace(format_args!("<- worker {id}: {violation:?}"));
        self.workers[id].violated(context, violation);
    }

    /// The calls that it has not started never will be there, so they go back into the queue.
    fn retire_at_own_wish(
        &mut self,
        context: &mut Context,
        id: GenerationId,
    ) -> Result<(), Violation> {
        if !self.calls.load(id).has_started_any() {
            return Err(Violation::new("a wish to retire before any call"));
        }
        leases::end_all(context, &mut self.calls, id, ExitCause::Retire);
        let unstarted = self.calls.take_unstarted(id, context.now());
        self.workers.recycle(context, &self.calls, id, Cause::Retire);
        for call in unstarted {
            dispatch::enqueue(context, &mut self.calls, &self.workers, call);
        }
        Ok(())
    }

    /// A handler has begun to wait for the host, and so perhaps for a suspect in the queue.
    fn watch_for_deadlock(&mut self, context: &mut Context) {
        if self.calls.queues().has_suspects() {
            self.advance(context);
        }
    }
}
