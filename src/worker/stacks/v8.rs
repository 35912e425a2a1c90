//! The few functions of V8 that Node-API lacks. They are looked up by name when a worker starts, so
//! one binary serves several versions of Node. A name fixes a function's arguments, but not the layout
//! of what they point to, nor the values of an enum. So a version that is not tested gets no stacks.
//!
//! A `v8::Local` and a `napi_value` are the same pointer, so Node-API reads the strings.

use std::ffi::{CStr, c_int, c_void};
use std::ptr::null_mut;
use std::sync::{Arc, OnceLock};

use napi::bindgen_prelude::{JsObjectValue, Object};
use napi::{Env, sys};

use super::source_map::MapUrl;
use crate::process::exported_symbol;

/// Add a major version of Node once the tests of stacks and faults pass on it.
const TESTED_NODES: [&str; 4] = ["20", "22", "24", "26"];
/// Four times V8's default for an error, since this package's frames and Node's are dropped
/// afterwards.
const MOST_FRAMES: c_int = 40;
/// A script chooses its own names, so the copies are bounded. This is more than a stack's text
/// shows.
const LONGEST_NAME: usize = 2048;
/// An inline source map is part of its URL. A stack copies no more than this of all of them together,
/// since the copies count towards the worker's memory.
const MOST_URL_BYTES: usize = 2 << 20;
/// `kDetailed | kExposeFramesAcrossSecurityOrigins`, the latter for code in `vm` contexts.
const TRACE_OPTIONS: c_int = 127 | 256;
/// The `GCType` of the two young collections, and of the full one.
const COLLECTIONS: c_int = 1 | 2 | 4;

type Pointer = *mut c_void;
pub type Interrupt = extern "C" fn(Pointer, Pointer);
pub type AfterCollection = extern "C" fn(Pointer, c_int, c_int, Pointer);

pub struct JsFrame {
    pub function: String,
    pub file: String,
    /// These two count from 1.
    pub line: u32,
    pub column: u32,
    /// The URL of a map that has yet to be applied.
    pub source_map: Option<Arc<MapUrl>>,
}

pub struct HeapUse {
    pub used: usize,
    pub limit: usize,
}

#[repr(C)]
#[derive(Clone, Copy)]
struct Location {
    line: c_int,
    column: c_int,
}

/// Declares each function with its names under the Itanium and the Microsoft C++ ABI. A method takes
/// its object first. Under Microsoft's, a class is returned through a hidden argument, which `=>` marks.
macro_rules! functions {
    ($($name:ident($($before:ident: $before_type:ty),* $(=> $class:ty)? $(; $($after:ident: $after_type:ty),*)?)
        $(-> $plain:ty)? = $itanium:literal | $microsoft:literal;)*) => {
        struct V8 { $($name: usize,)* }

        impl V8 {
            fn find() -> Option<Self> {
                let find = |names: [&CStr; 2]| exported_symbol(names[usize::from(cfg!(windows))]);
                Some(Self { $($name: find([$itanium, $microsoft])?,)* })
            }

            $(functions!(@call $name [$($before: $before_type),*] [$($($after: $after_type),*)?] $(class $class)? $(plain $plain)?);)*
        }
    };
    (@call $name:ident [$($before:ident: $before_type:ty),*] [$($after:ident: $after_type:ty),*] class $class:ty) => {
        unsafe fn $name(&self, $($before: $before_type,)* $($after: $after_type),*) -> $class {
            type Direct = extern "C" fn($($before_type,)* $($after_type),*) -> $class;
            type Hidden = extern "C" fn($($before_type,)* *mut $class, $($after_type),*);
            // SAFETY: the mangled name fixes the signature, and the callee fills in the result.
            unsafe {
                if !cfg!(windows) {
                    return std::mem::transmute::<usize, Direct>(self.$name)($($before,)* $($after),*);
                }
                let mut result = std::mem::MaybeUninit::uninit();
                std::mem::transmute::<usize, Hidden>(self.$name)($($before,)* result.as_mut_ptr(), $($after),*);
                result.assume_init()
            }
        }
    };
    (@call $name:ident [$($before:ident: $before_type:ty),*] [] $(plain $plain:ty)?) => {
        unsafe fn $name(&self, $($before: $before_type),*) $(-> $plain)? {
            type Direct = extern "C" fn($($before_type),*) $(-> $plain)?;
            // SAFETY: the mangled name fixes the signature.
            unsafe { std::mem::transmute::<usize, Direct>(self.$name)($($before),*) }
        }
    };
}

functions! {
    current() -> Pointer
        = c"_ZN2v87Isolate10GetCurrentEv"
        | c"?GetCurrent@Isolate@v8@@SAPEAV12@XZ";
    request_interrupt(isolate: Pointer, callback: Interrupt, data: Pointer)
        = c"_ZN2v87Isolate16RequestInterruptEPFvPS0_PvES2_"
        | c"?RequestInterrupt@Isolate@v8@@QEAAXP6AXPEAV12@PEAX@Z1@Z";
    add_gc_epilogue(isolate: Pointer, callback: AfterCollection, data: Pointer, kind: c_int)
        = c"_ZN2v87Isolate21AddGCEpilogueCallbackEPFvPS0_NS_6GCTypeENS_15GCCallbackFlagsEPvES4_S2_"
        | c"?AddGCEpilogueCallback@Isolate@v8@@QEAAXP6AXPEAV12@W4GCType@2@W4GCCallbackFlags@2@PEAX@Z31@Z";
    heap_statistics(isolate: Pointer, into: *mut usize)
        = c"_ZN2v87Isolate17GetHeapStatisticsEPNS_14HeapStatisticsE"
        | c"?GetHeapStatistics@Isolate@v8@@QEAAXPEAVHeapStatistics@2@@Z";
    set_stack_limit(isolate: Pointer, limit: usize)
        = c"_ZN2v87Isolate13SetStackLimitEm"
        | c"?SetStackLimit@Isolate@v8@@QEAAX_K@Z";
    stack_trace(=> Pointer; isolate: Pointer, limit: c_int, options: c_int)
        = c"_ZN2v810StackTrace17CurrentStackTraceEPNS_7IsolateEiNS0_17StackTraceOptionsE"
        | c"?CurrentStackTrace@StackTrace@v8@@SA?AV?$Local@VStackTrace@v8@@@2@PEAVIsolate@2@HW4StackTraceOptions@12@@Z";
    frame_count(trace: Pointer) -> c_int
        = c"_ZNK2v810StackTrace13GetFrameCountEv"
        | c"?GetFrameCount@StackTrace@v8@@QEBAHXZ";
    frame(trace: Pointer => Pointer; isolate: Pointer, index: c_int)
        = c"_ZNK2v810StackTrace8GetFrameEPNS_7IsolateEj"
        | c"?GetFrame@StackTrace@v8@@QEBA?AV?$Local@VStackFrame@v8@@@2@PEAVIsolate@2@I@Z";
    location(frame: Pointer => Location)
        = c"_ZNK2v810StackFrame11GetLocationEv"
        | c"?GetLocation@StackFrame@v8@@QEBA?AVLocation@2@XZ";
    function_name(frame: Pointer => Pointer)
        = c"_ZNK2v810StackFrame15GetFunctionNameEv"
        | c"?GetFunctionName@StackFrame@v8@@QEBA?AV?$Local@VString@v8@@@2@XZ";
    script_name(frame: Pointer => Pointer)
        = c"_ZNK2v810StackFrame24GetScriptNameOrSourceURLEv"
        | c"?GetScriptNameOrSourceURL@StackFrame@v8@@QEBA?AV?$Local@VString@v8@@@2@XZ";
    source_map_url(frame: Pointer => Pointer)
        = c"_ZNK2v810StackFrame25GetScriptSourceMappingURLEv"
        | c"?GetScriptSourceMappingURL@StackFrame@v8@@QEBA?AV?$Local@VString@v8@@@2@XZ";
}

fn is_tested_runtime(env: &Env) -> napi::Result<bool> {
    let process: Object<'_> = env.get_global()?.get_named_property_unchecked("process")?;
    let versions: Object<'_> = process.get_named_property("versions")?;
    let node: String = versions.get_named_property("node")?;
    let v8: String = versions.get_named_property("v8")?;
    let major = node.split('.').next().unwrap_or_default();
    // Electron and Deno claim a version of Node, but bring another V8, which lacks this suffix.
    Ok(TESTED_NODES.contains(&major) && v8.contains("-node."))
}

/// Only [`Isolate::interrupt`] is for other threads than the isolate's own, and nothing may be called
/// once its environment has been cleaned up.
#[derive(Clone, Copy)]
pub struct Isolate {
    v8: &'static V8,
    raw: Pointer,
    env: sys::napi_env,
}

// SAFETY: other threads only request interrupts, which V8 allows from any thread.
unsafe impl Send for Isolate {}
// SAFETY: as above.
unsafe impl Sync for Isolate {}

impl Isolate {
    pub fn current(env: &Env) -> Option<Self> {
        static FOUND: OnceLock<Option<V8>> = OnceLock::new();
        if !is_tested_runtime(env).unwrap_or(false) {
            return None;
        }
        let v8 = FOUND.get_or_init(V8::find).as_ref()?;
        // SAFETY: `env` shows that this thread is inside an isolate.
        Some(Self { v8, raw: unsafe { v8.current() }, env: env.raw() })
    }

    /// `callback` runs on the isolate's thread when that next runs JavaScript, and must run none.
    pub fn interrupt(self, callback: Interrupt) {
        // SAFETY: the isolate is alive, and the addon's code is pinned in memory.
        unsafe { self.v8.request_interrupt(self.raw, callback, null_mut()) }
    }

    pub fn after_collections(self, callback: AfterCollection) {
        // SAFETY: as in `interrupt`, and this is the isolate's thread.
        unsafe { self.v8.add_gc_epilogue(self.raw, callback, null_mut(), COLLECTIONS) }
    }

    pub fn heap_use(self) -> HeapUse {
        let mut fields = [0; 64];
        // SAFETY: `v8::HeapStatistics` is some fifteen words, and grows only at its end.
        unsafe { self.v8.heap_statistics(self.raw, fields.as_mut_ptr()) };
        HeapUse { used: fields[4], limit: fields[5] }
    }

    /// For a signal handler on a stack of its own, which V8 would take for an overflow.
    pub fn lift_stack_limit(self) {
        // SAFETY: this is the isolate's thread, and it runs no more JavaScript.
        unsafe { self.v8.set_stack_limit(self.raw, 1 << 16) }
    }

    /// Innermost first.
    pub fn frames(self, with_source_maps: bool) -> Vec<JsFrame> {
        let (v8, mut frames, mut scope) = (self.v8, Vec::<JsFrame>::new(), null_mut());
        let mut url_room = MOST_URL_BYTES;
        // SAFETY: this is the isolate's thread, and each handle is used only inside the scope.
        unsafe {
            if sys::napi_open_handle_scope(self.env, &mut scope) != sys::Status::napi_ok {
                return frames;
            }
            let trace = v8.stack_trace(self.raw, MOST_FRAMES, TRACE_OPTIONS);
            for index in 0..v8.frame_count(trace) {
                let frame = v8.frame(trace, self.raw, index);
                let Location { line, column } = v8.location(frame);
                let file = self.string(v8.script_name(frame), LONGEST_NAME);
                let source_map = match frames.iter().find(|earlier| earlier.file == file) {
                    Some(earlier) => earlier.source_map.clone(),
                    None if !with_source_maps => None,
                    None => self.map_url(v8.source_map_url(frame), &mut url_room).map(Arc::new),
                };
                frames.push(JsFrame {
                    function: self.string(v8.function_name(frame), LONGEST_NAME),
                    file,
                    line: (line + 1).unsigned_abs(),
                    column: (column + 1).unsigned_abs(),
                    source_map,
                });
            }
            sys::napi_close_handle_scope(self.env, scope);
        }
        frames
    }

    /// `handle` must be empty or live. Of a URL that does not fit in `room`, only the start is copied.
    unsafe fn map_url(self, handle: Pointer, room: &mut usize) -> Option<MapUrl> {
        // SAFETY: the caller vouches for the handle.
        let length = unsafe { self.length(handle) };
        if length > LONGEST_NAME.max(*room) {
            // SAFETY: as above.
            let start = unsafe { self.string(handle, LONGEST_NAME) };
            return Some(MapUrl::Long { start, length });
        }
        *room = room.saturating_sub(length);
        // SAFETY: as above.
        (length > 0).then(|| MapUrl::Whole(unsafe { self.string(handle, MOST_URL_BYTES) }))
    }

    /// In UTF-16 units, which V8 need not count. `handle` must be empty or live.
    unsafe fn length(self, handle: Pointer) -> usize {
        let mut length = 0;
        // SAFETY: Node-API refuses an empty handle, and without a buffer writes only the length.
        unsafe {
            sys::napi_get_value_string_utf16(self.env, handle.cast(), null_mut(), 0, &mut length)
        };
        length
    }

    /// `handle` must be empty or live. What is no string gives an empty one.
    unsafe fn string(self, handle: Pointer, longest: usize) -> String {
        let mut length = 0;
        // SAFETY: Node-API refuses an empty handle, and writes no more than the buffer holds.
        let mut bytes = unsafe {
            // A UTF-16 unit takes at most three bytes of UTF-8.
            let mut bytes = vec![0u8; (3 * self.length(handle)).min(longest) + 1];
            let (buffer, size) = (bytes.as_mut_ptr().cast(), bytes.len());
            sys::napi_get_value_string_utf8(self.env, handle.cast(), buffer, size, &mut length);
            bytes
        };
        bytes.truncate(length);
        bytes.shrink_to_fit();
        String::from_utf8(bytes).unwrap_or_default()
    }
}
