//! Replacing workers with fresh code.

use super::rig::*;

#[test]
fn old_code_serves_until_fresh_code_is_ready_and_finishes_its_calls() {
    let mut rig = Rig::started(json!({}));
    let task = rig.reload();
    let early = rig.run(once());
    rig.ready(2);
    let late = rig.send(once());
    assert_eq!((rig.worker_of(early), rig.worker_of(late)), (Some(1), Some(2)));
    assert_eq!((rig.task(task), rig.stopped(1)), (json!("done"), None));
    rig.finish(early);
    assert_eq!(rig.stopped(1), Some(Cause::Reload));
}

#[test]
fn it_waits_for_idle_old_processes_and_spares_to_go() {
    let mut rig = Rig::started(json!({ "standby": 1 }));
    let task = rig.reload();
    rig.ready(3);
    assert_eq!([rig.stopped(1), rig.stopped(2)], [Some(Cause::Reload); 2]);
    rig.end(1, exit_code(0));
    assert_eq!(rig.task(task), "pending");
    rig.end(2, exit_code(0));
    assert_eq!((rig.task(task), rig.newest()), (json!("done"), 4));
}

#[test]
fn code_that_cannot_start_leaves_the_old_process_serving() {
    let mut rig = Rig::started(json!({ "restart": null }));
    let task = rig.reload();
    rig.exit(2);
    assert_eq!(rig.task(task), json!({ "type": "cannotStart", "crash": 2 }));
    let call = rig.send(once());
    assert_eq!((rig.worker_of(call), rig.newest()), (Some(1), 2));
}

#[test]
fn a_second_reload_is_not_served_by_code_that_was_already_loading() {
    let mut rig = Rig::started(json!({}));
    let tasks = [rig.reload(), rig.reload()];
    rig.ready(2);
    assert_eq!(rig.task(tasks[1]), "pending");
    rig.ready(3);
    rig.end(1, exit_code(0));
    assert_eq!(tasks.map(|task| rig.task(task)), ["done"; 2]);
    assert_eq!(rig.status()["pid"], 3);
}

#[test]
fn a_pool_is_reloaded_one_worker_at_a_time() {
    let mut rig = Rig::started(json!({ "minWorkers": 3, "maxWorkers": 3 }));
    let task = rig.reload();
    for fresh in 4..=6 {
        assert_eq!((rig.newest(), rig.task(task)), (fresh, json!("pending")));
        rig.ready(fresh);
        rig.end(fresh - 3, exit_code(0));
    }
    assert_eq!(rig.task(task), "done");
}

#[test]
fn an_old_spare_that_takes_over_meanwhile_is_reloaded_too() {
    let mut rig = Rig::started(json!({ "minWorkers": 2, "maxWorkers": 2, "standby": 1 }));
    let task = rig.reload();
    rig.ready(4);
    rig.end(1, exit_code(0));
    rig.exit(4);
    assert_eq!(rig.status()["pid"], 3);
    rig.ready(5);
    rig.ready(rig.newest());
    assert_eq!([rig.stopped(2), rig.stopped(3)], [Some(Cause::Reload); 2]);
    rig.end(2, exit_code(0));
    rig.end(3, exit_code(0));
    assert_eq!(rig.task(task), "done");
}

#[test]
fn an_aborted_call_on_the_old_process_does_not_hold_up_the_new_one() {
    let mut rig = Rig::started(json!({ "maxInFlight": 1 }));
    let (aborted, queued) = (rig.send(once()), rig.send(once()));
    rig.abort(aborted);
    rig.reload();
    rig.ready(2);
    assert_eq!(rig.worker_of(queued), Some(2));
}

#[test]
fn a_candidate_takes_no_other_slot_than_the_one_it_was_started_for() {
    let mut rig = Rig::started(json!({ "minWorkers": 2, "maxWorkers": 2 }));
    rig.reload();
    assert_eq!(rig.supervisor.intended_slot(GROUP, 3), Some(0));
    rig.end(1, exit_code(1));
    rig.ready(3);
    assert_eq!(rig.stopped(2), None);
    assert_eq!(rig.stopped(3), Some(Cause::Reload));
    assert_eq!(rig.supervisor.intended_slot(GROUP, rig.newest()), Some(1));
}
