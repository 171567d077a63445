//! Checks of the shaders that need no adapter.

use naga::back::{hlsl, msl, spv};
use naga::valid::{Capabilities, ValidationFlags, Validator};
use naga::{Module, TypeInner};

use super::super::check::{cases, every_function, probe_source};
use super::super::grid::shape::Area;
use super::super::grid::{control_source, gather_fixed_sums_source, gather_source};
use super::super::layout;
use super::super::resident::WorkgroupLayout;
use super::super::shader::{Entry, Source};
use super::super::stages::kernels;
use super::super::variant::Variant;
use super::super::{observe, operations};
use super::*;
use crate::model::Power;
use crate::model::observables::Observables;

const PRECISIONS: [Precision; 3] = [Precision::F64, Precision::F32x2, Precision::F32];

const AREA: Area = Area {
    sites: 1 << 22,
    layer_sites: 1 << 14,
    software: false,
    most_groups_across: 65535,
    turns: 0,
};

fn parse(source: &Source) -> Module {
    let text = source.text();
    let parsed = naga::front::wgsl::parse_str(&text);
    parsed.unwrap_or_else(|error| panic!("{}", error.emit_to_string(&text)))
}

fn every_kernel(variant: &Variant) -> Vec<Source> {
    let mut sources = vec![
        gather_source(variant),
        control_source(variant),
        probe_source(variant),
        super::super::grid::halos::joint_source(variant),
        super::super::bandwidth::copy_source(variant),
    ];
    if variant.waves {
        let entries = [Entry::WaveDrift, Entry::WaveCatchUp, Entry::WaveKick];
        sources.extend(entries.map(|entry| AREA.source(entry, variant, AREA.candidates()[0])));
    } else {
        let workgroup = WorkgroupLayout::new(variant, &wgpu::Limits::default(), false).unwrap();
        sources.extend([
            workgroup.source(variant),
            workgroup.source(&variant.mixed()),
        ]);
    }
    let passes: &[_] = match variant.pointwise {
        true => &[Entry::Step, Entry::Measure],
        false => &[
            Entry::FirstResidual,
            Entry::Residual,
            Entry::Sweep,
            Entry::Update,
            Entry::Measure,
        ],
    };
    sources.extend(
        passes
            .iter()
            .map(|&entry| AREA.source(entry, variant, AREA.summing_shape(variant))),
    );
    if let Some(formula) = &variant.formula {
        sources.push(AREA.source(Entry::Survey, variant, AREA.candidates()[0]));
        sources.push(operations::probe_source(variant, &formula.ops()).0);
    }
    if variant.driven {
        sources.push(AREA.source(Entry::FixedPointSum, variant, AREA.summing_shape(variant)));
        sources.push(gather_fixed_sums_source(variant, layout::FIXED_SUMS));
    }
    sources
}

/// Gives the text for Metal, which has no f64.
fn translate(source: &Source, precision: Precision) -> Option<String> {
    let module = parse(source);
    let capabilities = match precision {
        Precision::F64 => {
            Capabilities::default() | Capabilities::FLOAT64 | Capabilities::SHADER_INT64
        }
        _ => Capabilities::default(),
    };
    let mut validator = Validator::new(ValidationFlags::all(), capabilities);
    let info = validator.validate(&module).unwrap();
    let workgroup_bytes: u32 = (module.global_variables.iter())
        .filter(|(_, variable)| variable.space == naga::AddressSpace::WorkGroup)
        .map(|(_, variable)| module.types[variable.ty].inner.size(module.to_ctx()))
        .sum();
    assert!(workgroup_bytes <= wgpu::Limits::default().max_compute_workgroup_storage_size);

    spv::write_vec(&module, &info, &Default::default(), None).unwrap();
    if precision == Precision::F64 {
        return None;
    }
    let options = msl::Options {
        lang_version: (2, 2),
        ..Default::default()
    };
    let (for_metal, metal) =
        msl::write_string(&module, &info, &options, &Default::default()).unwrap();
    assert!(metal.entry_point_names[0].is_ok());
    let (options, pipeline) = Default::default();
    let mut text = String::new();
    let direct3d = hlsl::Writer::new(&mut text, &options, &pipeline).write(&module, &info, None);
    assert!(direct3d.unwrap().entry_point_names[0].is_ok());
    Some(for_metal)
}

/// Metal's language is C++, and naga can write what is none. `tests/metal` declares enough of its library.
fn clang_refusal(text: &str) -> Option<String> {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, text).unwrap();
    let output = std::process::Command::new("clang++")
        .args([
            "-std=c++17",
            "-fsyntax-only",
            "-cl-single-precision-constant",
        ])
        .args(["-w", "-x", "c++", "-I"])
        .arg(concat!(env!("CARGO_MANIFEST_DIR"), "/tests/metal"))
        .arg(file.path())
        .output()
        .expect("this test needs clang++");
    (!output.status.success()).then(|| String::from_utf8_lossy(&output.stderr).into_owned())
}

#[test]
fn clang_refuses_a_bitwise_test_within_braces() {
    let text = |operator| {
        format!("struct S {{ bool b; }}; S f(bool a) {{ return S {{a {operator} a}}; }}")
    };
    assert!(clang_refusal(&text("|")).is_some());
    assert_eq!(clang_refusal(&text("||")), None);
}

/// Every kernel of problems that between them use every part of the shaders, at each precision.
pub fn every_source() -> impl Iterator<Item = (Precision, Source)> {
    let mut free_point = case::problem([1; 3], Form::Two, 2, 0.0);
    case::terms(&mut free_point).powers[0].lambda = 0.0;
    let mut every_power = known_case("fourth order, cosine");
    case::terms(&mut every_power).powers = (2..=32).map(|p| Power { lambda: 1.0, p }).collect();
    let problems = cases().into_iter().map(|(_, problem)| problem);
    let problems = problems.filter(|problem| !problem.is_explicit());
    let constant = case::with_formula(case::problem([3, 1, 1], Form::One, 3, 0.0), &["a"], "2");
    let driven = case::driven(formulas::eight_fields(), 1.0);
    let pointwise = case::pointwise(case::driven(known_case("three fields"), 0.5));
    let others = [
        every_power,
        free_point,
        constant,
        driven,
        pointwise,
        every_function(),
    ];
    let of_problem = |(index, problem): (usize, Problem)| {
        PRECISIONS.map(|precision| Variant {
            halos: index % 2 == 0 && problem.lattice.site_count() > 1,
            ..Variant::new(&problem, precision)
        })
    };
    let variants = problems.chain(others).enumerate().flat_map(of_problem);
    (variants.flat_map(|variant| std::iter::repeat(variant.precision).zip(every_kernel(&variant))))
        .chain(measuring_sources())
        .chain(explicit_sources())
        .chain(changing_sources())
}

/// Those with tables, coefficients, damping and a coupling.
fn changing_sources() -> impl Iterator<Item = (Precision, Source)> {
    let problem = |more: &str| {
        let text = format!("grid = '6x5'\ntable.V = \"0 0\\n1 1\\n2 4\"\n{more}");
        crate::Config::from_toml(&text).unwrap().problem
    };
    let changing = "potential = 'V(phi)*t'\nabsorb = 0.4\nstepper = ";
    let problems = [
        problem(&format!("{changing}'implicit'")),
        problem(&format!("{changing}'explicit'")),
        problem("potential = 'V(phi)'\nxi.phi = 2\nexpansion = 'friedmann'\nstepper = 'explicit'"),
    ];
    problems
        .into_iter()
        .zip(PRECISIONS)
        .flat_map(|(problem, precision)| {
            let variant = Variant::new(&problem, precision);
            let sources: Vec<_> = match problem.is_explicit() {
                true => stage_kernels(&problem, &variant),
                false => every_kernel(&variant).into_iter().collect(),
            };
            sources.into_iter().map(move |source| (precision, source))
        })
}

fn stage_kernels(problem: &Problem, variant: &Variant) -> Vec<Source> {
    let stage = kernels::declared(problem, variant.precision);
    let mut all = vec![
        kernels::stage(&stage, variant, AREA, false),
        kernels::totals(&stage, variant),
    ];
    if variant.precision == Precision::F64 {
        all.extend([
            kernels::stage(&stage, variant, AREA, true),
            kernels::drift(&stage, variant, AREA),
        ]);
    } else if variant.precision == Precision::F32 && stage.sums().is_empty() {
        let bounded = Variant {
            is_bounded: true,
            ..variant.clone()
        };
        all.push(kernels::stage(&stage, &bounded, AREA, false));
    }
    all.into_iter().map(|kernel| kernel.source).collect()
}

fn explicit_sources() -> impl Iterator<Item = (Precision, Source)> {
    let problems = ["form 1, even p", "gravitational waves", "friedmann"]
        .map(|name| case::explicit(known_case(name)));
    problems.into_iter().flat_map(|problem| {
        PRECISIONS
            .map(|precision| {
                let variant = Variant::new(&problem, precision);
                (stage_kernels(&problem, &variant).into_iter())
                    .map(move |source| (precision, source))
            })
            .into_iter()
            .flatten()
    })
}

/// Those that keep and that reduce a measure with every kind of load and a test.
fn measuring_sources() -> impl Iterator<Item = (Precision, Source)> {
    let problem = known_case("three fields");
    let mut observables = Observables::new(&problem);
    let text = "density > mean(density) ? exp(x*t) : R";
    let value = crate::formula::measure(text, &mut observables, Default::default(), &[]).unwrap();
    let nodes = observables
        .statistics(value)
        .map(|one| observables.graph.node_of(one));
    let passes = observables.passes(&nodes);
    PRECISIONS.into_iter().flat_map(move |precision| {
        let variant = Variant::new(&problem, precision);
        let sources = passes
            .iter()
            .map(|pass| (precision, observe::source(&variant, &pass.work).0));
        sources.collect::<Vec<_>>()
    })
}

#[test]
fn every_kernel_translates_for_vulkan_metal_and_direct3d() {
    for (precision, source) in every_source() {
        if let Some(refusal) = translate(&source, precision).and_then(|text| clang_refusal(&text)) {
            panic!("{:?} in {precision}: {refusal}", source.entry);
        }
    }
}

/// The offset of a WGSL struct's last member, and its size.
fn norm(module: &Module, name: &str) -> [usize; 2] {
    let mut types = module.types.iter().map(|(_, ty)| ty);
    let found = types.find(|ty| ty.name.as_deref() == Some(name));
    let TypeInner::Struct { members, span } = &found.unwrap().inner else {
        panic!("{name} is not a struct");
    };
    [members.last().unwrap().offset, *span].map(|bytes| bytes as usize)
}

#[test]
fn the_host_knows_the_sizes_that_depend_on_the_variant() {
    let names = [
        "fourth order, cosine",
        "three fields",
        "friedmann",
        "gravitational waves",
    ];
    for (name, precision) in names
        .into_iter()
        .flat_map(|name| PRECISIONS.map(|one| (name, one)))
    {
        let variant = &Variant::new(&known_case(name), precision);
        let module = parse(&AREA.source(Entry::Measure, variant, AREA.candidates()[0]));
        let constants = size_of::<layout::Run>() + variant.term_slots() * size_of::<layout::Term>();
        assert_eq!(norm(&module, "Run")[0], constants);
        assert_eq!(norm(&module, "State")[1], layout::State::bytes(variant));
        assert_eq!(norm(&module, "Heading")[1], variant.heading_bytes());
        assert_eq!(norm(&module, "Record")[1], variant.record_bytes());
        assert_eq!(norm(&module, "Signals")[0], variant.signals_bytes());
        assert!(norm(&module, "Plan")[1] <= variant.plan_bytes());
    }
}
