//! The JavaScript thread's turn: it collects records, and polls or goes to sleep.

use super::EngineState;

use crate::engine::polling::{Polled, Wait};
use crate::engine::worker_io::{ReadMode, WorkerIo};
use crate::process::now;
use crate::time::MachineTime;
use crate::transport::{TURN, poll_briefly};

impl EngineState {
    /// Collects replies, polls briefly for more if that pays, and otherwise arranges to be woken.
    pub fn poll(&mut self, buffer: &mut [u8], wait: Wait) -> Polled {
        let start = now();
        self.extend_throttled_deadlines(start);
        self.polling.begin_turn(start, &mut self.workers);

        let mut end = start;
        if !self.collect() && wait == Wait::Briefly && self.expects_replies() {
            self.polling.begin_wait(start);
            if self.polling.pays() {
                let outcome = poll_briefly(|| self.collect());
                self.polling.learn(outcome);
            }
            self.follow_long_frames(start + TURN);
            end = now();
        }
        let length = self.take_records(buffer);
        if length > 0 {
            self.polling.end_wait(end);
        }
        // Replies tend to be followed by calls, so a host that polls stays for one more turn.
        let stays = !self.records.is_empty() || (length > 0 && self.polling.pays());
        if stays {
            return Polled { length, again: true };
        }
        let sleeps = self.polling.try_sleep(&mut self.workers, &self.supervisor, &self.output);
        Polled { length, again: !sleeps }
    }

    /// Returns true if JavaScript has something to take.
    fn collect(&mut self) -> bool {
        for index in 0..self.polling.watched().len() {
            let id = self.polling.watched()[index];
            if self.workers.get(id).is_some_and(WorkerIo::has_data) && !self.records.is_backed_up()
            {
                self.receive(id, ReadMode::Normal);
                self.carry_out_actions();
            }
        }
        !self.records.is_empty()
    }

    fn expects_replies(&self) -> bool {
        self.polling.watched().iter().any(|&id| {
            self.workers.get(id).is_some_and(|worker| self.supervisor.is_busy(worker.group(), id))
        })
    }

    /// Copies a long frame out while the worker copies it in.
    fn follow_long_frames(&mut self, until: MachineTime) {
        while self.records.is_empty()
            && let Some(worker) = self.polling.worker_to_follow(&self.workers, &self.output)
            && now() < until
            && poll_briefly(|| worker.has_data()).is_hit()
        {
            self.collect();
        }
    }

    /// Packs a batch into `buffer`, and returns its length.
    pub fn take_records(&mut self, buffer: &mut [u8]) -> usize {
        self.records.fill(buffer, |from, bytes| {
            if let Some(worker) = self.workers.get_mut(from) {
                worker.remove_unread(bytes);
            }
        })
    }

    pub fn wake_javascript(&mut self) {
        if self.records.is_empty() {
            return;
        }
        if self.polling.has_javascript() {
            self.polling.wake_javascript();
        } else {
            // With nobody to read them, records must not throttle any worker.
            self.records.clear();
            self.workers.clear_unread();
        }
    }
}
