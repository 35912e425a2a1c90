//! `protectHost`: keeps the kernel from killing the host when a worker uses up the memory.
//!
//! Mostly it is enough to make the worker the kernel's first choice. Where the kernel kills a whole
//! cgroup, one task watches that group for all engines, and does what [`HostGuard`] decides.

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::sync::{Arc, Mutex};

use tokio::sync::Notify;

use super::api::Engine;
use crate::lock;
use crate::process::{Child, OomGroup, charged_bytes, now, offer_to_oom_killer};
use crate::supervisor::{Event, GenerationId, HostGuard, Room};

/// The workers under guard, by pid. It is `Some` while the task runs.
static WARDS: Mutex<Option<BTreeMap<u32, Ward>>> = Mutex::new(None);
/// The task looks seldom, and must be told of work.
static RESTING: AtomicBool = AtomicBool::new(false);
static WORK: Notify = Notify::const_new();

#[derive(Clone)]
struct Ward {
    engine: Arc<Engine>,
    id: GenerationId,
}

/// Keeps a worker under guard. It must be dropped once the process is reaped, as its pid is then free.
pub struct Guarded(u32);

impl Drop for Guarded {
    fn drop(&mut self) {
        if let Some(wards) = lock(&WARDS).as_mut() {
            wards.remove(&self.0);
        }
    }
}

/// For a worker that has just been launched. Must be called on the I/O thread.
pub fn protect_from(
    engine: &Arc<Engine>,
    id: GenerationId,
    child: Option<&Child>,
) -> Option<Guarded> {
    let pid = child.filter(|_| engine.settings().protect_host)?.pid();
    let mut wards = lock(&WARDS);
    if wards.is_none() {
        let Some(group) = OomGroup::find() else {
            offer_to_oom_killer(pid);
            return None;
        };
        tokio::spawn(watch(group));
    }
    wards.get_or_insert_default().insert(pid, Ward { engine: engine.clone(), id });
    WORK.notify_one();
    Some(Guarded(pid))
}

/// A worker is being handed a call. Unless a guard is resting, this costs one load.
pub fn note_call() {
    if RESTING.load(SeqCst) && RESTING.swap(false, SeqCst) {
        WORK.notify_one();
    }
}

async fn watch(group: OomGroup) {
    let mut guard = HostGuard::default();
    while has_wards() {
        if let Some((limit, free)) = group.limit_and_free() {
            let measure = || wards().into_keys().map(|pid| (pid, charged_bytes(pid))).collect();
            if let Some((pid, haste)) = guard.look(now(), Room { limit, free }, measure)
                && let Some(Ward { engine, id }) = wards().remove(&pid)
            {
                engine.update(|state| state.feed(id, Event::FillsGroup(haste)));
            }
        }
        // The flag is raised before the workers are asked, so no call can slip in between.
        if guard.is_resting(now()) && !RESTING.swap(true, SeqCst) && is_any_working() {
            RESTING.store(false, SeqCst);
            guard.note_work(now());
        }
        let pause = guard.pause(now()).as_duration();
        if tokio::time::timeout(pause, WORK.notified()).await.is_ok() {
            RESTING.store(false, SeqCst);
            guard.note_work(now());
        }
    }
}

/// If there are none, the task must end, and the next worker starts another.
fn has_wards() -> bool {
    let mut wards = lock(&WARDS);
    wards.take_if(|wards| wards.is_empty());
    wards.is_some()
}

/// A copy, so that no engine's lock is taken under the table's.
fn wards() -> BTreeMap<u32, Ward> {
    lock(&WARDS).clone().unwrap_or_default()
}

fn is_any_working() -> bool {
    wards()
        .into_values()
        .any(|Ward { engine, id }| engine.update(|state| state.is_working(id)).unwrap_or(false))
}
