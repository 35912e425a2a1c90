//! Settles who has an offered call. A generation's offers are numbered from 0, and one shared word
//! holds the number of the next that may be claimed. The worker moves it on by one to claim that
//! offer. The host moves it past them all to recall them. So no call is both claimed and recalled.

use std::fmt;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::SeqCst;

#[derive(Clone)]
pub struct OfferCounter(Arc<dyn AsRef<AtomicU64> + Send + Sync>);

impl OfferCounter {
    pub(super) fn at(word: impl AsRef<AtomicU64> + Send + Sync + 'static) -> Self {
        Self(Arc::new(word))
    }

    #[cfg(test)]
    pub fn unshared() -> Self {
        Self::at(Box::new(AtomicU64::new(0)))
    }

    /// Returns false if the offer has been recalled.
    pub fn claim(&self, number: u64) -> bool {
        self.word().compare_exchange(number, number.wrapping_add(1), SeqCst, SeqCst).is_ok()
    }

    /// `made` counts all offers so far. Returns the number of the first that was not claimed.
    pub fn recall(&self, made: u64) -> u64 {
        self.word().swap(made, SeqCst)
    }

    fn word(&self) -> &AtomicU64 {
        (*self.0).as_ref()
    }
}

impl fmt::Debug for OfferCounter {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.word().fmt(formatter)
    }
}
