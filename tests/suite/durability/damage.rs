//! Files that are truncated, damaged or somebody else's.

use super::{AT_ONCE, CASE, assert_same_run, bytes};
use crate::support::Sandbox;

/// A run with a checkpoint in each slot, the newer in `b`.
fn interrupted() -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.exits(
        3,
        &format!("{CASE} --snapshot-stride 2 --t-end 1 --backend cpu {AT_ONCE} -o run.h5"),
    );
    sandbox
}

fn flip(sandbox: &Sandbox, address: usize) {
    let mut content = bytes(sandbox, "run.h5");
    content[address] ^= 1;
    std::fs::write(sandbox.path("run.h5"), content).unwrap();
}

fn damage(sandbox: &Sandbox, dataset: &str) {
    let address = sandbox
        .open("run.h5")
        .file()
        .dataset(dataset)
        .unwrap()
        .offset()
        .unwrap();
    flip(sandbox, address as usize + 40);
}

#[test]
fn a_damaged_checkpoint_gives_way_to_the_older_one() {
    for dataset in ["checkpoint/b/psi", "checkpoint/b/record"] {
        let sandbox = interrupted();
        damage(&sandbox, dataset);
        sandbox
            .exits(0, "resume run.h5")
            .mentions(&["damaged", "checksum"]);
        let straight = sandbox.run(&format!(
            "{CASE} --snapshot-stride 2 --t-end 1 --backend cpu"
        ));
        assert_same_run(&sandbox.open("run.h5"), &straight);
    }
}

#[test]
fn a_file_with_no_intact_checkpoint_is_refused_and_left_alone() {
    let sandbox = interrupted();
    damage(&sandbox, "checkpoint/a/phi");
    damage(&sandbox, "checkpoint/b/phi");
    let before = bytes(&sandbox, "run.h5");
    sandbox
        .exits(2, "resume run.h5")
        .mentions(&["run.h5 is damaged", "checksum"]);
    assert!(bytes(&sandbox, "run.h5") == before);
}

#[test]
fn a_damaged_config_never_changes_the_physics() {
    let sandbox = interrupted();
    let (content, setting) = (bytes(&sandbox, "run.h5"), b"\np = 3");
    for start in (0..content.len()).filter(|&start| content[start..].starts_with(setting)) {
        flip(&sandbox, start + setting.len() - 1);
    }
    sandbox
        .exits(2, "resume run.h5")
        .mentions(&["damaged", "config"]);
}

#[test]
fn a_damaged_chunk_index_is_not_taken_for_an_edit() {
    let sandbox = interrupted();
    let run = sandbox.open("run.h5").file();
    let chunk = run
        .dataset("series/energy")
        .unwrap()
        .chunk_info(0)
        .unwrap()
        .addr
        .to_le_bytes();
    let content = bytes(&sandbox, "run.h5");
    for start in (0..content.len()).filter(|&start| content[start..].starts_with(&chunk)) {
        flip(&sandbox, start + 1);
    }
    sandbox
        .exits(2, "resume run.h5")
        .mentions(&["damaged", "header"]);
}

#[test]
fn truncated_and_foreign_files_are_named_as_such() {
    let sandbox = interrupted();
    let whole = bytes(&sandbox, "run.h5");
    let mut bad_superblock = whole.clone();
    bad_superblock[38] ^= 1;
    let cases: [(&[u8], &str); 6] = [
        (&whole[..whole.len() - 1], "truncated"),
        (&whole[..1000], "truncated"),
        (&whole[..20], "truncated"),
        (&bad_superblock, "damaged"),
        (b"", "empty"),
        (b"t,energy\n0,1\n", "not an HDF5 file"),
    ];
    for (content, words) in cases {
        std::fs::write(sandbox.path("bad.h5"), content).unwrap();
        for command in ["resume", "info"] {
            let printed = sandbox.exits(2, &format!("{command} bad.h5"));
            printed.mentions(&["bad.h5", words]);
            assert!(!printed.stderr.contains("HDF5-DIAG"));
        }
    }
    sandbox.write_initial("data.h5", [2, 1, 1], &[0.0; 2], &[0.0; 2]);
    sandbox
        .exits(2, "resume data.h5")
        .mentions(&["not a kgds-gpu run"]);
    sandbox
        .exits(2, "resume .")
        .mentions(&["is a folder", "sweep"]);
}
