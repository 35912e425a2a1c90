//! The host guard, in a model of a cgroup.

use crate::supervisor::{Haste, HostGuard, Room};
use crate::time::{MachineTime, Span};

const MIB: u64 = 1 << 20;
const LIMIT: u64 = 1000 * MIB;
/// The index of the host among the processes. The others are workers, with their index as their pid.
const HOST: usize = 0;

struct Cgroup {
    guard: HostGuard,
    now: MachineTime,
    next_look: MachineTime,
    is_busy: bool,
    sizes: Vec<u64>,
    kills: Vec<(u32, Haste)>,
    looks: usize,
    censuses: usize,
}

impl Cgroup {
    fn of(mebibytes: &[u64]) -> Self {
        Self {
            guard: HostGuard::default(),
            now: MachineTime::ORIGIN,
            next_look: MachineTime::ORIGIN,
            is_busy: true,
            sizes: mebibytes.iter().map(|size| size * MIB).collect(),
            kills: Vec::new(),
            looks: 0,
            censuses: 0,
        }
    }

    #[track_caller]
    fn free(&self) -> u64 {
        LIMIT.checked_sub(self.sizes.iter().sum()).expect("the kernel killed the group")
    }

    /// Each of these processes changes by so many MiB a second.
    fn run(&mut self, milliseconds: u64, rates: &[(usize, i64)]) {
        for _ in 0..milliseconds {
            if self.is_busy {
                self.guard.note_work(self.now);
            }
            if self.next_look <= self.now {
                self.look();
            }
            for &(process, rate) in rates {
                let size = &mut self.sizes[process];
                *size = size.saturating_add_signed(rate * MIB as i64 / 1000);
            }
            self.now += Span::millis(1);
        }
    }

    fn run_until_kills(&mut self, count: usize, rates: &[(usize, i64)]) {
        while self.kills.len() < count {
            self.run(1, rates);
        }
    }

    fn look(&mut self) {
        self.looks += 1;
        let room = Room { limit: LIMIT, free: self.free() };
        let measure = || {
            self.censuses += 1;
            (0..).zip(self.sizes.iter().copied()).skip(1).filter(|&(_, size)| size > 0).collect()
        };
        self.kills.extend(self.guard.look(self.now, room, measure));
        self.next_look = self.now + self.guard.pause(self.now);
    }
}

#[test]
fn the_growing_worker_is_picked_late_but_in_time_at_any_speed() {
    for rate in [1, 30, 500, 2000, 4000] {
        let mut group = Cgroup::of(&[100, 500, 20, 50]);
        group.run_until_kills(1, &[(2, rate)]);
        assert_eq!(group.kills, [(2, Haste::AfterStack)], "not the largest, at {rate} MiB/s");
        let per_millisecond = rate as u64 * MIB / 1000;
        assert!(group.free() > 20 * per_millisecond, "no time for a stack at {rate} MiB/s");
        assert!(group.free() < 13 * MIB + 40 * per_millisecond, "too early at {rate} MiB/s");
    }
}

#[test]
fn a_worker_that_has_stopped_growing_is_not_blamed_for_the_next() {
    let mut group = Cgroup::of(&[100, 50, 50]);
    group.run(7700, &[(1, 100)]);
    group.run_until_kills(1, &[(2, 5)]);
    assert_eq!(group.kills, [(2, Haste::AfterStack)]);
}

#[test]
fn a_kill_stops_waiting_for_the_stack_before_memory_runs_out() {
    for rate in [30, 500, 2000] {
        let mut group = Cgroup::of(&[100, 50]);
        group.run_until_kills(2, &[(1, rate)]);
        assert_eq!(group.kills, [(1, Haste::AfterStack), (1, Haste::AtOnce)]);
        assert!(group.free() > 0);
    }
}

#[test]
fn of_two_growing_workers_the_slower_lives_until_it_fills_the_group_itself() {
    let mut group = Cgroup::of(&[100, 50, 50]);
    group.run_until_kills(1, &[(1, 100), (2, 200)]);
    group.run(10, &[(1, 100), (2, 200)]);
    group.sizes[2] = 0;
    group.run(1000, &[(1, 100)]);
    assert_eq!(group.kills, [(2, Haste::AfterStack)]);
    group.run_until_kills(2, &[(1, 100)]);
    assert_eq!(group.kills[1], (1, Haste::AfterStack));
}

#[test]
fn a_group_that_stays_level_near_its_limit_loses_nobody() {
    let mut group = Cgroup::of(&[100, 50, 50]);
    group.run(7750, &[(1, 100)]);
    for _ in 0..100 {
        group.run(10, &[(2, 500)]);
        group.run(10, &[(2, -500)]);
    }
    // The host takes it into the reserve, where the workers only waver.
    group.run(2000, &[(HOST, 10)]);
    for _ in 0..100 {
        group.run(10, &[(2, 150)]);
        group.run(10, &[(2, -150)]);
    }
    assert!(group.free() < 6 * MIB);
    assert_eq!(group.kills, []);
}

#[test]
fn no_worker_is_killed_for_the_growth_of_the_host() {
    let mut group = Cgroup::of(&[100, 500]);
    group.run(3900, &[(HOST, 100), (1, 2)]);
    assert!(group.free() < 3 * MIB);
    assert_eq!(group.kills, []);
}

#[test]
fn at_rest_it_looks_seldom_and_measures_no_worker_but_still_sees_growth() {
    let mut group = Cgroup { is_busy: false, ..Cgroup::of(&[100, 800, 50]) };
    group.run(60_000, &[]);
    assert_eq!((group.looks, group.censuses), (60, 1));
    group.run_until_kills(1, &[(2, 35)]);
    assert_eq!(group.kills, [(2, Haste::AfterStack)]);
}
