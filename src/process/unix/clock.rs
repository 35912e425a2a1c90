//! A clock that all processes share, so a worker's timestamps mean something to its host.
//! It stands still while the machine sleeps, as tokio's timers do.

use crate::Micros;

#[cfg(not(target_vendor = "apple"))]
pub fn now() -> Micros {
    let time = rustix::time::clock_gettime(rustix::time::ClockId::Monotonic);
    time.tv_sec as Micros * 1_000_000 + time.tv_nsec as Micros / 1000
}

#[cfg(target_vendor = "apple")]
pub fn now() -> Micros {
    // SAFETY: this is the declaration in <time.h>, and the function takes no pointers.
    unsafe extern "C" {
        safe fn clock_gettime_nsec_np(clock: libc::clockid_t) -> u64;
    }
    clock_gettime_nsec_np(libc::CLOCK_UPTIME_RAW) / 1000
}
