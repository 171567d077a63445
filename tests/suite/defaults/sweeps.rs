//! What a sweep shows of its runs, and what its pictures do.

use super::write;
use crate::support::Sandbox;

fn column(sandbox: &Sandbox, folder: &str, name: &str) -> Vec<String> {
    let mut table = csv::Reader::from_path(sandbox.path(folder).join("summary.csv")).unwrap();
    let place = table.headers().unwrap().iter().position(|own| own == name);
    let cell = |row: csv::Result<csv::StringRecord>| row.unwrap()[place.unwrap()].to_owned();
    table.records().map(cell).collect()
}

fn picture(sandbox: &Sandbox, arguments: &str) -> String {
    sandbox.exits(0, &format!("plot {arguments} -o picture.svg --force"));
    std::fs::read_to_string(sandbox.path("picture.svg")).unwrap()
}

#[test]
fn zero_is_a_number_of_a_sweep() {
    let sandbox = Sandbox::new();
    for (key, more) in [
        ("damping", ""),
        ("absorb", ""),
        ("relax", ""),
        ("cosine", "--cosine-scale 2"),
    ] {
        let sweep = format!("sweep --{key} 0,0.25,0.5 {more} --grid 16 --t-end 0.01 -o {key}");
        sandbox.exits(0, &sweep);
        assert_eq!(column(&sandbox, key, key), ["0.0", "0.25", "0.5"]);
        assert!(sandbox.path(&format!("{key}/{key}0.h5")).exists());
        picture(&sandbox, &format!("{key} --kind summary --y energy"));
        sandbox.exits(0, &sweep.replace("0.01", "0.02"));
    }
}

#[test]
fn a_formula_in_constants_is_listed_by_its_value() {
    let sandbox = Sandbox::new();
    sandbox.exits(
        0,
        "sweep --set N=32,64 --set h=0.2/N --dt h --damping 1/N --phi N/8 --t-end 0.1 -o runs",
    );
    for name in ["dt", "set.h"] {
        assert_eq!(column(&sandbox, "runs", name), ["0.00625", "0.003125"]);
    }
    assert_eq!(column(&sandbox, "runs", "damping"), ["0.03125", "0.015625"]);
    assert_eq!(column(&sandbox, "runs", "phi"), ["4.0", "8.0"]);
    picture(&sandbox, "runs --kind summary --x h --y energy");
}

#[test]
fn a_run_that_never_stopped_gives_only_a_bound() {
    let sandbox = Sandbox::new();
    let case = "--grid 1 --lambda 0 --phi 1 --dt 0.001 --t-end 2 --stop-when 'phi_mean < 0'";
    let printed = sandbox
        .exits(0, &format!("sweep {case} --mass 0.5,1,2 -o runs"))
        .stdout;
    assert_eq!(printed.matches("> 2").count(), 1, "{printed}");
    assert_eq!(
        column(&sandbox, "runs", "stopped_at"),
        ["", "1.571", "0.786"]
    );
    assert!(picture(&sandbox, "runs --kind summary --y t").contains("a bound"));
    assert!(!picture(&sandbox, "runs --kind summary --y phi_max").contains("a bound"));
}

#[test]
fn a_dry_run_names_a_long_table_and_does_not_list_it() {
    let sandbox = Sandbox::new();
    let row = |index| {
        format!(
            "{} {}\n",
            f64::from(index - 10_000) / 1e3,
            f64::from(index - 10_000).powi(2) / 2e6
        )
    };
    write(
        &sandbox,
        "long.txt",
        &String::from_iter((0..20_000).map(row)),
    );
    let sweep = "sweep --table V=long.txt --potential 'g*V(phi)' --set g=1..200 --grid 4 --dry-run";
    let printed = sandbox.exits(0, sweep).stdout;
    assert_eq!(printed.matches("long.txt").count(), 200);
    assert!(printed.len() < 1 << 20);
}
