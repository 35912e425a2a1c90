//! A clock that all processes share, so a worker's timestamps mean something to its host.
//! It stands still while the machine sleeps, as tokio's timers do.

use crate::time::MachineTime;

#[cfg(not(target_vendor = "apple"))]
pub fn now() -> MachineTime {
    let time = rustix::time::clock_gettime(rustix::time::ClockId::Monotonic);
    MachineTime::from_micros(time.tv_sec as u64 * 1_000_000 + time.tv_nsec as u64 / 1000)
}

#[cfg(target_vendor = "apple")]
pub fn now() -> MachineTime {
    // SAFETY: this is the declaration in <time.h>, and the function takes no pointers.
    unsafe extern "C" {
        safe fn clock_gettime_nsec_np(clock: libc::clockid_t) -> u64;
    }
    MachineTime::from_micros(clock_gettime_nsec_np(libc::CLOCK_UPTIME_RAW) / 1000)
}
