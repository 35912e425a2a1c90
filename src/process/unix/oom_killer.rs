//! Tells the kills of Linux's out-of-memory killer from others.
//!
//! Its signal is an ordinary SIGKILL. The only other trace is a counter in the cgroup, which says
//! neither when it rose nor for whom. So the counter is read now and then, and each rise explains
//! one death that comes soon after.

use std::fs;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, Weak};
use std::time::Duration;

use super::now;
use crate::lock;
use crate::time::{MachineTime, Span};

/// An old rise must not explain a later kill, so the counter is read this often. Reading more often
/// would wake an idle host for little gain.
const READ_EVERY: Duration = Duration::from_secs(2);
/// The counter rises before the victim has given back its memory, which can take this long.
const LONGEST_DEATH: Span = Span::millis(1500);

/// Lives for as long as any worker process does.
static SHARED: Mutex<Weak<OomWatch>> = Mutex::new(Weak::new());

pub struct OomWatch(Mutex<KillCounter>);

impl OomWatch {
    /// Must be called on the I/O thread.
    pub fn shared() -> Arc<Self> {
        let mut shared = lock(&SHARED);
        if let Some(watch) = shared.upgrade() {
            return watch;
        }
        let watch = Arc::new(Self(Mutex::new(KillCounter::find(Path::new("/")))));
        *shared = Arc::downgrade(&watch);
        tokio::spawn(keep_reading(shared.clone()));
        watch
    }

    /// For a worker that has just died of a SIGKILL which the host did not send.
    pub fn explains_kill(&self) -> bool {
        lock(&self.0).explains_kill(now())
    }
}

async fn keep_reading(watch: Weak<OomWatch>) {
    loop {
        tokio::time::sleep(READ_EVERY).await;
        let Some(watch) = watch.upgrade() else { return };
        lock(&watch.0).read(now());
    }
}

#[derive(Default)]
struct KillCounter {
    file: Option<PathBuf>,
    count: u64,
    /// Rises that no death has been put down to.
    unexplained: u64,
    rose_at: MachineTime,
}

impl KillCounter {
    /// That of this process's cgroup, which its workers inherit.
    fn find(root: &Path) -> Self {
        let memberships = fs::read_to_string(root.join("proc/self/cgroup")).unwrap_or_default();
        let files = memberships.lines().filter_map(|line| {
            let (controllers, path) = line.split_once(':')?.1.split_once(':')?;
            let (mount, name) = match controllers {
                "" => ("sys/fs/cgroup", "memory.events"),
                _ if controllers.split(',').any(|it| it == "memory") => {
                    ("sys/fs/cgroup/memory", "memory.oom_control")
                }
                _ => return None,
            };
            // A container may have only its own cgroup mounted, or the controller further up.
            let directories = Path::new(path.trim_start_matches('/')).ancestors();
            Some(directories.map(move |directory| root.join(mount).join(directory).join(name)))
        });
        let found = files.flatten().find_map(|file| Some((count_in(&file)?, file)));
        found.map_or_else(Self::default, |(count, file)| Self {
            file: Some(file),
            count,
            ..Self::default()
        })
    }

    fn read(&mut self, now: MachineTime) {
        if now - self.rose_at > LONGEST_DEATH {
            self.unexplained = 0;
        }
        if let Some(count) = self.file.as_deref().and_then(count_in).filter(|&it| it > self.count) {
            self.unexplained += count - self.count;
            (self.count, self.rose_at) = (count, now);
        }
    }

    fn explains_kill(&mut self, now: MachineTime) -> bool {
        self.read(now);
        if self.unexplained == 0 {
            return false;
        }
        self.unexplained -= 1;
        true
    }
}

fn count_in(file: &Path) -> Option<u64> {
    let text = fs::read_to_string(file).ok()?;
    text.lines().find_map(|line| line.strip_prefix("oom_kill ")?.parse().ok())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::process::stand_in_root::Root;

    fn second(count: u64) -> MachineTime {
        MachineTime::ORIGIN + Span::secs(count)
    }

    #[test]
    fn each_rise_explains_one_kill_in_either_version() {
        let layouts = [
            ("0::/a/b\n", "a/b/memory.events"),
            ("0::/a/b\n", "a/memory.events"),
            ("0::/\n", "memory.events"),
            ("5:cpu:/\n4:memory:/a\n0::/\n", "memory/a/memory.oom_control"),
            ("4:blkio,memory:/docker/1\n", "memory/memory.oom_control"),
        ];
        for (memberships, file) in layouts {
            let root = Root::new("layouts", memberships);
            let set = |count: u64| {
                let text =
                    format!("oom 9\noom_kill_disable 0\noom_kill {count}\noom_group_kill 7\n");
                root.write(&format!("sys/fs/cgroup/{file}"), &text);
            };
            set(3);
            let mut counter = KillCounter::find(&root.0);
            assert!(!counter.explains_kill(second(0)), "{file}");
            set(5);
            assert_eq!(
                [(); 3].map(|()| counter.explains_kill(second(0))),
                [true, true, false],
                "{file}"
            );
        }
    }

    #[test]
    fn a_rise_explains_only_a_death_soon_after() {
        let root = Root::new("late", "0::/\n");
        let set =
            |count: u64| root.write("sys/fs/cgroup/memory.events", &format!("oom_kill {count}"));
        set(0);
        let mut counter = KillCounter::find(&root.0);
        set(2);
        counter.read(second(10));
        assert!(counter.explains_kill(second(11)));
        assert!(!counter.explains_kill(second(12)));
    }

    #[test]
    fn without_a_counter_no_kill_is_explained() {
        let root = Root::new("none", "junk\n0::/a\n");
        assert!(!KillCounter::find(&root.0).explains_kill(second(0)));
    }
}
