//! Closing a group, at once or after its accepted calls, always by one deadline.

use super::group::{Group, Post};
use super::seats::Seat;
use super::{Cause, Context, Rejection};
use crate::Micros;

pub struct Closing {
    cause: Cause,
    deadline: Micros,
    /// Accepted calls are still being finished.
    draining: bool,
    /// Every process has been told to end.
    stopping: bool,
}

impl Group {
    pub fn close(&mut self, context: &mut Context, drain: bool, cause: Cause) {
        let deadline = context.after(context.config.shutdown_timeout);
        let fresh = Closing { cause, deadline, draining: drain, stopping: false };
        self.closing.get_or_insert(fresh).draining &= drain;
        let closed = Rejection::Closed;
        self.finish_start_tasks(context, Some(&closed));
        self.finish_renewal(context, Some(&closed));
        self.reconcile(context);
    }

    pub fn continue_closing(&mut self, context: &mut Context) {
        let Some(closing) = self.closing.as_mut().filter(|closing| !closing.stopping) else {
            return;
        };
        let (cause, deadline) = (closing.cause, closing.deadline);
        if closing.draining && self.awaited > 0 && deadline > context.now {
            return self.wake_by(deadline);
        }
        closing.stopping = true;
        for id in self.calls_in_order() {
            self.reject(context, id, Rejection::Closed);
        }
        for slot in self.slots.iter_mut().filter(|slot| slot.holder().is_none()) {
            slot.post = Post::Vacant;
        }
        for generation in self.generations.values_mut() {
            generation.stop(context, cause, deadline, &mut self.alarm);
        }
        self.needs_drain = false;
        if !self.is_seated() {
            self.seat = Seat::None;
        }
    }

    pub fn is_stopping(&self) -> bool {
        self.closing.as_ref().is_some_and(|closing| closing.stopping)
    }

    pub fn is_finished(&self) -> bool {
        self.is_stopping() && self.generations.is_empty() && !self.awaits_predecessor
    }
}
