//! Segments for JavaScript, which knows each by its id, in hexadecimal, and by a Buffer of all of it.

use std::sync::Arc;

use napi::bindgen_prelude::BufferSlice;
use napi::{Env, Result};
use napi_derive::napi;

use super::failure;
use super::mapping::map;
use crate::transport::{Segment, SegmentId};

/// Returns the new segment's id and its bytes.
#[napi(catch_unwind)]
#[cfg_attr(test, allow(dead_code))]
pub fn create_segment(env: &Env, length: f64) -> Result<(String, BufferSlice<'_>)> {
    let segment = Segment::create(length as usize).map_err(failure)?;
    Ok((format!("{:x}", segment.id()), map(env, segment)?))
}

/// For a segment that a message keeps open.
#[napi(catch_unwind)]
#[cfg_attr(test, allow(dead_code))]
pub fn map_segment(env: &Env, id: String) -> Result<BufferSlice<'_>> {
    map(env, find(&id)?)
}

pub fn find_all(ids: Vec<String>) -> Result<Vec<Arc<Segment>>> {
    ids.iter().map(|id| find(id)).collect()
}

fn find(id: &str) -> Result<Arc<Segment>> {
    let segment = SegmentId::from_str_radix(id, 16).ok().and_then(Segment::find);
    segment.ok_or_else(|| failure("it did not come with its message"))
}
