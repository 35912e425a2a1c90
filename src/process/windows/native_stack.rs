//! Windows gives JavaScript frames only. Its faults are structured exceptions, which are not caught.

use std::ffi::CStr;

use windows_sys::Win32::System::LibraryLoader::{GetModuleHandleW, GetProcAddress};

use crate::process::{Fault, NativeFrame};

/// The address of a function that the running program exports.
pub fn exported_symbol(name: &CStr) -> Option<usize> {
    // SAFETY: a null name means the program itself, and `name` is a C string.
    let found = unsafe { GetProcAddress(GetModuleHandleW(std::ptr::null()), name.as_ptr().cast()) };
    found.map(|function| function as usize)
}

pub fn watch_faults(_: fn(&Fault)) {}

pub fn restore_fault_handlers() {}

pub fn stop_and_report() -> bool {
    false
}

pub struct NativeStack;

impl NativeStack {
    pub fn at(_: usize) -> Self {
        Self
    }

    pub fn frames(&self) -> impl Iterator<Item = &NativeFrame> {
        std::iter::empty()
    }

    pub fn may_allocate(&self) -> bool {
        true
    }

    pub fn unwind(&mut self, _: &Fault) {}

    pub fn name_symbols(&mut self) {}
}
