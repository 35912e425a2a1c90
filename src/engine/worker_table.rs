//! The table of an engine's generations. One enters when the supervisor asks for its launch, and
//! leaves when it has ended.
//!
//! A look-up by number may rightly find nothing. Actions for a worker can still be queued when it ends,
//! and a thread can end while its task or JavaScript is about to speak of it. Numbers are never reused,
//! so whatever comes that late is dropped, here and in `state`.

use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::launch::GroupLaunch;
use super::worker_io::WorkerIo;
use crate::impossible::impossible;
use crate::supervisor::{GenerationId, GroupId};
use crate::time::MachineTime;

#[derive(Default)]
pub struct WorkerTable {
    by_id: FxHashMap<GenerationId, WorkerIo>,
    launches: FxHashMap<GroupId, Arc<GroupLaunch>>,
    /// Some worker may be waiting for JavaScript to take its records. This spares most polls a search.
    any_throttled: bool,
}

impl WorkerTable {
    pub fn open_group(&mut self, group: GroupId, launch: GroupLaunch) {
        self.launches.insert(group, Arc::new(launch));
    }

    pub fn forget_group(&mut self, group: GroupId) {
        self.launches.remove(&group);
    }

    pub fn launch_of(&self, group: GroupId) -> Arc<GroupLaunch> {
        let Some(launch) = self.launches.get(&group) else {
            impossible!("group {group} launches a worker, but is not open");
            return Arc::default();
        };
        launch.clone()
    }

    pub fn insert(&mut self, id: GenerationId, worker: WorkerIo) {
        let earlier = self.by_id.insert(id, worker);
        debug_assert!(earlier.is_none(), "generation {id} was launched twice");
    }

    pub fn remove(&mut self, id: GenerationId) -> Option<WorkerIo> {
        self.by_id.remove(&id)
    }

    /// Removes every worker, and wakes its task to find that out.
    pub fn clear(&mut self) {
        for (_, worker) in self.by_id.drain() {
            worker.wake_task();
        }
    }

    pub fn get(&self, id: GenerationId) -> Option<&WorkerIo> {
        self.by_id.get(&id)
    }

    pub fn get_mut(&mut self, id: GenerationId) -> Option<&mut WorkerIo> {
        self.by_id.get_mut(&id)
    }

    pub fn iter_mut(&mut self) -> impl Iterator<Item = (GenerationId, &mut WorkerIo)> {
        self.by_id.iter_mut().map(|(&id, worker)| (id, worker))
    }

    /// A copy, so that the table may change while the caller goes through it.
    pub fn ids(&self, wanted: impl Fn(&WorkerIo) -> bool) -> Vec<GenerationId> {
        self.by_id.iter().filter(|(_, worker)| wanted(worker)).map(|(&id, _)| id).collect()
    }

    pub fn wake_tasks(&self) {
        for worker in self.by_id.values() {
            worker.wake_task();
        }
    }

    /// Counts a record that waits for JavaScript against the worker that sent it.
    pub fn add_unread(&mut self, id: GenerationId, bytes: usize) {
        let Some(worker) = self.by_id.get_mut(&id) else {
            impossible!("generation {id} sent a record after its end");
            return;
        };
        worker.add_unread(bytes);
        self.any_throttled |= worker.is_flooding();
    }

    pub fn clear_unread(&mut self) {
        for worker in self.by_id.values_mut() {
            worker.clear_unread();
        }
    }

    /// The workers that wait for JavaScript to take their records, each with since when.
    pub fn throttled(&mut self) -> Vec<(GenerationId, GroupId, MachineTime)> {
        if !self.any_throttled {
            return Vec::new();
        }
        let throttled =
            |(&id, worker): (_, &WorkerIo)| Some((id, worker.group(), worker.throttled_since()?));
        let throttled: Vec<_> = self.by_id.iter().filter_map(throttled).collect();
        self.any_throttled = !throttled.is_empty();
        throttled
    }
}
