//! How long a drain may take, and which limit cuts a call off.

use super::rig::*;

fn host_shutdown(rig: &mut Rig) {
    let deadlines = HostDeadlines { for_calls: Span::secs(25), for_workers: Span::secs(27) };
    rig.command(GROUP, Command::HostShutdown(deadlines));
}

#[track_caller]
fn assert_cut_off_in(rig: &mut Rig, milliseconds: u64, call: Sent, limit: &str) {
    rig.pass(milliseconds - 1);
    assert_eq!(rig.outcome(call), "pending");
    rig.pass(1);
    assert_has(&rig.outcome(call), json!({ "type": "closed", "cutOffBy": limit }));
}

#[test]
fn by_default_a_drain_counts_from_the_last_call_that_settled() {
    let mut rig = Rig::started(json!({ "extendsDrain": true }));
    let [returned, aborted, endless] = [(); 3].map(|()| rig.run(once()));
    rig.close(true);
    rig.pass(9000);
    rig.finish(returned);
    rig.pass(9000);
    rig.abort(aborted);
    rig.feed(
        1,
        Event::Finished {
            call: aborted.id,
            at: rig.now,
            outcome: Outcome::Threw(Default::default()),
        },
    );
    assert_cut_off_in(&mut rig, 10_000, endless, "noProgress");
}

#[test]
fn a_given_timeout_covers_the_whole_drain_also_in_a_hosts_shutdown() {
    for begin in [|rig: &mut Rig| rig.close(true), host_shutdown] {
        let mut rig = Rig::started(json!({}));
        let [returned, endless] = [(); 2].map(|()| rig.run(once()));
        begin(&mut rig);
        rig.pass(9000);
        rig.finish(returned);
        assert_cut_off_in(&mut rig, 1000, endless, "shutdownTimeout");
    }
}

#[test]
fn a_hosts_shutdown_gives_calls_its_time_and_then_workers_time_for_their_hooks() {
    let mut rig = Rig::started(json!({ "extendsDrain": true }));
    let endless = rig.run(once());
    host_shutdown(&mut rig);
    assert_cut_off_in(&mut rig, 25_000, endless, "hostShutdown");
    rig.pass(1999);
    assert_eq!((rig.stopped(1), rig.killed.len()), (Some(Cause::Close), 0));
    rig.pass(1);
    assert_eq!(rig.killed, [1]);
}

#[test]
fn an_idle_group_waits_for_the_others_without_using_up_its_own_time() {
    let mut rig = Rig::started(json!({}));
    host_shutdown(&mut rig);
    rig.pass(20_000);
    assert_eq!(rig.stopped(1), None);
    rig.close(true);
    rig.pass(9999);
    assert_eq!((rig.stopped(1), rig.killed.len()), (Some(Cause::Close), 0));
}

#[test]
fn a_close_without_a_drain_cuts_nothing_off() {
    let mut rig = Rig::started(json!({}));
    let call = rig.run(once());
    rig.close(false);
    assert_has(&rig.outcome(call), json!({ "type": "closed", "cutOffBy": null }));
}
