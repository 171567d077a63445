//! One `kgds-gpu` command of a shell script, and how to make it quick.

use std::fs;
use std::process::Command;

use crate::support::{Sandbox, expect_status, gpu_wanted};

const STEPS: f64 = 6.0;
const SHARE_OF_AN_AUTOMATIC_RUN: f64 = 0.002;

/// A larger grid is cut down to `SHORT_AXIS` sites an axis.
const MOST_SITES: u64 = 1 << 16;
const SHORT_AXIS: u64 = 16;

/// Words that may stand before the program. It is run without them, as a single process.
const PREFIXES: [&str; 8] = [
    "mpirun", "mpiexec", "srun", "nohup", "timeout", "time", "if", "exec",
];

pub struct Invocation {
    environment: Vec<(String, String)>,
    arguments: Vec<String>,
    /// The file that `>` sends stdout to.
    stdout: Option<String>,
}

impl Invocation {
    pub fn all_in(line: &str) -> Vec<Self> {
        let words = match shlex::split(line) {
            Some(words) => words,
            None if line.contains("kgds-gpu ") => panic!("unbalanced quotes in: {line}"),
            None => Vec::new(),
        };
        let commands = words.split(|word| ["&&", "||", "|", "&", ";"].contains(&word.as_str()));
        commands.filter_map(Self::parse).collect()
    }

    fn parse(words: &[String]) -> Option<Self> {
        let is_program =
            |word: &String| word.ends_with("kgds-gpu") || word.ends_with("scripts/run");
        let (before, after) = words.split_at(words.iter().position(is_program)?);
        let assignments = before.iter().map_while(|word| word.split_once('='));
        let environment: Vec<_> = assignments
            .map(|(name, value)| (name.into(), value.into()))
            .collect();
        if before
            .get(environment.len())
            .is_some_and(|word| !PREFIXES.contains(&word.as_str()))
        {
            return None;
        }
        let is_redirection = |word: &&String| word.starts_with('>') || word.starts_with("2>");
        let arguments = after[1..].iter().take_while(|word| !is_redirection(word));
        let stdout = after.iter().skip_while(|word| *word != ">").nth(1);
        Some(Self {
            environment,
            arguments: arguments.cloned().collect(),
            stdout: stdout.filter(|file| !file.contains('/')).cloned(),
        })
    }

    fn has(&self, word: &str) -> bool {
        self.arguments.iter().any(|argument| argument == word)
    }

    fn value(&self, flag: &str) -> Option<&String> {
        self.arguments
            .iter()
            .skip_while(|word| *word != flag)
            .nth(1)
    }

    fn set(&mut self, flag: &str, value: impl ToString) {
        match self.arguments.iter().position(|word| word == flag) {
            Some(index) => self.arguments[index + 1] = value.to_string(),
            None => self.arguments.extend([flag.to_owned(), value.to_string()]),
        }
    }

    fn command(&self, sandbox: &Sandbox) -> Command {
        let mut command = sandbox.command("");
        command.args(&self.arguments).envs(self.environment.clone());
        command
    }

    /// The command's own settings must be valid before any is replaced.
    fn resolved(&self, sandbox: &Sandbox) -> serde_json::Value {
        let mut command = self.command(sandbox);
        command.args(
            ["--dry-run", "--json"]
                .into_iter()
                .filter(|flag| !self.has(flag)),
        );
        expect_status(0, &mut command).json()
    }

    fn shorten_to(&mut self, config: &serde_json::Value) {
        let t_end = config["t_end"].as_f64().unwrap();
        let short =
            (config["dt"].as_f64()).map_or(SHARE_OF_AN_AUTOMATIC_RUN * t_end, |dt| STEPS * dt);
        // A shorter run would not inflate, and so would have no curvature.
        if config["metric"] != "linear" {
            self.set("--t-end", t_end.min(short));
        }
        let sites = [0, 1, 2].map(|axis| config["grid"][axis].as_u64().unwrap());
        if sites.iter().product::<u64>() > MOST_SITES && config["initial"] == "none" {
            self.set(
                "--grid",
                sites
                    .map(|sites| sites.min(SHORT_AXIS).to_string())
                    .join("x"),
            );
            // So few sites cannot hold the walls that the page's lattice does.
            if !self.has("--allow-unresolved") {
                self.arguments.push("--allow-unresolved".to_owned());
            }
        }
    }

    fn shorten(&mut self, sandbox: &Sandbox) {
        if self.has("--from") {
            self.set("--from", 0);
        }
        match self.arguments.first().map_or("-", String::as_str) {
            _ if self.has("--help") || self.has("--version") || self.has("--dry-run") => {}
            flag if flag.starts_with('-') => self.shorten_to(&self.resolved(sandbox)["config"]),
            "sweep" => {
                let runs = self.resolved(sandbox);
                self.shorten_to(runs.as_object().unwrap().values().next().unwrap());
            }
            "resume" | "branch" if self.has("--t-end") => {
                let info = sandbox
                    .exits(0, &format!("info --json {}", self.arguments[1]))
                    .json();
                let t_end = info["config"]["t_end"].as_f64().unwrap();
                let more = (info["config"]["dt"].as_f64()).map_or(t_end, |dt| STEPS * dt);
                self.set("--t-end", t_end + more);
            }
            "plot" if self.has("--time") => self.set("--time", 0),
            "converge" => self.set("--t-end", 0.1),
            "reproduce" => self.set("--t-end", 0.05),
            "bench" => {
                self.set("--grid", "8^3");
                self.set("--workload", "smooth");
            }
            _ => {}
        }
    }

    fn needs_gpu(&self) -> bool {
        self.value("--backend")
            .is_some_and(|backend| backend == "gpu")
            || self.has("--adapter")
            || self.has("--check")
    }

    pub fn run_shortened(mut self, sandbox: &Sandbox) {
        if self.needs_gpu() && !gpu_wanted() {
            return;
        }
        // The card that a page names is not the one that this machine has.
        if self.has("--adapter") {
            self.set("--adapter", 0);
        }
        self.shorten(sandbox);
        if self.has("--max-wall-time") {
            self.set("--max-wall-time", "1h");
        }
        let printed = expect_status(0, &mut self.command(sandbox));
        if let Some(file) = &self.stdout {
            fs::write(sandbox.path(file), printed.stdout).unwrap();
        }
    }
}
