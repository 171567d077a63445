//! Surfaces, projections and logarithmic colours.

use super::picture::{Picture, Pixels};
use super::{numbered_box, run};
use crate::support::Sandbox;

#[test]
fn a_projection_equals_the_slice_that_holds_the_extreme_or_the_mean() {
    let sandbox = Sandbox::new();
    numbered_box(&sandbox, "");
    run(
        &sandbox,
        "mean.h5",
        "--phi 'x + 25 + 100*z' --boundary periodic --grid 8x6x4 --length 8x6x4 --t-end 0",
    );
    let map = |flags: &str| {
        Picture::of(&sandbox, &format!("{flags} --time 0 --range 0,400"))
            .images
            .remove(0)
            .rgb
    };
    for (projection, slice) in [
        ("--kind projection", "box.h5 --slice z=3"),
        ("--reduce min --along x", "box.h5 --slice x=0"),
        ("--reduce mean --along y", "mean.h5 --slice y=1"),
    ] {
        assert!(
            map(&format!("box.h5 {projection}")) == map(&format!("{slice} --kind slice")),
            "{projection}"
        );
    }
}

#[test]
fn logarithmic_colours_are_those_of_the_logarithm_of_the_magnitude() {
    let sandbox = Sandbox::new();
    let flags = "--grid 8x6 --length 8x6 --lambda 0 --t-end 0";
    run(
        &sandbox,
        "powers.h5",
        &format!("{flags} --boundary periodic --phi 'cos(pi*y)*10^(x/2 - y/7)'"),
    );
    run(
        &sandbox,
        "exponents.h5",
        &format!("{flags} --boundary periodic --phi 'x/2 - y/7'"),
    );
    let logarithmic = Picture::of(&sandbox, "powers.h5 --kind slice --log --range 0.1,1e4");
    logarithmic.shows(&["|φ|"]);
    let linear = Picture::of(&sandbox, "exponents.h5 --kind slice --range -1,4");
    let mut channels = logarithmic.images[0].rgb.iter().zip(&linear.images[0].rgb);
    assert!(channels.all(|(a, b)| a.abs_diff(*b) <= 1));
}

/// The pixels of a surface's side that faces the lower values, and of the other.
fn sides(image: &Pixels) -> [f64; 2] {
    let pixels = image.rgb.as_chunks::<3>().0;
    [[0, 2], [2, 0]].map(|[more, less]| {
        pixels
            .iter()
            .filter(|pixel| pixel[more].saturating_sub(pixel[less]) > 20)
            .count() as f64
    })
}

#[test]
fn a_surface_grows_with_its_level_shows_its_side_and_makes_a_film() {
    let sandbox = Sandbox::new();
    run(
        &sandbox,
        "ball.h5",
        "--grid 24x20x28 --length 2 --phi 'hypot(x - 1, y - 1, z - 1)' --t-end 0.002 --measure 'minus=-phi' --snapshot-fields phi,minus",
    );
    let seen =
        |flags: &str| sides(&Picture::of(&sandbox, &format!("ball.h5 --dpi 48 {flags}")).images[0]);
    let [small, large, inside_out] =
        ["--level 0.4", "--level 0.8", "--level -0.8 --field minus"].map(seen);
    assert!(
        small[0] == 0.0 && inside_out[1] == 0.0 && (large[1] / small[1] / 4.0 - 1.0).abs() < 0.05
    );
    assert!((inside_out[0] / large[1] - 1.0).abs() < 0.01);
    Picture::of(&sandbox, "ball.h5 --dpi 48 --level 5").shows(&["none: values from"]);
    for flags in [
        "--kind series,surface --series phi_rms --level 0.5 -o ball.gif",
        "--kind surface,projection -o ball.pdf",
        "--kind projection --log -o shadow.gif",
    ] {
        sandbox.exits(0, &format!("plot ball.h5 --dpi 48 {flags}"));
    }
    run(&sandbox, "plane.h5", "--grid 8x8 --t-end 0");
    for (flags, words) in [
        ("plane.h5 --kind surface", "3D"),
        ("ball.h5 --kind slice --level 0", "--level applies"),
        ("ball.h5 --kind surface --log", "only its --level"),
        ("ball.h5 --kind projection --slice z=1", "--slice applies"),
        ("plane.h5 --kind profile --log", "negative values"),
    ] {
        sandbox
            .exits(2, &format!("plot {flags}"))
            .mentions(&[words]);
    }
}
