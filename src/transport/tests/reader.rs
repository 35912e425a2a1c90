//! The frame reader, on honest streams, damaged streams and noise, cut into arbitrary pieces.

use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::{Index, select};

use super::seeded;
use crate::transport::{Body, FrameKind, FrameReader, HEADER_BYTES, Header};

const LARGEST_BODY: usize = 40 << 10;

type Frames = Vec<(Header, Vec<u8>)>;

fn frames() -> impl Strategy<Value = Frames> {
    let kinds: Vec<_> = (0..=u8::MAX).filter_map(FrameKind::from_byte).collect();
    // Besides short ones: around the reader's buffer, around where bodies are mapped, and the limit.
    let length = prop_oneof![
        12 => 0..64usize,
        1 => (16 << 10) - 2 * HEADER_BYTES..(16 << 10) + 2,
        1 => Body::SMALLEST_LARGE - 2..Body::SMALLEST_LARGE + 2,
        1 => Just(LARGEST_BODY),
    ];
    let frame = (select(kinds), any::<(u8, u32, u64)>(), length).prop_map(
        |(kind, (flags, id, arg), length)| {
            let body = (0..length).map(|index| ((index + id as usize) % 251) as u8).collect();
            (Header { kind, flags, id, arg }, body)
        },
    );
    vec(frame, 0..8)
}

/// How much the source gives on each call, in a cycle. 0 is a pause.
fn chunkings() -> impl Strategy<Value = Vec<usize>> {
    let size = prop_oneof![0..3usize, 0..50usize, 0..50_000usize];
    (vec(size, 0..6), 1..50_000usize).prop_map(|(sizes, last)| [sizes, vec![last]].concat())
}

fn encode(frames: &Frames) -> Vec<u8> {
    frames
        .iter()
        .flat_map(|(header, body)| [&header.encode(body.len())[..], body].concat())
        .collect()
}

/// The frames, and whether a violation ended them.
fn read(mut bytes: &[u8], sizes: &[usize]) -> (Frames, bool) {
    let mut reader = FrameReader::new(LARGEST_BODY);
    let mut sizes = sizes.iter().cycle();
    let mut frames = Frames::new();
    loop {
        let next = reader.next(|into| {
            assert!(!into.is_empty(), "a read of nothing looks like the end of a socket");
            let count = into.len().min(bytes.len()).min(*sizes.next().unwrap());
            into[..count].copy_from_slice(bytes.split_off(..count).unwrap());
            Ok(count)
        });
        match next {
            Ok(Some(frame)) => frames.push((frame.header, frame.body.to_vec())),
            Ok(None) if bytes.is_empty() => return (frames, false),
            Ok(None) => {}
            Err(_) => return (frames, true),
        }
    }
}

/// What `read` must give, worked out with the whole stream at hand.
fn parse_at_once(mut bytes: &[u8]) -> (Frames, bool) {
    let mut frames = Frames::new();
    while let Some((head, rest)) = bytes.split_first_chunk() {
        let Ok((header, length @ ..=LARGEST_BODY)) = Header::decode(head) else {
            return (frames, true);
        };
        let Some((body, rest)) = rest.split_at_checked(length) else { return (frames, false) };
        frames.push((header, body.to_vec()));
        bytes = rest;
    }
    (frames, Header::check_start(bytes).is_err())
}

proptest! {
    #![proptest_config(seeded(2000))]

    #[test]
    fn frames_arrive_whole_however_they_are_cut(frames in frames(), sizes in chunkings()) {
        prop_assert!(read(&encode(&frames), &sizes) == (frames, false));
    }

    #[test]
    fn a_stream_that_ends_early_gives_only_its_whole_frames(
        frames in frames(),
        sizes in chunkings(),
        end: Index,
    ) {
        let bytes = encode(&frames);
        let end = end.index(bytes.len() + 1);
        let whole = (0..=frames.len()).map(|count| frames[..count].to_vec());
        let whole = whole.take_while(|first| encode(first).len() <= end).last().unwrap();
        prop_assert!(read(&bytes[..end], &sizes) == (whole, false));
    }

    #[test]
    fn damage_has_the_same_effect_however_the_stream_is_cut(
        frames in frames(),
        sizes in chunkings(),
        damage in vec((0..200usize, any::<Option<u8>>()), 1..4),
    ) {
        let mut bytes = encode(&frames);
        for (at, byte) in damage {
            match (at.checked_rem(bytes.len()), byte) {
                (Some(at), Some(byte)) => bytes[at] = byte,
                (Some(at), None) => {
                    bytes.remove(at);
                }
                (None, _) => {}
            }
        }
        prop_assert!(read(&bytes, &sizes) == parse_at_once(&bytes));
    }

    #[test]
    fn noise_is_refused_or_waited_on(
        plausible in 0..=HEADER_BYTES,
        noise in vec(any::<u8>(), 0..100),
        sizes in chunkings(),
    ) {
        let bytes = [&Header::new(FrameKind::Emit, 0, 0).encode(3)[..plausible], &noise].concat();
        prop_assert_eq!(read(&bytes, &sizes), parse_at_once(&bytes));
    }
}

#[test]
fn one_byte_of_junk_is_noticed() {
    assert_eq!(read(b"x", &[1]), (vec![], true));
}

#[test]
fn a_length_over_the_limit_is_refused_before_its_body() {
    for length in [LARGEST_BODY + 1, u32::MAX as usize] {
        assert_eq!(
            read(&Header::new(FrameKind::Returned, 1, 0).encode(length), &[7]),
            (vec![], true)
        );
    }
}
