//! The counted work, held against what a real driver makes of the kernels that a card gets.
//! `scripts/count-instructions` shows the table.

use super::super::cost::counted;
use super::super::grid::shape::Area;
use super::super::resident::WorkgroupLayout;
use super::super::shader::Entry;
use super::super::stages::bounds::Bounds;
use super::super::stages::kernels;
use super::super::variant::Variant;
use super::drivers::{Compiled, Driver, Instructions};
use super::*;
use crate::bench::WORKLOADS;

/// The schedule of an implicit step on `rough`: two rounds, with five passes between their ends.
const SWEEPS: usize = 9;

fn workload(name: &str) -> Problem {
    let found = WORKLOADS.iter().find(|workload| workload.name == name);
    found.unwrap().problem()
}

fn shown(driver: Driver, name: &str, text: &str) -> Compiled {
    let compiled = driver.compile(text);
    let [site, whole] = compiled.site_and_whole();
    println!(
        "{driver:?}\t{name:44} a site: {site}   in all: {whole}   {:3} registers, {} spilled",
        compiled.registers, compiled.spills
    );
    compiled
}

/// AMD's code, and NVIDIA's where there is NVK.
fn compiled_by_each(name: &str, variant: &Variant, kernel: &str, text: &str) -> Vec<Compiled> {
    let name = format!("{name} {} {kernel}", variant.precision);
    let nvk = std::env::var_os("KGDS_NVK").map(|_| Driver::Nvk);
    let drivers = [Driver::Radv].into_iter().chain(nvk);
    let compiled = Vec::from_iter(drivers.map(|driver| shown(driver, &name, text)));
    assert!(compiled.iter().all(|one| one.spills == 0), "{name}");
    compiled
}

/// AMD's, which the counts are held against.
fn compile(name: &str, variant: &Variant, kernel: &str, text: &str) -> Compiled {
    compiled_by_each(name, variant, kernel, text)[0]
}

fn area(variant: &Variant) -> Area {
    Area {
        sites: variant.sites(),
        layer_sites: variant.counts[0] * variant.counts[1],
        software: false,
        most_groups_across: 65535,
        turns: variant.formula_turns()[1],
    }
}

/// What a site takes in a step of [`SWEEPS`], or in a pointwise one of one evaluation.
fn site_step(name: &str, variant: &Variant) -> Instructions {
    let area = area(variant);
    let [summing, usual] = [area.summing_shape(variant), area.candidates()[0]];
    let text = |entry, shape| area.source(entry, variant, shape).text();
    // A site takes only one of the update's two ways.
    let update = |way| {
        let (text, choice) = (text(Entry::Update, usual), "if order.is_last_round != 0u");
        assert!(text.contains(choice));
        text.replace(choice, way)
    };
    let kernels = match variant.pointwise {
        true => vec![("step", text(Entry::Step, summing), 1)],
        false => vec![
            ("first residual", text(Entry::FirstResidual, summing), 1),
            ("residual", text(Entry::Residual, usual), 1),
            ("sweep", text(Entry::Sweep, usual), SWEEPS - 4),
            ("update", update("if false"), 1),
            ("last update", update("if true"), 1),
        ],
    };
    let passes = kernels.iter().flat_map(|(kernel, text, times)| {
        let compiled = compile(name, variant, kernel, text);
        std::iter::repeat_n(compiled.site_and_whole()[0], *times)
    });
    passes.sum()
}

fn assert_counted(name: &str, precision: Precision) {
    let problem = workload(name);
    let compiled = site_step(name, &Variant::new(&problem, precision));
    let sweeps = if problem.is_pointwise() { 1 } else { SWEEPS };
    let cost = counted(&problem, precision, sweeps as f64, 2.0);
    let mut counts = vec![("instructions", cost.instructions, compiled.all)];
    if precision == Precision::F64 {
        let slow = compiled.f64s + compiled.conversions;
        counts.push(("f64 operations", cost.operations, compiled.f64s));
        counts.push(("with conversions", cost.operations + cost.conversions, slow));
    }
    for (what, counted, compiled) in counts {
        println!("    {what} a step: {compiled} compiled, {counted:.0} counted");
        let is_close = (counted / compiled as f64 - 1.0).abs() <= 0.15;
        assert!(is_close, "{name} in {precision}: {what}");
    }
}

#[test]
fn the_counts_are_those_of_machine_code_and_no_default_kernel_spills() {
    if !gpu_wanted() {
        return;
    }
    for precision in [Precision::F64, Precision::F32x2] {
        for name in ["rough", "rough-pointwise"] {
            assert_counted(name, precision);
        }
        let paper = Variant::new(&workload("paper"), precision);
        let workgroup = WorkgroupLayout::new(&paper, &wgpu::Limits::default(), false).unwrap();
        compile(
            "paper",
            &paper,
            "resident",
            &workgroup.source(&paper).text(),
        );
    }
}

#[test]
fn an_explicit_kick_is_light_and_never_spills() {
    if !gpu_wanted() {
        return;
    }
    for name in [
        "rough-explicit",
        "explicit-expanding",
        "preheating-explicit",
        "preheating-metric",
    ] {
        for precision in [Precision::F64, Precision::F32x2, Precision::F32] {
            let problem = workload(name);
            let stage = kernels::declared(&problem, precision);
            let variant = Variant {
                is_bounded: Bounds::new(&problem, &stage, precision).is_some(),
                ..Variant::new(&problem, precision)
            };
            let text = kernels::stage(&stage, &variant, area(&variant), false)
                .source
                .text();
            // What a thread does once, such as taking its sums to fixed point, is shared among its sites.
            let depth = kernels::shape(&stage, &variant, area(&variant)).depth as f64;
            let shared = |compiled: &Compiled, count: fn(Instructions) -> usize| {
                let [site, whole] = compiled.site_and_whole().map(|part| count(part) as f64);
                site + (whole - site) / depth
            };
            let compiled = compiled_by_each(name, &variant, "stage", &text);
            for one in &compiled {
                let [all, conversions] = [
                    shared(one, |part| part.all),
                    shared(one, |part| part.conversions),
                ];
                println!(
                    "    with a share of the rest: {all:.0} instructions, {conversions:.1} conversions"
                );
                let most = match (name, precision) {
                    ("rough-explicit", Precision::F64 | Precision::F32) => 150.0,
                    ("explicit-expanding", Precision::F64) => 300.0,
                    (_, Precision::F64) => 550.0,
                    _ => f64::INFINITY,
                };
                // A metric has four more sums.
                let most_conversions = if problem.has_a_linear_metric() {
                    3.0
                } else {
                    2.0
                };
                assert!(
                    all <= most && conversions <= most_conversions,
                    "{name} in {precision}"
                );
            }
            let (cost, [site, _]) = (
                counted(&problem, precision, 1.0, 0.0),
                compiled[0].site_and_whole(),
            );
            let is_close = |counted: f64, compiled: f64| (counted / compiled - 1.0).abs() <= 0.15;
            assert!(name != "rough-explicit" || site.f64s + site.conversions <= 17);
            assert!(precision != Precision::F64 || is_close(cost.operations, site.f64s as f64));
            assert!(
                is_close(cost.instructions, shared(&compiled[0], |part| part.all)),
                "{name} in {precision}"
            );
        }
    }
}

#[test]
#[ignore = "for scripts/count-instructions"]
fn so_are_those_of_other_stencils_and_potentials() {
    for name in ["form-3", "rough-space-4", "rough-formula"] {
        assert_counted(name, Precision::F64);
    }
    assert_counted("rough", Precision::F32);
}

#[test]
#[ignore = "for scripts/count-instructions, which keeps the examples' kernels"]
fn no_example_takes_a_kernel_that_spills() {
    let listed = |folder: &std::path::Path| {
        let entries = std::fs::read_dir(folder).unwrap();
        let mut paths: Vec<_> = entries.map(|entry| entry.unwrap().path()).collect();
        paths.sort();
        paths
    };
    let kept = std::env::var_os("KGDS_KEPT_KERNELS").expect("a folder with one for each run");
    let mut seen = std::collections::HashSet::new();
    let mut spilling = Vec::new();
    for kernel in listed(kept.as_ref()).iter().flat_map(|run| listed(run)) {
        let name = kernel.strip_prefix(&kept).unwrap().display().to_string();
        let text = std::fs::read_to_string(&kernel).unwrap();
        if seen.insert(text.clone()) {
            let spills =
                [Driver::Radv, Driver::Nvk].map(|driver| shown(driver, &name, &text).spills);
            spilling.extend((spills != [0, 0]).then_some(name));
        }
    }
    assert!(!seen.is_empty() && spilling.is_empty(), "{spilling:#?}");
}
