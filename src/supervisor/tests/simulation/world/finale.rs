//! The end of a scenario: every worker keeps to one conduct, and everything has to settle.

use std::collections::BTreeMap;

use super::World;
use crate::supervisor::tests::rig::Sent;
use crate::supervisor::tests::simulation::scenario::{Conduct, Deed, Middleware, Terms};
use crate::supervisor::tests::simulation::worker::Phase;
use crate::supervisor::*;
use crate::time::{MachineTime, Span};

/// Far more than the longest honest finale takes.
const MOST_ROUNDS: usize = 50_000;
/// Among healthy workers, some call starts or settles this often. The longest honest wait is that
/// behind unread streams, after an isolation and a grace.
const PROGRESS_BOUND: Span = Span::secs(5);

/// For each running handler that has sent a call of its own: that call.
type Dependencies = BTreeMap<(GenerationId, CallId), Sent>;

impl World {
    pub(super) fn wind_up(&mut self, finale: Conduct) {
        // Middleware that never ends is left to the call's timeout.
        for call in self.in_middleware.keys().copied().collect::<Vec<_>>() {
            let terms = self.observer.terms_of(call);
            if !terms.stubborn || terms.timeout == Span::FOREVER {
                self.supply(call);
            }
        }
        self.run_until(finale, "all calls and tasks had settled", |world| {
            world.observer.unsettled.is_empty() && world.observer.tasks.is_empty()
        });
        self.run_until(Conduct::Behave, "all calls were let go and drains announced", |world| {
            let mut groups = world.supervisor.groups.values();
            groups.all(|it| it.calls().len() == 0 && !it.needs_drain())
        });
        self.observer.check_payloads_are_released();

        self.supervisor.host_gone(self.now);
        self.carry_out();
        self.run_until(finale, "all groups had closed", |world| world.supervisor.is_empty());
        self.observer.check_all_is_closed();
        assert_eq!(self.supervisor.next_deadline(), MachineTime::NEVER);
        assert!(self.supervisor.key_limit.is_empty(), "a permit was kept");
    }

    /// Lets workers act and time pass until `done`. Time stands still while any worker has news.
    fn run_until(&mut self, conduct: Conduct, goal: &str, done: impl Fn(&Self) -> bool) {
        let mut dependencies = Dependencies::new();
        let (mut progress, mut progress_at) = (self.observer.progress, self.now);
        for _ in 0..MOST_ROUNDS {
            if done(self) {
                return;
            }
            for id in self.worker_ids() {
                self.conduct(id, conduct, &mut dependencies);
            }
            self.release_leases(conduct, &mut dependencies);
            let news = self.workers.iter().any(|worker| !worker.written.is_empty());
            self.hear_all();
            if progress != self.observer.progress {
                (progress, progress_at) = (self.observer.progress, self.now);
            } else if !news && !self.workers.iter().any(|worker| worker.has_work_to_take_up()) {
                let next = self.now.max(self.supervisor.next_deadline());
                let healthy = conduct == Conduct::Behave && !self.observer.unsettled.is_empty();
                assert!(!healthy || next - progress_at <= PROGRESS_BOUND, "no call made progress");
                if next < MachineTime::ORIGIN + Span::FOREVER / 8 {
                    self.pass_until(next);
                }
            }
        }
        panic!("stalled before {goal}");
    }

    /// A lease's holder may first wait for a call to the same workers, which the lease may hold up.
    fn release_leases(&mut self, conduct: Conduct, dependencies: &mut Dependencies) {
        for lease in self.observer.unsettled.clone() {
            let Some(worker) = self.observer.worker_of_lease(lease) else { continue };
            let terms = self.observer.terms_of(lease);
            let waits = terms.dependent && conduct == Conduct::Behave && self.is_open(lease.group);
            if waits && !dependencies.contains_key(&(worker, lease.id)) {
                let timeout = Span::millis(500);
                let needed = Terms { is_lease: false, dependent: false, timeout, ..terms };
                dependencies.insert((worker, lease.id), self.send(lease.group, needed));
            }
            let needed = dependencies.get(&(worker, lease.id));
            let unsettled = &self.observer.unsettled;
            if unsettled.contains(&lease) && needed.is_none_or(|call| !unsettled.contains(call)) {
                self.observer.aborted(lease);
                self.command(lease.group, Command::Cancel { call: lease.id, thrown: None });
            }
        }
    }

    fn conduct(&mut self, id: GenerationId, conduct: Conduct, dependencies: &mut Dependencies) {
        let Some(worker) = self.worker(id) else { return };
        worker.blocked = false;
        let loading = worker.phase == Phase::Loading && !worker.killed;
        let running = worker.running_calls();
        let deed = match conduct {
            Conduct::HangLoading if loading => return,
            Conduct::DieLoading if loading => Deed::Die,
            Conduct::DieBeforeStarting if worker.has_unstarted_calls() => Deed::Die,
            Conduct::DieInHandlers if !running.is_empty() => Deed::Die,
            Conduct::Behave => (0..running.len())
                .find(|&index| self.can_return(id, index, running[index], dependencies))
                .map_or(Deed::Proceed, Deed::Return),
            _ if !running.is_empty() => Deed::Return(0),
            _ => Deed::Proceed,
        };
        self.act(id, deed);
    }

    /// Whether a handler, the worker's `index`th, has nothing left to wait for.
    fn can_return(
        &mut self,
        on: GenerationId,
        index: usize,
        id: CallId,
        dependencies: &mut Dependencies,
    ) -> bool {
        let call = Sent { group: self.observer.group_of(on), id };
        let terms = self.observer.terms_of(call);
        if !self.observer.unsettled.contains(&call) {
            return !terms.stubborn || self.config.cancel_grace == Span::FOREVER;
        }
        if let Some(needed) = dependencies.get(&(on, id)) {
            return !self.observer.unsettled.contains(needed);
        }
        // A handler that waits for a call to its own full pool has only itself to blame. So has
        // one that waits for a successor which may not overlap with it.
        let has_room = self.config.max_in_flight == usize::MAX && self.config.overlap;
        let is_open = self.is_open(call.group);
        if !terms.dependent || !is_open || !(has_room || terms.stream) {
            return true;
        }
        if terms.stream {
            self.worker(on).expect("it is alive").yield_all(index);
        }
        let needed = Terms {
            route: Route::Any,
            timeout: if has_room { Span::FOREVER } else { Span::millis(500) },
            stream: false,
            consumer_timeout: Span::FOREVER,
            middleware: Middleware::None,
            dependent: false,
            ..terms
        };
        dependencies.insert((on, id), self.send(call.group, needed));
        self.observer.count("dependent call");
        false
    }
}
