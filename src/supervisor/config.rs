//! The policy of one supervisor. TypeScript validates the user's options and sends this as JSON.

use serde::{Deserialize, Deserializer};

use crate::time::Span;

#[derive(Debug, Clone, Deserialize)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
#[cfg_attr(test, derive(ts_rs::TS), ts(rename = "Policy"))]
pub struct Config {
    pub min_workers: usize,
    pub max_workers: usize,
    /// Groups come and go with their keys; otherwise there is one, for good.
    pub keyed: bool,
    #[serde(deserialize_with = "limit")]
    pub max_groups: usize,
    #[serde(deserialize_with = "limit")]
    pub max_in_flight: usize,
    #[serde(deserialize_with = "limit")]
    pub max_queue: usize,
    pub standby: usize,
    /// Whether a slot's next process may start while the one before it lives.
    pub overlap: bool,
    pub fail_fast: bool,
    pub capture_stacks: bool,
    /// Whether to keep a trace, for `Supervisor::take_trace`.
    pub trace: bool,
    /// `None`: the first crash is final.
    pub restart: Option<RestartPolicy>,
    /// Spares are replaced even if `restart` is off.
    pub spare_restart: RestartPolicy,
    #[serde(deserialize_with = "span")]
    #[cfg_attr(test, ts(type = "number"))]
    pub startup_timeout: Span,
    #[serde(deserialize_with = "span")]
    #[cfg_attr(test, ts(type = "number"))]
    pub shutdown_timeout: Span,
    /// The user gave no `shutdownTimeoutMs`, so a drain may take longer than the default.
    pub extends_drain: bool,
    #[serde(deserialize_with = "span")]
    #[cfg_attr(test, ts(type = "number"))]
    pub cancel_grace: Span,
    #[serde(deserialize_with = "span")]
    #[cfg_attr(test, ts(type = "number"))]
    pub unresponsive_after: Span,
    #[serde(deserialize_with = "span")]
    #[cfg_attr(test, ts(type = "number"))]
    pub idle_timeout: Span,
    #[serde(deserialize_with = "span")]
    #[cfg_attr(test, ts(type = "number"))]
    pub isolate_retries: Span,
    pub max_memory_bytes: Option<f64>,
    pub recycle_memory_bytes: Option<f64>,
    #[serde(deserialize_with = "limit")]
    pub recycle_messages: usize,
}

#[derive(Debug, Clone, Copy, Deserialize)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
#[cfg_attr(test, derive(ts_rs::TS))]
pub struct RestartPolicy {
    #[serde(deserialize_with = "limit")]
    pub max_crashes: usize,
    #[serde(deserialize_with = "span")]
    #[cfg_attr(test, ts(type = "number"))]
    pub window: Span,
    pub reset_on_success: bool,
    #[serde(deserialize_with = "span")]
    #[cfg_attr(test, ts(type = "number"))]
    pub delay: Span,
    #[serde(deserialize_with = "span")]
    #[cfg_attr(test, ts(type = "number"))]
    pub max_delay: Span,
}

impl Config {
    pub fn watches_memory(&self) -> bool {
        self.max_memory_bytes.is_some() || self.recycle_memory_bytes.is_some()
    }
}

/// Milliseconds. JSON writes `Infinity` as null.
fn span<'de, D: Deserializer<'de>>(input: D) -> Result<Span, D::Error> {
    Ok(Option::<f64>::deserialize(input)?.map_or(Span::FOREVER, Span::from_javascript))
}

fn limit<'de, D: Deserializer<'de>>(input: D) -> Result<usize, D::Error> {
    Ok(Option::<f64>::deserialize(input)?.map_or(usize::MAX, |count| count as usize))
}
