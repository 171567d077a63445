//! `kgds-gpu plot`. The numbers are read back out of the pictures and compared with the truth.

mod measurements;
mod picture;
mod refusals;
mod volumes;

use std::f64::consts::{PI, TAU};

use crate::support::{Sandbox, largest};
use picture::{Picture, Pixels};

fn run(sandbox: &Sandbox, name: &str, flags: &str) {
    sandbox.exits(0, &format!("--backend cpu {flags} -o {name}"));
}

#[track_caller]
fn assert_near(actual: &[f64], expected: impl IntoIterator<Item = f64>, tolerance: f64) {
    let expected: Vec<f64> = expected.into_iter().collect();
    assert_eq!(actual.len(), expected.len());
    let is_near = |(a, b): (&f64, &f64)| (a - b).abs() <= tolerance;
    assert!(
        actual.iter().zip(&expected).all(is_near),
        "{actual:?}\n{expected:?}"
    );
}

/// A box whose φ at site (i, j, k) is i + 10j + 100k.
fn numbered_box(sandbox: &Sandbox, flags: &str) {
    let field = "--phi 'x + 10*y + 100*z' --psi -1 --boundary periodic --grid 8x6x4 --length 8x6x4";
    run(sandbox, "box.h5", &format!("{field} --t-end 0.001 {flags}"));
}

#[test]
fn profiles_run_along_the_free_axis_through_the_chosen_site() {
    let sandbox = Sandbox::new();
    numbered_box(&sandbox, "");
    let profile = |flags: &str| {
        let flags = format!("box.h5 --kind profile --time 0 --range -100,400 {flags}");
        Picture::of(&sandbox, &flags).values(0, [-100.0, 400.0])
    };
    let line = |start: f64, rise: f64, count: u32| {
        (0..count).map(move |index| start + rise * f64::from(index))
    };
    assert_near(&profile(""), line(230.0, 1.0, 8), 0.02);
    assert_near(&profile("--slice y=1.2,z=3"), line(310.0, 1.0, 8), 0.02);
    assert_near(&profile("--slice x=7,z=1"), line(107.0, 10.0, 6), 0.02);
    assert_near(&profile("--slice x=2,y=5"), line(52.0, 100.0, 4), 0.02);
    assert_near(&profile("--slice y=6,z=3.9"), line(0.0, 1.0, 8), 0.02);
    assert_near(&profile("--field psi"), [-1.0; 8], 0.02);

    numbered_box(&sandbox, "--snapshot-stride 3 --force");
    assert_near(&profile("--slice y=3,z=0"), line(30.0, 3.0, 3), 0.02);
}

#[test]
fn slices_show_each_site_in_its_place_and_colour() {
    let sandbox = Sandbox::new();
    numbered_box(&sandbox, "");
    for (cut, size, start, rise) in [
        ("z=1", [8, 6], 100, [1, 10]),
        ("y=4", [8, 4], 40, [1, 100]),
        ("x=5", [6, 4], 5, [10, 100]),
    ] {
        let flags = format!("box.h5 --kind slice --time 0 --slice {cut} --range 0,400");
        let picture = Picture::of(&sandbox, &flags);
        picture.shows(&[&cut.replace('=', " = "), "t = 0"]);
        let map = &picture.images[0];
        assert_eq!(map.size, size);
        for (column, row) in (0..size[0] * size[1]).map(|cell| (cell % size[0], cell / size[0])) {
            let value = start + rise[0] * column + rise[1] * row;
            let colour = colorous::VIRIDIS.eval_continuous(value as f64 / 400.0);
            assert_eq!(map.at(column, row), colour.into_array());
        }
    }
}

#[test]
fn a_map_places_each_snapshot_at_its_time() {
    let sandbox = Sandbox::new();
    let growing = "--grid 4 --psi 1 --mass 0 --lambda 0 --dt 0.1 --t-end 1";
    run(&sandbox, "a.h5", &format!("{growing} --snapshot-every 0.8"));
    let picture = Picture::of(&sandbox, "a.h5 --kind map");
    let map = &picture.images[0];
    // φ = t, recorded at 0, 0.8 and 1.
    for (time, shown) in [(0.38, 0.0), (0.42, 0.8), (0.88, 0.8), (0.92, 1.0)] {
        let colour = colorous::VIRIDIS.eval_continuous(shown).into_array();
        let drawn = map.at(2, (time * map.size[1] as f64) as usize);
        assert!(drawn.iter().zip(colour).all(|(a, b)| a.abs_diff(b) <= 1));
    }
    let picture = Picture::of(&sandbox, "a.h5 --kind profile --time 0.7,1 --range 0,1");
    picture.shows(&["t = 0.8", "t = 1"]);
    assert_near(&picture.values(0, [0.0, 1.0]), [0.8; 4], 1e-4);
}

#[test]
fn series_are_drawn_as_the_file_holds_them() {
    let sandbox = Sandbox::new();
    run(&sandbox, "a.h5", "--form 3c --p 6 --hubble 0.5 --t-end 0.1");
    let file = sandbox.open("a.h5");
    let energy = Picture::of(&sandbox, "a.h5 --kind energy --range 0,2000");
    let names = ["kinetic", "gradient", "mass", "potential", "energy"];
    for (curve, name) in names.into_iter().enumerate() {
        assert_near(&energy.values(curve, [0.0, 2e3]), file.series(name), 0.1);
    }
    let errors = Picture::of(&sandbox, "a.h5 --kind errors --range 1e-20,1");
    let exponent = |error: f64| error.abs().max(1e-20).log10();
    let modified = file.series("hamiltonian_modified");
    let changes = modified.iter().map(|value| value / modified[0] - 1.0);
    assert_near(&errors.values(0, [-20.0, 0.0]), changes.map(exponent), 0.01);
    let balance = file.series("energy_error").into_iter().map(exponent);
    assert_near(&errors.values(1, [-20.0, 0.0]), balance, 0.01);
}

#[test]
fn errors_far_below_rounding_do_not_stretch_the_axis() {
    let sandbox = Sandbox::new();
    let inflation = "--grid 1 --phi 16 --lambda 0 --expansion friedmann --dt 0.005 --t-end 20";
    run(&sandbox, "a.h5", inflation);
    let errors = sandbox.open("a.h5").series("energy_error");
    assert!(
        errors
            .iter()
            .any(|error| (1e-99..1e-40).contains(&error.abs()))
    );
    let drawn = Picture::of(&sandbox, "a.h5 --kind errors").values(1, [-17.0, -12.0]);
    let highest = drawn.into_iter().fold(f64::MIN, f64::max);
    assert_near(&[highest], [largest(&errors).log10()], 0.2);
}

#[test]
fn spectra_have_the_documented_normalisation() {
    let sandbox = Sandbox::new();
    let cosine = "--grid 16 --length 2x3x5 --phi '4*cos(3*pi*x)' --t-end 0.002";
    run(
        &sandbox,
        "a.h5",
        &format!("{cosine} --spectrum-every 0.001"),
    );
    // The variance of 8 is shared by two modes, with k = ±3π.
    let seen_k = 16.0 * (3.0 * PI / 16.0).sin();
    for (kind, peak) in [
        ("spectrum", 30.0 * 4.0),
        ("variance", 8.0 * seen_k * 2.0 / TAU),
    ] {
        let picture = Picture::of(&sandbox, &format!("a.h5 --kind {kind} --range 1,1000"));
        picture.shows(&["t = 0", "t = 0.001", "t = 0.002"]);
        let exponents = picture.values(0, [0.0, 3.0]);
        assert_eq!(exponents.len(), 8);
        assert_near(&exponents[2..3], [f64::log10(peak)], 1e-3);
    }
}

#[test]
fn vibrations_finer_than_a_pixel_stay_visible() {
    let sandbox = Sandbox::new();
    let zigzag = "--phi 'cos(pi*x)' --t-end 0.001";
    run(
        &sandbox,
        "line.h5",
        &format!("{zigzag} --grid 600000 --length 600000"),
    );
    run(
        &sandbox,
        "plane.h5",
        &format!("{zigzag} --grid 3200x4 --length 3200x4"),
    );
    let profile = Picture::of(&sandbox, "line.h5 --kind profile --time 0 --range -2,2");
    assert_near(
        &profile.values(0, [-2.0, 2.0]),
        [-1.0, 1.0].repeat(1200),
        1e-3,
    );
    for flags in ["line.h5 --kind map", "plane.h5 --kind slice"] {
        let picture = Picture::of(&sandbox, &format!("{flags} --dpi 96"));
        let map = &picture.images[0];
        assert!(map.size[0] < 520, "a cell is narrower than a pixel");
        let is_red = |column| map.at(column, 0)[0] > map.at(column, 0)[2];
        assert!((0..map.size[0] / 2).all(|pair| is_red(2 * pair) != is_red(2 * pair + 1)));
    }
}

#[test]
fn overlaid_runs_are_named_by_what_sets_them_apart() {
    let sandbox = Sandbox::new();
    run(&sandbox, "a.h5", "--form 1 --p 6 --t-end 0.01");
    run(
        &sandbox,
        "b.h5",
        "--form 3c --p 6 --hubble -0.5 --t-end 0.01",
    );
    run(&sandbox, "'<c> & *d*.h5'", "--form 1 --p 6 --t-end 0.02");
    let picture = Picture::of(&sandbox, "a.h5 b.h5");
    picture.shows(&[
        "Form I, H = 0",
        "Form IIIc, H = −0.5",
        "p = 6, λ = 1, m2 = 1",
    ]);
    Picture::of(&sandbox, "a.h5 '<c> & *d*.h5'").shows(&["a.h5", "<c> & *d*.h5"]);
    let flags = "a.h5 b.h5 --kind roughness --label 'x_{1} </text>' --label 波 --title '\"&amp;'";
    Picture::of(&sandbox, flags).shows(&["x_{1} </text>", "波", "\"&amp;"]);
}

#[test]
fn awkward_runs_all_plot() {
    let sandbox = Sandbox::new();
    let blow_up = "--lambda -1 --phi 4 --grid 4 --t-end 1 --series-every 0.01";
    sandbox.exits(1, &format!("--backend cpu {blow_up} -o failed.h5"));
    sandbox.exits(
        3,
        "--backend cpu --t-end 1e6 --max-wall-time 0.2s -o stopped.h5",
    );
    for (name, flags) in [
        ("zero.h5", "--amplitude 0 --spectrum-every 0.005"),
        ("constant.h5", "--phi 3 --mass 0 --lambda 0 --grid 5x4"),
        ("point.h5", "--grid 1 --spectrum-every 0.005"),
        ("column.h5", "--grid 1x1x9 --phi 'sin(2*pi*z)'"),
        ("bare.h5", "--snapshot-every never"),
    ] {
        run(&sandbox, name, &format!("{flags} --t-end 0.01"));
    }
    run(
        &sandbox,
        "vast.h5",
        "--grid 8 --hubble 1 --dt 0.05 --t-end 200",
    );
    for (name, words) in [
        ("failed.h5", "This run failed"),
        ("stopped.h5", "This run stopped early"),
        ("zero.h5", "exactly zero throughout"),
        ("constant.h5", "5×4 sites"),
        ("point.h5", "Profile"),
        ("column.h5", "Profile"),
        ("bare.h5", "Range of the field"),
        ("vast.h5 --field psi", "|energy|"),
        ("bare.h5 failed.h5 zero.h5 constant.h5", "failed.h5: failed"),
    ] {
        Picture::of(&sandbox, name).shows(&[words]);
        sandbox.exits(0, &format!("plot {name} --dpi 48"));
    }
}

#[test]
fn a_png_has_its_lettering_and_a_free_name() {
    let sandbox = Sandbox::new();
    run(&sandbox, "a.h5", "--t-end 0.01");
    let ink = |flags: &str, expected_name: &str| {
        let printed = sandbox.exits(0, &format!("plot a.h5 --kind profile --json {flags}"));
        assert_eq!(printed.json()["output"], expected_name);
        let pixels = Pixels::decode(&std::fs::read(sandbox.path(expected_name)).unwrap());
        pixels.rgb.iter().filter(|&&channel| channel < 100).count()
    };
    assert!(ink("--title MMMMMMMMMM", "a.png") > ink("--title .", "a-2.png") + 3000);
}

#[test]
fn a_gif_has_a_frame_for_each_snapshot_on_fixed_axes() {
    let sandbox = Sandbox::new();
    let growing = "--grid 4x4 --psi 1 --mass 0 --lambda 0 --dt 0.25 --snapshot-every 0.25";
    run(&sandbox, "long.h5", &format!("{growing} --t-end 1"));
    run(&sandbox, "short.h5", &format!("{growing} --t-end 0.5"));
    let centres = |flags: &str| {
        sandbox.exits(0, &format!("plot {flags} -o a.gif --force"));
        let file = std::fs::File::open(sandbox.path("a.gif")).unwrap();
        let mut options = gif::DecodeOptions::new();
        options.set_color_output(gif::ColorOutput::RGBA);
        let frames = options.read_info(file).unwrap().into_iter();
        let green = |frame: gif::Frame| {
            let [width, height] = [frame.width, frame.height].map(usize::from);
            f64::from(frame.buffer[4 * (height / 2 * width + width / 2) + 1])
        };
        frames.map(Result::unwrap).map(green).collect::<Vec<_>>()
    };
    let green = |value| f64::from(colorous::VIRIDIS.eval_continuous(value).g);
    assert_near(
        &centres("long.h5"),
        [0.0, 0.25, 0.5, 0.75, 1.0].map(green),
        3.0,
    );
    assert_near(&centres("long.h5 --time 1,0"), [1.0, 0.0].map(green), 3.0);
    assert_eq!(centres("short.h5 long.h5 --kind profile").len(), 5);
}
