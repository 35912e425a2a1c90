//! Everything that happens because time passed: timeouts, graces, the watchdog, memory checks.
//!
//! No timer is kept per call. A generation remembers a time before which nothing can be due, and
//! looks through its calls only then.

use super::call::Place;
use super::diagnosis::Verdict;
use super::generation::{Life, Role};
use super::group::Group;
use super::{Action, Cause, Context, GenerationId, Rejection};
use crate::{Micros, NEVER};

pub const MEASURE_EVERY: Micros = 20_000;
/// However short the grace, an event loop gets this long to show that it is alive.
const SHORTEST_SILENCE: Micros = 100_000;
/// How often a call that waits behind running handlers is looked at, at most.
const WAITING_RECHECK: Micros = 10_000;
const SHORTEST_CHECK_GAP: Micros = 1_000;

impl Group {
    pub fn handle_timeout(&mut self, context: &mut Context) {
        self.alarm = NEVER;
        let mut ids: Vec<_> = self.generations.keys().copied().collect();
        ids.sort_unstable();
        for id in ids {
            if self.generations[&id].check_calls_at <= context.now {
                self.check_calls(context, id);
            }
            if self.generations[&id].check_at <= context.now {
                self.check_generation(context, id);
            }
            self.wake_by(self.generations[&id].check_at);
        }
        self.reconcile(context);
    }

    fn check_calls(&mut self, context: &mut Context, id: GenerationId) {
        let now = context.now;
        let generation = &self.generations[&id];
        let mut next = NEVER;
        let mut expired = Vec::new();
        let mut overdue = false;
        for call_id in &generation.aboard {
            let call = &self.calls[call_id];
            let Place::Aboard(trip) = &call.place else { continue };
            let timeout = call.request.timeout;
            let due = match trip.grace_ends {
                Some(at) => at,
                None if trip.paused_at.is_some() => NEVER,
                None if trip.started => trip.clock_from.saturating_add(timeout),
                // Waiting behind other calls is queue time. Waiting behind nothing is not.
                None if generation.is_running_handlers() => {
                    now.saturating_add(timeout.max(WAITING_RECHECK))
                }
                None => trip.clock_from.max(generation.last_finished).saturating_add(timeout),
            };
            if due > now {
                next = next.min(due);
            } else if trip.grace_ends.is_some() {
                overdue = true;
            } else {
                expired.push((call.ticket, *call_id, !call.abandoned, call.attempts > 0));
            }
        }
        // A microsecond per call keeps the looking to a small share of a core, however many there are.
        let earliest = now + SHORTEST_CHECK_GAP.max(generation.aboard.len() as Micros);
        let Some(generation) = self.generations.get_mut(&id) else { return };
        generation.check_calls_at = next.max(earliest);
        generation.overdue |= overdue;
        let role = generation.role;
        expired.sort_unstable();
        for (_, call, awaited, started) in expired {
            self.totals.timed_out += u64::from(awaited);
            self.reject(context, call, Rejection::TimedOut { started });
            self.recall(context, call, true);
        }
        if overdue
            && let Role::Slot(slot) = role
            && self.generations[&id].is_ready()
        {
            self.replace(context, slot, Cause::Recycle);
        }
    }

    fn check_generation(&mut self, context: &mut Context, id: GenerationId) {
        let Some(generation) = self.generations.get_mut(&id) else { return };
        let now = context.now;
        if generation.kill_at <= now {
            let verdict = match generation.life {
                Life::Loading => Some(Verdict::StartTimeout),
                Life::Failing if generation.evidence.disconnection.is_some() => {
                    Some(Verdict::Disconnected)
                }
                _ => None,
            };
            generation.kill(context, verdict);
        }
        if generation.measure_at <= now {
            context.act(Action::Measure(id));
            let busy = !generation.aboard.is_empty() && !generation.killed;
            generation.measure_at = if busy { now + MEASURE_EVERY } else { NEVER };
        }

        let config = &context.config;
        let (silence, verdict) = match generation.life {
            // A loop that once answered the stop order is running its shutdown hooks.
            Life::Stopping(_) if generation.pinged_at.is_none() => (NEVER, Verdict::Stuck),
            Life::Ready | Life::Stopping(_) if generation.overdue && generation.abandoned > 0 => {
                let grace = config.cancel_grace.max(SHORTEST_SILENCE);
                (grace.min(config.unresponsive_after), Verdict::Stuck)
            }
            Life::Ready => (config.unresponsive_after, Verdict::Unresponsive),
            _ => (NEVER, Verdict::Unresponsive),
        };
        let mut watch_at = NEVER;
        if silence != NEVER && !generation.killed {
            let interval = (silence / 4).max(SHORTEST_CHECK_GAP);
            if generation.pinged_at.is_none() && generation.last_sign_of_life + interval <= now {
                generation.ping(context);
            }
            let limit = generation.pinged_at.map_or(NEVER, |at| at.saturating_add(silence));
            if limit <= now {
                generation.kill(context, Some(verdict));
            }
            watch_at = limit.min(now + interval);
        }

        let own = if generation.killed { NEVER } else { generation.kill_at.min(watch_at) };
        generation.check_at = own.min(generation.measure_at).min(generation.check_calls_at);
    }

    pub fn judge_memory(&mut self, context: &mut Context, id: GenerationId, resident_bytes: u64) {
        let Some(generation) = self.generations.get_mut(&id) else { return };
        let exceeds = |limit: Option<f64>| limit.is_some_and(|limit| resident_bytes as f64 > limit);
        if exceeds(context.config.max_memory_bytes) {
            generation.kill(context, Some(Verdict::MemoryLimit));
        } else if exceeds(context.config.recycle_memory_bytes)
            && generation.is_ready()
            && let Role::Slot(slot) = generation.role
        {
            self.replace(context, slot, Cause::Recycle);
        }
    }

    pub fn excuse(&mut self, span: Micros, now: Micros) {
        let postpone = |at: Micros| at.saturating_add(span).min(now);
        for generation in self.generations.values_mut() {
            generation.pinged_at = generation.pinged_at.map(postpone);
            if generation.life == Life::Loading {
                generation.kill_at = generation.kill_at.saturating_add(span);
            }
        }
        for trip in self.calls.values_mut().filter_map(|call| call.trip()) {
            trip.clock_from = postpone(trip.clock_from);
            trip.grace_ends = trip.grace_ends.map(|at| at.saturating_add(span));
        }
    }
}
