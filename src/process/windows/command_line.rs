//! A program's arguments and environment in the form that `CreateProcessW` takes.

use std::ffi::OsStr;
use std::io::{self, ErrorKind};
use std::iter::repeat_n;
use std::os::windows::ffi::OsStrExt;

/// UTF-16 that ends in a zero.
pub fn wide(text: impl AsRef<OsStr>) -> io::Result<Vec<u16>> {
    let mut units: Vec<u16> = text.as_ref().encode_wide().collect();
    if units.contains(&0) {
        let message = format!("{:?} contains a null character", text.as_ref());
        return Err(io::Error::new(ErrorKind::InvalidInput, message));
    }
    units.push(0);
    Ok(units)
}

/// Quotes each word so that the C runtime splits the line back into the same words.
pub fn command_line<'a>(words: impl Iterator<Item = &'a str>) -> io::Result<Vec<u16>> {
    wide(words.map(quote).collect::<Vec<_>>().join(" "))
}

/// Backslashes are special only before a quote, where they count half.
fn quote(word: &str) -> String {
    let mut quoted = String::from('"');
    let mut backslashes = 0;
    for character in word.chars() {
        if character == '"' {
            quoted.extend(repeat_n('\\', backslashes + 1));
        }
        backslashes = if character == '\\' { backslashes + 1 } else { 0 };
        quoted.push(character);
    }
    quoted.extend(repeat_n('\\', backslashes).chain(['"']));
    quoted
}

/// Windows expects the variables in order of their names, whatever the case.
pub fn environment_block(mut variables: Vec<(&str, &str)>) -> io::Result<Vec<u16>> {
    variables.sort_by_cached_key(|(name, _)| name.to_uppercase());
    let mut block = Vec::new();
    for (name, value) in variables {
        block.extend(wide(format!("{name}={value}"))?);
    }
    block.push(0);
    Ok(block)
}
