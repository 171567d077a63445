//! Config files: TOML, and the near misses that can only mean one thing.
//!
//! People write `dt = 1/1000` and `grid = 64x64` without the quotes that TOML wants. So a file is
//! cut into statements here, and the TOML library reads each value that is quoted or in brackets.

use std::io::Read;
use std::path::Path;

use toml::de::{DeTable, DeValue};

use super::encoding::decode;
use super::keys::{Key, Kind};
use super::layer::{Entry, Layer, Origin, excerpt};
use super::parse::Parsed;
use crate::{Error, Result};

const MAX_BYTES: usize = 1 << 20;

/// The most lines that one array or string may take.
const MAX_VALUE_LINES: usize = 200;

pub fn read(path: &Path) -> Result<Layer> {
    let refuse = |why: &str| Error::input(format!("--config {}: {why}", path.display()));
    let mut bytes = Vec::new();
    std::fs::File::open(path)
        .and_then(|file| file.take(MAX_BYTES as u64 + 1).read_to_end(&mut bytes))
        .map_err(|error| refuse(&format!("cannot read it: {error}")))?;
    if bytes.starts_with(b"\x89HDF") {
        return Err(refuse(
            "this is an HDF5 file. `kgds-gpu info FILE --toml` prints the config of a run",
        ));
    }
    let text = decode(&bytes);
    if bytes.len() > MAX_BYTES || text.contains('\0') {
        return Err(refuse("expected a TOML text file of at most 1 MiB"));
    }
    parse(&text, Some(path))
}

pub fn parse(text: &str, file: Option<&Path>) -> Result<Layer> {
    let mut layer = Layer::default();
    let mut lines = text.trim_start_matches('\u{feff}').lines().zip(1..);
    while let Some((line, number)) = lines.next() {
        if without_comment(line).is_empty() {
            continue;
        }
        let origin = Origin::Line(file.map(Path::to_owned), number);
        let (key, items) = statement(line.trim_start(), lines.by_ref().map(|(line, _)| line))
            .map_err(|why| origin.error(why))?;
        let entry = Entry { key, items, origin };
        if (entry.items.iter()).any(|item| item.contains(char::REPLACEMENT_CHARACTER)) {
            return Err(entry.error("the value is in an unknown encoding. Save the file as UTF-8"));
        }
        if let Some(earlier) = layer.insert(entry.clone()) {
            return Err(entry.error(format!("already set by {}", earlier.located())));
        }
    }
    layer.refuse_rivals()?;
    Ok(layer)
}

fn without_comment(line: &str) -> &str {
    line.split('#').next().unwrap_or(line).trim()
}

/// Reads `key = value` from `line`, and from `more` if the value goes on.
fn statement<'a>(line: &str, more: impl Iterator<Item = &'a str>) -> Parsed<(Key, Vec<String>)> {
    let shown = excerpt(without_comment(line));
    if line.starts_with('[') {
        return Err(format!(
            "{shown}: a config has no sections. Remove this line; every key goes at the top level"
        ));
    }
    let (name, value) = (line.split_once('='))
        .filter(|(name, _)| !name.contains('#'))
        .ok_or(format!("{shown}: expected `key = value`"))?;
    let key = key(name.trim().trim_matches(['"', '\'']))?;
    let items = items(key, value.trim_start(), more).map_err(|why| format!("{shown}: {why}"))?;
    Ok((key, items))
}

fn key(name: &str) -> Parsed<Key> {
    Key::named(name).ok_or_else(|| {
        let hint = match Key::meant(name) {
            _ if name.eq_ignore_ascii_case("config") => "One config cannot include another".into(),
            Some(key) => key.suggestion(&key.identifier(), name),
            None => "The keys are the long flags in `kgds-gpu --help`".into(),
        };
        format!("unknown key `{}`. {hint}", excerpt(name))
    })
}

fn items<'a>(key: Key, start: &str, more: impl Iterator<Item = &'a str>) -> Parsed<Vec<String>> {
    if !start.starts_with(['"', '\'', '[', '{']) {
        return match without_comment(start) {
            "" => Err("the value is missing".into()),
            bare => Ok(vec![unquoted(bare)]),
        };
    }
    let is_array = start.starts_with('[');
    let may_go_on = is_array || start.starts_with("\"\"\"") || start.starts_with("'''");
    let mut more = more.take(if may_go_on { MAX_VALUE_LINES } else { 0 });
    let mut value = start.to_owned();
    loop {
        let complaint = match DeTable::parse(&format!("value = {value}")) {
            Ok(table) => return toml_items(key, table.get_ref()),
            Err(error) => error.message().to_owned(),
        };
        if let Some(items) = bare_array(&value) {
            return items;
        }
        // Only a line with a closing mark can end it, so the others need no new parse.
        let closed = more.find(|line| {
            value.extend(["\n", line]);
            line.contains(if is_array { "]" } else { &start[..3] })
        });
        match closed {
            Some(_) => {}
            None if is_array => return Err("expected an array such as [64, 48, 32]".into()),
            None if value.contains('\\') => {
                return Err(format!(
                    "{complaint}. Put a path with backslashes in 'single quotes'"
                ));
            }
            None => return Err(complaint),
        }
    }
}

/// `text` without quotes, which a word processor may have curled.
fn unquoted(text: &str) -> String {
    let quotes = ['"', '\'', '“', '”', '„', '‘', '’'];
    let inner = (text.strip_prefix(quotes)).and_then(|rest| rest.strip_suffix(quotes));
    inner.unwrap_or(text).to_owned()
}

/// The items of a closed array that is not TOML, such as `[1/2, 2pi]`.
fn bare_array(value: &str) -> Option<Parsed<Vec<String>>> {
    let joined: Vec<_> = value.lines().map(without_comment).collect();
    let joined = joined.join(" ");
    let inner = joined.strip_prefix('[')?.strip_suffix(']')?;
    let items = || super::parse::list(inner.trim_end().trim_end_matches(','));
    (!inner.contains('[')).then(|| Ok(items()?.into_iter().map(unquoted).collect()))
}

fn toml_items(key: Key, table: &DeTable) -> Parsed<Vec<String>> {
    let mut values = table.values().map(|value| value.get_ref());
    match values.next() {
        Some(DeValue::Array(items)) if items.is_empty() && key.kind() != Kind::Repeated => {
            Err("the array is empty".into())
        }
        Some(DeValue::Array(items)) => items.iter().map(|item| scalar(item.get_ref())).collect(),
        value => value.into_iter().map(scalar).collect(),
    }
}

fn scalar(value: &DeValue) -> Parsed<String> {
    match value {
        DeValue::String(text) => Ok(text.to_string()),
        DeValue::Integer(number) => Ok(number.to_string()),
        DeValue::Float(number) => Ok(number.to_string()),
        DeValue::Boolean(switch) => Ok(switch.to_string()),
        _ => Err("expected a number, a string, or an array of those".into()),
    }
}
