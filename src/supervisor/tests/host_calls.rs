//! Calls from a worker to its host.

use super::rig::*;
use crate::transport::Body;

fn call(rig: &mut Rig, generation: GenerationId, number: u32) -> bool {
    rig.try_feed(generation, Event::HostCall { number, body: Body::default() })
}

fn answer(rig: &mut Rig, id: HostCallId) {
    rig.command(GROUP, Command::AnswerHostCall { id, threw: false, body: Body::default() });
}

fn answers(rig: &Rig, generation: GenerationId) -> usize {
    rig.instructions_to(generation)
        .filter(|it| matches!(it, Instruction::HostAnswer { .. }))
        .count()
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
