//! What time does to a group.

use super::Group;
use crate::supervisor::clock::Time;
use crate::supervisor::context::Context;
use crate::supervisor::delay::Delay;
use crate::supervisor::timers::{Timer, WorkerTimer};
use crate::supervisor::{Cause, GenerationId, memory, stalled_streams};
use crate::time::Span;

/// A timer that comes due while its worker is at a breakpoint is put off by this much, again and
/// again. Nobody who steps through code notices a deadline that is so little late.
const BREAKPOINT_RECHECK: Span = Span::millis(100);

impl Group {
    pub fn handle_timeout(&mut self, context: &mut Context) {
        for timer in context.take_due_timers() {
            context.trace(format_args!("<- timer {timer:?}"));
            let next = self.fire(context, timer);
            context.fire_by(timer, next);
        }
    }

    pub fn extend_deadlines(&mut self, id: GenerationId, delay: Delay, now: Time) {
        self.workers[id].extend_deadlines(delay, now);
        self.calls.extend_deadlines(id, delay, now);
    }

    /// Does what is due, and returns when the timer is to fire next.
    fn fire(&mut self, context: &mut Context, timer: Timer) -> Time {
        match timer {
            Timer::Worker(id, timer) => self.fire_for_worker(context, id, timer),
            Timer::Stacks => self.stacks.check(context, &self.calls),
            Timer::Middleware => self.calls.check_middleware(context),
            Timer::StalledStreams => {
                stalled_streams::check(context, &mut self.calls, &self.workers)
            }
            // `reconcile` follows. It acts on each of these, or sets it again from the state.
            Timer::Drain
            | Timer::Offers
            | Timer::Isolation
            | Timer::Restart
            | Timer::Spares
            | Timer::Idle
            | Timer::Dormant => Time::NEVER,
        }
    }

    fn fire_for_worker(
        &mut self,
        context: &mut Context,
        id: GenerationId,
        timer: WorkerTimer,
    ) -> Time {
        let worker = &mut self.workers[id];
        if worker.is_paused() {
            return context.after(BREAKPOINT_RECHECK);
        }
        match timer {
            WorkerTimer::Calls => self.check_calls(context, id),
            WorkerTimer::Kill => worker.kill_if_due(context),
            WorkerTimer::Abandon => worker.abandon(context),
            WorkerTimer::Memory => memory::measure(context, &self.calls, worker),
            WorkerTimer::Watchdog => worker.watch_event_loop(context, self.calls.load(id)),
        }
    }

    fn check_calls(&mut self, context: &mut Context, id: GenerationId) -> Time {
        let expired = self.calls.check_deadlines(context, id);
        if expired.grace_ended {
            self.workers.recycle(context, &self.calls, id, Cause::Stuck);
        }
        let worker = &mut self.workers[id];
        for &(call, stage) in &expired.timed_out {
            self.stacks.time_out(context, worker, call, stage);
        }
        if !expired.timed_out.is_empty() {
            worker.ping_unless_pinged(context);
        }
        // A handler that has outlasted its grace puts the event loop under watch.
        let next_look = worker.watch_event_loop(context, self.calls.load(id));
        context.fire_by(Timer::Worker(id, WorkerTimer::Watchdog), next_look);
        expired.look_again_at
    }
}
