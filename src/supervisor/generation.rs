//! One process or thread, from launch to exit.

use rustc_hash::FxHashSet;

use super::call::Call;
use super::diagnosis::{Evidence, Verdict};
use super::{Action, CallId, Cause, Config, Context, GenerationId, Order};
use crate::{Micros, NEVER};

/// A worker holds at most this much, plus one call, that it has not started. The rest waits in the
/// host, where it survives a crash and does not count as the worker's memory.
const UNSTARTED_BYTES: usize = 16 << 20;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Role {
    /// It fills this slot.
    Slot(usize),
    Spare,
    /// Fresh code that takes over a slot once it is ready.
    Candidate,
    /// It takes no more calls, and is stopped when it has finished those it has.
    Retired {
        slot: Option<usize>,
        cause: Cause,
    },
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Life {
    Launching,
    Loading,
    Ready,
    /// It is ending by its own decision or has lost its socket. Its exit is a crash.
    Failing,
    /// The host asked it to end.
    Stopping(Cause),
}

pub struct Generation {
    pub id: GenerationId,
    pub role: Role,
    pub life: Life,
    pub pid: Option<u32>,
    pub spawned: bool,
    pub was_ready: bool,
    pub killed: bool,
    /// How many renewals had been asked for at its launch.
    pub epoch: u64,
    /// When it is killed, if it is still loading, failing or stopping by then.
    pub kill_at: Micros,
    pub evidence: Evidence,

    pub aboard: FxHashSet<CallId>,
    pub unstarted: usize,
    pub unstarted_bytes: usize,
    pub abandoned: usize,
    pub reserved_for: Option<CallId>,
    pub handed_total: usize,
    pub started_any: bool,
    /// An abandoned call outlasted its grace.
    pub overdue: bool,

    /// No deadline of this generation comes sooner. It may be early, which costs one idle check.
    pub check_at: Micros,
    /// The same for its calls, which take longer to look through.
    pub check_calls_at: Micros,
    pub last_finished: Micros,
    pub last_sign_of_life: Micros,
    /// When the oldest unanswered ping was sent.
    pub pinged_at: Option<Micros>,
    pub measure_at: Micros,
}

impl Generation {
    pub fn launch(context: &mut Context, role: Role, epoch: u64) -> Self {
        context.last_generation += 1;
        let id = context.last_generation;
        context.act(Action::Launch(id));
        Self {
            id,
            role,
            life: Life::Launching,
            pid: None,
            spawned: false,
            was_ready: false,
            killed: false,
            epoch,
            kill_at: NEVER,
            evidence: Evidence::default(),
            aboard: FxHashSet::default(),
            unstarted: 0,
            unstarted_bytes: 0,
            abandoned: 0,
            reserved_for: None,
            handed_total: 0,
            started_any: false,
            overdue: false,
            check_at: NEVER,
            check_calls_at: NEVER,
            last_finished: context.now,
            last_sign_of_life: context.now,
            pinged_at: None,
            measure_at: NEVER,
        }
    }

    pub fn slot(&self) -> Option<usize> {
        match self.role {
            Role::Slot(slot) => Some(slot),
            Role::Retired { slot, .. } => slot,
            Role::Spare | Role::Candidate => None,
        }
    }

    /// The slot whose crash history its successes and crashes go into. A recycled generation
    /// counts, since it is retired as soon as it is handed its last call.
    pub fn answers_to(&self) -> Option<usize> {
        match self.role {
            Role::Slot(slot) => Some(slot),
            Role::Retired { slot, cause: Cause::Recycle } => slot,
            _ => None,
        }
    }

    pub fn is_ready(&self) -> bool {
        self.life == Life::Ready && !self.killed
    }

    pub fn is_starting(&self) -> bool {
        matches!(self.life, Life::Launching | Life::Loading) && !self.killed
    }

    pub fn has_room(&self, config: &Config) -> bool {
        self.is_ready()
            && self.aboard.len() < config.max_in_flight
            && self.unstarted_bytes < UNSTARTED_BYTES
            && self.reserved_for.is_none()
    }

    /// Calls aboard whose result the user still awaits.
    pub fn awaited(&self) -> usize {
        self.aboard.len() - self.abandoned
    }

    /// False if no call that the user awaits has yet to start here.
    pub fn may_owe_a_start(&self) -> bool {
        self.unstarted > 0 && self.awaited() > 0
    }

    pub fn is_running_handlers(&self) -> bool {
        self.aboard.len() > self.unstarted
    }

    pub fn take_aboard(&mut self, id: CallId, call: &Call) {
        self.aboard.insert(id);
        self.unstarted += 1;
        self.unstarted_bytes += call.wire_bytes();
        self.handed_total += 1;
        if call.must_run_alone() {
            self.reserved_for = Some(id);
        }
    }

    /// The call has started, or never will.
    pub fn stop_waiting_for(&mut self, call: &Call) {
        self.unstarted -= 1;
        self.unstarted_bytes -= call.wire_bytes();
    }

    pub fn note_life(&mut self, now: Micros) {
        self.last_sign_of_life = now;
        self.pinged_at = None;
    }

    pub fn ping(&mut self, context: &mut Context) {
        self.pinged_at.get_or_insert(context.now);
        context.tell(self.id, Order::Ping);
    }

    pub fn check_by(&mut self, at: Micros, alarm: &mut Micros) {
        self.check_at = self.check_at.min(at);
        *alarm = at.min(*alarm);
    }

    pub fn check_calls_by(&mut self, at: Micros, alarm: &mut Micros) {
        self.check_calls_at = self.check_calls_at.min(at);
        self.check_by(at, alarm);
    }

    pub fn kill_by(&mut self, at: Micros, alarm: &mut Micros) {
        self.kill_at = self.kill_at.min(at);
        self.check_by(at, alarm);
    }

    /// Asks it to end, and kills it at `deadline`.
    pub fn stop(
        &mut self,
        context: &mut Context,
        cause: Cause,
        deadline: Micros,
        alarm: &mut Micros,
    ) {
        self.kill_by(deadline, alarm);
        if !matches!(self.life, Life::Stopping(_)) {
            self.life = Life::Stopping(cause);
            if self.spawned {
                context.tell(self.id, Order::Shutdown { cause, deadline: self.kill_at });
            }
        }
    }

    pub fn kill(&mut self, context: &mut Context, verdict: Option<Verdict>) {
        if !self.killed {
            self.killed = true;
            self.evidence.verdict = verdict;
            context.act(Action::Kill(self.id));
        }
    }
}
