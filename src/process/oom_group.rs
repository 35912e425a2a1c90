//! What protects a host from Linux's out-of-memory killer. On other systems it finds and does nothing.

use std::fs::{self, File};
use std::io::Read;
use std::path::{Path, PathBuf};

/// Makes the kernel kill this process before its host.
pub fn offer_to_oom_killer(pid: u32) {
    if cfg!(target_os = "linux") {
        // Anyone may raise this. Where /proc is read-only, the kernel goes by size alone.
        let _ = fs::write(format!("/proc/{pid}/oom_score_adj"), "1000");
    }
}

/// A cgroup that holds this process, and whose processes the kernel kills all together.
pub struct OomGroup {
    /// That cgroup and those above it. Reaching the limit of any of them leads to the kill.
    directories: Vec<PathBuf>,
    meminfo: PathBuf,
}

impl OomGroup {
    pub fn find() -> Option<Self> {
        if cfg!(target_os = "linux") { Self::find_under(Path::new("/")) } else { None }
    }

    fn find_under(root: &Path) -> Option<Self> {
        let memberships = read(&root.join("proc/self/cgroup"))?;
        let own = memberships.lines().find_map(|line| line.strip_prefix("0::/"))?;
        // A container may have only its own cgroup mounted, so some of these need not exist.
        let directories: Vec<_> = Path::new(own)
            .ancestors()
            .map(|directory| root.join("sys/fs/cgroup").join(directory))
            .skip_while(|directory| number_in(&directory.join("memory.oom.group")) != Some(1))
            .filter(|directory| directory.join("memory.max").exists())
            .collect();
        (!directories.is_empty()).then(|| Self { directories, meminfo: root.join("proc/meminfo") })
    }

    /// The limit that is closest to being reached, and the bytes that can still be had under it.
    /// `None` while there is no limit. One can be set or changed at any time.
    pub fn limit_and_free(&self) -> Option<(u64, u64)> {
        let rooms = self.directories.iter().filter_map(|directory| self.room_in(directory));
        rooms.min_by_key(|&(_, free)| free)
    }

    fn room_in(&self, directory: &Path) -> Option<(u64, u64)> {
        let limit = number_in(&directory.join("memory.max"))?;
        let used = number_in(&directory.join("memory.current"))?;
        let stat = read(&directory.join("memory.stat"))?;
        // The figure `file` would include tmpfs and shared memory, which the kernel cannot drop.
        let cache = sum_of(&stat, &["active_file", "inactive_file", "slab_reclaimable"]);
        let free = limit.saturating_sub(used.saturating_sub(cache));
        // Swap matters only once memory is short, and reading it would double the cost of a look.
        let swap = if free < limit / 2 { self.free_swap(directory) } else { 0 };
        Some((limit, free + swap))
    }

    /// The kernel swaps before it kills.
    fn free_swap(&self, directory: &Path) -> u64 {
        let mut allowed = u64::MAX;
        for level in self.directories.iter().filter(|level| directory.starts_with(level)) {
            if let Some(limit) = number_in(&level.join("memory.swap.max")) {
                let used = number_in(&level.join("memory.swap.current")).unwrap_or(0);
                allowed = allowed.min(limit.saturating_sub(used));
            }
            if allowed == 0 {
                return 0;
            }
        }
        allowed.min(sum_of(&read(&self.meminfo).unwrap_or_default(), &["SwapFree:"]) * 1024)
    }
}

/// The memory of a process and its subprocesses that the kernel cannot drop. The resident size would
/// hide growth, since mapped files leave it just as memory runs out.
pub fn charged_bytes(pid: u32) -> u64 {
    let mut kibibytes = 0;
    let mut pending = vec![pid];
    while let Some(pid) = pending.pop() {
        let directory = PathBuf::from(format!("/proc/{pid}"));
        let status = read(&directory.join("status")).unwrap_or_default();
        kibibytes += sum_of(&status, &["RssAnon:", "RssShmem:", "VmSwap:"]);
        let children = read(&directory.join(format!("task/{pid}/children"))).unwrap_or_default();
        pending.extend(children.split_whitespace().filter_map(|child| child.parse::<u32>().ok()));
    }
    kibibytes * 1024
}

/// The kernel's files claim to be empty, so `fs::read_to_string` would take them in many small reads.
fn read(file: &Path) -> Option<String> {
    let mut bytes = [0; 8192];
    let length = File::open(file).ok()?.read(&mut bytes).ok()?;
    Some(String::from_utf8_lossy(&bytes[..length]).into_owned())
}

/// `None` also for the word `max`, which stands for no limit.
fn number_in(file: &Path) -> Option<u64> {
    read(file)?.trim().parse().ok()
}

/// Adds up the numbers on the lines that begin with one of `names`.
fn sum_of(table: &str, names: &[&str]) -> u64 {
    let value = |line: &str| {
        let mut words = line.split_ascii_whitespace();
        words.next().filter(|name| names.contains(name))?;
        words.next()?.parse::<u64>().ok()
    };
    table.lines().filter_map(value).sum()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::process::stand_in_root::Root;

    fn write_group(root: &Root, directory: &str, files: &[(&str, &str)]) {
        let defaults = [("oom.group", "0"), ("max", "max"), ("current", "0"), ("stat", "")];
        for (name, text) in defaults.iter().chain(files) {
            root.write(&format!("sys/fs/cgroup/{directory}/memory.{name}"), &format!("{text}\n"));
        }
    }

    fn room(root: &Root) -> Option<(u64, u64)> {
        OomGroup::find_under(&root.0).expect("there is a group").limit_and_free()
    }

    #[test]
    fn only_limits_at_or_above_a_group_that_dies_together_count() {
        let root = Root::new("levels", "0::/pod/app/inner\n");
        write_group(&root, "pod/app/inner", &[("max", "10")]);
        assert!(OomGroup::find_under(&root.0).is_none());
        write_group(&root, "pod", &[]);
        write_group(&root, "pod/app", &[("oom.group", "1")]);
        assert_eq!(room(&root), None);
        write_group(&root, "pod/app", &[("oom.group", "1"), ("max", "400"), ("current", "100")]);
        assert_eq!(room(&root), Some((400, 300)));
        write_group(&root, "pod", &[("max", "900"), ("current", "850")]);
        assert_eq!(room(&root), Some((900, 50)));
    }

    #[test]
    fn cache_is_free_but_shared_memory_is_not() {
        let root = Root::new("cache", "0::/\n");
        let stat = "file 300\nshmem 100\ninactive_file 150\nactive_file 50\nslab_reclaimable 7";
        let full = [("oom.group", "1"), ("max", "400"), ("current", "400"), ("stat", stat)];
        write_group(&root, "", &full);
        assert_eq!(room(&root), Some((400, 207)));
    }

    #[test]
    fn swap_is_free_if_the_group_may_use_it_and_the_machine_has_it() {
        let root = Root::new("swap", "0::/\n");
        for (allowed, kibibytes, free) in
            [("0", 2, 0), ("max", 0, 0), ("max", 2, 2048), ("70", 2, 50)]
        {
            let full = [("oom.group", "1"), ("max", "400"), ("current", "400")];
            let swap = [("swap.max", allowed), ("swap.current", "20")];
            write_group(&root, "", &[&full[..], &swap].concat());
            root.write("proc/meminfo", &format!("SwapTotal: 9 kB\nSwapFree:   {kibibytes} kB\n"));
            assert_eq!(room(&root), Some((400, free)));
        }
    }
}
