//! Finds the callers of interrupted code on Apple silicon, where an unwinder cannot get past a signal's
//! frame. There every function that calls another keeps a frame record: its caller's frame pointer,
//! and then its return address.

use super::abort::is_readable;

/// A return address may be signed in the bits above these.
const ADDRESS_BITS: usize = (1 << 47) - 1;

type Record = [usize; 2];

pub struct Interrupted {
    pub instruction: usize,
    pub link: usize,
    pub frame: usize,
}

impl Interrupted {
    #[cfg(all(target_vendor = "apple", target_arch = "aarch64"))]
    pub fn of(fault: &crate::process::Fault) -> Self {
        // SAFETY: the kernel passed the context to a handler that is still running.
        let state = unsafe { &(*(*fault.context.cast::<libc::ucontext_t>()).uc_mcontext).__ss };
        Self { instruction: fault.address, link: state.__lr as usize, frame: state.__fp as usize }
    }

    /// Visits the instruction and then each return address, until `visit` returns false. It allocates
    /// nothing. `function_around` gives the start of the function that holds an address.
    pub fn walk(
        &self,
        function_around: impl Fn(usize) -> Option<usize>,
        mut visit: impl FnMut(usize) -> bool,
    ) {
        if !visit(self.instruction) {
            return;
        }
        // A function that calls nothing has no record, and only the link register names its caller. In
        // any other function that register repeats the record, or is left over from a call it made.
        let link = self.link & ADDRESS_BITS;
        let is_recorded = read_record(self.frame).is_some_and(|[_, address]| address == link);
        let is_left_over =
            function_around(link.saturating_sub(1)) == function_around(self.instruction);
        if !is_recorded && !is_left_over && !visit(link) {
            return;
        }
        let mut frame = self.frame;
        while let Some([callers_frame, address]) = read_record(frame) {
            // The stack grows down, so a chain that does not rise is damaged.
            if !visit(address) || callers_frame <= frame {
                return;
            }
            frame = callers_frame;
        }
    }
}

fn read_record(frame: usize) -> Option<Record> {
    let is_aligned = frame != 0 && frame.is_multiple_of(align_of::<Record>());
    if !is_aligned || !is_readable(frame) || !is_readable(frame + size_of::<usize>()) {
        return None;
    }
    // SAFETY: both words are aligned, and have just been tried.
    let [callers_frame, address] = unsafe { (frame as *const Record).read_volatile() };
    Some([callers_frame, address & ADDRESS_BITS])
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Walks from 0x110 through two records, among functions of 0x100 bytes each.
    fn walk(link: usize, last_frame: impl Fn(usize) -> usize) -> Vec<usize> {
        let mut stack = [0_usize; 4];
        let frame = stack.as_mut_ptr().expose_provenance();
        let signed = 0xab << 56 | 0x410;
        let records = [frame + size_of::<Record>(), 0x310, last_frame(frame), signed];
        // SAFETY: the address is that of the array above.
        unsafe { (frame as *mut [usize; 4]).write_volatile(records) };
        let mut seen = Vec::new();
        Interrupted { instruction: 0x110, link, frame }.walk(
            |address| Some(address & !0xff),
            |address| {
                seen.push(address);
                true
            },
        );
        seen
    }

    #[test]
    fn the_link_register_counts_only_in_a_function_without_a_record() {
        assert_eq!(walk(0x210, |_| 0), [0x110, 0x210, 0x310, 0x410]);
        assert_eq!(walk(0x310, |_| 0), [0x110, 0x310, 0x410]);
        assert_eq!(walk(0x108, |_| 0), [0x110, 0x310, 0x410]);
    }

    #[test]
    fn a_damaged_chain_ends_the_walk() {
        assert_eq!(walk(0x310, |first| first), [0x110, 0x310, 0x410]);
        assert_eq!(walk(0x310, |first| first + 33), [0x110, 0x310, 0x410]);
        assert_eq!(walk(0x310, |_| 1 << 55), [0x110, 0x310, 0x410]);
    }
}
