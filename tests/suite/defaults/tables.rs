//! A table gives the function that it lists.

use std::f64::consts::E;

use super::{assert_near, assert_refused, write};
use crate::support::Sandbox;

fn rows(xs: impl Iterator<Item = f64>, row: impl Fn(usize, f64) -> String) -> String {
    xs.enumerate()
        .map(|(index, x)| row(index, x) + "\n")
        .collect()
}

fn radii() -> impl Iterator<Item = f64> {
    (0..=12).map(|index| f64::from(index) / 2.0)
}

#[test]
fn the_numbers_with_which_pandas_heads_columns_are_no_row() {
    let sandbox = Sandbox::new();
    let xs = (0..12).map(|index| -2.0 + 4.0 * f64::from(index) / 11.0);
    write(
        &sandbox,
        "v.csv",
        &format!("0,1\n{}", rows(xs, |_, x| format!("{x},{}", x * x / 2.0))),
    );
    let run =
        sandbox.run("--table V=v.csv --potential 'V(phi)' --grid 1 --phi 1 --dt 0.001 --t-end 3");
    assert_near(run.last("phi_mean"), 3f64.cos(), 1e-6);
}

#[test]
fn row_numbers_are_no_argument() {
    let sandbox = Sandbox::new();
    for (heading, first, separator) in [(",r [1/GeV],phi", 0, ","), ("r phi", 1, " ")] {
        let row = |index, r: f64| {
            format!(
                "{}{separator}{r:?}{separator}{}",
                index + first,
                3.0 * (-r * r / 4.0).exp()
            )
        };
        write(
            &sandbox,
            "f.txt",
            &format!("{heading}\n{}", rows(radii(), row)),
        );
        for table in ["f.txt", "f.txt:r:phi", "f.txt:2:3"] {
            let run = sandbox.run(&format!(
                "--table f={table} --grid 1 --phi 'f(2)' --t-end 0"
            ));
            assert_near(run.last("phi_mean"), 3.0 / E, 1e-12);
        }
    }
}

#[test]
fn each_name_takes_its_own_column() {
    let sandbox = Sandbox::new();
    write(
        &sandbox,
        "two.txt",
        &format!(
            "# r h s\n{}",
            rows(radii(), |_, r| format!("{r} {} {}", r + 1.0, 2.0 * r))
        ),
    );
    let case = "--grid 1 --phi 'h(2)' --psi 's(2)' --t-end 0";
    let run = sandbox.run(&format!("{case} --table h=two.txt --table s=two.txt"));
    assert_eq!([run.field("phi")[0], run.field("psi")[0]], [3.0, 4.0]);
    let chosen = sandbox.run(&format!(
        "{case} --table h=two.txt:s:r --table s=two.txt:1:2"
    ));
    assert_eq!([chosen.field("phi")[0], chosen.field("psi")[0]], [1.0, 3.0]);
    for table in ["two.txt", "two.txt:r:q", "two.txt:1:4"] {
        assert_refused(
            &sandbox,
            &format!("--table f={table} --phi 'f(x)'"),
            &["`r`", "`h`", "`s`"],
        );
    }
}

#[test]
fn a_step_in_a_table_does_not_ring() {
    let sandbox = Sandbox::new();
    write(
        &sandbox,
        "quench.txt",
        "t m2\n0 1\n5 1\n10 1\n10.1 4\n15 4\n20 4\n",
    );
    let run = sandbox.run(
        "--table m2=quench.txt --potential 'm2(t)*phi^2/2' --grid 1 --phi 1 --dt 0.01 --t-end 20",
    );
    let sudden = 10.05f64.cos() * 19.9f64.cos() - 10.05f64.sin() / 2.0 * 19.9f64.sin();
    assert_near(run.last("phi_mean"), sudden, 0.03);
}

#[test]
fn a_profile_must_be_flat_where_it_ends() {
    let sandbox = Sandbox::new();
    for (name, width) in [("wide.txt", 20.0), ("narrow.txt", 4.0)] {
        write(
            &sandbox,
            name,
            &rows(radii(), |_, r| format!("{r} {}", (-r * r / width).exp())),
        );
    }
    let case = "--length 40 --t-end 0 --table f";
    assert_refused(
        &sandbox,
        &format!("{case}=wide.txt --phi 'f(abs(x - 20))'"),
        &["before it is flat"],
    );
    sandbox.run(&format!("{case}=narrow.txt --phi 'f(abs(x - 20))'"));
    sandbox.run(&format!(
        "{case}=wide.txt --phi 'r = abs(x - 20); r < 6 ? f(r) - f(6) : 0'"
    ));
}

#[test]
fn mathematicas_numbers_are_read_and_a_row_with_a_unit_is_refused() {
    let sandbox = Sandbox::new();
    write(&sandbox, "list.txt", "{0., 9.}\n{1/2, 1.5*^-6}\n{1, 0}\n");
    let run = sandbox.run("--table f=list.txt --grid 1 --phi 'f(0.5)' --t-end 0");
    assert_eq!(run.last("phi_mean"), 1.5e-6);
    write(&sandbox, "unit.csv", "0 m,9\n1,8\n2,7\n");
    assert_refused(&sandbox, "--table f=unit.csv --phi 'f(1)'", &["line 1"]);
    assert_refused(&sandbox, "--noise-table unit.csv", &["line 1"]);
}

#[test]
fn a_spectrum_that_leaves_modes_out_must_say_so() {
    let sandbox = Sandbox::new();
    write(&sandbox, "short.txt", "1 1\n50 1\n");
    assert_refused(&sandbox, "--noise-table short.txt", &["--noise-cutoff 50"]);
    sandbox.run("--noise-table short.txt --noise-cutoff 50 --t-end 0");
    write(&sandbox, "band.txt", "10 0\n20 1\n50 0\n");
    sandbox.run("--noise-table band.txt --t-end 0");
}
