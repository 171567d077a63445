//! The record that makes a copy of the fields a checkpoint.

use serde::{Deserialize, Serialize};

use crate::model::{ExpansionState, Moment};

pub const GROUP: &str = "checkpoint";
pub const SLOTS: [&str; 2] = ["a", "b"];
pub const CONFIG_CHECKSUM: &str = "config_crc32";
/// A line of JSON, a line with its CRC-32, and spaces. That of eight fields and a linear metric needs under 3000.
pub const RECORD_BYTES: usize = 4096;
/// The room that older files have, and keep. Their runs have less to record.
pub const SHORT_RECORD_BYTES: usize = 2048;

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Checkpoint {
    pub step: u64,
    /// Formats 1 to 3 leave it to follow from the step.
    #[serde(default)]
    pub t: f64,
    pub fields: Source,
    /// Of each field and then its momentum, in the order of the sites, so that it does not depend on the ranks.
    pub fields_crc32: u32,
    /// The rest of the state, where the fields drive the expansion.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[serde(rename = "cosmos")]
    pub expansion_state: Option<ExpansionState>,
    /// What the simulation carries from step to step beside the fields.
    pub tally: serde_json::Value,
}

/// Where a checkpoint's fields are.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Source {
    Slot(usize),
    /// A whole snapshot of the same step saves writing them twice.
    Snapshot(u64),
}

impl Source {
    /// The dataset that holds the array `name`, and the index along its first axis if it has several states.
    pub(super) fn dataset(self, name: &str) -> (String, Option<usize>) {
        match self {
            Self::Slot(slot) => (
                format!("{GROUP}/{}/{name}", SLOTS[slot % SLOTS.len()]),
                None,
            ),
            Self::Snapshot(index) => (format!("fields/{name}"), Some(index as usize)),
        }
    }
}

impl Checkpoint {
    pub fn moment(&self) -> Moment {
        Moment {
            step: self.step,
            t: self.t,
        }
    }
    pub(super) fn to_record(&self, room: usize) -> std::io::Result<Vec<u8>> {
        let json = serde_json::json!(self).to_string();
        let text = format!("{json}\n{:08x}\n", crc32fast::hash(json.as_bytes()));
        match text.len() <= room {
            true => Ok(format!("{text:room$}").into_bytes()),
            false => Err(std::io::Error::other(
                "the checkpoint's record has outgrown its place",
            )),
        }
    }

    /// `None` for a record that is blank, torn or damaged.
    pub(super) fn from_record(record: &[u8]) -> Option<Self> {
        let (json, checksum) = std::str::from_utf8(record).ok()?.split_once('\n')?;
        let intact =
            u32::from_str_radix(checksum.trim(), 16).ok()? == crc32fast::hash(json.as_bytes());
        intact.then(|| serde_json::from_str(json).ok())?
    }
}

/// Whether a record has never been written, or has been wiped.
pub fn is_blank(record: &[u8]) -> bool {
    record.windows(2).all(|pair| pair[0] == pair[1])
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_changed_byte_yields_another_checkpoint() {
        let checkpoint = Checkpoint {
            expansion_state: None,
            step: 12,
            t: 0.3,
            fields: Source::Slot(1),
            fields_crc32: 7,
            tally: serde_json::json!({ "work": [0.1, -0.0, 5e-324] }),
        };
        let record = checkpoint.to_record(RECORD_BYTES).unwrap();
        assert_eq!(Checkpoint::from_record(&record), Some(checkpoint));
        for index in 0..record.trim_ascii_end().len() {
            let mut damaged = record.clone();
            damaged[index] ^= 1;
            assert_eq!(Checkpoint::from_record(&damaged), None, "byte {index}");
        }
    }
}
