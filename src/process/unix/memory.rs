//! Shared memory without a name: it is reached by descriptor alone and leaves no file behind.

use std::io;
use std::os::fd::OwnedFd;
use std::sync::Arc;

use memmap2::{MmapOptions, MmapRaw};

/// What a process needs to map a piece of shared memory.
pub type MemoryHandle = OwnedFd;

#[derive(Clone)]
pub struct SharedMemory(Arc<MmapRaw>);

impl SharedMemory {
    pub(super) fn create(length: usize) -> io::Result<(Self, OwnedFd)> {
        let file = create_memory(length)?;
        Ok((Self::map(&file, length)?, file))
    }

    /// Needs no file, which a sandbox or a limit on file sizes may refuse.
    pub(super) fn for_threads(length: usize) -> io::Result<Self> {
        Ok(Self(Arc::new(MmapOptions::new().len(length).map_anon()?.into())))
    }

    pub fn map(file: &MemoryHandle, length: usize) -> io::Result<Self> {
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
pub fn create_memory(length: usize) -> io::Result<MemoryHandle> {
    use rustix::fs::{MemfdFlags, SealFlags, fcntl_add_seals, ftruncate, memfd_create};

    let file = memfd_create("sturdy-workers", MemfdFlags::CLOEXEC | MemfdFlags::ALLOW_SEALING)?;
    ftruncate(&file, length as u64)?;
    fcntl_add_seals(&file, SealFlags::SHRINK | SealFlags::GROW | SealFlags::SEAL)?;
    Ok(file)
}

/// macOS lets such an object be sized only once. Its name exists only between two system calls.
#[cfg(not(target_os = "linux"))]
pub fn create_memory(length: usize) -> io::Result<MemoryHandle> {
    use std::hash::{BuildHasher, RandomState};

    use rustix::shm::{Mode, OFlags, open, unlink};

    let name = format!("/sturdy-{:016x}", RandomState::new().hash_one(std::process::id()));
    let file = open(&name, OFlags::CREATE | OFlags::EXCL | OFlags::RDWR, Mode::RUSR | Mode::WUSR)?;
    unlink(&name)?;
    rustix::fs::ftruncate(&file, length as u64)?;
    Ok(file)
}

/// Whether `length` bytes of it stay readable, whatever the process that sent it does.
#[cfg(target_os = "linux")]
pub fn is_safe_to_map(file: &MemoryHandle, length: usize) -> bool {
    use rustix::fs::{SealFlags, fcntl_get_seals, fstat, fstatfs};

    fcntl_get_seals(file).is_ok_and(|seals| seals.contains(SealFlags::SHRINK))
        && fstatfs(file).is_ok_and(|system| system.f_type as u64 == libc::TMPFS_MAGIC as u64)
        && fstat(file).is_ok_and(|status| status.st_size as u64 >= length as u64)
}

#[cfg(not(target_os = "linux"))]
pub fn is_safe_to_map(file: &MemoryHandle, length: usize) -> bool {
    use rustix::fs::{FileType, fstat};

    fstat(file).is_ok_and(|status| {
        FileType::from_raw_mode(status.st_mode) != FileType::RegularFile
            && status.st_size as u64 >= length as u64
    })
}

/// How many descriptors this process may have open, if there is a limit.
pub fn most_handles() -> Option<u64> {
    rustix::process::getrlimit(rustix::process::Resource::Nofile).current
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_memory_that_cannot_shrink_is_safe_to_map() {
        let memory = create_memory(1 << 16).unwrap();
        assert!(is_safe_to_map(&memory, 1 << 16));
        assert!(!is_safe_to_map(&memory, (1 << 16) + 1));
        let file = std::fs::File::open(std::env::current_exe().unwrap()).unwrap();
        assert!(!is_safe_to_map(&file.into(), 1));
    }
}
