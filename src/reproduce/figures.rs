//! The paper's four figures with Form IIIc added, a fifth of our own, and a one-row digest.

use super::cases::{Case, EXPANDING, FLAT, HUBBLES, POWERS, PerCase, largest};
use crate::Result;
use crate::model::Form;
use crate::plot::chart::{Axis, Colour, Figure, Label, Panel, Pen, share_values};
use crate::plot::naming::form_name;
use crate::plot::series::Accuracy;
use crate::plot::{self, Request, Source};

/// Errors swing over decades within a period, so a curve joins the crests of this many windows.
const WINDOWS: usize = 100;
const FRAME: [f64; 2] = [235.0, 200.0];
pub const COUNT: usize = 5;

pub struct Captioned {
    pub figure: Figure,
    pub caption: &'static str,
}

pub fn numbered(runs: &PerCase<Source>) -> Result<[Captioned; COUNT]> {
    let captioned = |figure, caption| Captioned { figure, caption };
    Ok([
        captioned(
            hamiltonian_errors(runs, FLAT)?,
            "How far the Hamiltonian moves from its start, at H = 0. Each point is the largest \
             error in a hundredth of the run.",
        ),
        captioned(
            fields(runs, FLAT)?,
            "The field at H = 0, a tenth and seven tenths of the way through the run and at its \
             end. A vibration from site to site fills a band.",
        ),
        captioned(
            hamiltonian_errors(runs, EXPANDING)?,
            "As Figure 1, for the modified Hamiltonian at H = 0.001.",
        ),
        captioned(fields(runs, EXPANDING)?, "As Figure 2, at H = 0.001."),
        captioned(
            form_two_balance(runs)?,
            "Not in the paper. The paper's Hamiltonian takes central differences, which Form II's \
             Laplacian does not come from, so it moves (dashed). The energy with forward \
             differences, less the work of the expansion, holds to rounding (solid).",
        ),
    ])
}

fn sheet(panels: Vec<Panel>, columns: usize) -> Figure {
    Figure {
        columns,
        frame: FRAME,
        ..Figure::new(panels)
    }
}

fn form_label(form: Form) -> Label {
    Label::plain(format!("Form {}", form_name(form)))
}

fn power_label(p: u32) -> Label {
    Label::equation("*p*", p.into())
}

fn error_panel(title: Label, quantity: &str) -> Panel {
    let time = Axis::linear("*t*").covering([0.0; 2]);
    Panel::new(title, time, Axis::logarithmic(quantity))
}

fn crests(run: &Source, measure: Accuracy) -> Result<Vec<[f64; 2]>> {
    let [times, errors] = [run.file.series("t")?, measure.of(run)?];
    // The first row is zero by definition.
    let start = times.len().min(1);
    let rows = (times.len() - start).div_ceil(WINDOWS).max(1);
    let windows = times[start..]
        .chunks(rows)
        .zip(errors[start..].chunks(rows));
    Ok(windows
        .map(|(times, errors)| [times[times.len() - 1], largest(errors.iter().copied())])
        .collect())
}

fn hamiltonian_errors(runs: &PerCase<Source>, hubble: f64) -> Result<Figure> {
    let measure = Accuracy::Hamiltonian;
    let mut panels = Vec::new();
    for form in Form::ALL {
        let title = Label::list([form_label(form), Label::equation("*H*", hubble)]);
        let mut panel = error_panel(title, measure.formula(hubble != FLAT));
        for (index, p) in POWERS.into_iter().enumerate() {
            let points = crests(runs.of(Case::new(form, hubble, p)), measure)?;
            panel.add_curve(power_label(p), Pen::distinct(index), points);
        }
        panels.push(panel);
    }
    share_values(&mut panels);
    Ok(sheet(panels, Form::ALL.len()))
}

/// The profiles at the given shares of the run.
fn profiles(runs: &PerCase<Source>, case: Case, shares: &[f64]) -> Result<Panel> {
    let run = runs.of(case);
    let end = run.snapshot_times.last().copied().unwrap_or(0.0);
    let request = Request {
        times: shares.iter().map(|share| share * end).collect(),
        ..Request::default()
    };
    let mut panel = plot::profile(&[run], &request)?;
    panel.title = Label::list([form_label(case.form), power_label(case.p)]);
    Ok(panel)
}

fn fields(runs: &PerCase<Source>, hubble: f64) -> Result<Figure> {
    let mut panels = Vec::new();
    for p in [5, 6] {
        for form in Form::ALL {
            panels.push(profiles(
                runs,
                Case::new(form, hubble, p),
                &[0.1, 0.7, 1.0],
            )?);
        }
    }
    share_values(&mut panels);
    Ok(Figure {
        remarks: vec![Label::equation("*H*", hubble)],
        ..sheet(panels, Form::ALL.len())
    })
}

fn form_two_balance(runs: &PerCase<Source>) -> Result<Figure> {
    let mut panels = Vec::new();
    for hubble in HUBBLES {
        let title = Label::list([form_label(Form::Two), Label::equation("*H*", hubble)]);
        let mut panel = error_panel(title, "relative error");
        for (index, p) in POWERS.into_iter().enumerate() {
            let (run, pen) = (
                runs.of(Case::new(Form::Two, hubble, p)),
                Pen::distinct(index),
            );
            panel.add_curve(power_label(p), pen, crests(run, Accuracy::Balance)?);
            let points = crests(run, Accuracy::Hamiltonian)?;
            panel.add_curve(Label::default(), pen.dashed(1), points);
        }
        let key = Pen::solid(Colour::INK);
        panel.add_curve(Label::plain("own energy"), key, Vec::new());
        let label = Label::plain("the paper’s Hamiltonian");
        panel.add_curve(label, key.dashed(1), Vec::new());
        panels.push(panel);
    }
    share_values(&mut panels);
    Ok(Figure::new(panels))
}

/// The hardest flat case: Form II stays smooth, and keeps its energy as well as Form I does.
pub fn headline(runs: &PerCase<Source>) -> Result<Figure> {
    let run = |form| runs.of(Case::new(form, FLAT, 6));
    let mut panels = Vec::new();
    for form in [Form::One, Form::Two] {
        let times = &run(form).snapshot_times;
        let mut panel = profiles(runs, Case::new(form, FLAT, 6), &[1.0])?;
        let end = Label::equation("*t*", times.last().copied().unwrap_or(0.0));
        panel.title = Label::list([panel.title, end]);
        panel.set_pen(Pen::distinct(panels.len()));
        panels.push(panel);
    }
    share_values(&mut panels);
    let quantity = Accuracy::Balance.formula(false);
    let mut errors = error_panel(Label::plain("Energy balance, by form"), quantity);
    for (index, form) in [Form::One, Form::Two, Form::ThreeCorrected]
        .into_iter()
        .enumerate()
    {
        let points = crests(run(form), Accuracy::Balance)?;
        errors.add_curve(Label::plain(form_name(form)), Pen::distinct(index), points);
    }
    panels.push(errors);
    Ok(sheet(panels, 3))
}
