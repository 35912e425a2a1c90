//! The CPU time that a process or a thread has used, which any thread can read.

use crate::time::Span;

#[cfg(target_os = "linux")]
#[derive(Clone, Copy)]
pub struct CpuClock(libc::clockid_t);

#[cfg(target_os = "linux")]
impl CpuClock {
    pub fn of_process(pid: u32) -> Option<Self> {
        let mut clock = 0;
        // SAFETY: the call writes only to the local that it is given.
        let error = unsafe { libc::clock_getcpuclockid(pid as libc::pid_t, &mut clock) };
        (error == 0).then_some(Self(clock))
    }

    pub fn of_this_thread() -> Option<Self> {
        let mut clock = 0;
        // SAFETY: the calling thread is alive, and the call writes only to the local that it is given.
        let error = unsafe { libc::pthread_getcpuclockid(libc::pthread_self(), &mut clock) };
        (error == 0).then_some(Self(clock))
    }

    /// `None` once the process or thread has ended.
    pub fn read(self) -> Option<Span> {
        let mut time = libc::timespec { tv_sec: 0, tv_nsec: 0 };
        // SAFETY: the call writes only to the local that it is given.
        let error = unsafe { libc::clock_gettime(self.0, &mut time) };
        (error == 0)
            .then(|| Span::secs(time.tv_sec as u64) + Span::micros(time.tv_nsec as u64 / 1000))
    }
}

#[cfg(target_vendor = "apple")]
#[derive(Clone, Copy)]
pub enum CpuClock {
    Process(u32),
    Thread(libc::mach_port_t),
}

#[cfg(target_vendor = "apple")]
impl CpuClock {
    pub fn of_process(pid: u32) -> Option<Self> {
        Some(Self::Process(pid))
    }

    pub fn of_this_thread() -> Option<Self> {
        // SAFETY: the calling thread is alive. The port stays the thread's, so nothing is to be freed.
        Some(Self::Thread(unsafe { libc::pthread_mach_thread_np(libc::pthread_self()) }))
    }

    /// `None` once the process or thread has ended.
    pub fn read(self) -> Option<Span> {
        match self {
            Self::Process(pid) => process_time(pid),
            Self::Thread(port) => thread_time(port),
        }
    }
}

#[cfg(target_vendor = "apple")]
fn process_time(pid: u32) -> Option<Span> {
    let info = task_info(pid)?;
    let ticks = info.pti_total_user + info.pti_total_system;
    Some(Span::micros(ticks.checked_div(ticks_per_second()? / 1_000_000)?))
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

/// The kernel counts in the hardware's ticks. Under Rosetta those are not the ticks that the program's
/// architecture or `mach_timebase_info` suggests.
#[cfg(target_vendor = "apple")]
fn ticks_per_second() -> Option<u64> {
    let (mut frequency, mut size) = (0_u64, size_of::<u64>());
    let (name, into) = (c"hw.tbfrequency".as_ptr(), (&raw mut frequency).cast());
    // SAFETY: the name is a C string, and the call writes at most `size` bytes.
    let status = unsafe { libc::sysctlbyname(name, into, &mut size, std::ptr::null_mut(), 0) };
    (status == 0).then_some(frequency)
}

#[cfg(target_vendor = "apple")]
fn thread_time(port: libc::mach_port_t) -> Option<Span> {
    let mut info = std::mem::MaybeUninit::<libc::thread_basic_info>::zeroed();
    let mut count = libc::THREAD_BASIC_INFO_COUNT;
    let flavor = libc::THREAD_BASIC_INFO as libc::thread_flavor_t;
    // SAFETY: the buffer has the size that `count` gives. A port that has died only gives an error.
    let status = unsafe { libc::thread_info(port, flavor, info.as_mut_ptr().cast(), &mut count) };
    if status != libc::KERN_SUCCESS {
        return None;
    }
    // SAFETY: the structure holds only integers, and was zeroed before the call filled it.
    let info = unsafe { info.assume_init() };
    let span = |time: libc::time_value_t| {
        Span::secs(time.seconds as u64) + Span::micros(time.microseconds as u64)
    };
    Some(span(info.user_time) + span(info.system_time))
}
