//! Retiring, restarting, `overlap: false`, and why a process is said to have ended.

use super::rig::*;

fn causes(rig: &Rig) -> Vec<Value> {
    rig.group_records("exit").iter().map(|record| record["cause"].clone()).collect()
}

#[test]
fn a_retired_worker_finishes_what_runs_and_the_rest_moves_on_without_an_attempt() {
    let mut rig = Rig::started(json!({}));
    let running = rig.run(once());
    let [aborted, first, second] = [(); 3].map(|()| rig.send(once()));
    rig.abort(aborted);
    rig.feed(1, Event::Retiring);
    rig.ready(2);
    assert_eq!((rig.handed_to(2), rig.stopped(1)), (vec![first, second], None));
    assert_eq!(rig.assignments(first), [(1, 1), (2, 1)]);
    rig.finish(running);
    rig.end(1, exit_code(0));
    assert_eq!((rig.outcome(running), causes(&rig)), (json!("returned"), vec![json!("retire")]));
    assert_has(&rig.snapshot()["totals"], json!({ "crashes": 0, "restarts": 0, "replaced": 1 }));
}

#[test]
fn a_worker_that_retires_before_any_call_has_broken_the_protocol() {
    assert!(!Rig::started(json!({})).try_feed(1, Event::Retiring));
}

#[test]
fn a_call_after_a_restart_waits_for_the_new_process_unless_that_cannot_start() {
    for (starts, server) in [(true, 2), (false, 1)] {
        let mut rig = Rig::started(json!({}));
        rig.restart(None);
        let call = rig.send(once());
        assert_eq!(rig.worker_of(call), None);
        if starts {
            rig.ready(2)
        } else {
            rig.exit(2)
        }
        assert_eq!(rig.worker_of(call), Some(server));
    }
}

#[test]
fn a_call_after_a_reload_does_not_wait() {
    let mut rig = Rig::started(json!({}));
    rig.restart(None);
    rig.exit(2);
    rig.reload();
    let call = rig.send(once());
    assert_eq!(rig.worker_of(call), Some(1));
}

#[test]
fn without_overlap_a_successor_starts_only_after_the_exit() {
    type Replace = fn(&mut Rig);
    let replacements: [(&str, Replace); 4] = [
        ("reload", |rig| assert_eq!(rig.reload(), 2)),
        ("reload", |rig| assert_eq!(rig.restart(None), 2)),
        ("retire", |rig| rig.feed(1, Event::Retiring)),
        ("recycle", |rig| rig.feed(1, Event::Memory { resident_bytes: 200 })),
    ];
    for (cause, replace) in replacements {
        let mut rig = Rig::started(json!({ "overlap": false, "recycleMemoryBytes": 100 }));
        let running = rig.run(once());
        replace(&mut rig);
        let waiting = rig.send(once());
        rig.finish(running);
        assert_eq!((rig.newest(), rig.state()), (1, json!("starting")), "{cause}");
        rig.end(1, exit_code(0));
        rig.ready(2);
        assert_eq!((rig.worker_of(waiting), causes(&rig)), (Some(2), vec![json!(cause)]));
    }
}

#[test]
fn without_overlap_a_pool_reloads_one_worker_at_a_time_and_stops_at_a_failure() {
    let mut rig = Rig::started(json!({ "overlap": false, "minWorkers": 3, "maxWorkers": 3 }));
    let task = rig.reload();
    rig.end(1, exit_code(0));
    assert_eq!(rig.stopped(2), None);
    rig.ready(4);
    rig.end(2, exit_code(0));
    rig.exit(5);
    assert_eq!((&rig.task(task)["type"], rig.stopped(3)), (&json!("cannotStart"), None));
}

#[test]
fn only_a_process_with_a_successor_counts_as_replaced() {
    let mut rig = Rig::started(json!({ "maxWorkers": 2, "maxInFlight": 1, "idleTimeout": 100 }));
    let calls = [rig.run(once()), rig.send(once())];
    rig.ready(2);
    rig.finish(calls[0]);
    rig.complete(calls[1]);
    rig.pass(100);
    rig.end(2, exit_code(0));
    rig.exit(1);
    rig.ready(3);
    assert_eq!(rig.snapshot()["totals"]["replaced"], 0);
    rig.close(false);
    rig.end(3, exit_code(0));
    assert_eq!(causes(&rig), ["idle", "crash", "close"]);
}
