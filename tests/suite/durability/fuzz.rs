//! Mutated checkpoint records and layouts are resumed or refused, also with a valid checksum.
//!
//! `KGDS_FUZZ_SECONDS` tries further seeds for that long.

use std::ops::Range;
use std::time::{Duration, Instant};

use fastrand::Rng;
use serde_json::{Value, json};

use super::{AT_ONCE, CASE, bytes};
use crate::support::{Sandbox, bits};

/// The start of a record, which holds all of this run's.
const RECORD_BYTES: usize = 2048;
/// The seal follows the superblock with the header's address, its length and its checksum.
const SEAL: [Range<usize>; 3] = [48..56, 56..64, 68..72];

fn mutate(value: &mut Value, random: &mut Rng) {
    let inner: Vec<&mut Value> = match value {
        _ if random.u8(..12) == 0 => Vec::new(),
        Value::Array(items) => items.iter_mut().collect(),
        Value::Object(items) => items.values_mut().collect(),
        _ => Vec::new(),
    };
    if let Some(inner) = random.choice(inner) {
        return mutate(inner, random);
    }
    let near = value.as_u64().unwrap_or(1);
    let counts = [
        0,
        1,
        2,
        near ^ 1,
        near ^ 8,
        near / 2,
        1 << 32,
        1 << 61,
        u64::MAX / 2,
        u64::MAX,
    ];
    let others = json!([-1, 1e308, -1e308, 5e-324, null, "", [], {"slot": 2}, {"snapshot": 0}, {"snapshot": u64::MAX}]);
    *value = match random.u8(..3) {
        0 => random.choice(others.as_array().unwrap()).unwrap().clone(),
        _ => random.choice(counts).into(),
    };
}

/// The length of the first line of `text`, and a mutation of its JSON.
fn mutated_line(text: &[u8], random: &mut Rng) -> Option<(usize, String)> {
    let line = text.split(|&byte| byte == b'\n').next()?;
    let mut value = serde_json::from_slice(line).ok()?;
    (0..random.u8(1..3)).for_each(|_| mutate(&mut value, random));
    Some((line.len(), value.to_string()))
}

/// Returns whether it forged checksums so well that nothing could tell.
fn mutate_file(file: &mut [u8], records: &[usize], random: &mut Rng) -> Option<bool> {
    let record = &mut file[*random.choice(records)?..][..RECORD_BYTES];
    match random.u8(..6) {
        0 => record[random.usize(..600)] = random.u8(..),
        1 | 2 => {
            let [address, length] = [0, 1]
                .map(|index| usize::from_le_bytes(file[SEAL[index].clone()].try_into().unwrap()));
            let header = &mut file[address..][..length];
            let (room, line) =
                mutated_line(header, random).filter(|(room, line)| line.len() <= *room)?;
            header[..room].copy_from_slice(format!("{line:room$}").as_bytes());
            if random.bool() {
                let checksum = crc32fast::hash(header).to_le_bytes();
                file[SEAL[2].clone()].copy_from_slice(&checksum);
                return Some(true);
            }
        }
        _ => {
            let (length, line) = mutated_line(record, random)?;
            let steps = |line: &[u8]| {
                let value: Value = serde_json::from_slice(line).unwrap();
                [value["step"].as_u64(), value["tally"]["step"].as_u64()]
            };
            let (before, after) = (steps(&record[..length]), steps(line.as_bytes()));
            let text = format!("{line}\n{:08x}\n", crc32fast::hash(line.as_bytes()));
            record.copy_from_slice(format!("{text:RECORD_BYTES$}").as_bytes());
            return Some(after != before && after[0] == after[1]);
        }
    }
    Some(false)
}

#[test]
fn mutated_records_give_the_right_fields_or_an_error() {
    let seconds = std::env::var("KGDS_FUZZ_SECONDS").map_or(0, |text| text.parse().unwrap());
    let deadline = Instant::now() + Duration::from_secs(seconds);
    let (sandbox, case) = (Sandbox::new(), format!("{CASE} --backend cpu"));
    let expected = bits(&sandbox.run(&format!("{case} --t-end 1")).field("phi"));
    let originals = [
        (3, format!("--t-end 1 {AT_ONCE}")),
        (0, "--t-end 0.1".into()),
    ]
    .map(|(status, end)| {
        sandbox.exits(status, &format!("{case} {end} -o first.h5 --force"));
        let file = sandbox.open("first.h5").file();
        let address = |slot| {
            file.dataset(&format!("checkpoint/{slot}/record"))
                .unwrap()
                .offset()
                .unwrap() as usize
        };
        (bytes(&sandbox, "first.h5"), ["a", "b"].map(address))
    });
    let mut statuses = [0; 3];
    for seed in (0..).take_while(|&seed| seed < 60 || Instant::now() < deadline) {
        let (mut random, sandbox) = (Rng::with_seed(seed), Sandbox::new());
        let (mut file, records) = random.choice(&originals).unwrap().clone();
        let Some(is_forged) = mutate_file(&mut file, &records, &mut random) else {
            continue;
        };
        std::fs::write(sandbox.path("run.h5"), file).unwrap();
        let ended = sandbox.command("resume run.h5 --t-end 1").output().unwrap();
        let (status, printed) = (ended.status.code(), String::from_utf8_lossy(&ended.stderr));
        assert!(matches!(status, Some(0..=2)), "seed {seed}: {printed}");
        if status == Some(0) && !is_forged {
            assert!(
                bits(&sandbox.open("run.h5").field("phi")) == expected,
                "seed {seed}"
            );
        }
        statuses[status.unwrap() as usize] += 1;
    }
    println!("exit statuses 0, 1 and 2: {statuses:?}");
    assert!(statuses[0] > 0 && statuses[2] > 0);
}
