//! The table of an engine's generations. One enters when the supervisor asks for its launch, and
//! leaves when its end is reported. Numbers are never reused, so a late event finds nothing here
//! and is dropped.

use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::worker_io::WorkerIo;
use crate::supervisor::{GenerationId, GroupId};
use crate::time::MachineTime;

#[derive(Default)]
pub struct WorkerTable {
    by_id: FxHashMap<GenerationId, WorkerIo>,
    /// The arguments that each group's workers start with.
    args: FxHashMap<GroupId, Arc<[String]>>,
    last_exit: Option<MachineTime>,
    /// Some worker may be waiting for JavaScript to take its records. This spares most polls a search.
    any_throttled: bool,
}

impl WorkerTable {
    pub fn open_group(&mut self, group: GroupId, args: Vec<String>) {
        self.args.insert(group, args.into());
    }

    pub fn forget_group(&mut self, group: GroupId) {
        self.args.remove(&group);
    }

    pub fn args_of(&self, group: GroupId) -> Arc<[String]> {
        self.args.get(&group).cloned().unwrap_or_default()
    }

    pub fn insert(&mut self, id: GenerationId, worker: WorkerIo) {
        self.by_id.insert(id, worker);
    }

    pub fn remove(&mut self, id: GenerationId) -> Option<WorkerIo> {
        self.by_id.remove(&id)
    }

    /// Removes every worker, and wakes its task to find that out.
    pub fn clear(&mut self) {
        self.by_id.drain().for_each(|(_, worker)| worker.wake_task());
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
        self.by_id.values().for_each(WorkerIo::wake_task);
    }

    pub fn note_exit(&mut self, now: MachineTime) {
        self.last_exit = Some(now);
    }

    pub fn last_exit(&self) -> Option<MachineTime> {
        self.last_exit
    }

    /// Counts a record that waits for JavaScript against the worker that sent it.
    pub fn add_unread(&mut self, id: GenerationId, bytes: usize) {
        if let Some(worker) = self.by_id.get_mut(&id) {
            worker.add_unread(bytes);
            self.any_throttled |= worker.is_flooding();
        }
    }

    pub fn clear_unread(&mut self) {
        self.by_id.values_mut().for_each(WorkerIo::clear_unread);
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
