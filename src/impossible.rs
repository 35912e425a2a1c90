//! For what our own code rules out. What a worker can cause is a `Violation` instead.

/// Fails tests and debug builds. A release goes on as best it can, since a panic would end all the
/// engine's workers.
macro_rules! impossible {
    ($($why:tt)+) => {
        if cfg!(debug_assertions) {
            panic!($($why)+);
        }
    };
}

pub(crate) use impossible;
