//! Shared memory without a name: it is reached by descriptor alone and leaves no file behind.

use std::io;
use std::os::fd::OwnedFd;
use std::sync::Arc;

use memmap2::{MmapOptions, MmapRaw};

#[derive(Clone)]
pub struct SharedMemory(Arc<MmapRaw>);

impl SharedMemory {
    pub(super) fn create(length: usize) -> io::Result<(Self, OwnedFd)> {
        let file = create_fixed_size(length as u64)?;
        Ok((Self::map(&file, length)?, file))
    }

    /// Needs no file, which a sandbox or a limit on file sizes may refuse.
    pub(super) fn for_threads(length: usize) -> io::Result<Self> {
        Ok(Self(Arc::new(MmapOptions::new().len(length).map_anon()?.into())))
    }

    pub(super) fn map(file: &OwnedFd, length: usize) -> io::Result<Self> {
        MmapOptions::new().len(length).map_raw(file).map(Arc::new).map(Self)
    }

    pub fn as_ptr(&self) -> *mut u8 {
        self.0.as_mut_ptr()
    }

    pub fn len(&self) -> usize {
        self.0.len()
    }
}

/// Sealed, because a worker that could shrink the file could kill the host with SIGBUS.
#[cfg(target_os = "linux")]
fn create_fixed_size(length: u64) -> io::Result<OwnedFd> {
    use rustix::fs::{MemfdFlags, SealFlags, fcntl_add_seals, ftruncate, memfd_create};

    let file = memfd_create("sturdy-workers", MemfdFlags::CLOEXEC | MemfdFlags::ALLOW_SEALING)?;
    ftruncate(&file, length)?;
    fcntl_add_seals(&file, SealFlags::SHRINK | SealFlags::GROW | SealFlags::SEAL)?;
    Ok(file)
}

/// macOS lets such an object be sized only once. Its name exists only between two system calls.
#[cfg(not(target_os = "linux"))]
fn create_fixed_size(length: u64) -> io::Result<OwnedFd> {
    use std::hash::{BuildHasher, RandomState};

    use rustix::shm::{Mode, OFlags, open, unlink};

    let name = format!("/sturdy-{:016x}", RandomState::new().hash_one(std::process::id()));
    let file = open(&name, OFlags::CREATE | OFlags::EXCL | OFlags::RDWR, Mode::RUSR | Mode::WUSR)?;
    unlink(&name)?;
    rustix::fs::ftruncate(&file, length)?;
    Ok(file)
}
