//! A directory that stands in for the root of the file system, for tests that read cgroups.

use std::fs;
use std::path::PathBuf;

pub struct Root(pub PathBuf);

impl Root {
    pub fn new(name: &str, memberships: &str) -> Self {
        let root = Self(std::env::temp_dir().join(format!("sturdy-{name}-{}", std::process::id())));
        root.write("proc/self/cgroup", memberships);
        root
    }

    pub fn write(&self, name: &str, text: &str) {
        let file = self.0.join(name);
        fs::create_dir_all(file.parent().unwrap()).unwrap();
        fs::write(file, text).unwrap();
    }
}

impl Drop for Root {
    fn drop(&mut self) {
        fs::remove_dir_all(&self.0).unwrap();
    }
}
