//! The constants of `--set`.

use crate::Result;
use crate::config::entry::Entry;
use crate::config::keys::Kind;
use crate::config::layer::Layer;
use crate::config::{Constant, Key, parse};
use crate::formula::{check_name, mentions, substituted};

const MAX_CONSTANTS: usize = 100;

/// They may be formulas in each other, in any order.
pub fn constants(layer: &Layer) -> Result<Vec<Constant>> {
    let mut waiting = Vec::new();
    for entry in layer.members(Key::Set) {
        check_name(entry.name()).map_err(|why| entry.error(why))?;
        if waiting.len() == MAX_CONSTANTS {
            return Err(entry.error(format!("a run has at most {MAX_CONSTANTS} constants")));
        }
        let text = entry.text()?;
        let others = layer.members(Key::Set).take(MAX_CONSTANTS).map(Entry::name);
        let needs: Vec<_> = others.filter(|name| mentions(&text, name)).collect();
        waiting.push((entry, text, needs));
    }
    let mut known: Vec<Constant> = Vec::new();
    while !waiting.is_empty() {
        let is_known = |name: &&str| known.iter().any(|constant| constant.name == *name);
        let Some(ready) = waiting
            .iter()
            .position(|(.., needs)| needs.iter().all(is_known))
        else {
            return Err(waiting[0].0.error(
                "it depends on a constant that is defined by itself. Give that one a number",
            ));
        };
        let (entry, text, needs) = waiting.remove(ready);
        let value = parse::number(&substituted(&text, &Constant::pairs(&known)));
        known.push(Constant {
            name: entry.name().to_owned(),
            value: value.map_err(|why| entry.error(why))?,
            formula: (!needs.is_empty()).then(|| text.trim().to_owned()),
        });
    }
    known.sort_by(|a, b| a.name.cmp(&b.name));
    Ok(known)
}

/// Those that no setting uses, among the keys that `count`.
pub fn unused(layer: &Layer, count: fn(Key) -> bool) -> impl Iterator<Item = &Entry> {
    let may_use = move |entry: &&Entry| {
        count(entry.key)
            && entry.key != Key::Table
            && !matches!(
                entry.key.kind(),
                Kind::Path | Kind::Switch | Kind::Toggle | Kind::Repeated
            )
    };
    layer.members(Key::Set).filter(move |constant| {
        let mut texts = layer
            .entries()
            .filter(may_use)
            .flat_map(|entry| &entry.items);
        !texts.any(|text| mentions(text, constant.name()))
    })
}

/// A key that has slipped below `[set]` would leave the run with its default.
pub fn refuse_misplaced_keys(layer: &Layer) -> Result<()> {
    // Another --potential may well leave a `lambda` unused.
    let is_left_out = |key: &Key| !Key::OF_THE_TERMS.contains(key) || !layer.has(Key::Potential);
    for entry in unused(layer, |_| true).take(MAX_CONSTANTS) {
        let key = Key::ALL
            .iter()
            .copied()
            .find(|key| key.identifier() == entry.name());
        if let Some(key) = key.filter(|key| is_left_out(key) && !layer.has(*key)) {
            return Err(entry.error(format!(
                "this makes a constant that no formula uses, and not the setting. Give --{}, or in a config put the key above every [section]",
                key.name()
            )));
        }
    }
    Ok(())
}
