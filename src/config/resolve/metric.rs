//! The setting of the metric. `auto` is homogeneous here, until the initial data have had their say.

use crate::Result;
use crate::config::Key;
use crate::config::layer::Layer;
use crate::config::parse::{self, Word};
use crate::model::{Background, Metric, Order, Problem};

const WITHOUT: &str = "--metric homogeneous, with which the curvature decays outside the horizon";

pub fn metric(layer: &Layer, background: &Background) -> Result<Metric> {
    let metric = layer.given(Key::Metric, parse::word)?.unwrap_or_default();
    if metric == Metric::Linear && background.friedmann().is_none() {
        let why =
            "without --expansion friedmann, since only fields that drive the expansion perturb it";
        layer.refuse_idle(&[Key::Metric], Key::Expansion, why)?;
        return Ok(Metric::Homogeneous);
    }
    Ok(metric)
}

pub fn check_metric(layer: &Layer, problem: &Problem) -> Result<()> {
    let subject = "--metric linear, which is the default where fields that vary inflate,";
    let (key, why) = if !problem.has_a_linear_metric() {
        return Ok(());
    } else if problem.is_coupled() {
        (
            Key::Xi,
            format!(
                "{subject} holds for minimal coupling alone. Write the model in the Einstein frame, or give {WITHOUT}"
            ),
        )
    } else if !problem.is_explicit() {
        let stepper = problem.stepper.word();
        (
            Key::Stepper,
            format!("{subject} has no {stepper} step. Use --stepper explicit, or {WITHOUT}"),
        )
    } else if problem.time_order == Order::Sixth {
        (
            Key::TimeOrder,
            format!("{subject} has no sixth order. Use --time-order 4, or {WITHOUT}"),
        )
    } else {
        return Ok(());
    };
    Err(layer.error(key, why))
}
