//! Every command and config that the README, `docs/` and `configs/` show, run for a few steps.
//!
//! A page runs from top to bottom in a folder of its own that holds a copy of `configs/`. Its `sh`
//! and `toml` blocks count. A `toml` block that begins with `# NAME.toml` is saved under that name.

mod command;

use std::fs;
use std::path::{Path, PathBuf};

use crate::support::{Sandbox, repository};
use command::Invocation;

fn files_in(folder: &str) -> Vec<PathBuf> {
    let entries = fs::read_dir(repository().join(folder)).unwrap();
    let paths = entries.map(|entry| entry.unwrap().path());
    paths.filter(|path| path.is_file()).collect()
}

fn has_extension(path: &Path, wanted: &str) -> bool {
    path.extension()
        .is_some_and(|extension| extension == wanted)
}

fn sandbox_with_configs() -> Sandbox {
    let sandbox = Sandbox::new();
    fs::create_dir(sandbox.path("configs")).unwrap();
    for path in files_in("configs") {
        fs::copy(
            &path,
            sandbox.path("configs").join(path.file_name().unwrap()),
        )
        .unwrap();
    }
    sandbox
}

/// The language and the text of each fenced block.
fn blocks(page: &str) -> impl Iterator<Item = (&str, &str)> {
    let fenced = page.split("```").skip(1).step_by(2);
    fenced.filter_map(|block| block.split_once('\n'))
}

/// Returns how many commands there were.
fn run_script(sandbox: &Sandbox, script: &str) -> usize {
    let script = script.replace("\\\n", " ");
    let invocations: Vec<_> = script.lines().flat_map(Invocation::all_in).collect();
    let count = invocations.len();
    for invocation in invocations {
        invocation.run_shortened(sandbox);
    }
    count
}

fn run_config(sandbox: &Sandbox, name: &str) {
    let dry_run = sandbox
        .command(&format!("--config {name} --dry-run"))
        .output();
    let has_lists = String::from_utf8_lossy(&dry_run.unwrap().stderr).contains("`kgds-gpu sweep`");
    let (command, output) = (if has_lists { "sweep" } else { "" }, fastrand::u64(..));
    assert_eq!(
        run_script(
            sandbox,
            &format!("kgds-gpu {command} --config {name} -o {output}")
        ),
        1
    );
}

fn run_page(path: &Path) -> usize {
    println!("{}", path.display());
    let (sandbox, page) = (sandbox_with_configs(), fs::read_to_string(path).unwrap());
    let run_block = |(language, text): (&str, &str)| match language.trim() {
        "sh" | "bash" => run_script(&sandbox, text),
        "toml" => {
            let title = text
                .lines()
                .next()
                .and_then(|line| line.trim().strip_prefix("# "));
            let name = title.filter(|title| title.ends_with(".toml") && !title.contains(' '));
            let name = name.unwrap_or("block.toml");
            fs::write(sandbox.path(name), text).unwrap();
            run_config(&sandbox, name);
            1
        }
        _ => 0,
    };
    blocks(&page).map(run_block).sum()
}

#[test]
fn the_readme_works() {
    assert!(run_page(&repository().join("README.md")) > 0);
}

#[test]
fn every_page_of_the_docs_works() {
    let pages = files_in("docs")
        .into_iter()
        .filter(|path| has_extension(path, "md"));
    assert!(pages.map(|page| run_page(&page)).sum::<usize>() > 0);
}

#[test]
fn every_config_runs_and_so_do_the_commands_in_its_comments() {
    let configs = files_in("configs")
        .into_iter()
        .filter(|path| has_extension(path, "toml"));
    let mut commands = 0;
    for path in configs {
        let sandbox = sandbox_with_configs();
        run_config(
            &sandbox,
            &format!("configs/{}", path.file_name().unwrap().display()),
        );
        let text = fs::read_to_string(&path).unwrap();
        let indented_comments = text.lines().filter_map(|line| line.strip_prefix("#  "));
        commands += run_script(&sandbox, &indented_comments.collect::<Vec<_>>().join("\n"));
    }
    assert!(commands > 0);
}

#[test]
fn the_reference_names_every_flag_of_a_run() {
    let help = Sandbox::new().exits(0, "--help").stdout;
    let page = fs::read_to_string(repository().join("docs/command-line.md")).unwrap();
    let flags = help
        .lines()
        .filter_map(|line| line.strip_prefix("      --")?.split([' ', '[']).next());
    let missing: Vec<_> = flags
        .filter(|flag| !page.contains(&format!("`--{flag}")))
        .collect();
    assert_eq!(missing, [""; 0]);
}
