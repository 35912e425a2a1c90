//! Lends large bodies to JavaScript without a copy.
//!
//! A body lasts until its Buffer is collected, unless JavaScript gives it back first. The next message
//! then lands in memory that is still in the processor's cache.

use std::cell::{Cell, RefCell};
use std::rc::{Rc, Weak};

use napi::bindgen_prelude::BufferSlice;
use napi::{Env, Result};
use napi_derive::napi;

use crate::transport::Body;

type Loan = Cell<Option<Body>>;

thread_local! {
    /// The last body that was lent and can be given back, with its address.
    static LAST_LOAN: RefCell<(Weak<Loan>, usize)> = const { RefCell::new((Weak::new(), 0)) };
}

pub fn into_buffer(env: &Env, mut body: Body) -> Result<BufferSlice<'_>> {
    if !body.is_large() {
        return BufferSlice::copy_from(env, &*body);
    }
    let (data, length, block) = (body.as_mut_ptr(), body.len(), body.reusable_block());
    let loan = Rc::new(Cell::new(Some(body)));
    if block.is_some() {
        LAST_LOAN.set((Rc::downgrade(&loan), data as usize));
    }
    // SAFETY: the bytes live on the heap or in a mapping, so they stay put when `body` moves. The
    // finalizer holds the body, or after `give_back_body` its mapping, so they outlive the Buffer.
    // Rust uses them again only after JavaScript has promised not to.
    unsafe { BufferSlice::from_external(env, data, length, (loan, block), |_, held| drop(held)) }
}

/// The caller promises that nothing will read or write this large body again, by any view.
#[napi(catch_unwind)]
#[cfg_attr(test, allow(dead_code))]
pub fn give_back_body(bytes: &[u8]) {
    let loan = LAST_LOAN.with_borrow(|(loan, address)| {
        loan.upgrade().filter(|_| *address == bytes.as_ptr() as usize)
    });
    drop(loan.and_then(|loan| loan.take()));
}
