//! Lists the system's processes and reads their marks. An orphan does so while the allocator may be
//! locked, so nothing here allocates.

use std::ffi::CStr;
use std::io::Write;
use std::mem::MaybeUninit;
use std::{io, ptr};

use rustix::fs::{Mode, OFlags, RawDir, open};
use rustix::io::{Errno, read};
use rustix::process::Pid;

/// It holds the whole of a `limits` file, or over a hundred entries of `/proc`.
const BUFFER_BYTES: usize = 4096;

/// `visit` also gets the number of the process's directory, which differs when a pid is reused.
pub fn for_each_process(mut visit: impl FnMut(Pid, u64)) -> Result<(), Errno> {
    let directory = open(c"/proc", OFlags::DIRECTORY | OFlags::CLOEXEC, Mode::empty())?;
    let mut buffer = [MaybeUninit::uninit(); BUFFER_BYTES];
    let mut entries = RawDir::new(directory, &mut buffer);
    while let Some(entry) = entries.next() {
        let entry = entry?;
        let number = entry.file_name().to_str().ok().and_then(|name| name.parse().ok());
        if let Some(pid) = number.and_then(Pid::from_raw) {
            visit(pid, entry.ino());
        }
    }
    Ok(())
}

/// A process's soft and hard limit on file locks.
#[derive(Clone, Copy)]
pub struct Marks([u64; 2]);

impl Marks {
    pub fn of(pid: Pid) -> Option<Self> {
        let mut limit = libc::rlimit { rlim_cur: 0, rlim_max: 0 };
        let number = pid.as_raw_nonzero().get();
        // SAFETY: without a new limit the call only fills in `limit`, which is a valid place.
        if unsafe { libc::prlimit(number, libc::RLIMIT_LOCKS, ptr::null(), &mut limit) } == 0 {
            return Some(Self([limit.rlim_cur, limit.rlim_max]));
        }
        Self::from_file(number)
    }

    /// This is slower, but also works for a process of another user.
    fn from_file(pid: i32) -> Option<Self> {
        let mut path = [0; 32];
        write!(io::Cursor::new(&mut path[..]), "/proc/{pid}/limits").ok()?;
        let path = CStr::from_bytes_until_nul(&path).ok()?;
        let file = open(path, OFlags::CLOEXEC, Mode::empty()).ok()?;
        let mut buffer = [0; BUFFER_BYTES];
        let length = read(file, &mut buffer).ok()?;
        let text = str::from_utf8(&buffer[..length]).ok()?;
        let line = text.lines().find_map(|line| line.strip_prefix("Max file locks"))?;
        let mut limits =
            line.split_whitespace().map(|word| word.parse().unwrap_or(libc::RLIM_INFINITY));
        Some(Self([limits.next()?, limits.next()?]))
    }

    pub fn include(self, mark: u64) -> bool {
        self.0.contains(&mark)
    }
}

#[cfg(test)]
mod tests {
    use std::process::Command;

    use super::super::Subprocesses;
    use super::*;

    #[test]
    fn the_file_and_the_system_call_show_the_same_marks() {
        let mut child = Command::new("sleep").arg("60").spawn().unwrap();
        let (pid, subprocesses) = (Pid::from_child(&child), Subprocesses::new().unwrap());
        subprocesses.attach(pid).unwrap();
        let both = [Marks::of(pid), Marks::from_file(pid.as_raw_nonzero().get())];
        child.kill().unwrap();
        child.wait().unwrap();
        assert!(both.iter().all(|marks| marks.unwrap().include(subprocesses.mark)));
    }
}
