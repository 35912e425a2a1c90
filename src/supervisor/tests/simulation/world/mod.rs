//! Plays a scenario: it stands in for the user, the clock and the engine.

use std::collections::{BTreeMap, BTreeSet};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;

use super::audit::audit;
use super::observer::{Observer, Tally};
use super::scenario::{Deed, KEYS, Middleware, Pick, Scenario, Step, Terms};
use super::worker::{Phase, Worker, picked};
use crate::supervisor::tests::rig::{MOST_TICKS_AT_ONCE, Sent, exit_code};
use crate::supervisor::*;
use crate::time::{MachineTime, Span};
use crate::transport::{Body, InputPart, flags};

mod finale;

/// One of these fills what a worker may hold unstarted. Most of its pages are never touched.
const HUGE_BYTES: usize = 17 << 20;

/// A way to break the supervisor, which the checks must notice.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Fault {
    /// A recycled worker's calls do not count against its slot.
    UncountedRecycling,
    /// New calls wait for as long as a retry runs.
    EndlessIsolation,
}

pub struct World {
    config: Config,
    fault: Option<Fault>,
    in_middleware: BTreeMap<Sent, CallSpec>,
    supervisor: Supervisor,
    observer: Observer,
    now: MachineTime,
    workers: Vec<Worker>,
    ended: Vec<(GroupId, GenerationId)>,
    /// They broke the protocol, so only their end is passed on.
    distrusted: BTreeSet<GenerationId>,
    /// The newest group of each key, and whether the user has closed it.
    keys: [Option<(GroupId, bool)>; KEYS],
    /// Numbers groups, tasks and payloads.
    serial: u32,
}

impl World {
    pub fn play(scenario: &Scenario, fault: Option<Fault>) -> Tally {
        let mut world = Self::new(scenario, fault, false);
        world.run(scenario);
        world.observer.tally
    }

    /// Plays a scenario that fails, and returns the supervisor's trace up to the failure.
    pub fn trace(scenario: &Scenario, fault: Option<Fault>) -> Vec<String> {
        let mut world = Self::new(scenario, fault, true);
        let outcome = catch_unwind(AssertUnwindSafe(|| world.run(scenario)));
        assert!(outcome.is_err(), "the failure did not repeat itself");
        world.supervisor.take_trace()
    }

    fn new(scenario: &Scenario, fault: Option<Fault>, trace: bool) -> Self {
        let mut applied = Config { trace, ..scenario.config.clone() };
        if fault == Some(Fault::EndlessIsolation) {
            applied.isolate_retries = Span::FOREVER;
        }
        Self {
            config: scenario.config.clone(),
            fault,
            in_middleware: BTreeMap::new(),
            supervisor: Supervisor::new(applied),
            observer: Observer::new(scenario.config.clone()),
            now: MachineTime::ORIGIN,
            workers: Vec::new(),
            ended: Vec::new(),
            distrusted: BTreeSet::new(),
            keys: [None; KEYS],
            serial: 0,
        }
    }

    fn run(&mut self, scenario: &Scenario) {
        for step in &scenario.steps {
            self.step(step);
            self.observer.count("steps");
        }
        self.wind_up(scenario.finale);
    }

    fn step(&mut self, step: &Step) {
        match *step {
            Step::Send { key, terms } => {
                let group = self.group_for(key);
                self.send(group, terms);
            }
            Step::Supply(pick) => {
                let call = self.unsettled(pick, |call| self.in_middleware.contains_key(&call));
                call.into_iter().for_each(|call| self.supply(call));
            }
            Step::Abort(pick) => {
                let Some(call) = self.unsettled(pick, |_| true) else { return };
                self.observer.aborted(call);
                self.command(call.group, Command::Cancel { call: call.id, thrown: None });
            }
            Step::SendInLease(pick, terms) => {
                let lease =
                    self.unsettled(pick, |call| self.observer.worker_of_lease(call).is_some());
                let Some(lease) = lease else { return };
                // Its strategy may allow retries. The lease must not.
                let route = Route::Lease(lease.id);
                self.send(lease.group, Terms { route, dependent: false, ..terms });
            }
            Step::HostShutdown(for_calls) => {
                let deadlines = HostDeadlines { for_calls, for_workers: for_calls * 2 };
                for key in 0..KEYS {
                    let Some((group, _)) = self.keys[key] else { continue };
                    self.keys[key] = Some((group, true));
                    self.command(group, Command::HostShutdown(deadlines));
                }
            }
            Step::Credit(pick) => {
                let call = self.unsettled(pick, |call| self.observer.has_delivered_items(call));
                let Some(call) = call else { return };
                self.command(call.group, Command::Credit(call.id, 8));
                self.command(
                    call.group,
                    Command::Consumer { call: call.id, waiting: pick % 2 == 0 },
                );
            }
            Step::GiveInput(pick) => {
                let Some(&mut (call, attempt)) = picked(&mut self.observer.sources, pick) else {
                    return;
                };
                let (to, chunk) = ((call.id, attempt), Body::default());
                self.supervisor.give_input(call.group, to, InputPart::Chunk, chunk, self.now);
                self.carry_out();
            }
            Step::AnswerHostCall(pick) => {
                let Some(index) = pick.checked_rem(self.observer.host_calls.len()) else { return };
                let (group, id, body) = self.observer.host_calls.remove(index);
                self.supervisor.answer_host_call(group, id, false, body, self.now);
                self.carry_out();
            }
            Step::Start { key } => self.ask(key, false, Command::Start),
            Step::Stacks { key } => self.ask(key, false, Command::Stacks),
            Step::Reload { key, slot, kind } => {
                self.ask(key, slot.is_none(), |task| Command::Reload { task, slot, kind });
            }
            Step::Close { key, drain } => {
                let Some((group, _)) = self.keys[key] else { return };
                self.keys[key] = Some((group, true));
                self.command(
                    group,
                    Command::Close(if drain { CloseMode::Drain } else { CloseMode::Now }),
                );
            }
            Step::Worker { who, deed, heard } => {
                let Some(id) = picked(&mut self.workers, who).map(|it| it.id) else { return };
                self.act(id, deed);
                if heard {
                    self.hear(id);
                }
            }
            Step::Bustle => {
                for _ in 0..3 {
                    self.worker_ids().into_iter().for_each(|id| self.act(id, Deed::Proceed));
                    self.hear_all();
                }
            }
            Step::Burst { key, terms } => self.burst(key, terms),
            Step::Late { who, what } => self.replay(who, what),
            Step::Measured { who, resident_bytes } => {
                let Some(worker) = picked(&mut self.workers, who) else { return };
                if !matches!(worker.phase, Phase::Launched | Phase::Dead) {
                    worker.written.push_back(Event::Memory { resident_bytes });
                }
            }
            Step::Pass(span) => self.pass_until(self.now + span),
            Step::ExtendDeadlines(who, span) => {
                let Some(id) = picked(&mut self.workers, who).map(|it| it.id) else { return };
                self.supervisor.note_wait_for_host(self.observer.group_of(id), id, span, self.now);
            }
        }
    }

    fn burst(&mut self, key: usize, terms: Terms) {
        let (route, middleware) = (Route::Any, Middleware::None);
        let plain =
            Terms { route, middleware, priority: 0, input: 0, stream: false, huge: false, ..terms };
        for round in 0..24 {
            let group = self.group_for(key);
            self.send(group, plain);
            for id in self.worker_ids() {
                self.act(id, if round % 2 == 0 { Deed::Return(0) } else { Deed::Proceed });
            }
            // The host reads the last rounds late, so that offers have been claimed meanwhile.
            if round < 21 {
                self.hear_all();
            }
        }
    }

    fn next_serial(&mut self) -> u32 {
        self.serial += 1;
        self.serial
    }

    fn unsettled(&self, pick: Pick, wanted: impl Fn(Sent) -> bool) -> Option<Sent> {
        let mut calls: Vec<_> =
            self.observer.unsettled.iter().copied().filter(|&call| wanted(call)).collect();
        picked(&mut calls, pick).copied()
    }

    /// The key's group, or a new one if that takes no more calls.
    fn group_for(&mut self, key: usize) -> GroupId {
        if let Some((group, false)) = self.keys[key]
            && self.is_open(group)
        {
            return group;
        }
        let group = self.next_serial();
        let predecessor = self.keys[key].replace((group, false)).map(|(earlier, _)| earlier);
        self.observer.opened(group, key);
        self.supervisor.open(group, predecessor, self.now);
        self.carry_out();
        group
    }

    fn send(&mut self, group: GroupId, terms: Terms) -> Sent {
        let mut payload = Body::blank(if terms.huge { HUGE_BYTES } else { 8 });
        payload[..8].copy_from_slice(&u64::from(self.next_serial()).to_le_bytes());
        let payload = Arc::new(payload);
        let spec = CallSpec {
            payload: payload.clone(),
            flags: terms.input | if terms.stream { flags::STREAM } else { 0 },
            type_index: terms.max_attempts as u8,
            route: terms.route,
            priority: terms.priority.into(),
            timeout: terms.timeout,
            consumer_timeout: terms.consumer_timeout,
            max_attempts: terms.max_attempts,
            earlier_attempts: None,
            is_lease: terms.is_lease,
            is_needed: false,
            resend_unstarted: terms.resend_unstarted,
        };
        let unwelcome = self.supervisor.needs_drain(group);
        // As in the host, a call lines up behind any that is in middleware.
        let (id, held) = if terms.is_lease
            || (terms.middleware == Middleware::None && self.in_middleware.is_empty())
        {
            (self.supervisor.submit(group, spec, self.now), None)
        } else {
            let has_parent = terms.middleware == Middleware::Nested || !terms.is_ordinary();
            let parent = has_parent.then_some(self.serial % 2);
            let reservation = Reservation {
                parent,
                type_index: spec.type_index,
                bytes: 8,
                timeout: terms.timeout,
            };
            (self.supervisor.reserve(group, reservation, self.now), Some(spec))
        };
        let call = Sent { group, id: id.expect("the group is open") };
        self.observer.sent(call, terms, &payload, unwelcome, self.now);
        self.in_middleware.extend(held.map(|spec| (call, spec)));
        self.carry_out();
        if terms.middleware == Middleware::None {
            self.supply(call);
        }
        call
    }

    fn supply(&mut self, call: Sent) {
        if let Some(spec) = self.in_middleware.remove(&call) {
            self.supervisor.supply(call.group, call.id, spec, self.now);
            self.carry_out();
        }
    }

    fn ask(&mut self, key: usize, reloads_all: bool, command: impl FnOnce(TaskId) -> Command) {
        let (group, task) = (self.group_for(key), self.next_serial());
        self.observer.tasks.insert(task, reloads_all.then_some(self.observer.newest));
        assert!(self.command(group, command(task)));
    }

    fn command(&mut self, group: GroupId, command: Command) -> bool {
        let accepted = self.supervisor.command(group, command, self.now);
        self.carry_out();
        accepted
    }

    fn is_open(&self, id: GroupId) -> bool {
        self.supervisor.group(id).is_some_and(|group| !group.is_closing())
    }

    fn worker_ids(&self) -> Vec<GenerationId> {
        self.workers.iter().map(|worker| worker.id).collect()
    }

    fn worker(&mut self, id: GenerationId) -> Option<&mut Worker> {
        self.workers.iter_mut().find(|worker| worker.id == id)
    }

    fn act(&mut self, id: GenerationId, deed: Deed) {
        let now = self.now;
        if let Some(call) = self.worker(id).and_then(|worker| worker.act(deed, now)) {
            self.observer.handler_started(id, call, now);
        }
    }

    fn hear_all(&mut self) {
        self.worker_ids().into_iter().for_each(|id| self.hear(id));
    }

    fn hear(&mut self, id: GenerationId) {
        while let Some(event) = self.worker(id).and_then(|worker| worker.written.pop_front()) {
            let group = self.observer.group_of(id);
            if matches!(event, Event::Ended(_)) {
                self.workers.retain(|worker| worker.id != id);
                self.ended.push((group, id));
            } else if self.distrusted.contains(&id) {
                continue;
            }
            let answered = self.observer.hearing(id, &event);
            let may_be_a_lie = matches!(event, Event::Violated(_) | Event::Started { .. });
            if self.supervisor.handle(group, id, event, self.now).is_err() {
                assert!(may_be_a_lie, "an honest worker was accused");
                self.distrusted.insert(id);
                self.observer.count("protocol violation");
            }
            self.carry_out();
            let lost = answered.filter(|call| self.observer.awaits_reply(*call, self.now));
            assert_eq!(lost, None, "a reply was not delivered");
        }
    }

    fn replay(&mut self, who: Pick, what: Pick) {
        let Some(&mut (group, id)) = picked(&mut self.ended, who) else { return };
        let call = self.unsettled(who, |call| call.group == group).map_or(1, |call| call.id);
        let event = match what % 6 {
            0 => Event::Ended(exit_code(1)),
            1 => Event::Disconnected(None),
            2 => Event::Ready { served: String::new() },
            3 => Event::Started { call, at: self.now },
            4 => {
                Event::Finished { call, at: self.now, outcome: Outcome::Returned(Body::default()) }
            }
            _ => Event::Violated("junk".into()),
        };
        let _ = self.supervisor.handle(group, id, event, self.now);
        assert!(self.supervisor.poll_action().is_none(), "a late event had an effect");
    }

    fn carry_out(&mut self) {
        while let Some((group, action)) = self.supervisor.poll_action() {
            self.observer.decided(group, &action, self.now);
            match action {
                Action::Launch(id) => self.workers.push(Worker::new(id)),
                Action::Tell(id, order) => self.worker(id).expect("it is alive").receive(order),
                Action::Kill(id) => self.worker(id).expect("it is alive").killed = true,
                Action::Abandon(_) => {}
                Action::CancelLaunch(id) => {
                    let worker = self.worker(id).expect("it is alive");
                    if worker.phase == Phase::Launched {
                        worker.end(Ending::default());
                    }
                }
                Action::Measure(_) | Action::Record(_) => {}
            }
        }
        self.in_middleware.retain(|call, _| self.observer.unsettled.contains(call));
        if self.fault.is_none() {
            audit(&self.supervisor);
        } else if self.fault == Some(Fault::UncountedRecycling) {
            let groups = self.supervisor.groups.values_mut();
            groups.for_each(|it| it.workers_mut().forget_predecessors());
        }
    }

    /// As the engine does, this reads what the workers have written before each deadline.
    fn pass_until(&mut self, until: MachineTime) {
        let mut ticks_at_once = 0;
        while self.supervisor.next_deadline() <= until {
            let at = self.now.max(self.supervisor.next_deadline());
            ticks_at_once = if at == self.now { ticks_at_once + 1 } else { 1 };
            assert!(ticks_at_once <= MOST_TICKS_AT_ONCE, "the timer spins");
            self.now = at;
            self.hear_all();
            self.supervisor.handle_timeout(at);
            self.carry_out();
        }
        self.now = until;
    }
}
