//! Config files: TOML, and the near misses that can only mean one thing.
//!
//! People write `dt = 1/1000` and `grid = 64x64` without the quotes that TOML wants. So a file is
//! cut into statements here, and the TOML library reads each value that is quoted or in brackets.

use std::io::Read;
use std::path::Path;

use toml::de::{DeTable, DeValue};

use super::entry::{Entry, Origin, excerpt};
use super::keys::{Key, Kind};
use super::layer::Layer;
use super::number::split_outside;
use super::parse::Parsed;
use crate::text::decode;
use crate::{Error, Result};

/// Room for the rows of its tables.
const MAX_BYTES: usize = 8 << 20;

/// The most lines that one array or string may take.
const MAX_VALUE_LINES: usize = 200;

const SCALARS: &str = "expected a number, a string, or an array of those";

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
        return Err(refuse(
            "expected a TOML text file of at most 8 MiB. Save it as UTF-8",
        ));
    }
    parse(&text, Some(path))
}

pub fn parse(text: &str, file: Option<&Path>) -> Result<Layer> {
    let mut layer = Layer::default();
    let lines = text.lines().flat_map(|line| line.split('\r'));
    let mut lines = (lines.map(|line| line.trim_start_matches('\u{feff}'))).zip(1..);
    let mut section = None;
    while let Some((line, number)) = lines.next() {
        let (line, code) = (line.trim_start(), without_comment(line));
        let origin = Origin::Line(file.map(Path::to_owned), number);
        if code.is_empty() {
            continue;
        } else if code.starts_with('[') {
            section = Some(heading(code).map_err(|why| origin.error(why))?);
            continue;
        }
        let more = lines.by_ref().map(|(line, _)| line);
        let (key, parts) = statement(line, section, more).map_err(|why| origin.error(why))?;
        for (member, items) in parts {
            let origin = origin.clone();
            let entries = match member {
                Some(_) => vec![Entry {
                    key,
                    member,
                    items,
                    origin,
                }],
                None => Entry::all_of(key, items, origin)?,
            };
            for entry in entries {
                if (entry.items.iter()).any(|item| item.contains(char::REPLACEMENT_CHARACTER)) {
                    return Err(
                        entry.error("the value is in an unknown encoding. Save the file as UTF-8")
                    );
                }
                layer.add(entry)?;
            }
        }
    }
    layer.refuse_rivals()?;
    Ok(layer)
}

fn without_comment(line: &str) -> &str {
    line.split('#').next().unwrap_or(line).trim()
}

/// The items of a value; of a table, those of each name.
type Parts = Vec<(Option<String>, Vec<String>)>;

fn table_key(name: &str) -> Option<Key> {
    Key::named(&unquoted(name.trim())).filter(|key| key.kind() == Kind::Table)
}

/// The table that a line such as `[set]` opens.
fn heading(line: &str) -> Parsed<Key> {
    let name = line
        .strip_prefix('[')
        .and_then(|rest| rest.strip_suffix(']'));
    name.and_then(table_key).ok_or_else(|| format!(
        "{}: a config has no sections but [set], [value], [velocity], [measure], [table] and [xi]. Remove this line; every other key goes at the top level",
        excerpt(line)
    ))
}

/// Reads `key = value` from `line`, and from `more` if the value goes on.
fn statement<'a>(
    line: &str,
    section: Option<Key>,
    more: impl Iterator<Item = &'a str>,
) -> Parsed<(Key, Parts)> {
    let shown = excerpt(without_comment(line));
    let (name, value) = (line.split_once('='))
        .filter(|(name, _)| !name.contains('#'))
        .ok_or(format!("{shown}: expected `key = value`"))?;
    let dotted = name
        .split_once('.')
        .and_then(|(table, member)| Some((table_key(table)?, member)));
    let (key, member) = match section.map(|key| (key, name)).or(dotted) {
        Some((key, member)) => (key, Some(unquoted(member.trim()))),
        None => (key(name.trim().trim_matches(['"', '\'']))?, None),
    };
    let mut parts =
        parts(key, value.trim_start(), more).map_err(|why| format!("{shown}: {why}"))?;
    match &mut parts[..] {
        [(name @ None, _)] => *name = member,
        _ if key.kind() == Kind::Table && member.is_none() => {}
        _ => return Err(format!("{shown}: {SCALARS}")),
    }
    Ok((key, parts))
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

fn parts<'a>(key: Key, start: &str, more: impl Iterator<Item = &'a str>) -> Parsed<Parts> {
    if !start.starts_with(['"', '\'', '[', '{']) {
        return match without_comment(start) {
            "" => Err("the value is missing".into()),
            bare => Ok(vec![(None, vec![unquoted(bare)])]),
        };
    }
    let is_array = start.starts_with('[');
    let marks = [("[", "]"), ("{", "}"), ("\"\"\"", "\"\"\""), ("'''", "'''")];
    let closing = marks.into_iter().find(|marks| start.starts_with(marks.0));
    let mut more = more.take(closing.map_or(0, |_| MAX_VALUE_LINES));
    let mut value = start.to_owned();
    loop {
        let complaint = match DeTable::parse(&format!("value = {value}")) {
            Ok(table) => return toml_parts(key, table.get_ref()),
            Err(error) => error.message().to_owned(),
        };
        if let Some(items) = bare_array(&value) {
            return Ok(vec![(None, items?)]);
        }
        if let Some(parts) = bare_table(&value) {
            return parts;
        }
        // Only a line with a closing mark can end it, so the others need no new parse.
        let closed = more.find(|line| {
            value.extend(["\n", line]);
            closing.is_some_and(|marks| line.contains(marks.1))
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

/// The members of a closed table that is not TOML, such as `{ g = 1/3, χ = 2pi }`.
fn bare_table(value: &str) -> Option<Parsed<Parts>> {
    let joined: Vec<_> = value.lines().map(without_comment).collect();
    let joined = joined.join(" ");
    let inner = joined
        .strip_prefix('{')?
        .strip_suffix('}')?
        .trim_end()
        .trim_end_matches(',');
    let is_outside_arrays = |at: usize| inner[..at].rfind('[') <= inner[..at].rfind(']');
    let members = split_outside(inner, |at, character| {
        character == ',' && is_outside_arrays(at)
    });
    let member = |member: &str| {
        let (name, value) = member
            .split_once('=')
            .ok_or("expected a table such as { g = 100, m = 0.5 }")?;
        let items = bare_array(value).unwrap_or(Ok(vec![unquoted(value.trim())]))?;
        Ok((Some(unquoted(name.trim())), items))
    };
    Some(members.into_iter().map(member).collect())
}

fn toml_parts(key: Key, document: &DeTable) -> Parsed<Parts> {
    let items = |value: &DeValue| match value {
        DeValue::Array(items) if items.is_empty() && key.kind() != Kind::Repeated => {
            Err("the array is empty".into())
        }
        DeValue::Array(items) => items.iter().map(|item| scalar(item.get_ref())).collect(),
        value => scalar(value).map(|item| vec![item]),
    };
    match document.values().next().map(|value| value.get_ref()) {
        Some(DeValue::Table(table)) => (table.iter())
            .map(|(name, value)| Ok((Some(name.get_ref().to_string()), items(value.get_ref())?)))
            .collect(),
        value => value
            .into_iter()
            .map(|value| Ok((None, items(value)?)))
            .collect(),
    }
}

fn scalar(value: &DeValue) -> Parsed<String> {
    match value {
        DeValue::String(text) => Ok(text.to_string()),
        DeValue::Integer(number) => Ok(number.to_string()),
        DeValue::Float(number) => Ok(number.to_string()),
        DeValue::Boolean(switch) => Ok(switch.to_string()),
        _ => Err(SCALARS.into()),
    }
}
