//! A clock that all processes share, so a worker's timestamps mean something to its host.
//! Tokio's timers read the same counter.

use std::sync::LazyLock;

use windows_sys::Win32::System::Performance::{QueryPerformanceCounter, QueryPerformanceFrequency};

use crate::time::MachineTime;

static TICKS_PER_SECOND: LazyLock<u64> = LazyLock::new(|| {
    let mut frequency = 0;
    // SAFETY: `frequency` is a valid place for the result, and the call cannot fail.
    unsafe { QueryPerformanceFrequency(&mut frequency) };
    frequency as u64
});

pub fn now() -> MachineTime {
    let mut ticks = 0;
    // SAFETY: `ticks` is a valid place for the result, and the call cannot fail.
    unsafe { QueryPerformanceCounter(&mut ticks) };
    let (ticks, rate) = (ticks as u64, *TICKS_PER_SECOND);
    // In two parts, because the whole product overflows after three weeks.
    MachineTime::from_micros(ticks / rate * 1_000_000 + ticks % rate * 1_000_000 / rate)
}
