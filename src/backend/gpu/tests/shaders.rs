//! Checks of the shaders that need no adapter.

use std::mem::offset_of;

use naga::back::{hlsl, msl, spv};
use naga::valid::{Capabilities, ValidationFlags, Validator};
use naga::{Module, TypeInner};

use super::super::check::{cases, probe_source};
use super::super::grid::gather_source;
use super::super::grid::shape::Area;
use super::super::layout::{self, phase};
use super::super::resident::Crew;
use super::super::shader::{Entry, Source};
use super::super::variant::Variant;
use super::*;
use crate::model::Power;

const PRECISIONS: [Precision; 3] = [Precision::F64, Precision::F32x2, Precision::F32];

const AREA: Area = Area {
    sites: 1 << 22,
    layer_sites: 1 << 14,
    software: false,
    most_groups_across: 65535,
};

fn parse(source: &Source) -> Module {
    let text = source.text();
    let parsed = naga::front::wgsl::parse_str(&text);
    parsed.unwrap_or_else(|error| panic!("{}", error.emit_to_string(&text)))
}

fn every_kernel(variant: &Variant) -> Vec<Source> {
    let crew = Crew::new(variant, &wgpu::Limits::default(), false).unwrap();
    let mut sources = vec![
        crew.source(variant),
        crew.source(&variant.mixed()),
        gather_source(variant),
        Source::new(Entry::Control, variant),
        probe_source(variant),
    ];
    let passes = [
        Entry::FirstSweep,
        Entry::Sweep,
        Entry::BareSweep,
        Entry::Finish,
        Entry::Measure,
    ];
    sources.extend(passes.map(|entry| AREA.source(entry, variant, AREA.summing_shape(variant))));
    sources
}

fn translate(source: &Source, precision: Precision) {
    let module = parse(source);
    let capabilities = match precision {
        Precision::F64 => Capabilities::default() | Capabilities::FLOAT64,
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
        return;
    }
    let options = msl::Options {
        lang_version: (2, 2),
        ..Default::default()
    };
    let (_, metal) = msl::write_string(&module, &info, &options, &Default::default()).unwrap();
    assert!(metal.entry_point_names[0].is_ok());
    let (options, pipeline) = Default::default();
    let mut text = String::new();
    let direct3d = hlsl::Writer::new(&mut text, &options, &pipeline).write(&module, &info, None);
    assert!(direct3d.unwrap().entry_point_names[0].is_ok());
}

#[test]
fn every_kernel_translates_for_vulkan_metal_and_direct3d() {
    let mut free_point = case::problem([1; 3], Form::Two, 2, 0.0);
    case::terms(&mut free_point).powers[0].lambda = 0.0;
    let mut every_power = known_case("fourth order, cosine");
    case::terms(&mut every_power).powers = (2..=32).map(|p| Power { lambda: 1.0, p }).collect();
    let problems = cases().into_iter().map(|(_, problem)| problem);
    for (index, problem) in problems.chain([every_power, free_point]).enumerate() {
        for precision in PRECISIONS {
            let variant = Variant {
                halos: index % 2 == 0,
                ..Variant::new(&problem, precision)
            };
            for source in every_kernel(&variant) {
                translate(&source, precision);
            }
        }
    }
}

/// The offsets of a WGSL struct's members, and its size.
fn offsets(module: &Module, name: &str) -> (Vec<(String, usize)>, usize) {
    let mut types = module.types.iter().map(|(_, ty)| ty);
    let found = types.find(|ty| ty.name.as_deref() == Some(name));
    let TypeInner::Struct { members, span } = &found.unwrap().inner else {
        panic!("{name} is not a struct");
    };
    let member =
        |member: &naga::StructMember| (member.name.clone().unwrap(), member.offset as usize);
    (members.iter().map(member).collect(), *span as usize)
}

#[test]
fn rust_and_wgsl_lay_their_structs_out_alike() {
    for precision in PRECISIONS {
        let variant = Variant::new(&known_case("fourth order, cosine"), precision);
        let module = parse(&AREA.source(Entry::Sweep, &variant, AREA.candidates()[0]));
        macro_rules! same {
            ($name:ident: $($field:ident)* $(; $tail:ident of $tail_bytes:expr)?) => {
                let size = size_of::<layout::$name>();
                let fields = [
                    $((stringify!($field), offset_of!(layout::$name, $field)),)*
                    $((stringify!($tail), size),)?
                ];
                let fields = fields.map(|(field, offset)| (field.to_owned(), offset)).to_vec();
                assert_eq!(offsets(&module, stringify!($name)), (fields, size $(+ $tail_bytes)?));
            };
        }
        same!(Padded: value);
        same!(Wide: mantissa exponent rough_mantissa);
        same!(Term: force curvature p);
        same!(Run: zero max_sweeps tolerance widest_tolerance reach midpoint expands stencil_slack
            decoy laplacian_bound mass_squared cosine_curvature half_turns weights central_weights;
            terms of variant.terms * size_of::<layout::Term>());
        same!(Substep: drift gradient potential measure_after);
        same!(State: phase phi_extent psi_extent phi_unit psi_unit sweeps weighted_from
            last_residual chebyshev_ratio solution first_substep substep end_substep first_record
            records passes solved_passes longest_solve passes_a_dispatch seals);
        same!(Heading: substep measured solved_passes phi_unit psi_unit);
        same!(Part: first end first_partial partials);
        assert_eq!(offsets(&module, "Record").1, variant.record_bytes());
        assert_eq!(offsets(&module, "Signals").1, layout::SIGNALS_BYTES);
        assert!(offsets(&module, "Plan").1 <= variant.plan_bytes());
    }
}

#[test]
fn rust_and_wgsl_number_the_phases_alike() {
    let variant = Variant::new(&known_case("form 3c"), Precision::F32);
    let text = Source::new(Entry::Control, &variant).text();
    for (name, value) in [
        ("FIRST_SWEEP", phase::FIRST_SWEEP),
        ("SWEEP", phase::SWEEP),
        ("FINISH", phase::FINISH),
        ("MEASURE", phase::MEASURE),
        ("FAILED", phase::FAILED),
    ] {
        assert!(text.contains(&format!("const {name} = {value}u;")));
    }
}
