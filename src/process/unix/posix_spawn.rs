//! Starts a program as the leader of a new session or process group, with `posix_spawn`.
//!
//! `fork` would copy the host's page tables, which stops all its threads for longer the more memory
//! it has, and the copy would run the host's signal handlers until its `exec`. `posix_spawn` does
//! neither. The standard library falls back on `fork` for a new session or a fourth descriptor.

use std::ffi::{CStr, CString, OsStr, OsString, c_char, c_int, c_short, c_void};
use std::os::fd::{AsRawFd, BorrowedFd, RawFd};
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::{env, io, iter, mem, ptr};

use libc::{posix_spawn_file_actions_t, posix_spawnattr_t};
use rustix::fs::{Access, access};
use rustix::io::fcntl_dupfd_cloexec;
use rustix::process::Pid;

#[cfg(target_os = "linux")]
const NEW_SESSION: c_int = libc::POSIX_SPAWN_SETSID as c_int;
/// `POSIX_SPAWN_SETSID` of <sys/spawn.h>, which the libc crate lacks for macOS.
#[cfg(not(target_os = "linux"))]
const NEW_SESSION: c_int = 0x0400;

#[cfg(target_os = "linux")]
const SYSTEM_FLAGS: c_int = 0;
#[cfg(not(target_os = "linux"))]
const SYSTEM_FLAGS: c_int = libc::POSIX_SPAWN_CLOEXEC_DEFAULT;

const ENV_PROGRAM: &str = "/usr/bin/env";
const DEFAULT_PATH: &str = "/usr/bin:/bin";

#[derive(Clone, Copy)]
pub enum Leads {
    Session,
    ProcessGroup,
}

pub struct Command<'a> {
    /// A bare name is looked up in the `PATH` of `env`.
    pub path: &'a Path,
    pub args: Vec<&'a str>,
    pub env: Vec<(&'a str, &'a str)>,
    pub cwd: &'a Path,
    pub leads: Leads,
    /// The child gets each under its index, and no other descriptor.
    pub descriptors: Vec<Option<BorrowedFd<'a>>>,
}

impl Command<'_> {
    /// The child starts with no signal blocked or ignored. The caller must reap it.
    pub fn spawn(&self) -> io::Result<Pid> {
        self.spawn_with(Extensions::find())
    }

    fn spawn_with(&self, extensions: Extensions) -> io::Result<Pid> {
        let mut actions = FileActions::new()?;
        // Placing one descriptor must not overwrite another that has yet to be placed.
        let past_targets = self.descriptors.len() as RawFd;
        let mut copies = Vec::new();
        for (target, descriptor) in (0..).zip(&self.descriptors) {
            let Some(mut source) = descriptor.map(|descriptor| descriptor.as_raw_fd()) else {
                actions.close(target);
                continue;
            };
            if let Some(low) = descriptor.filter(|_| source < past_targets) {
                let copy = fcntl_dupfd_cloexec(low, past_targets)?;
                source = copy.as_raw_fd();
                copies.push(copy);
            }
            actions.place(source, target)?;
        }
        actions.close_from(past_targets, extensions.close_from)?;

        let program = self.locate()?;
        let mut words = match extensions.chdir {
            Some(chdir) => actions.chdir(self.cwd, chdir).map(|()| Vec::new())?,
            None => chdir_prefix(self.cwd, &program)?,
        };
        words.push(program.into());
        words.extend(self.args.iter().map(OsString::from));
        let args = Strings::new(words)?;
        let env = Strings::new(self.env.iter().map(|(name, value)| format!("{name}={value}")))?;
        let attributes = Attributes::new(self.leads)?;
        let mut pid = 0;
        // SAFETY: both objects are initialised, both arrays end with null, and all outlive the call.
        check(unsafe {
            let (argv, envp) = (args.pointers.as_ptr(), env.pointers.as_ptr());
            libc::posix_spawn(&mut pid, args.pointers[0], &*actions.0, &*attributes.0, argv, envp)
        })?;
        Pid::from_raw(pid).ok_or_else(|| io::Error::other("posix_spawn gave no pid"))
    }

    /// `posix_spawnp` would search the host's `PATH`, where `child_process` searches the child's.
    fn locate(&self) -> io::Result<PathBuf> {
        if self.path.as_os_str().as_bytes().contains(&b'/') {
            return Ok(self.cwd.join(self.path));
        }
        let path = self.env.iter().find(|(name, _)| *name == "PATH");
        env::split_paths(path.map_or(DEFAULT_PATH, |(_, value)| value))
            .map(|directory| self.cwd.join(directory).join(self.path))
            .find(|file| file.is_file() && access(file, Access::EXEC_OK).is_ok())
            .ok_or_else(|| io::Error::from_raw_os_error(libc::ENOENT))
    }
}

/// With glibc 2.28 `posix_spawn` cannot change directory, so `env` does, and then becomes the program.
fn chdir_prefix(cwd: &Path, program: &Path) -> io::Result<Vec<OsString>> {
    // After the spawn, these failures would be only an exit code.
    access(cwd.join("."), Access::EXEC_OK)?;
    access(program, Access::EXEC_OK)?;
    // `env` would take a path with this sign for a variable.
    if Path::new(ENV_PROGRAM).exists() && !program.as_os_str().as_bytes().contains(&b'=') {
        Ok(vec![ENV_PROGRAM.into(), "-C".into(), cwd.into(), "--".into()])
    } else if env::current_dir().ok() == Some(cwd.canonicalize()?) {
        Ok(Vec::new())
    } else {
        Err(io::Error::other(format!(
            "a working directory (cwd) other than the host's needs glibc 2.29, \
             or else {ENV_PROGRAM} and a program path without '='"
        )))
    }
}

type AddChdir = unsafe extern "C" fn(*mut posix_spawn_file_actions_t, *const c_char) -> c_int;
type AddCloseFrom = unsafe extern "C" fn(*mut posix_spawn_file_actions_t, c_int) -> c_int;

/// Looked up at run time, since linking to them would keep the addon from loading where they lack.
#[derive(Clone, Copy, Default)]
struct Extensions {
    /// From glibc 2.29, musl 1.1.24 and macOS 10.15.
    chdir: Option<AddChdir>,
    /// From glibc 2.34.
    close_from: Option<AddCloseFrom>,
}

impl Extensions {
    fn find() -> Self {
        // SAFETY: the name is a C string, and the default handle is always valid.
        let find = |name: &CStr| unsafe { libc::dlsym(libc::RTLD_DEFAULT, name.as_ptr()) };
        let chdir = find(c"posix_spawn_file_actions_addchdir_np");
        let close_from = find(c"posix_spawn_file_actions_addclosefrom_np");
        // SAFETY: each is null, which becomes `None`, or the C function with that signature.
        unsafe {
            Self {
                chdir: mem::transmute::<*mut c_void, Option<AddChdir>>(chdir),
                close_from: mem::transmute::<*mut c_void, Option<AddCloseFrom>>(close_from),
            }
        }
    }
}

/// What the child does before its `exec`, in order. Boxed, since POSIX does not let it move.
struct FileActions(Box<posix_spawn_file_actions_t>);

impl FileActions {
    fn new() -> io::Result<Self> {
        // SAFETY: the type holds only integers and pointers, for which zero is valid.
        let mut actions = Box::new(unsafe { mem::zeroed() });
        // SAFETY: the pointer is to a place of the right type.
        check(unsafe { libc::posix_spawn_file_actions_init(&mut *actions) })?;
        Ok(Self(actions))
    }

    fn place(&mut self, source: RawFd, target: RawFd) -> io::Result<()> {
        // SAFETY: the object is initialised, and the call only records the numbers.
        match unsafe { libc::posix_spawn_file_actions_adddup2(&mut *self.0, source, target) } {
            // The descriptor is open, so its number is too high. macOS refuses any from 10,240,
            // whatever the limit on open files is, and "Bad file descriptor" would not say so.
            libc::EBADF => Err(io::Error::other(format!(
                "the host has too many open files: the system cannot pass descriptor {source} \
                 to a new process"
            ))),
            result => check(result),
        }
    }

    fn chdir(&mut self, directory: &Path, add: AddChdir) -> io::Result<()> {
        let directory = CString::new(directory.as_os_str().as_bytes())?;
        // SAFETY: the object is initialised, and the call copies the string.
        check(unsafe { add(&mut *self.0, directory.as_ptr()) })
    }

    /// On Linux it need not be open. macOS closes by a flag all that is not placed.
    fn close(&mut self, descriptor: RawFd) {
        if cfg!(target_os = "linux") {
            // SAFETY: the object is initialised, and the call only records the number. It refuses
            // one above the limit on open files, which is no reason to give up the spawn.
            unsafe { libc::posix_spawn_file_actions_addclose(&mut *self.0, descriptor) };
        }
    }

    /// Node opens all with close-on-exec, but other addons and the host's parent may not have.
    fn close_from(&mut self, first: RawFd, add: Option<AddCloseFrom>) -> io::Result<()> {
        // On an old kernel glibc needs this directory too, and would fail the spawn without it.
        let Ok(open) = std::fs::read_dir("/proc/self/fd") else { return Ok(()) };
        if let Some(add) = add {
            // SAFETY: the object is initialised, and the call only records the number.
            return check(unsafe { add(&mut *self.0, first) });
        }
        // SAFETY: asking for flags changes nothing. For a closed number it gives -1.
        let is_inherited = |number| unsafe { libc::fcntl(number, libc::F_GETFD) } == 0;
        let numbers = open.filter_map(|entry| entry.ok()?.file_name().to_str()?.parse().ok());
        for number in numbers {
            if number >= first && is_inherited(number) {
                self.close(number);
            }
        }
        Ok(())
    }
}

impl Drop for FileActions {
    fn drop(&mut self) {
        // SAFETY: the object is initialised, and is not used again.
        unsafe { libc::posix_spawn_file_actions_destroy(&mut *self.0) };
    }
}

/// A new session or group, and signals as a fresh program expects them: Node ignores SIGPIPE, for one.
struct Attributes(Box<posix_spawnattr_t>);

impl Attributes {
    fn new(leads: Leads) -> io::Result<Self> {
        // SAFETY: the type holds only integers and pointers, for which zero is valid.
        let mut raw = Box::new(unsafe { mem::zeroed() });
        // SAFETY: the pointer is to a place of the right type.
        check(unsafe { libc::posix_spawnattr_init(&mut *raw) })?;
        let mut attributes = Self(raw);
        let raw = &mut *attributes.0;
        let leading = match leads {
            Leads::Session => NEW_SESSION,
            Leads::ProcessGroup => libc::POSIX_SPAWN_SETPGROUP,
        };
        let flags =
            SYSTEM_FLAGS | leading | libc::POSIX_SPAWN_SETSIGDEF | libc::POSIX_SPAWN_SETSIGMASK;
        // SAFETY: the object is initialised, and the set is filled in before each call copies it.
        unsafe {
            let mut signals = mem::zeroed();
            libc::sigfillset(&mut signals);
            check(libc::posix_spawnattr_setsigdefault(raw, &signals))?;
            libc::sigemptyset(&mut signals);
            check(libc::posix_spawnattr_setsigmask(raw, &signals))?;
            check(libc::posix_spawnattr_setflags(raw, flags as c_short))?;
        }
        Ok(attributes)
    }
}

impl Drop for Attributes {
    fn drop(&mut self) {
        // SAFETY: the object is initialised, and is not used again.
        unsafe { libc::posix_spawnattr_destroy(&mut *self.0) };
    }
}

/// An array of C strings that ends with null.
struct Strings {
    pointers: Vec<*mut c_char>,
    _owned: Vec<CString>,
}

impl Strings {
    fn new(words: impl IntoIterator<Item = impl AsRef<OsStr>>) -> io::Result<Self> {
        let owned = words.into_iter().map(|word| CString::new(word.as_ref().as_bytes()));
        let owned = owned.collect::<Result<Vec<_>, _>>()?;
        let pointers = owned.iter().map(|word| word.as_ptr().cast_mut());
        Ok(Self { pointers: pointers.chain(iter::once(ptr::null_mut())).collect(), _owned: owned })
    }
}

/// These functions return the error's number, and leave `errno` alone.
fn check(result: c_int) -> io::Result<()> {
    if result == 0 { Ok(()) } else { Err(io::Error::from_raw_os_error(result)) }
}

#[cfg(all(test, target_os = "linux"))]
mod tests {
    use std::os::fd::AsFd;

    use rustix::process::{WaitOptions, waitpid};

    use super::*;

    /// What the command prints, with this system's C library and as with the oldest.
    fn outputs(path: &str, args: &[&str], cwd: &str) -> [Result<String, io::ErrorKind>; 2] {
        [Extensions::find(), Extensions::default()].map(|extensions| {
            let (reader, writer) = io::pipe().unwrap();
            let command = Command {
                path: Path::new(path),
                args: args.to_vec(),
                env: vec![("odd.name", "a=b")],
                cwd: Path::new(cwd),
                leads: Leads::Session,
                descriptors: vec![Some(writer.as_fd()); 3],
            };
            let pid = command.spawn_with(extensions).map_err(|error| error.kind())?;
            drop(writer);
            let text = io::read_to_string(reader).unwrap();
            waitpid(Some(pid), WaitOptions::empty()).unwrap();
            Ok(text)
        })
    }

    #[test]
    fn the_directory_and_the_environment_are_exact() {
        assert_eq!(outputs("pwd", &[], "/proc"), ["/proc\n"; 2].map(|text| Ok(text.into())));
        assert_eq!(outputs("env", &[], "/"), ["odd.name=a=b\n"; 2].map(|text| Ok(text.into())));
    }

    #[test]
    fn a_missing_program_or_directory_is_an_error() {
        for (path, cwd) in [("/no/program", "/"), ("no-program", "/"), ("pwd", "/no/directory")] {
            assert_eq!(outputs(path, &[], cwd), [const { Err(io::ErrorKind::NotFound) }; 2]);
        }
    }

    /// musl takes any number.
    #[cfg(target_env = "gnu")]
    #[test]
    fn a_descriptor_that_is_too_high_is_put_down_to_open_files() {
        let error = FileActions::new().unwrap().place(RawFd::MAX, 0).unwrap_err();
        assert!(error.to_string().contains("too many open files"), "{error}");
    }

    #[test]
    fn a_descriptor_without_close_on_exec_stays_behind() {
        let _inheritable = rustix::io::dup(io::stderr()).unwrap();
        for output in outputs("sh", &["-c", "ls /proc/$$/fd; true"], "/") {
            assert_eq!(output.unwrap(), "0\n1\n2\n");
        }
    }

    #[test]
    fn the_child_leads_a_session_and_ignores_no_signal() {
        for output in outputs("cat", &["/proc/self/status"], "/") {
            let output = output.unwrap();
            let field = |name| output.lines().find_map(|line| line.strip_prefix(name)).unwrap();
            assert_eq!(field("NSsid:"), field("NSpid:"));
            // Rust ignores SIGPIPE in this process. The C library keeps signals from 32 for itself.
            for name in ["SigIgn:", "SigBlk:"] {
                assert_eq!(u64::from_str_radix(field(name).trim(), 16).unwrap() & 0x7fff_ffff, 0);
            }
        }
    }
}
