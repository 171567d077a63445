//! `kgds-gpu converge`

use super::{Context, terminal};
use crate::analysis::converge::{self, Refine, Study};
use crate::config::{Key, Settings};
use crate::text::rounded;
use crate::{Config, Result, backend};

const EXAMPLES: &str = "\
Examples:
  kgds-gpu converge --hubble 1 --dt 0.004 --time-order 4
  kgds-gpu converge --refine dx --grid 50 --space-order 4";

/// Short enough for the errors not to have grown chaotically.
const DEFAULT_END: &str = "1";

/// An observed order further than this from the scheme's gets a warning.
const ORDER_SLACK: f64 = 0.5;

#[derive(Debug, clap::Args)]
#[command(after_help = EXAMPLES, mut_args = adapt)]
pub struct Arguments {
    /// What to halve from level to level
    #[arg(long, default_value = "dt", ignore_case = true)]
    refine: Refine,
    /// Runs to make, the first with the settings given [default: 4 for dt, 3 for dx]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(3..=16))]
    levels: Option<u32>,
    #[command(flatten)]
    settings: Settings,
}

/// No file is written, so the flags about one are accepted but not offered.
fn adapt(flag: clap::Arg) -> clap::Arg {
    if flag.get_id() == Key::TEnd.name() {
        flag.help(format!(
            "Time at which the levels are compared [default: {DEFAULT_END}]"
        ))
    } else if flag.get_help_heading() == Some(Key::Output.declaration().heading) {
        flag.hide(true)
    } else {
        flag
    }
}

/// Returns the exit status.
pub fn execute(arguments: Arguments, context: &Context) -> Result<u8> {
    let Arguments {
        refine,
        levels,
        settings,
    } = arguments;
    let count = levels.unwrap_or(if refine == Refine::Dt { 4 } else { 3 });
    let levels = converge::levels(&resolve(&settings)?, refine, count)?;
    let finest = levels
        .last()
        .and_then(|level| backend::Job::single(&level.problem, None));
    let device = backend::open(&levels[0].hardware, finest, &context.comm)?;

    let study = converge::study(&levels, refine, device.as_ref(), |config| {
        let [grid, dt] = [Key::Grid, Key::Dt].map(|key| config.value_text(key));
        log::info!("running grid {grid} with dt = {dt}");
    })?;
    warn_if_doubtful(&study);
    if context.json {
        terminal::print_json(&study)?;
    } else {
        terminal::print(&table(&study, &levels))?;
    }
    Ok(0)
}

fn resolve(settings: &Settings) -> Result<Config> {
    for key in [
        Key::Output,
        Key::MaxWallTime,
        Key::Measure,
        Key::SnapshotFields,
        Key::StopWhen,
    ] {
        if settings.has(key) {
            log::warn!("converge writes no file, so --{} has no effect", key.name());
        }
    }
    settings.with_default(Key::TEnd, DEFAULT_END)?.resolve()
}

fn warn_if_doubtful(study: &Study) {
    let expected = study.expected_order;
    match study.order {
        None => log::warn!(
            "the levels agree to rounding error, so they show no order. Start from a coarser one"
        ),
        Some(order) if (order - f64::from(expected)).abs() > ORDER_SLACK => log::warn!(
            "the observed order is {order:.2}, not {expected}. The levels may be too coarse, the data not smooth, or --t-end too late"
        ),
        Some(_) => {}
    }
}

fn table(study: &Study, configs: &[Config]) -> String {
    let mut rows = vec![["grid", "dt", "error", "order"].map(String::from).to_vec()];
    rows.extend(study.levels.iter().zip(configs).map(|(level, config)| {
        vec![
            config.value_text(Key::Grid),
            rounded(level.dt),
            level
                .error
                .map_or("-".into(), |error| format!("{error:.3e}")),
            level
                .order
                .map_or("-".into(), |order| format!("{order:.2}")),
        ]
    }));
    let problem = &configs[0].problem;
    let fields = match (&problem.equation.field_names()[..], problem.waves) {
        (_, Some(_)) => "the wave spectrum or the worst field",
        ([name], _) => name,
        _ => "the worst field",
    };
    format!(
        "{}\nA level's error is its relative rms difference in {fields} from the next, at t = {}. The expected order is {}.\n",
        terminal::table(&rows),
        rounded(study.t),
        study.expected_order
    )
}
