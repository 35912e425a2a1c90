//! Closing a group, at once or after its accepted calls.
//!
//! One deadline, set by the first close, covers both the draining and the stopping.

use super::calls::Calls;
use super::clock::Time;
use super::context::Context;
use super::stacks::StackRequests;
use super::timers::Timer;
use super::workers::Workers;
use super::{Cause, CloseMode, Rejection};

#[derive(Default, Clone, Copy)]
pub enum Closing {
    #[default]
    Open,
    Draining {
        mode: CloseMode,
        cause: Cause,
        deadline: Time,
    },
    /// Every call is settled, and every process has been told to end.
    Stopping,
}

impl Closing {
    pub fn has_begun(self) -> bool {
        !matches!(self, Self::Open)
    }

    pub fn is_stopping(self) -> bool {
        matches!(self, Self::Stopping)
    }

    pub fn begin(&mut self, context: &Context, wanted: CloseMode, cause: Cause) {
        match self {
            Self::Open => {
                let deadline = context.after(context.config.shutdown_timeout);
                *self = Self::Draining { mode: wanted, cause, deadline };
            }
            Self::Draining { mode, .. } => *mode = wanted.min(*mode),
            Self::Stopping => {}
        }
    }

    pub fn advance(
        &mut self,
        context: &mut Context,
        calls: &mut Calls,
        workers: &mut Workers,
        stacks: &mut StackRequests,
    ) {
        let Self::Draining { mode, cause, deadline } = *self else { return };
        let waits = match mode {
            CloseMode::Now => false,
            CloseMode::Drain => calls.awaited() > 0,
            CloseMode::Linger => true,
        };
        if waits && deadline > context.now() {
            return context.fire_by(Timer::Drain, deadline);
        }
        *self = Self::Stopping;
        workers.stop_all(context, cause, deadline);
        for id in calls.in_order() {
            let rejection =
                Rejection::Closed { started: calls[id].may_have_started(), stack: None };
            match calls[id].running_on() {
                Some(worker) => {
                    if calls.give_up(id, context.now()) {
                        stacks.reject_with_stack(context, &workers[worker], id, rejection);
                    }
                }
                None => calls.reject(context, id, rejection),
            }
        }
    }
}
