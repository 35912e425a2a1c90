//! Creates a process that is in its job from the first instant, which `std::process` cannot do.
//! Windows creates a process suspended and then resumes it. If the host ended in between, a process
//! outside the job would stay suspended forever, and hold the host's stdout open.

use std::marker::PhantomData;
use std::os::windows::io::{AsHandle, AsRawHandle, OwnedHandle};
use std::{io, iter, ptr};

use windows_sys::Win32::Foundation::{HANDLE, HANDLE_FLAG_INHERIT, SetHandleInformation};
use windows_sys::Win32::System::Threading::{
    CREATE_UNICODE_ENVIRONMENT, CreateProcessW, DeleteProcThreadAttributeList,
    EXTENDED_STARTUPINFO_PRESENT, InitializeProcThreadAttributeList,
    PROC_THREAD_ATTRIBUTE_HANDLE_LIST, PROC_THREAD_ATTRIBUTE_JOB_LIST, PROCESS_INFORMATION,
    STARTF_USESTDHANDLES, STARTUPINFOEXW, UpdateProcThreadAttribute,
};

use super::command_line::{command_line, environment_block, wide};
use super::handle::{check, own};
use super::job::Job;
use crate::process::{CHANNEL_VARIABLE, Program};

/// Returns the process and its pid. It inherits `stdio` and no other handle.
pub fn create_process(
    program: &Program,
    args: &[String],
    address: &str,
    stdio: [OwnedHandle; 3],
    job: &Job,
    flags: u32,
) -> io::Result<(OwnedHandle, u32)> {
    let (path, cwd) = (wide(&program.path)?, wide(&program.cwd)?);
    let name = program.path.to_string_lossy();
    let args = program.args.iter().chain(args).map(String::as_str);
    let mut line = command_line(iter::once(&*name).chain(args))?;
    let variables = program.env.iter().map(|(name, value)| (name.as_str(), value.as_str()));
    let env = environment_block(variables.chain([(CHANNEL_VARIABLE, address)]).collect())?;

    let inherited = stdio.each_ref().map(AsRawHandle::as_raw_handle);
    for handle in inherited {
        // SAFETY: the handle is open, and this function owns it.
        check(unsafe { SetHandleInformation(handle, HANDLE_FLAG_INHERIT, HANDLE_FLAG_INHERIT) })?;
    }
    let jobs = [job.as_handle().as_raw_handle()];
    let mut attributes = Attributes::with_room_for(2)?;
    attributes.set(PROC_THREAD_ATTRIBUTE_HANDLE_LIST, &inherited)?;
    attributes.set(PROC_THREAD_ATTRIBUTE_JOB_LIST, &jobs)?;

    let list = attributes.list.as_mut_ptr().cast();
    let mut startup = STARTUPINFOEXW { lpAttributeList: list, ..STARTUPINFOEXW::default() };
    let basic = &mut startup.StartupInfo;
    basic.cb = size_of::<STARTUPINFOEXW>() as u32;
    basic.dwFlags = STARTF_USESTDHANDLES;
    [basic.hStdInput, basic.hStdOutput, basic.hStdError] = inherited;
    let mut created = PROCESS_INFORMATION::default();
    // SAFETY: each text ends in a zero and the environment in two, the flags say which forms are
    // passed, and all of it outlives the call. On success the two handles are this function's.
    unsafe {
        check(CreateProcessW(
            path.as_ptr(),
            line.as_mut_ptr(),
            ptr::null(),
            ptr::null(),
            1,
            flags | CREATE_UNICODE_ENVIRONMENT | EXTENDED_STARTUPINFO_PRESENT,
            env.as_ptr().cast(),
            cwd.as_ptr(),
            (&raw const startup).cast(),
            &mut created,
        ))?;
        drop(own(created.hThread));
        Ok((own(created.hProcess)?, created.dwProcessId))
    }
}

/// It points to the values that were set, so they must outlive it.
struct Attributes<'a> {
    list: Vec<usize>,
    values: PhantomData<&'a [HANDLE]>,
}

impl<'a> Attributes<'a> {
    fn with_room_for(count: u32) -> io::Result<Self> {
        let mut size = 0;
        // SAFETY: without a list, the call only reports the size that one needs.
        unsafe { InitializeProcThreadAttributeList(ptr::null_mut(), count, 0, &mut size) };
        let mut list = vec![0_usize; size.div_ceil(size_of::<usize>())];
        let start = list.as_mut_ptr().cast();
        // SAFETY: the list has that size, and is aligned for pointers.
        check(unsafe { InitializeProcThreadAttributeList(start, count, 0, &mut size) })?;
        Ok(Self { list, values: PhantomData })
    }

    fn set(&mut self, attribute: u32, handles: &'a [HANDLE]) -> io::Result<()> {
        // SAFETY: the list is initialised, and the handles have the size passed and outlive it.
        check(unsafe {
            UpdateProcThreadAttribute(
                self.list.as_mut_ptr().cast(),
                0,
                attribute as usize,
                handles.as_ptr().cast(),
                size_of_val(handles),
                ptr::null_mut(),
                ptr::null(),
            )
        })
    }
}

impl Drop for Attributes<'_> {
    fn drop(&mut self) {
        // SAFETY: the list is initialised, and is not used again.
        unsafe { DeleteProcThreadAttributeList(self.list.as_mut_ptr().cast()) };
    }
}
