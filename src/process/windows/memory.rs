//! Shared memory without a name: it is reached by handle alone, and its size cannot change.

use std::os::windows::io::{AsRawHandle, OwnedHandle};
use std::{io, ptr};

use windows_sys::Win32::Foundation::INVALID_HANDLE_VALUE;
use windows_sys::Win32::System::Memory::{
    CreateFileMappingW, FILE_MAP_WRITE, MEMORY_MAPPED_VIEW_ADDRESS, MapViewOfFile, PAGE_READWRITE,
    UnmapViewOfFile,
};

use super::handle::own;

/// What a process needs to map a piece of shared memory.
pub type MemoryHandle = OwnedHandle;

pub struct SharedMemory {
    view: MEMORY_MAPPED_VIEW_ADDRESS,
    length: usize,
}

// SAFETY: a view belongs to the process, not to a thread.
unsafe impl Send for SharedMemory {}
// SAFETY: this type gives out only a raw pointer, whose users answer for their accesses.
unsafe impl Sync for SharedMemory {}

impl SharedMemory {
    pub(super) fn create(length: usize) -> io::Result<(Self, OwnedHandle)> {
        let mapping = create_memory(length)?;
        Ok((Self::map(&mapping, length)?, mapping))
    }

    pub fn map(mapping: &MemoryHandle, length: usize) -> io::Result<Self> {
        // SAFETY: the handle is open, and the call fails if the mapping is shorter than `length`.
        let view = unsafe { MapViewOfFile(mapping.as_raw_handle(), FILE_MAP_WRITE, 0, 0, length) };
        if view.Value.is_null() {
            return Err(io::Error::last_os_error());
        }
        Ok(Self { view, length })
    }

    pub fn as_ptr(&self) -> *mut u8 {
        self.view.Value.cast()
    }

    pub fn len(&self) -> usize {
        self.length
    }
}

impl Drop for SharedMemory {
    fn drop(&mut self) {
        // SAFETY: the view is unmapped once, and pointers into it are valid only while `self` is.
        unsafe { UnmapViewOfFile(self.view) };
    }
}

pub fn create_memory(length: usize) -> io::Result<MemoryHandle> {
    let (high, low) = ((length as u64 >> 32) as u32, length as u32);
    let no_file = INVALID_HANDLE_VALUE;
    // SAFETY: the attributes and the name may be null, and the call opens a handle.
    unsafe { own(CreateFileMappingW(no_file, ptr::null(), PAGE_READWRITE, high, low, ptr::null())) }
}

/// A mapping cannot shrink, and a view that is longer than its mapping is refused.
pub fn is_safe_to_map(_: &MemoryHandle, _length: usize) -> bool {
    true
}

/// Windows allows a process millions of handles.
pub fn most_handles() -> Option<u64> {
    None
}
