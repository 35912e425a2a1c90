//! A process's memory and CPU time, read from outside so that a blocked event loop cannot hide them.

use crate::Micros;

#[cfg(target_os = "linux")]
pub fn resident_bytes(pid: u32) -> Option<u64> {
    let statm = std::fs::read_to_string(format!("/proc/{pid}/statm")).ok()?;
    let pages: u64 = statm.split(' ').nth(1)?.parse().ok()?;
    // Not rustix's, which reads the kernel's auxiliary vector itself and gets 0 under qemu.
    // SAFETY: the call takes no pointers.
    let page_bytes = u64::try_from(unsafe { libc::sysconf(libc::_SC_PAGESIZE) }).ok()?;
    Some(pages * page_bytes)
}

#[cfg(target_os = "linux")]
pub fn cpu_time(pid: u32) -> Option<Micros> {
    let mut clock = 0;
    let mut time = libc::timespec { tv_sec: 0, tv_nsec: 0 };
    // SAFETY: each call writes only to the local that it is given.
    let read = unsafe {
        libc::clock_getcpuclockid(pid as libc::pid_t, &mut clock) == 0
            && libc::clock_gettime(clock, &mut time) == 0
    };
    read.then(|| time.tv_sec as Micros * 1_000_000 + time.tv_nsec as Micros / 1000)
}

#[cfg(target_vendor = "apple")]
pub fn resident_bytes(pid: u32) -> Option<u64> {
    task_info(pid).map(|info| info.pti_resident_size)
}

/// The system counts in ticks: nanoseconds on Intel, and 125/3 of them on Apple silicon.
#[cfg(target_vendor = "apple")]
pub fn cpu_time(pid: u32) -> Option<Micros> {
    let ticks_per_micro = if cfg!(target_arch = "aarch64") { 24 } else { 1000 };
    task_info(pid).map(|info| (info.pti_total_user + info.pti_total_system) / ticks_per_micro)
}

#[cfg(target_vendor = "apple")]
fn task_info(pid: u32) -> Option<libc::proc_taskinfo> {
    let mut info = std::mem::MaybeUninit::<libc::proc_taskinfo>::uninit();
    let size = size_of::<libc::proc_taskinfo>() as i32;
    // SAFETY: the buffer has the size passed, and is read only if the call filled all of it.
    unsafe {
        let filled = libc::proc_pidinfo(
            pid as i32,
            libc::PROC_PIDTASKINFO,
            0,
            info.as_mut_ptr().cast(),
            size,
        );
        (filled == size).then(|| info.assume_init())
    }
}
