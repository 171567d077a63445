//! Mutated inputs are read or refused, and never panic. `KGDS_FUZZ_SECONDS` makes each test go on
//! for that long, and then it also fails on an input that takes seconds.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::time::{Duration, Instant};

use fastrand::Rng;

use super::file::InitialFile;
use crate::config::{Config, Files, Location, Settings};
use crate::formula::Formula;
use crate::model::{Equation, Form, Lattice, Terms, Variable};
use crate::table::Spectrum;
use crate::text::decode;

const QUICK_CASES: u64 = 3000;
const HANG: Duration = Duration::from_secs(10);

const TOKENS: &str = "0|1|-|+|.|..|,|;|:|=|(|)|[|]|{|}|'|\"|\"\"\"|\\|#|%|^|*|/|x|e|d|_| |\t|\n|\r|\0|π|–|²|⁻|×|\u{feff}|\u{a0}|nan|inf|1e308|1e-320|4294967296|18446744073709551615|9999999999999999999999999999999999999999|exp(|np.|.and.|1s|#N/A|k|P";

fn mutated(random: &mut Rng, samples: &[&[u8]], tokens: &[&str]) -> Vec<u8> {
    let mut bytes = samples[random.usize(..samples.len())].to_vec();
    for _ in 0..=random.usize(..4) {
        let start = random.usize(..=bytes.len());
        let end = bytes.len().min(start + random.usize(..8));
        let token = tokens[random.usize(..tokens.len())].as_bytes();
        let (replaced, new) = match random.usize(..100) {
            0..25 => (start..start, token.to_vec()),
            25..50 => (start..end, token.to_vec()),
            50..65 => (start..end, Vec::new()),
            65..80 => (start..bytes.len().min(start + 1), vec![random.u8(..)]),
            80..95 => {
                let other = samples[random.usize(..samples.len())];
                let rest = other.iter().skip(random.usize(..other.len()));
                (start..end, rest.take(random.usize(..30)).copied().collect())
            }
            95..99 => (start..bytes.len(), Vec::new()),
            _ => (
                start..start,
                bytes[start..end].repeat(1 << random.u32(..15)),
            ),
        };
        bytes.splice(replaced, new);
    }
    bytes
}

/// `read` says whether it took the input. Some must be taken and some refused.
fn fuzz(samples: &[&[u8]], read: impl Fn(&[u8]) -> bool) {
    let seconds = std::env::var("KGDS_FUZZ_SECONDS").map_or(0, |text| text.parse().unwrap());
    let tokens: Vec<_> = TOKENS.split('|').collect();
    for sample in samples {
        assert!(read(sample), "{}", sample.escape_ascii());
    }
    let (start, mut outcomes, mut slowest) = (Instant::now(), [0; 2], Duration::ZERO);
    for seed in (0..).take_while(|&seed| seed < QUICK_CASES || start.elapsed().as_secs() < seconds)
    {
        let bytes = mutated(&mut Rng::with_seed(seed), samples, &tokens);
        let shown = || format!("seed {seed}: {:.600}", bytes.escape_ascii().to_string());
        let begun = Instant::now();
        let outcome = catch_unwind(AssertUnwindSafe(|| read(&bytes)));
        outcomes[usize::from(outcome.unwrap_or_else(|_| panic!("{}", shown())))] += 1;
        slowest = slowest.max(begun.elapsed());
        assert!(seconds == 0 || slowest < HANG, "{}", shown());
    }
    println!("refused and taken: {outcomes:?}; the slowest took {slowest:?}");
    assert!(outcomes.iter().all(|&count| count > 30), "{outcomes:?}");
}

#[test]
fn a_config_that_is_taken_resolves_to_itself() {
    let samples: [&[u8]; 5] = [
        include_bytes!("../../configs/bubble.toml"),
        b"grid = 8 6 4\nlength = exp(1)x2pix3\ndt = 1/64\nt_end = 2^3\nhubble = 1d-3\nmass = 'sqrt(2)'\n",
        b"grid = [8,\n 8]\nterm = ['0.1:5', \"-2:7\"]\ncosine = 2\ncosine_scale = 3\ntime_order = 4\ntolerance = 1e-9\n",
        b"noise = power-law\nnoise_index = -3\nseed = 7\nmax_wall_time = 1-02:03:04\ncheckpoint_every = 1m30s\n",
        b"grid = 8^3\nseries_every = 0.3\nsnapshot_every = 7\nsnapshot_stride = 2\nspectrum_every = 1\nform = IIIc\n",
    ];
    fuzz(&samples, |bytes| {
        let Ok(config) = Config::from_toml(&decode(bytes)) else {
            return false;
        };
        let stored = config.to_toml();
        assert_eq!(Config::from_stored(&stored).unwrap().to_toml(), stored);
        true
    });
}

#[test]
fn the_lists_of_a_sweep_stay_within_their_limit() {
    let samples: [&[u8]; 2] = [
        b"seed = 1..10\nnoise = vacuum\n",
        b"p = [2, '3..5']\nhubble = [1/2, max(1, 2), 0..20..10]\n",
    ];
    fuzz(&samples, |bytes| {
        let runs = Settings::from_toml(&decode(bytes)).and_then(|settings| settings.combinations());
        runs.inspect(|runs| assert!((1..=10_000).contains(&runs.len())))
            .is_ok()
    });
}

#[test]
fn a_formula_is_the_same_in_brackets() {
    let samples = [
        "r = hypot(x - Lx/2, y); if(r < 1 and not z > 2, exp(-r^2), 0)",
        "np.heaviside(x – 0.5, .5)*np.clip(y, 0, 1)**-2 % 3",
        "x.^2.*sin(y)./(1 + z²) ~= 1e-3",
        "x.gt.1.d0 ? 2.0_dp*j0(y) : gamma(1_000/z)",
    ];
    let lattice = Lattice {
        sites: [3, 2, 2],
        lengths: [1.0, 2.0, 3.0],
        ..Lattice::POINT
    };
    let values = |text: &str| {
        let mut values = [0.0; 12];
        Formula::parse("phi", text, Default::default())
            .ok()?
            .fill(&lattice, 0, &mut values);
        Some(values.map(|value| (!value.is_nan()).then_some(value)))
    };
    fuzz(&samples.map(str::as_bytes), |bytes| {
        let text = String::from_utf8_lossy(bytes);
        let (plain, bracketed) = (values(&text), values(&format!("({text})")));
        assert!(
            plain
                .zip(bracketed)
                .is_none_or(|(plain, bracketed)| plain == bracketed)
        );
        plain.is_some()
    });
}

#[test]
fn a_table_that_is_taken_has_a_power_at_every_k() {
    let samples: [&[u8]; 4] = [
        b"Spectrum at z = 0\n# k [1/Mpc]  P(k)\n0 0\n1 1e-6 ! first\n200 1D-3\n",
        b"\"P\";\"k\"\r\n900;1\r\n100;10\r\n2;100\r\n",
        b",k,P,count\n0,5,4e-6,18\n1,20,2e-6,#N/A\n",
        b"\xff\xfe1\0\t\x002\0\n\x003\0\t\x004\0",
    ];
    fuzz(&samples, |bytes| {
        let Ok(table) = Spectrum::parse(&decode(bytes), None) else {
            return false;
        };
        let [first, last] = table.range();
        let mut within = [first, first.midpoint(last), last].into_iter();
        assert!(within.all(|k| table.power(k) >= 0.0));
        true
    });
}

#[test]
fn a_numpy_file_that_is_taken_is_read_or_found_damaged() {
    let samples: [&[u8]; 3] = [
        &[b"\x93NUMPY\x01\0\x3c\0{'descr': '>i2', 'fortran_order': False, 'shape': (2, 3), }\n", &[1; 12][..]].concat(),
        &[b"\x93NUMPY\x02\0\x3c\0\0\0{'descr':'<f4','fortran_order':True,'shape':(2,1,2,2),}    \n", &[2; 32][..]].concat(),
        include_bytes!("../../tests/data/saved/both.npz"),
    ];
    let folder = tempfile::tempdir().unwrap();
    let files = Files {
        fields: Location(folder.path().join("data")),
        momenta: None,
    };
    fuzz(&samples, |bytes| {
        std::fs::write(&files.fields.0, bytes).unwrap();
        InitialFile::open(
            &files,
            &Equation::of_terms(Form::Two, Terms::paper(3)),
            None,
        )
        .is_ok_and(|file| {
            let sites: usize = file.shape().sites.iter().product();
            // Deflate packs at most 1032 bytes into one.
            let mut values = vec![0.0; sites.min(1032 * bytes.len())];
            (Variable::BOTH.iter()).all(|&field| file.read(field.of(0), 0, &mut values).is_ok())
        })
    });
}
