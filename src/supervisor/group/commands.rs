//! What is asked of a group: calls and commands by the user, and its permit by the key limit.
//!
//! `Supervisor` says which of these disturb a steady group, and so are followed by `reconcile`.

use super::Group;
use crate::supervisor::clock::Time;
use crate::supervisor::context::Context;
use crate::supervisor::key_limit::KeyPermit;
use crate::supervisor::{
    CallId, CallSpec, Cause, CloseMode, Command, GenerationId, HostCallId, InputStatus, Rejection,
    Reservation, Route, Stage, dispatch, stalled_streams,
};
use crate::transport::{Body, InputPart};

impl Group {
    pub fn submit(&mut self, context: &mut Context, spec: CallSpec) -> Option<CallId> {
        context.trace(format_args!("<- {spec:?}"));
        // A lease has been accepted, and so have the calls that it is there for.
        let is_in_lease = matches!(spec.route, Route::Lease(_));
        let is_needed = spec.is_needed;
        if self.closing.is_stopping() || (self.closing.has_begun() && !is_in_lease && !is_needed) {
            return None;
        }
        let is_plain = spec.route == Route::Any && spec.earlier_attempts.unwrap_or(0) == 0;
        let skips_queue = is_plain
            && self.is_steady()
            && self.calls.queues().is_empty()
            && !self.calls.has_offers();
        let opening = if skips_queue {
            dispatch::openings(&self.calls, &self.workers, &context.config).min()
        } else {
            None
        };
        self.last_used = context.now();
        let id = self.calls.accept(context, spec);
        match opening {
            Some(to) => {
                dispatch::hand_over(context, &mut self.calls, &mut self.workers, to.generation, id)
            }
            None => self.enqueue_new(context, id),
        }
        if opening.is_none() || !self.is_steady() {
            self.advance(context);
        }
        if !is_needed {
            self.backpressure.apply(context, &mut self.calls, &self.workers, id);
        }
        Some(id)
    }

    pub fn reserve(&mut self, context: &mut Context, reservation: Reservation) -> Option<CallId> {
        context.trace(format_args!("<- {reservation:?}"));
        // A call that middleware sends is needed by an accepted one, so it gets past both limits.
        let has_parent = reservation.parent.is_some();
        if self.closing.is_stopping() || (self.closing.has_begun() && !has_parent) {
            return None;
        }
        self.last_used = context.now();
        let id = self.calls.reserve(context, reservation);
        if !has_parent {
            self.backpressure.apply(context, &mut self.calls, &self.workers, id);
        }
        Some(id)
    }

    pub fn supply(&mut self, context: &mut Context, id: CallId, spec: CallSpec) {
        context.trace(format_args!("<- call {id} leaves middleware: {spec:?}"));
        self.calls.supply(id, spec);
        self.advance(context);
    }

    /// Returns false if it is too late for the command.
    pub fn command(&mut self, context: &mut Context, command: Command) -> bool {
        context.trace(format_args!("<- {command:?}"));
        match command {
            Command::Start(_) | Command::Reload { .. } if self.closing.has_begun() => return false,
            Command::Start(task) => {
                self.startup.add_task(task);
                self.workers.recover_all();
                self.last_used = context.now();
            }
            Command::Reload { task, slot, kind } => {
                self.workers.begin_epoch(&context.config, slot, kind);
                self.reload.add_task(task, self.workers.epoch());
                self.last_used = context.now();
            }
            Command::Close(mode) => self.close(context, mode, Cause::Close),
            Command::HostShutdown(deadlines) => {
                self.close(context, CloseMode::Linger, Cause::Close);
                self.closing.heed(context, deadlines);
            }
            Command::Stacks(task) => self.stacks.sample(context, &self.calls, &self.workers, task),
            Command::Cancel { call, thrown } => {
                if let Some(worker) = self.calls.cancel(context, call, thrown) {
                    self.workers[worker].ping_unless_pinged(context);
                }
            }
            Command::Credit(call, items) => self.calls.credit(context, call, items),
            Command::Consumer { call, waiting } => {
                self.calls.note_consumer(context, call, (!waiting).then_some(context.now()));
            }
        }
        true
    }

    pub fn give_input(
        &mut self,
        context: &mut Context,
        to: (CallId, u32),
        part: InputPart,
        body: Body,
    ) -> InputStatus {
        context.trace(format_args!("<- input for call and attempt {to:?}: {part:?}, {body:?}"));
        self.calls.give_input(context, to, part, body)
    }

    pub fn answer_host_call(
        &mut self,
        context: &mut Context,
        id: HostCallId,
        threw: bool,
        body: Body,
    ) -> Option<GenerationId> {
        context.trace(format_args!("<- answer to host call {id}: {body:?}"));
        self.host_calls.answer(context, id, threw, body)
    }

    pub fn close(&mut self, context: &mut Context, mode: CloseMode, cause: Cause) {
        self.closing.begin(mode, cause);
        let closed = Rejection::Closed { started: false, cut_off_by: None, stack: None };
        self.startup.finish(context, Some(&closed));
        self.reload.finish(context, &self.calls, &mut self.workers, Some(&closed));
    }

    pub fn grant_permit(&mut self, context: &mut Context) {
        context.trace(format_args!("<- permit granted"));
        self.permit = KeyPermit::Granted;
    }

    /// Another key needs its permit. With calls in middleware it stays open, without a process.
    pub fn evict(&mut self, context: &mut Context) {
        context.trace(format_args!("<- evicted"));
        if self.calls.in_middleware() == 0 {
            return self.close(context, CloseMode::Now, Cause::Idle);
        }
        self.permit = KeyPermit::Yielding;
        self.workers.retire_all(context, &self.calls, Cause::Idle);
    }

    /// Every key that has a permit has run nothing but unread streams and idle leases since then.
    pub fn time_out_behind_other_keys(&mut self, context: &mut Context, since: Time, stage: Stage) {
        stalled_streams::time_out_queued(context, &mut self.calls, stage, |_| Some(since));
    }
}
