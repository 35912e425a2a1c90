//! The native frames of the present thread, and the libraries and symbols that they are in.
//!
//! A look-up takes the loader's lock, so frames are only for a process that is ending.

use std::borrow::Cow;
use std::ffi::{CStr, c_char, c_void};

use backtrace::SymbolName;

use crate::process::{Fault, NativeFrame};

/// A signal handler cannot allocate, so the list has a fixed length. The innermost frames say where
/// the fault is.
const MOST_FRAMES: usize = 12;
/// What stands for the running program's path.
const NODE: &str = "node";
const NODE_LIBRARY: &str = "/libnode.";
const APPLES_ALLOCATOR: &str = "/libsystem_malloc.dylib";

/// The address of a function that the running program exports.
pub fn exported_symbol(name: &CStr) -> Option<usize> {
    // SAFETY: the name is a C string.
    let address = unsafe { libc::dlsym(libc::RTLD_DEFAULT, name.as_ptr()) };
    (!address.is_null()).then_some(address as usize)
}

fn look_up(address: usize) -> Option<libc::Dl_info> {
    // SAFETY: the structure is plain data, and the address is only compared.
    unsafe {
        let mut info = std::mem::zeroed();
        (libc::dladdr(address as *const c_void, &mut info) != 0).then_some(info)
    }
}

/// The start of the exported function that holds `address`.
pub(super) fn function_around(address: usize) -> Option<usize> {
    look_up(address).map(|info| info.dli_saddr as usize)
}

/// Whether `address` is in Node or in libuv, which some builds of Node keep in a library of its own.
pub(super) fn is_in_node(address: usize) -> bool {
    let base_of = |address| look_up(address).map(|info| info.dli_fbase);
    let Some(base) = base_of(address) else { return false };
    [c"napi_create_object", c"uv_signal_start"]
        .into_iter()
        .any(|name| exported_symbol(name).and_then(base_of) == Some(base))
}

/// The address that the file loaded at `base` gives its own start. That is 0 for most libraries, but
/// not for a program that is linked to a fixed address, as many builds of Node are.
#[cfg(target_os = "linux")]
fn linked_base(base: *const c_void) -> usize {
    // SAFETY: a loaded ELF file starts with its header, and its first page has the program headers.
    let segments = unsafe {
        let header = &*base.cast::<libc::Elf64_Ehdr>();
        let first = base.byte_add(header.e_phoff as usize).cast::<libc::Elf64_Phdr>();
        std::slice::from_raw_parts(first, header.e_phnum.into())
    };
    let first = segments.iter().find(|segment| segment.p_type == libc::PT_LOAD);
    first.map_or(0, |segment| segment.p_vaddr.saturating_sub(segment.p_offset) as usize)
}

/// Apple's `atos -offset` counts from the start of the file.
#[cfg(not(target_os = "linux"))]
fn linked_base(_: *const c_void) -> usize {
    0
}

fn text(string: *const c_char) -> &'static str {
    // SAFETY: the loader keeps its names while their library is loaded, as one with running code is.
    let string = (!string.is_null()).then(|| unsafe { CStr::from_ptr(string) });
    string.and_then(|string| string.to_str().ok()).unwrap_or("")
}

impl NativeFrame {
    /// `None` outside any library, as in compiled JavaScript. It allocates nothing.
    fn at(address: usize) -> Option<Self> {
        let info = look_up(address)?;
        let node = exported_symbol(c"napi_create_object").and_then(look_up);
        let is_node = node.is_some_and(|node| node.dli_fbase == info.dli_fbase);
        let path = text(info.dli_fname);
        Some(Self {
            symbol: Cow::Borrowed(text(info.dli_sname)),
            // Some distributions keep Node in a library, and the offset is then that file's.
            library: if is_node && !path.contains(NODE_LIBRARY) { NODE } else { path },
            offset: address - info.dli_fbase as usize + linked_base(info.dli_fbase),
        })
    }

    fn demangled(mut self) -> Self {
        self.symbol = format!("{:#}", SymbolName::new(self.symbol.as_bytes())).into();
        self
    }
}

/// Visits the address of each frame, innermost first, until `visit` returns false. The signal handler's
/// own frames come before the fault's.
#[cfg(not(all(target_vendor = "apple", target_arch = "aarch64")))]
fn walk_stack(_: &Fault, mut visit: impl FnMut(usize) -> bool) {
    // SAFETY: only one thread ever reports, and nothing else in the addon uses this crate.
    unsafe { backtrace::trace_unsynchronized(|frame| visit(frame.ip() as usize)) };
}

#[cfg(all(target_vendor = "apple", target_arch = "aarch64"))]
fn walk_stack(fault: &Fault, visit: impl FnMut(usize) -> bool) {
    super::frame_records::Interrupted::of(fault).walk(function_around, visit);
}

/// Innermost first.
pub struct NativeStack([Option<(usize, NativeFrame)>; MOST_FRAMES]);

impl NativeStack {
    /// Only the frame at `address`.
    pub fn at(address: usize) -> Self {
        let mut frames = [const { None }; MOST_FRAMES];
        frames[0] = NativeFrame::at(address).map(|frame| (address, frame));
        Self(frames)
    }

    pub fn frames(&self) -> impl Iterator<Item = &NativeFrame> {
        self.0.iter().flatten().map(|(_, frame)| frame)
    }

    /// A fault in the allocator may leave it locked. Linux then hangs at the next allocation, which
    /// the report's alarm ends. macOS kills the process with SIGKILL, which would hide the fault.
    pub fn may_allocate(&self) -> bool {
        !self.frames().any(|frame| frame.library.ends_with(APPLES_ALLOCATOR))
    }

    /// Adds the callers. For a signal handler that interrupted the first frame.
    pub fn unwind(&mut self, fault: &Fault) {
        let Some((first, _)) = self.0[0] else { return };
        let (mut count, mut in_addon) = (0, false);
        let visit = |address: usize| {
            if count == 0 && address != first {
                return true;
            }
            // A return address may lie just past the function that made the call.
            let address = if count == 0 { address } else { address.saturating_sub(1) };
            // How Node got to an addon says nothing.
            let is_node = |library: &str| library == NODE || library.contains(NODE_LIBRARY);
            let is_wanted = |it: &NativeFrame| !(in_addon && is_node(it.library));
            let Some(frame) = NativeFrame::at(address).filter(is_wanted) else { return false };
            in_addon |= frame.library.ends_with(".node");
            self.0[count] = Some((address, frame));
            count += 1;
            count < MOST_FRAMES
        };
        walk_stack(fault, visit);
    }

    /// Demangles names, and finds those that an addon does not export. It allocates and reads files.
    pub fn name_symbols(&mut self) {
        for entry in &mut self.0 {
            let Some((address, mut frame)) = entry.take() else { continue };
            if frame.symbol.is_empty() && frame.library.ends_with(".node") {
                // The crate takes any address for a return address, and looks just before it.
                backtrace::resolve((address + 1) as *mut c_void, |symbol| {
                    if let Some(name) = symbol.name().and_then(|name| name.as_str()) {
                        frame.symbol = name.to_owned().into();
                    }
                });
            }
            *entry = Some((address, frame.demangled()));
        }
    }
}
