//! Finds a few positions in a source map as its text streams past.
//!
//! The libraries for source maps hold the whole text and every mapping, which is many times the size of
//! the file. That would count towards the worker's memory limit. This keeps only the names of the sources.

use std::io::{self, Write};

/// Enough for the paths of some 20,000 files.
const LONGEST_FIELD: usize = 2 << 20;
/// Longer than any key that matters.
const LONGEST_KEY: usize = 16;

/// A line and a column, both from 0.
pub type Position = (u32, u32);

#[derive(Debug, PartialEq, Eq)]
pub struct Origin {
    pub source: String,
    pub position: Position,
}

/// Takes the map's JSON through [`Write`], in pieces of any size.
#[derive(Default)]
pub struct MapScanner {
    depth: usize,
    in_string: bool,
    after_backslash: bool,
    key: Vec<u8>,
    /// The field of the outermost object whose value is passing. `None` while a key is.
    field: Option<Field>,
    /// These two are JSON.
    sources: Vec<u8>,
    source_root: Vec<u8>,
    mappings: Mappings,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Field {
    Sources,
    SourceRoot,
    Mappings,
    Other,
}

impl MapScanner {
    pub fn new(positions: impl Iterator<Item = Position>) -> Self {
        let mut wanted: Vec<_> = positions.zip(0..).collect();
        wanted.sort_unstable_by(|a, b| b.cmp(a));
        let found = vec![None; wanted.len()];
        Self { mappings: Mappings { wanted, found, ..Mappings::default() }, ..Self::default() }
    }

    /// The origin of each position, in the order given. `None` if the map is malformed.
    pub fn finish(mut self) -> Option<Vec<Option<Origin>>> {
        if self.depth != 0 || self.mappings.is_malformed {
            return None;
        }
        self.mappings.end_segment();
        self.mappings.settle_before((i64::MAX, 0));
        let sources: Vec<Option<String>> = serde_json::from_slice(&self.sources).ok()?;
        let root: String = serde_json::from_slice(&self.source_root).unwrap_or_default();
        let origin = |[source, line, column]: [i64; 3]| {
            let source = sources.get(usize::try_from(source).ok()?)?.as_ref()?;
            let source = match root.as_str() {
                "" => source.clone(),
                root => format!("{}/{source}", root.trim_end_matches('/')),
            };
            Some(Origin { source, position: (line.try_into().ok()?, column.try_into().ok()?) })
        };
        Some(self.mappings.found.iter().map(|found| found.and_then(origin)).collect())
    }

    fn push_in_string(&mut self, byte: u8) {
        self.keep(byte);
        let is_escaped = std::mem::take(&mut self.after_backslash);
        match (byte, self.field) {
            (b'"', _) if !is_escaped => self.in_string = false,
            (b'\\', _) if !is_escaped => self.after_backslash = true,
            (_, Some(Field::Mappings)) => self.mappings.push(byte),
            (_, None) if self.key.len() < LONGEST_KEY => self.key.push(byte),
            _ => {}
        }
    }

    fn push_outside_string(&mut self, byte: u8) {
        if self.depth == 1 && byte == b':' {
            self.field = Some(match self.key.as_slice() {
                b"sources" => Field::Sources,
                b"sourceRoot" => Field::SourceRoot,
                b"mappings" => Field::Mappings,
                _ => Field::Other,
            });
            return;
        }
        if self.depth == 1 && matches!(byte, b',' | b'}') {
            self.field = None;
            self.key.clear();
        }
        self.keep(byte);
        match byte {
            b'"' => self.in_string = true,
            b'{' | b'[' => self.depth += 1,
            b'}' | b']' => self.depth = self.depth.saturating_sub(1),
            _ => {}
        }
    }

    fn keep(&mut self, byte: u8) {
        let text = match self.field {
            Some(Field::Sources) => &mut self.sources,
            Some(Field::SourceRoot) => &mut self.source_root,
            Some(Field::Mappings | Field::Other) | None => return,
        };
        if text.len() < LONGEST_FIELD {
            text.push(byte);
        }
    }

    /// How many of these bytes are of no use. Most of a map is the text of its sources.
    fn skippable(&self, bytes: &[u8]) -> usize {
        let is_unwanted = match self.field {
            Some(Field::Other) => true,
            Some(Field::Mappings) => self.mappings.wanted.is_empty(),
            Some(Field::Sources | Field::SourceRoot) | None => false,
        };
        if !is_unwanted || !self.in_string || self.after_backslash {
            return 0;
        }
        memchr::memchr2(b'"', b'\\', bytes).unwrap_or(bytes.len())
    }
}

impl Write for MapScanner {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let mut rest = bytes;
        while let [byte, after @ ..] = &rest[self.skippable(rest)..] {
            if self.in_string {
                self.push_in_string(*byte);
            } else {
                self.push_outside_string(*byte);
            }
            rest = after;
        }
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// Decodes the `mappings` field. Its segments are lists of base64 VLQ numbers, each of which is added to
/// the same number of the segment before: the generated column, the source, its line and its column.
#[derive(Default)]
struct Mappings {
    /// The positions that are still ahead, last first, each with its index in `found`.
    wanted: Vec<(Position, usize)>,
    found: Vec<Option<[i64; 3]>>,
    line: i64,
    sums: [i64; 4],
    /// How many numbers the present segment has had.
    count: usize,
    /// The bits so far of the present number, and how many they are.
    bits: i64,
    shift: u32,
    /// The origin of the last whole segment, if it had one.
    previous: Option<[i64; 3]>,
    is_malformed: bool,
}

impl Mappings {
    fn push(&mut self, byte: u8) {
        let digit = match byte {
            b'A'..=b'Z' => byte - b'A',
            b'a'..=b'z' => byte - b'a' + 26,
            b'0'..=b'9' => byte - b'0' + 52,
            b'+' => 62,
            b'/' => 63,
            b',' => return self.end_segment(),
            b';' => {
                self.end_segment();
                (self.line, self.sums[0]) = (self.line + 1, 0);
                return;
            }
            _ => {
                self.is_malformed = true;
                return;
            }
        };
        // The format's numbers have 32 bits.
        if self.shift > 32 {
            self.is_malformed = true;
            return;
        }
        self.bits |= i64::from(digit & 31) << self.shift;
        self.shift += 5;
        if digit & 32 == 0 {
            let size = self.bits >> 1;
            if let Some(sum) = self.sums.get_mut(self.count) {
                *sum = sum.saturating_add(if self.bits & 1 == 0 { size } else { -size });
            }
            (self.count, self.bits, self.shift) = (self.count + 1, 0, 0);
        }
    }

    fn end_segment(&mut self) {
        if self.count > 0 {
            let [column, origin @ ..] = self.sums;
            self.settle_before((self.line, column));
            self.previous = (self.count >= 4).then_some(origin);
            self.count = 0;
        }
    }

    /// A position belongs to the last segment that starts at or before it.
    fn settle_before(&mut self, start: (i64, i64)) {
        while let Some(&((line, column), index)) = self.wanted.last()
            && (i64::from(line), i64::from(column)) < start
        {
            self.found[index] = self.previous;
            self.wanted.pop();
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn scan(json: &str, piece: usize, positions: &[Position]) -> Option<Vec<Option<Origin>>> {
        let mut scanner = MapScanner::new(positions.iter().copied());
        for bytes in json.as_bytes().chunks(piece) {
            scanner.write_all(bytes).unwrap();
        }
        scanner.finish()
    }

    #[test]
    fn positions_are_found_however_the_text_is_cut() {
        let json = r#"{ "sourcesContent": ["\"mappings\": \"}\\", null], "x": {"sources": ["no"]},
            "mappings": "EAAA,ICwCE,E;;ADDD", "sources": ["a,\u00e9.ts", "b.ts"], "sourceRoot": "src/" }"#;
        let at = |source: &str, position| Some(Origin { source: source.into(), position });
        for piece in 1..=json.len() {
            let expected = vec![
                at("src/a,é.ts", (39, 1)),
                None,
                at("src/a,é.ts", (0, 0)),
                at("src/b.ts", (40, 2)),
                None,
            ];
            assert_eq!(
                scan(json, piece, &[(2, 9), (0, 1), (0, 5), (0, 6), (0, 8)]),
                Some(expected)
            );
        }
    }

    #[test]
    fn a_malformed_map_gives_nothing() {
        for json in [
            r#"{"sources":["a"],"mappings":"AAAA"#,
            r#"{"sources":["a"],"mappings":"A!AA"}"#,
            r#"{"sources":["a"],"mappings":"gggggggggggggggA"}"#,
            r#"{"sections":[{"map":{"sources":["a"],"mappings":"AAAA"}}]}"#,
        ] {
            assert_eq!(scan(json, 7, &[(0, 0)]), None, "{json}");
        }
    }
}
