//! Queued calls that have been sent ahead to a busy worker. `offering.rs` says when.
//!
//! An offered call still counts as queued. When its worker's last call ends, the first offer becomes
//! that worker's call, just as if it had been handed over then. The others can be recalled, unless
//! the worker has claimed them already, in which case they are its calls too.

use std::collections::VecDeque;

use super::call::Place;
use super::{Calls, QueueId, known};
use crate::supervisor::context::Context;
use crate::supervisor::{CallId, GenerationId, ToWorker};
use crate::transport::OfferCounter;

/// Those of one generation.
pub(super) struct Offers {
    counter: OfferCounter,
    made: u64,
    /// The last ones made.
    open: VecDeque<CallId>,
    /// The one before those, while it is assigned and has not started.
    promoted: Option<CallId>,
}

impl Offers {
    pub(super) fn note_start(&mut self) {
        self.promoted = None;
    }

    pub(super) fn is_empty(&self) -> bool {
        self.open.is_empty() && self.promoted.is_none()
    }
}

/// How a recall learns which offers were claimed.
#[derive(Clone, Copy)]
pub enum Claims {
    Ask,
    /// The worker has ended, and every start that it marked has been read.
    None,
    /// Its word counts for nothing, so any of them may have started.
    All,
}

impl Calls {
    pub fn allow_offers(&mut self, generation: GenerationId, counter: OfferCounter) {
        let offers = Offers { counter, made: 0, open: VecDeque::new(), promoted: None };
        self.loads.entry(generation).or_default().offers = Some(offers);
    }

    /// `None` if it takes no offers.
    pub fn offers_to(&self, generation: GenerationId) -> Option<usize> {
        Some(self.loads.get(&generation)?.offers.as_ref()?.open.len())
    }

    pub fn has_open_offers(&self, generation: GenerationId) -> bool {
        self.offers_to(generation).is_some_and(|count| count > 0)
    }

    /// Those with an open offer, or a promoted one that has not started.
    pub fn workers_with_offers(&self) -> Vec<GenerationId> {
        let loads = self.loads.iter().filter(|(_, load)| load.has_offers_to_recall());
        loads.map(|(&id, _)| id).collect()
    }

    /// Whether any worker has an open offer.
    pub fn has_offers(&self) -> bool {
        self.offered > 0
    }

    /// For a queued call that has not been tried.
    pub fn offer(&mut self, context: &mut Context, id: CallId, generation: GenerationId) {
        self.dequeue(id);
        let offers = self.loads.get_mut(&generation).and_then(|load| load.offers.as_mut());
        let offers = offers.expect("the worker takes offers");
        let call = known(&mut self.table, id);
        call.place = Place::Offered;
        self.offered += 1;
        self.waiting_bytes += call.bytes;
        let (flags, payload) = (call.spec.flags, call.spec.payload.clone());
        context.tell(generation, ToWorker::Offer { call: id, number: offers.made, flags, payload });
        offers.made += 1;
        offers.open.push_back(id);
    }

    /// After one of the generation's calls has ended.
    pub(super) fn promote_offer(&mut self, context: &mut Context, generation: GenerationId) {
        let load = self.loads.get_mut(&generation).filter(|load| load.is_empty());
        let Some(offers) = load.and_then(|load| load.offers.as_mut()) else { return };
        offers.promoted = offers.open.pop_front();
        if let Some(id) = offers.promoted {
            self.assign_offered(context, id, generation);
        }
    }

    pub fn recall_offers(
        &mut self,
        context: &mut Context,
        generation: GenerationId,
        claims: Claims,
    ) {
        let offers = self.loads.get_mut(&generation).and_then(|load| load.offers.as_mut());
        let offers = offers.expect("the worker takes offers");
        let open = std::mem::take(&mut offers.open);
        let promoted = offers.promoted.take();
        let first_open = offers.made - open.len() as u64;
        let by_its_word = offers.counter.recall(offers.made);
        let first_unclaimed = match claims {
            Claims::Ask => by_its_word,
            Claims::None => first_open,
            Claims::All => offers.made,
        };
        // It stays this worker's call, but can no longer be claimed.
        if let Some(id) = promoted
            && first_unclaimed < first_open
        {
            context.tell(generation, self[id].run_frame(id));
        }
        for (number, id) in (first_open..).zip(open) {
            if number < first_unclaimed {
                self.assign_offered(context, id, generation);
            } else {
                self.end_offer(id);
                self.enqueue(id, QueueId::AnySlot, &context.config);
            }
        }
    }

    fn assign_offered(&mut self, context: &mut Context, id: CallId, generation: GenerationId) {
        self.end_offer(id);
        // It may have started long before the host reads of it.
        self.place_on(context, id, generation, self[id].sent_at);
    }

    fn end_offer(&mut self, id: CallId) {
        self.offered -= 1;
        let call = known(&mut self.table, id);
        call.place = Place::Nowhere;
        self.waiting_bytes -= call.bytes;
    }
}
