//! Pings a worker's event loop, and kills the worker if that stays silent.
//!
//! It does so under `unresponsiveAfterMs`, and for any worker whose abandoned handler has outlasted
//! its grace.

use super::{Generation, Life};
use crate::supervisor::ToWorker;
use crate::supervisor::calls::Load;
use crate::supervisor::clock::Time;
use crate::supervisor::context::Context;
use crate::supervisor::delay::{Allowance, Delay};
use crate::supervisor::timers::{Timer, WorkerTimer};
use crate::supervisor::workers::KillReason;
use crate::time::Span;

/// Silence is counted from a ping, so a blocked worker is killed up to a quarter of its limit late.
const PINGS_PER_LIMIT: u64 = 4;
/// However short the grace, an event loop gets this long to answer. A healthy one on a busy machine
/// can wait tens of milliseconds for a core.
const SHORTEST_SILENCE: Span = Span::millis(100);
/// The engine's timer is no finer than this.
const SHORTEST_PING_GAP: Span = Span::millis(1);

#[derive(Default)]
pub(super) struct Watchdog {
    last_sign_of_life: Time,
    unanswered: Option<Ping>,
}

/// The oldest ping that has not been answered.
struct Ping {
    sent_at: Time,
    allowance: Allowance,
}

impl Watchdog {
    pub fn awaits_answer(&self) -> bool {
        self.unanswered.is_some()
    }

    pub fn extend_deadline(&mut self, delay: Delay, now: Time) {
        if let Some(ping) = &mut self.unanswered {
            ping.sent_at = now.min(ping.sent_at + ping.allowance.extend(delay));
        }
    }
}

impl Generation {
    pub(super) fn begin_watching(&mut self, context: &mut Context) {
        self.note_life(context.now());
        let next_look = self.watch_event_loop(context, &Load::default());
        context.fire_by(Timer::Worker(self.id, WorkerTimer::Watchdog), next_look);
    }

    pub fn note_life(&mut self, now: Time) {
        self.watchdog = Watchdog { last_sign_of_life: now, unanswered: None };
    }

    /// The answer comes from its event loop, after every earlier call has started.
    pub fn ping(&mut self, context: &mut Context) {
        let ping = Ping { sent_at: context.now(), allowance: Allowance::default() };
        self.watchdog.unanswered.get_or_insert(ping);
        context.tell(self.id, ToWorker::Ping);
    }

    pub fn ping_unless_pinged(&mut self, context: &mut Context) {
        if !self.watchdog.awaits_answer() {
            self.ping(context);
        }
    }

    /// Pings it, and kills it if it has been silent for too long. Returns when to look again.
    pub fn watch_event_loop(&mut self, context: &mut Context, load: &Load) -> Time {
        let Some((silence, reason)) = self.allowed_silence(context, load) else {
            return Time::NEVER;
        };
        let now = context.now();
        let interval = (silence / PINGS_PER_LIMIT).max(SHORTEST_PING_GAP);
        if self.watchdog.last_sign_of_life + interval <= now {
            self.ping_unless_pinged(context);
        }
        let limit = match &self.watchdog.unanswered {
            Some(ping) => ping.sent_at + silence,
            None => Time::NEVER,
        };
        if limit <= now {
            self.kill(context, Some(reason));
            return Time::NEVER;
        }
        limit.min(now + interval)
    }

    /// How long it may leave a ping unanswered, and what it is then killed for.
    fn allowed_silence(&self, context: &Context, load: &Load) -> Option<(Span, KillReason)> {
        let config = &context.config;
        let when_stuck = config.cancel_grace.max(SHORTEST_SILENCE).min(config.unresponsive_after);
        let (silence, reason) = match self.life {
            Life::Ready if load.is_stuck() => (when_stuck, KillReason::Stuck),
            Life::Ready => (config.unresponsive_after, KillReason::Unresponsive),
            // Once it has answered the order to stop, it is running its shutdown hooks.
            Life::Stopping(_) if load.is_stuck() && self.watchdog.awaits_answer() => {
                (when_stuck, KillReason::Stuck)
            }
            Life::Launching | Life::Loading | Life::Failing | Life::Stopping(_) => return None,
        };
        (silence != Span::FOREVER && !self.killed).then_some((silence, reason))
    }
}
