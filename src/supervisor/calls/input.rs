//! The flow of a call's input, from its source in the host to its handler.
//!
//! Nothing is taken from the source until the handler asks, so a call that crashes before then can be
//! retried. After that the source runs ahead of the handler by a window of bytes.

use std::collections::VecDeque;

use super::replies::{Turn, in_turn};
use super::{Call, Calls};
use crate::supervisor::clock::Time;
use crate::supervisor::context::Context;
use crate::supervisor::{CallId, GenerationId, Record, ToWorker};
use crate::transport::{Body, InputPart, Violation, flags};

/// Half of a ring, so that input leaves room for the calls that share the channel.
const WINDOW_BYTES: usize = 1 << 20;
/// What a smaller chunk counts as, which limits a window to 32 chunks.
const SMALLEST_COST: usize = 32 << 10;

/// What the source is to do after it has given a part.
#[derive(Debug, Default, Clone, Copy, PartialEq, Eq)]
#[cfg_attr(test, derive(ts_rs::TS), ts(repr(enum)))]
pub enum InputStatus {
    /// That attempt is over, and the part went nowhere.
    #[default]
    Refused = 0,
    GoOn = 1,
    /// Until the next report that input is wanted.
    Wait = 2,
}

/// For one attempt.
#[derive(Default)]
pub(super) struct InputFlow {
    /// The cost of each chunk that the handler has yet to take.
    unread: VecDeque<usize>,
    unread_bytes: usize,
    source_waits: bool,
    has_ended: bool,
    /// When the handler last asked for a chunk.
    asked_at: Time,
}

impl Call {
    /// Since when its handler has had all the input that there is so far, with more to come.
    pub fn awaits_input_since(&self) -> Option<Time> {
        let flow = self.assignment()?.input.as_ref()?;
        (flow.unread.is_empty() && !flow.has_ended).then_some(flow.asked_at)
    }
}

impl Calls {
    pub fn input_wanted(
        &mut self,
        context: &mut Context,
        on: GenerationId,
        id: CallId,
    ) -> Result<(), Violation> {
        let call = in_turn(&mut self.table, on, id, Turn::Running)?;
        let (attempt, abandoned) = (call.attempts, call.abandoned);
        let has_input = call.spec.flags & flags::HAS_INPUT != 0;
        let unexpected = || Violation::new("a request for input that there is not");
        let assignment = call.assignment_mut().filter(|_| has_input).ok_or_else(unexpected)?;
        let resumes = match &mut assignment.input {
            Some(flow) => {
                flow.asked_at = context.now();
                flow.unread_bytes -= flow.unread.pop_front().ok_or_else(unexpected)?;
                let resumes = flow.source_waits && flow.unread_bytes <= WINDOW_BYTES / 2;
                if resumes {
                    flow.source_waits = false;
                }
                resumes
            }
            unopened => {
                *unopened =
                    Some(Box::new(InputFlow { asked_at: context.now(), ..InputFlow::default() }));
                true
            }
        };
        if resumes && !abandoned {
            context.report(Record::InputWanted { call: id, attempt });
        }
        Ok(())
    }

    pub fn give_input(
        &mut self,
        context: &mut Context,
        (id, attempt): (CallId, u32),
        part: InputPart,
        body: Body,
    ) -> InputStatus {
        let call =
            self.table.get_mut(&id).filter(|call| call.attempts == attempt && !call.abandoned);
        let Some(call) = call else { return InputStatus::Refused };
        let Some(assignment) = call.assignment_mut() else { return InputStatus::Refused };
        let Some(flow) = &mut assignment.input else { return InputStatus::Refused };
        if part == InputPart::Chunk {
            flow.unread.push_back(body.len().max(SMALLEST_COST));
            flow.unread_bytes += body.len().max(SMALLEST_COST);
            flow.source_waits = flow.unread_bytes >= WINDOW_BYTES;
        }
        flow.has_ended = part != InputPart::Chunk;
        let goes_on = part == InputPart::Chunk && !flow.source_waits;
        context.tell(assignment.generation, ToWorker::Input { call: id, part, body });
        call.spent_input |= part != InputPart::End && call.spec.flags & flags::REPEATS_INPUT == 0;
        if goes_on { InputStatus::GoOn } else { InputStatus::Wait }
    }
}
