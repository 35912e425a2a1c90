//! A process's memory, read from outside so that a blocked event loop cannot hide it.

#[cfg(target_os = "linux")]
pub fn resident_bytes(pid: u32) -> Option<u64> {
    use std::io::Read;

    // One read takes all seven numbers, in three system calls where `read_to_string` needs five.
    let mut bytes = [0; 160];
    let length = std::fs::File::open(format!("/proc/{pid}/statm")).ok()?.read(&mut bytes).ok()?;
    let statm = str::from_utf8(&bytes[..length]).ok()?;
    let pages: u64 = statm.split(' ').nth(1)?.parse().ok()?;
    // Not rustix's, which reads the kernel's auxiliary vector itself and gets 0 under qemu.
    // SAFETY: the call takes no pointers.
    let page_bytes = u64::try_from(unsafe { libc::sysconf(libc::_SC_PAGESIZE) }).ok()?;
    Some(pages * page_bytes)
}

/// The footprint, which Activity Monitor shows. The resident size would leave out the pages that macOS
/// has compressed, and count those that the allocator has given back.
#[cfg(target_vendor = "apple")]
pub fn resident_bytes(pid: u32) -> Option<u64> {
    let mut usage = std::mem::MaybeUninit::<libc::rusage_info_v0>::uninit();
    // SAFETY: the buffer is of the version passed, and is read only if the call filled it.
    unsafe {
        let status =
            libc::proc_pid_rusage(pid as i32, libc::RUSAGE_INFO_V0, usage.as_mut_ptr().cast());
        (status == 0).then(|| usage.assume_init().ri_phys_footprint)
    }
}
