//! Calls that workers have made to their host, until they are answered and the answers are read.
//!
//! They wait in no queue and are never repeated. A worker holds back those beyond the limit itself,
//! so one that sends more has broken the protocol.
//!
//! A worker that computes reads no answers, and a thousand large ones would fill the host. So a
//! worker reports how much it has read. While it is too far behind, the host's JavaScript neither
//! runs its calls nor encodes their results.

use rustc_hash::FxHashMap;

use super::clock::Time;
use super::context::Context;
use super::{GenerationId, GroupRecord, HostCallId, Record, ToWorker};
use crate::transport::{Body, Violation};

/// For each worker. It is enough for a `Promise.all` over a page of results, and keeps a runaway loop
/// from starting more work in the host than that.
pub const MOST_HOST_CALLS: u32 = 1000;
/// A worker is behind with this much unread. It is the same as for calls that it has not started.
const MOST_UNREAD_BYTES: usize = 16 << 20;
/// A worker reports each time that it has read this much. That must be well below the limit, so
/// that a worker which keeps up never seems to be behind.
pub const REPORT_READ_BYTES: usize = MOST_UNREAD_BYTES / 4;

#[derive(Default)]
pub struct HostCalls {
    unanswered: FxHashMap<HostCallId, Origin>,
    callers: FxHashMap<GenerationId, Caller>,
    last_id: HostCallId,
}

struct Origin {
    generation: GenerationId,
    /// The worker's own.
    number: u32,
    made_at: Time,
}

#[derive(Default)]
struct Caller {
    unanswered: u32,
    unread_bytes: usize,
}

impl Caller {
    fn is_behind(&self) -> bool {
        self.unread_bytes >= MOST_UNREAD_BYTES
    }
}

impl HostCalls {
    /// `None` once the call is answered or its worker has ended.
    pub fn caller_of(&self, id: HostCallId) -> Option<GenerationId> {
        self.unanswered.get(&id).map(|origin| origin.generation)
    }

    /// When the oldest of a worker's unanswered calls was made.
    pub fn oldest_unanswered(&self, generation: GenerationId) -> Option<Time> {
        let own = self.unanswered.values().filter(|origin| origin.generation == generation);
        own.map(|origin| origin.made_at).min()
    }

    pub fn made(
        &mut self,
        context: &mut Context,
        generation: GenerationId,
        number: u32,
        body: Body,
    ) -> Result<(), Violation> {
        let caller = self.callers.entry(generation).or_default();
        if caller.unanswered == MOST_HOST_CALLS {
            return Err(Violation::new("too many calls to the host at once"));
        }
        caller.unanswered += 1;
        // JavaScript reads the id as a signed word.
        loop {
            self.last_id = self.last_id % i32::MAX.unsigned_abs() + 1;
            if !self.unanswered.contains_key(&self.last_id) {
                break;
            }
        }
        self.unanswered.insert(self.last_id, Origin { generation, number, made_at: context.now() });
        context.report(Record::HostCall(self.last_id, body));
        Ok(())
    }

    /// Returns the worker if it is now behind. Its calls then wait for [`GroupRecord::AnswersRead`].
    /// The answer is dropped if the worker has ended.
    pub fn answer(
        &mut self,
        context: &mut Context,
        id: HostCallId,
        threw: bool,
        body: Body,
    ) -> Option<GenerationId> {
        let Origin { generation, number, .. } = self.unanswered.remove(&id)?;
        let caller = self.callers.entry(generation).or_default();
        caller.unanswered -= 1;
        caller.unread_bytes += body.len();
        context.tell(generation, ToWorker::HostAnswer { number, threw, body });
        caller.is_behind().then_some(generation)
    }

    pub fn answers_read(
        &mut self,
        context: &mut Context,
        generation: GenerationId,
        bytes: usize,
    ) -> Result<(), Violation> {
        let caller = self.callers.entry(generation).or_default();
        if bytes > caller.unread_bytes {
            return Err(Violation::new("a receipt for answers that it was not sent"));
        }
        let was_behind = caller.is_behind();
        caller.unread_bytes -= bytes;
        if was_behind && !caller.is_behind() {
            context.notify(GroupRecord::AnswersRead { generation });
        }
        Ok(())
    }

    pub fn generation_ended(&mut self, context: &mut Context, generation: GenerationId) {
        let Some(caller) = self.callers.remove(&generation) else { return };
        if caller.unanswered > 0 {
            self.unanswered.retain(|_, origin| origin.generation != generation);
        }
        // The calls that it made are still run, since they may have effects.
        if caller.is_behind() {
            context.notify(GroupRecord::AnswersRead { generation });
        }
    }
}
