//! Calls that workers have made to their host, until they are answered.
//!
//! They wait in no queue and are never repeated. A worker holds back those beyond the limit itself,
//! so one that sends more has broken the protocol.

use rustc_hash::FxHashMap;

use super::context::Context;
use super::{GenerationId, HostCallId, Instruction, Report};
use crate::transport::{Body, Violation};

/// For each worker.
pub const MOST_HOST_CALLS: u32 = 1000;

#[derive(Default)]
pub struct HostCalls {
    unanswered: FxHashMap<HostCallId, Origin>,
    counts: FxHashMap<GenerationId, u32>,
    last_id: HostCallId,
}

struct Origin {
    generation: GenerationId,
    /// The worker's own.
    number: u32,
}

impl HostCalls {
    pub fn made(
        &mut self,
        context: &mut Context,
        generation: GenerationId,
        number: u32,
        body: Body,
    ) -> Result<(), Violation> {
        let count = self.counts.entry(generation).or_default();
        if *count == MOST_HOST_CALLS {
            return Err(Violation::new("too many calls to the host at once"));
        }
        *count += 1;
        // JavaScript reads the id as a signed word.
        loop {
            self.last_id = self.last_id % i32::MAX.unsigned_abs() + 1;
            if !self.unanswered.contains_key(&self.last_id) {
                break;
            }
        }
        self.unanswered.insert(self.last_id, Origin { generation, number });
        context.report(Report::HostCall(self.last_id, body));
        Ok(())
    }

    /// The answer is dropped if its worker has ended.
    pub fn answer(&mut self, context: &mut Context, id: HostCallId, threw: bool, body: Body) {
        let Some(Origin { generation, number }) = self.unanswered.remove(&id) else { return };
        self.counts.entry(generation).and_modify(|count| *count -= 1);
        context.tell(generation, Instruction::HostAnswer { number, threw, body });
    }

    pub fn generation_ended(&mut self, generation: GenerationId) {
        if self.counts.remove(&generation).is_some_and(|count| count > 0) {
            self.unanswered.retain(|_, origin| origin.generation != generation);
        }
    }
}
