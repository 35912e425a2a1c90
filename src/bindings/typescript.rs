//! Describes the boundary in TypeScript, for the generated files in `lib/shared/bridge/`.
//!
//! This is a test only because ts-rs and napi-derive's type definitions are development
//! dependencies. `scripts/bridge-types.mjs` runs it, and formats and writes what it describes.
//! A type that a listed one mentions is found by itself; a new constant has to be listed here.

use std::collections::BTreeMap;
use std::fmt::Display;

use serde_json::{Value, json};
use ts_rs::{Config, TS, TypeVisitor};

use super::call_header::{CallHeader, NO_CALL, RouteKind};
use super::host::POLL_AGAIN;
use super::worker::ReadStatus;
use crate::engine::{EngineRecord, OutputStream, RecordKind, Settings, Transport, Wait};
use crate::process::{CHANNEL_VARIABLE, Driver};
use crate::supervisor::{
    BYTES_PER_CREDIT, Cause, CloseMode, GroupRecord, InputStatus, MOST_CREDITS_PER_ITEM,
    MOST_HOST_CALLS, Rejection, STREAM_WINDOW, Status,
};
use crate::transport::{
    Body, FrameKind, InputPart, LARGE_BODY, MOST_SEGMENTS, RECORD_HEADER_BYTES, SignalPolicy, flags,
};
use crate::worker::Turn;

#[test]
#[ignore = "run by `npm run types`"]
fn describe() {
    let description = json!({
        "addon": addon(),
        "protocol": protocol(),
        "records": Types::default()
            .with::<EngineRecord>()
            .with::<GroupRecord>()
            .with::<Rejection>()
            .with::<Status>()
            .with::<Transport>()
            .text(),
        "settings": Types::default()
            .with::<Settings>()
            .with::<CloseMode>()
            .with::<Driver>()
            .with::<OutputStream>()
            .text(),
    });
    println!("\nBOUNDARY {description}");
}

/// What napi-derive wrote while this crate was compiled (see `build.rs`): one item a line.
fn addon() -> Vec<Value> {
    let path = concat!(env!("NAPI_TYPE_DEF_TMP_FOLDER"), "/", env!("CARGO_PKG_NAME"));
    let items = std::fs::read_to_string(path).unwrap();
    items.lines().map(|line| serde_json::from_str(line).unwrap()).collect()
}

fn protocol() -> String {
    let call_flags = [
        ("stream", flags::STREAM),
        ("wants_progress", flags::WANTS_PROGRESS),
        ("has_tx", flags::HAS_TX),
        ("has_meta", flags::HAS_META),
        ("may_stream", flags::MAY_STREAM),
        ("has_input", flags::HAS_INPUT),
        ("repeats_input", flags::REPEATS_INPUT),
    ];
    let enums = Types::default()
        .with::<Cause>()
        .with::<FrameKind>()
        .with::<InputPart>()
        .with::<InputStatus>()
        .with::<Wait>()
        .with::<ReadStatus>()
        .with::<RecordKind>()
        .with::<RouteKind>()
        .with::<SignalPolicy>()
        .with::<Turn>();
    [
        constant("CHANNEL_VARIABLE", CHANNEL_VARIABLE, "Tells a worker where its channel is."),
        constant("STREAM_WINDOW", STREAM_WINDOW, "The credits that a stream starts with."),
        constant("BYTES_PER_CREDIT", BYTES_PER_CREDIT, "An item takes another for each of these."),
        constant("MOST_CREDITS_PER_ITEM", MOST_CREDITS_PER_ITEM, "The largest items take these."),
        constant("MOST_HOST_CALLS", MOST_HOST_CALLS, "How many may be unanswered in a worker."),
        constant("MOST_SEGMENTS", MOST_SEGMENTS, "How many shared buffers a message may hold."),
        constant("RECORD_HEADER_BYTES", RECORD_HEADER_BYTES, "Four words; the last is a length."),
        constant("LARGE_BODY", LARGE_BODY as i32, "In place of a length: call `takeLargeBody`."),
        constant(
            "SMALLEST_LARGE_BODY",
            Body::SMALLEST_LARGE,
            "Shorter bodies follow their header.",
        ),
        constant("POLL_AGAIN", POLL_AGAIN, "The bit of a poll's result that asks for another."),
        constant("NO_CALL", NO_CALL, "In place of a call's id: there is no such call."),
        constant("CALL_HEADER_BYTES", CallHeader::BYTES, "The payload follows these."),
        enumeration("CallHeader", CallHeader::OFFSETS, "The offset of each field, a double."),
        enumeration("CallFlag", &call_flags, "Bits of a call's flags."),
        enums.text(),
    ]
    .join("\n\n")
}

fn constant(name: &str, value: impl Into<Value>, doc: &str) -> String {
    format!("/** {doc} */\nexport const {name} = {};", value.into())
}

fn enumeration(name: &str, members: &[(&str, impl Display)], doc: &str) -> String {
    let capitalize = |word: &str| word[..1].to_uppercase() + &word[1..];
    let members = members.iter().map(|(member, value)| {
        format!("{} = {value},", member.split('_').map(capitalize).collect::<String>())
    });
    format!("/** {doc} */\nexport const enum {name} {{ {} }}", members.collect::<String>())
}

/// Declarations by name, so that their order does not depend on how they were found.
#[derive(Default)]
struct Types(BTreeMap<String, String>);

impl Types {
    fn with<T: TS + 'static>(mut self) -> Self {
        self.visit::<T>();
        self
    }

    fn text(self) -> String {
        self.0.into_values().collect::<Vec<_>>().join("\n\n")
    }
}

impl TypeVisitor for Types {
    fn visit<T: TS + 'static + ?Sized>(&mut self) {
        // JSON has no bigint.
        let config = Config::new().with_large_int("number");
        let is_built_in = T::output_path().is_none();
        if is_built_in || self.0.contains_key(&T::ident(&config)) {
            return;
        }
        let declaration = T::decl(&config);
        // The bundler replaces the members of a const enum with their numbers.
        let modifier = if declaration.starts_with("enum") { "const " } else { "" };
        let docs = T::docs().unwrap_or_default();
        self.0.insert(T::ident(&config), format!("{docs}export {modifier}{declaration}"));
        T::visit_dependencies(self);
    }
}
