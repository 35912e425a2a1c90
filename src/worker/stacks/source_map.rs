//! Maps frames to their sources. Node could, but only by running JavaScript on a thread that is stuck.
//!
//! A map is read in small pieces, so that mapping a stack cannot trip the worker's memory limit.

use std::borrow::Cow;
use std::fs::{self, File};
use std::io::{self, Read, Seek, SeekFrom, Write};
use std::path::{Component, Path, PathBuf};

use percent_encoding::percent_decode_str;

use super::map_scanner::{MapScanner, Origin};
use super::v8::JsFrame;

/// A larger one could not be read in the time there is.
const LARGEST_MAP: u64 = 32 << 20;
/// A multiple of four, so that each piece of base64 can be decoded by itself.
const PIECE_BYTES: u64 = 64 << 10;
/// Room for the line breaks after the comment that ends a script.
const TAIL_BYTES: u64 = 64;

/// A script's `sourceMappingURL`.
pub enum MapUrl {
    Whole(String),
    /// An inline map that is too long to copy. It is read from the script's file, if it is there.
    Long {
        start: String,
        length: usize,
    },
}

/// A frame whose map is missing or malformed stays as it is.
pub fn apply(frames: &mut [JsFrame], may_read_files: bool) {
    for first in 0..frames.len() {
        let Some(url) = frames[first].source_map.clone() else { continue };
        let file = frames[first].file.clone();
        let mut in_script = Vec::new();
        for frame in frames.iter_mut().filter(|frame| frame.file == file) {
            // V8 gives 0 for a position that it does not know.
            if frame.source_map.take().is_some() && frame.line > 0 && frame.column > 0 {
                in_script.push(frame);
            }
        }
        let mut scanner = MapScanner::new(in_script.iter().map(|it| (it.line - 1, it.column - 1)));
        let Some(path) = read(&url, &path_of(&file), may_read_files, &mut scanner) else {
            continue;
        };
        for (frame, origin) in in_script.into_iter().zip(scanner.finish().unwrap_or_default()) {
            if let Some(origin) = origin {
                move_frame(frame, origin, &path);
            }
        }
    }
}

/// Writes the map's JSON to `into`. Returns the file that its sources are relative to.
fn read(
    url: &MapUrl,
    script: &Path,
    may_read_files: bool,
    into: &mut impl Write,
) -> Option<PathBuf> {
    match url {
        MapUrl::Whole(url) if url.starts_with("data:") => match url.split_once(',')? {
            (kind, text) if kind.ends_with(";base64") => decode_base64(text.as_bytes(), into)?,
            (_, text) => into.write_all(&Cow::from(percent_decode_str(text))).ok()?,
        },
        _ if !may_read_files => return None,
        MapUrl::Whole(url) => {
            let path = resolve(script, url);
            let (mut file, _) = open(&path).filter(|(_, size)| *size <= LARGEST_MAP)?;
            io::copy(&mut file, into).ok()?;
            return Some(path);
        }
        MapUrl::Long { start, length } => {
            let (_, first) = start.split_once(";base64,")?;
            let rest = rest_of_url(script, start, *length as u64)?;
            decode_base64(first.as_bytes().chain(rest), into)?;
        }
    }
    Some(script.to_owned())
}

/// Returns the file and its size. It leaves a pipe or a device alone, since opening one can block.
fn open(path: &Path) -> Option<(File, u64)> {
    let metadata = fs::metadata(path).ok().filter(fs::Metadata::is_file)?;
    Some((File::open(path).ok()?, metadata.len()))
}

/// What follows `start` in the URL that ends the file. `None` if the file ends otherwise, as it does
/// when a loader has made the map.
fn rest_of_url(script: &Path, start: &str, length: u64) -> Option<impl Read> {
    let (mut file, size) = open(script).filter(|_| length <= LARGEST_MAP)?;
    let mut tail = Vec::new();
    file.seek(SeekFrom::Start(size.checked_sub(TAIL_BYTES)?)).ok()?;
    (&file).take(TAIL_BYTES).read_to_end(&mut tail).ok()?;
    let blanks = (tail.len() - tail.trim_ascii_end().len()) as u64;
    file.seek(SeekFrom::Start(size.checked_sub(blanks + length)?)).ok()?;
    let (mut url, mut found) = (file.take(length), vec![0; start.len()]);
    url.read_exact(&mut found).ok()?;
    (found == start.as_bytes()).then_some(url)
}

fn decode_base64(mut text: impl Read, into: &mut impl Write) -> Option<()> {
    let mut piece = Vec::new();
    while text.by_ref().take(PIECE_BYTES).read_to_end(&mut piece).ok()? > 0 {
        into.write_all(base64_simd::forgiving_decode_inplace(&mut piece).ok()?).ok()?;
        piece.clear();
    }
    Some(())
}

fn move_frame(frame: &mut JsFrame, origin: Origin, map_path: &Path) {
    let Origin { source, position: (line, column) } = origin;
    let is_other_url = source.contains("://") && !source.starts_with("file:");
    frame.file =
        if is_other_url { source } else { resolve(map_path, &source).display().to_string() };
    frame.line = line.saturating_add(1);
    frame.column = column.saturating_add(1);
}

fn resolve(from: &Path, reference: &str) -> PathBuf {
    let mut path = PathBuf::new();
    for part in from.with_file_name("").join(path_of(reference)).components() {
        match part {
            Component::ParentDir => {
                path.pop();
            }
            Component::Prefix(_)
            | Component::RootDir
            | Component::CurDir
            | Component::Normal(_) => path.push(part),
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
