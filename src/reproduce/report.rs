//! What a reproduction writes beside its runs.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use base64::prelude::{BASE64_STANDARD, Engine};

use super::cases::{FULL_TIME, Outcome, PerCase};
use super::checks::Verdict;
use super::claims::{self, Claim};
use super::figures::{self, Captioned};
use super::tables::Table;
use crate::plot::chart::render::DEFAULT_DPI;
use crate::plot::{Source, write_whole};
use crate::simulation::Summary;
use crate::store::Status;
use crate::text::{escape_markup, rounded};
use crate::{Config, Error, Result, sweep};

const PAGE: &str = "report.html";
const CLAIMS: &str = "claims.md";
const ERRORS: &str = "errors.md";
const HEADLINE: &str = "headline.png";

fn figure_name(number: usize, extension: &str) -> String {
    format!("figure-{number}.{extension}")
}

/// A report replaces an earlier one of the same runs, but not other files that have its names.
pub fn check_folder(folder: &Path, configs: &[Config]) -> Result<()> {
    let exists = |name: &String| folder.join(name).symlink_metadata().is_ok();
    if configs.iter().any(|config| config.force) || sweep::file_names(configs)?.iter().any(exists) {
        return Ok(());
    }
    let pictures = (1..=figures::COUNT)
        .flat_map(|number| ["png", "svg"].map(|extension| figure_name(number, extension)));
    let documents = [PAGE, CLAIMS, ERRORS, HEADLINE].map(String::from);
    match documents.into_iter().chain(pictures).find(exists) {
        Some(name) => Err(Error::input(format!(
            "{} exists, and the folder holds none of a reproduction's runs. Choose another --output, or replace it with --force",
            folder.join(name).display()
        ))),
        None => Ok(()),
    }
}

pub struct Report {
    pub page: PathBuf,
    pub claims: Vec<Claim>,
}

impl Report {
    /// `summaries` are those of [`configs`](super::configs), in order, and `paths` their files.
    pub fn write(folder: &Path, paths: &[PathBuf], summaries: &[&Summary]) -> Result<Self> {
        let write = |name: &str, bytes: &[u8]| write_whole(&folder.join(name), bytes, true);
        let runs = PerCase(Source::open_all(paths)?);
        let outcomes = (summaries.iter().zip(&runs.0))
            .map(|(summary, run)| Outcome::new(summary, &run.file))
            .collect::<Result<_>>()?;
        let outcomes = PerCase(outcomes);
        let report = Self {
            page: folder.join(PAGE),
            claims: claims::judge(&outcomes),
        };

        let mut figures = String::new();
        for (number, Captioned { figure, caption }) in (1..).zip(figures::numbered(&runs)?) {
            let png = figure.png(DEFAULT_DPI)?;
            write(&figure_name(number, "png"), &png)?;
            write(
                &figure_name(number, "svg"),
                figure.svg(DEFAULT_DPI).as_bytes(),
            )?;
            figures += &embedded(number, &png, caption);
        }
        write(HEADLINE, &figures::headline(&runs)?.png(DEFAULT_DPI)?)?;

        let [claims, errors] = [
            Table::of_claims(&report.claims),
            Table::of_outcomes(&outcomes),
        ];
        let (provenance, tally) = (provenance(summaries), report.tally());
        let (table, rules) = (claims.markdown(), claims::RULES);
        write(
            CLAIMS,
            format!("{provenance} {tally}\n\n{table}\n{rules}\n").as_bytes(),
        )?;
        write(ERRORS, errors.markdown().as_bytes())?;
        let page = format!(
            include_str!("report.html"),
            provenance = escape_markup(&provenance),
            tally = tally,
            claims = claims.html(),
            rules = escape_markup(rules),
            outcomes = errors.html(),
            figures = figures,
        );
        write(PAGE, page.as_bytes())?;
        Ok(report)
    }

    /// How many of the paper's own claims got each verdict.
    pub fn tally(&self) -> String {
        let claims = || {
            self.claims
                .iter()
                .filter(|claim| claim.source != claims::OURS)
        };
        let [agree, differ, open] =
            [Verdict::Agrees, Verdict::Differs, Verdict::Undecided].map(|verdict| {
                claims()
                    .filter(|claim| claim.finding.verdict == verdict)
                    .count()
            });
        let count = claims().count();
        let tally = format!(
            "Of {count} claims drawn from the paper, we agree with {agree} and differ on {differ}"
        );
        match open {
            0 => format!("{tally}."),
            _ => format!("{tally}; the runs are too short to decide the other {open}."),
        }
    }
}

fn embedded(number: usize, png: &[u8], caption: &str) -> String {
    format!(
        "<figure>\n<img alt=\"Figure {number}\" src=\"data:image/png;base64,{}\"/>\n\
         <figcaption><strong>Figure {number}.</strong> {}</figcaption>\n</figure>\n",
        BASE64_STANDARD.encode(png),
        escape_markup(caption)
    )
}

/// Where the runs were made and how far they got.
fn provenance(summaries: &[&Summary]) -> String {
    let devices: BTreeSet<_> = (summaries.iter())
        .map(|run| format!("{} in {}", run.device, run.precision))
        .collect();
    let furthest = summaries.iter().map(|run| run.t).fold(0.0, f64::max);
    let mut text = format!(
        "Run to t = {} on {}.",
        rounded(furthest),
        Vec::from_iter(devices).join(" and ")
    );
    if furthest < FULL_TIME {
        text += &format!(" The paper goes to t = {FULL_TIME}.");
    }
    for run in summaries
        .iter()
        .filter(|run| run.status != Status::Complete)
    {
        let name = run.output.file_name().unwrap_or_default().to_string_lossy();
        text += &format!(" {name} failed at t = {}.", rounded(run.t));
    }
    text
}
