//! Makes sense of a run file whose attributes another program has changed or deleted.

use std::path::Path;

use crate::config::Config;
use crate::store::disk;
use crate::store::library::text_attribute;
use crate::store::{checkpoint, encode, folder_of};
use crate::{Error, Result};

/// The settings of a run, and whether they are known to be those that it was made with.
pub fn config(file: &hdf5::File, path: &Path) -> Result<(Config, bool)> {
    let name = path.display();
    let checksum = file
        .group(checkpoint::GROUP)
        .and_then(|group| (group.attr(checkpoint::CONFIG_CHECKSUM)?).read_scalar::<i64>());
    let matches = |text: &[u8]| {
        (checksum.as_ref()).map_or(true, |&sum| sum == i64::from(crc32fast::hash(text)))
    };
    let shown = text_attribute(file, "config").ok();
    let (text, is_original) = match shown {
        Some(text) if matches(text.as_bytes()) => (text, true),
        _ => match checksum
            .is_ok()
            .then(|| text_in_headers(path, matches))
            .flatten()
        {
            Some(original) => {
                crate::notice::say_once(
                    log::Level::Warn,
                    format!(
                        "the config attribute of {name} has been changed. The settings that the run was made with are used instead"
                    ),
                );
                (original, true)
            }
            None => (shown.ok_or_else(|| unknown_config(path))?, false),
        },
    };
    let real_path = path.canonicalize().unwrap_or_else(|_| path.to_owned());
    let config =
        Config::from_stored_in(&text, folder_of(&real_path)).map_err(
            |cause| match is_original {
                true => Error::input(format!(
                    "{name} is damaged, or from a newer release: its config cannot be read. {cause}"
                )),
                false => unknown_config(path),
            },
        )?;
    if !is_original {
        crate::notice::say_once(
            log::Level::Warn,
            format!(
                "the config attribute of {name} fails its checksum, so the run may have been made with other settings"
            ),
        );
    }
    Ok((config, is_original))
}

pub fn unknown_config(path: &Path) -> Error {
    Error::input(format!(
        "the config attribute of {} or its checksum has been edited or damaged, and the settings that the run was made with are no longer in the file. Put the attribute back as it was",
        path.display()
    ))
}

/// The library leaves a replaced text in its heap, and the spare header has a copy too.
fn text_in_headers(path: &Path, is_wanted: impl Fn(&[u8]) -> bool) -> Option<String> {
    let headers = disk::headers(&std::fs::File::open(path).ok()?);
    let mut objects = headers
        .iter()
        .flat_map(|header| encode::heap_objects(header));
    String::from_utf8(objects.find(|text| is_wanted(text))?.to_vec()).ok()
}
