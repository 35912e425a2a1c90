//! Whether a crash counts against its worker, or is put down to a call.
//!
//! A payload that kills its worker on every attempt should cost the worker one crash, and not one
//! for each attempt. But that is known only at the last attempt. Take a call with three attempts,
//! which crashes them all:
//!
//! | Crash | It ended | So it is | The slot's history | Count |
//! | --- | --- | --- | --- | --- |
//! | 1 | attempt 1 | `Retried` | provisional | 1 |
//! | 2 | attempt 2 | `Retried` | provisional, provisional | 2 |
//! | 3 | attempt 3, the last | `LastRetry` | certain | 1 |
//!
//! The third crash blames the call, so the two before it are forgotten. Had attempt 3 succeeded,
//! that success would have cleared the history. `crash_history.rs` does the counting.

use super::Config;
use super::calls::{Call, Calls, Interrupted};
use super::workers::CrashKind;

#[derive(Debug, PartialEq, Eq)]
pub struct Blame {
    pub kind: CrashKind,
    /// How many earlier crashes a call has taken the blame for.
    pub crashes_to_forget: u32,
}

/// `fruitless` says that the worker died before it had started any of the work that waited for it.
pub fn assign(
    config: &Config,
    calls: &Calls,
    interrupted: &[Interrupted],
    fruitless: bool,
) -> Blame {
    let counts_as = |kind| Blame { kind, crashes_to_forget: 0 };
    if fruitless {
        return counts_as(CrashKind::Fruitless);
    }
    // Without `resetOnSuccess` the user has asked for every crash to count.
    let Some(policy) = config.restart.filter(|policy| policy.reset_on_success) else {
        return counts_as(CrashKind::Other);
    };

    let running: Vec<&Call> =
        interrupted.iter().filter(|call| call.started).map(|call| &calls[call.id]).collect();
    let exhausted = running.iter().filter(|call| !call.has_attempts_left());
    let earlier_crashes = exhausted.map(|call| call.all_attempts() - 1).max().unwrap_or(0);
    if earlier_crashes == 0 {
        let any_retry = running.iter().any(|it| it.may_run_again() || it.is_retried_by_caller());
        return counts_as(if any_retry { CrashKind::Retried } else { CrashKind::Other });
    }
    // A call with more attempts than `maxCrashes` is a crash loop by itself, so nothing is forgotten.
    if earlier_crashes as usize >= policy.max_crashes {
        return counts_as(CrashKind::Retried);
    }
    Blame { kind: CrashKind::LastRetry, crashes_to_forget: earlier_crashes }
}
