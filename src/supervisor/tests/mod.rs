//! Tests of the supervisor, on a virtual clock.
