//! Tests of frames, rings and doorbells.
