//! Closing a group, at once or after its accepted calls.
//!
//! | The user gave | The calls may take | The workers are killed |
//! | --- | --- | --- |
//! | `shutdownTimeoutMs` | that long | at the same time |
//! | nothing | the default, from the last call that settled | at the same time |
//! | only a `timeoutMs` for `closeOnSignals` | most of that | a little later |

use super::calls::Calls;
use super::clock::Time;
use super::context::Context;
use super::stacks::StackRequests;
use super::timers::Timer;
use super::workers::Workers;
use super::{Cause, CloseMode, DrainLimit, HostDeadlines, Rejection};

#[derive(Default, Clone, Copy)]
pub enum Closing {
    #[default]
    Open,
    Draining(Drain),
    /// Every call is settled, and every process has been told to end.
    Stopping,
}

#[derive(Clone, Copy)]
pub struct Drain {
    mode: CloseMode,
    cause: Cause,
    /// What its own limit counts from. That does not run while the group only waits for others.
    began: Option<Time>,
    /// During the host's shutdown: until when calls may run, and workers live.
    host_deadlines: Option<(Time, Time)>,
}

struct Deadlines {
    limit: DrainLimit,
    for_calls: Time,
    for_workers: Time,
}

impl Closing {
    pub fn has_begun(self) -> bool {
        !matches!(self, Self::Open)
    }

    pub fn is_stopping(self) -> bool {
        matches!(self, Self::Stopping)
    }

    pub fn begin(&mut self, mode: CloseMode, cause: Cause) {
        match self {
            Self::Open => {
                *self = Self::Draining(Drain { mode, cause, began: None, host_deadlines: None })
            }
            Self::Draining(drain) => drain.mode = mode.min(drain.mode),
            Self::Stopping => {}
        }
    }

    /// For a group that has begun to close.
    pub fn heed(&mut self, context: &Context, host: HostDeadlines) {
        if let Self::Draining(drain) = self {
            drain.host_deadlines =
                Some((context.after(host.for_calls), context.after(host.for_workers)));
        }
    }

    pub fn advance(
        &mut self,
        context: &mut Context,
        calls: &mut Calls,
        workers: &mut Workers,
        stacks: &mut StackRequests,
    ) {
        let Self::Draining(drain) = self else { return };
        let has_calls = calls.awaited() > 0;
        if drain.mode == CloseMode::Linger
            && !has_calls
            && let Some((for_calls, _)) = drain.host_deadlines
        {
            // It only waits for the host's other groups.
            drain.began = None;
            if for_calls > context.now() {
                return context.fire_by(Timer::Drain, for_calls);
            }
            drain.mode = CloseMode::Drain;
        }
        let deadlines = drain.deadlines(context, calls);
        let waits = match drain.mode {
            CloseMode::Now => false,
            CloseMode::Drain => has_calls,
            CloseMode::Linger => true,
        };
        if waits && deadlines.for_calls > context.now() {
            return context.fire_by(Timer::Drain, deadlines.for_calls);
        }

        workers.stop_all(context, drain.cause, deadlines.for_workers);
        *self = Self::Stopping;
        let cut_off_by = waits.then_some(deadlines.limit);
        for id in calls.in_order() {
            let started = calls[id].may_have_started();
            let rejection = Rejection::Closed { started, cut_off_by, stack: None };
            match calls[id].running_on() {
                Some(worker) if !calls[id].is_lease() => {
                    if calls.give_up(id, context.now()) {
                        stacks.reject_with_stack(context, &workers[worker], id, rejection);
                    }
                }
                Some(_) | None => calls.reject(context, id, rejection),
            }
        }
    }
}

impl Drain {
    fn deadlines(&mut self, context: &Context, calls: &Calls) -> Deadlines {
        let timeout = context.config.shutdown_timeout;
        let began = *self.began.get_or_insert(context.now());
        let both = |limit, at| Deadlines { limit, for_calls: at, for_workers: at };
        if !context.config.extends_drain {
            return both(DrainLimit::ShutdownTimeout, began + timeout);
        }
        match self.host_deadlines {
            Some((for_calls, for_workers)) => Deadlines {
                limit: DrainLimit::HostShutdown,
                for_calls,
                for_workers: for_workers.min(context.after(timeout)),
            },
            None => both(DrainLimit::NoProgress, began.max(calls.last_settled()) + timeout),
        }
    }
}
