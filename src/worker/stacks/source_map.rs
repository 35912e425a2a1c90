//! Maps frames to their sources. Node could, but only by running JavaScript on a thread that is stuck.

use std::borrow::Cow;
use std::fs;
use std::path::{Component, Path, PathBuf};

use oxc_sourcemap::SourceMap;
use percent_encoding::percent_decode_str;

use super::v8::JsFrame;

/// A larger one could not be read in the time there is.
pub const LARGEST_MAP: usize = 32 << 20;

/// A frame whose map is missing or malformed stays as it is.
pub fn apply(frames: &mut [JsFrame], may_read_files: bool) {
    for first in 0..frames.len() {
        let Some(url) = frames[first].source_map.clone() else { continue };
        let file = frames[first].file.clone();
        let loaded = load(&url, &path_of(&file), may_read_files);
        let parsed = loaded
            .as_ref()
            .and_then(|(json, path)| Some((SourceMap::from_json_string(json).ok()?, path)));
        for frame in frames.iter_mut().filter(|frame| frame.file == file) {
            if let (Some(_), Some((map, path))) = (frame.source_map.take(), &parsed) {
                map_frame(frame, map, path);
            }
        }
    }
}

/// The map, and the file that its sources are relative to.
fn load(url: &str, script: &Path, may_read_files: bool) -> Option<(String, PathBuf)> {
    if let Some(data) = url.strip_prefix("data:") {
        let bytes = match data.split_once(',')? {
            (kind, text) if kind.ends_with(";base64") => {
                base64_simd::forgiving_decode_to_vec(text.as_bytes()).ok()?
            }
            (_, text) => percent_decode_str(text).collect(),
        };
        return Some((String::from_utf8(bytes).ok()?, script.to_owned()));
    }
    let path = resolve(script, url);
    let is_usable = |file: fs::Metadata| file.is_file() && file.len() <= LARGEST_MAP as u64;
    let json = (may_read_files && fs::metadata(&path).is_ok_and(is_usable))
        .then(|| fs::read_to_string(&path).ok())??;
    Some((json, path))
}

fn map_frame(frame: &mut JsFrame, map: &SourceMap<'_>, map_path: &Path) -> Option<()> {
    let position = (frame.line.checked_sub(1)?, frame.column.checked_sub(1)?);
    let before =
        map.get_tokens().take_while(|it| (it.get_dst_line(), it.get_dst_col()) <= position);
    let token = before.last()?;
    let source = map.get_source(token.get_source_id()?)?;
    let source = match map.get_source_root().unwrap_or("") {
        "" => source.to_owned(),
        root => format!("{}/{source}", root.trim_end_matches('/')),
    };
    let is_other_url = source.contains("://") && !source.starts_with("file:");
    frame.file =
        if is_other_url { source } else { resolve(map_path, &source).display().to_string() };
    frame.line = token.get_src_line().saturating_add(1);
    frame.column = token.get_src_col().saturating_add(1);
    Some(())
}

fn resolve(from: &Path, reference: &str) -> PathBuf {
    let mut path = PathBuf::new();
    for part in from.with_file_name("").join(path_of(reference)).components() {
        match part {
            Component::ParentDir => drop(path.pop()),
            part => path.push(part),
        }
    }
    path
}

fn path_of(name: &str) -> PathBuf {
    let scheme = if cfg!(windows) { "file:///" } else { "file://" };
    let decode = |url: &'_ str| {
        let path = url.split(['?', '#']).next().unwrap_or(url);
        Cow::Owned(percent_decode_str(path).decode_utf8_lossy().into_owned())
    };
    name.strip_prefix(scheme).map_or(Cow::Borrowed(name), decode).as_ref().into()
}
