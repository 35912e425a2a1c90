//! Calls from a worker to its host.

use super::rig::*;
use crate::transport::Body;

fn call(rig: &mut Rig, generation: GenerationId, number: u32) -> bool {
    rig.try_feed(generation, Event::HostCall { number, body: Body::default() })
}

fn answer(rig: &mut Rig, id: HostCallId) {
    answer_with(rig, id, 0);
}

/// Returns the worker if it is behind afterwards.
fn answer_with(rig: &mut Rig, id: HostCallId, bytes: usize) -> Option<GenerationId> {
    let behind = rig.supervisor.answer_host_call(GROUP, id, false, vec![0; bytes].into(), rig.now);
    rig.collect();
    behind
}

fn answers(rig: &Rig, generation: GenerationId) -> usize {
    rig.frames_to(generation).filter(|it| matches!(it, ToWorker::HostAnswer { .. })).count()
}

#[test]
fn an_answer_reaches_its_own_worker_once_or_nobody() {
    let mut rig = Rig::started(json!({}));
    assert!(call(&mut rig, 1, 7));
    rig.exit(1);
    rig.pass(500);
    assert!(call(&mut rig, 2, 7), "a worker may call while it loads");
    for id in rig.host_calls.repeat(2) {
        answer(&mut rig, id);
    }
    assert_eq!((answers(&rig, 1), answers(&rig, 2)), (0, 1));
}

#[test]
fn a_worker_that_passes_the_limit_is_killed() {
    let mut rig = Rig::started(json!({}));
    assert!((0..MOST_HOST_CALLS).all(|number| call(&mut rig, 1, number)));
    answer(&mut rig, 1);
    assert!(call(&mut rig, 1, 0));
    assert!(!call(&mut rig, 1, 0));
    assert_eq!(rig.killed, [1]);
}

#[test]
fn a_worker_is_behind_from_16_mib_of_unread_answers_until_it_has_read_some() {
    let mut rig = Rig::started(json!({}));
    assert!(call(&mut rig, 1, 1) && call(&mut rig, 1, 2));
    assert_eq!(answer_with(&mut rig, 1, (16 << 20) - 1), None);
    assert_eq!(answer_with(&mut rig, 2, 2), Some(1));
    rig.feed(1, Event::AnswersRead { bytes: 1 });
    assert!(rig.group_records("answersRead").is_empty());
    rig.feed(1, Event::AnswersRead { bytes: 1 });
    rig.feed(1, Event::AnswersRead { bytes: (16 << 20) - 1 });
    assert_eq!(
        rig.group_records("answersRead"),
        [&json!({ "type": "answersRead", "generation": 1 })]
    );
    assert!(!rig.try_feed(1, Event::AnswersRead { bytes: 1 }), "it has read more than it got");
}

#[test]
fn the_calls_of_a_worker_that_dies_while_it_is_behind_are_let_go() {
    let mut rig = Rig::started(json!({}));
    assert!(call(&mut rig, 1, 1));
    assert_eq!(answer_with(&mut rig, 1, 16 << 20), Some(1));
    rig.exit(1);
    assert_eq!(rig.group_records("answersRead").len(), 1);
}
