use std::f64::consts::{E, LN_2, PI};

use super::*;

const LATTICE: Lattice = Lattice {
    sites: [2, 2, 2],
    lengths: [6.0, 10.0, 14.0],
    ..Lattice::POINT
};

/// The value at (x, y, z) = (3, 5, 7).
fn value(text: &str) -> f64 {
    let mut values = [0.0; 8];
    let formula =
        Formula::parse("phi", text, Default::default()).unwrap_or_else(|error| panic!("{error}"));
    formula.fill(&LATTICE, 0, &mut values);
    values[7]
}

fn refusal(text: &str) -> String {
    Formula::parse("phi", text, Default::default())
        .unwrap_err()
        .to_string()
}

#[test]
fn operators_mean_what_a_physicist_means() {
    #[rustfmt::skip]
    let cases = [
        ("-x^2", -9.0), ("-x**2", -9.0), ("-2^2", -4.0), ("(-x)^2", 9.0), ("(-x)^3", -27.0),
        ("2^-x", 0.125), ("2**-x*4", 0.5), ("2^-1^2", 0.5), ("2^3^2", 512.0), ("2**3**2", 512.0),
        ("1/2", 0.5), ("1/2*x", 1.5), ("8/4/2", 1.0), ("z-y-x", -1.0), ("1 - -x", 4.0),
        ("2*-x^2", -18.0), ("+x", 3.0), ("1+2*x^2", 19.0), ("-x % 2", 1.0), ("mod(x, -2)", -1.0),
        ("1e-1*10", 1.0), (".5 + 2. + 1E+1", 12.5), ("Lx + Ly*Lz", 146.0), ("2·π − 2×pi", 0.0),
        ("x < y", 1.0), ("x >= y", 0.0), ("x == 3", 1.0), ("x != 3", 0.0), ("1 + 1 < x", 1.0),
        ("0 < x < 2", 0.0), ("2 < x <= 3 < y", 1.0), ("not x > 4", 1.0),
        ("x > 4 and y > 4 or z > 4", 1.0), ("(x > 4) & (y > 4)", 0.0), ("x > 4 || y > 4", 1.0),
        ("if(x > 4, 1, 2)", 2.0), ("where(x, y, z)", 5.0), ("x < 1 ? 1 : x < 4 ? 2 : 3", 2.0),
        ("u = x - 1; order = u^2;\r\n\torder + u;", 6.0), ("gamma = 2; gamma*gamma(x)", 4.0),
    ];
    for (text, expected) in cases {
        assert_eq!(value(text), expected, "{text}");
    }
}

#[test]
fn functions_have_their_textbook_values() {
    #[rustfmt::skip]
    let cases = [
        ("sqrt(16)", 4.0), ("cbrt(-27)", -3.0), ("exp(1)", E), ("expm1(1)", E - 1.0),
        ("log(e)", 1.0), ("log1p(1)", LN_2), ("log2(8)", 3.0), ("log10(100)", 2.0),
        ("sin(pi/6)", 0.5), ("cos(pi/3)", 0.5), ("tan(pi/4)", 1.0), ("asin(1/2)", PI / 6.0),
        ("acos(1/2)", PI / 3.0), ("atan(1)", PI / 4.0), ("atan2(1, -1)", 0.75 * PI),
        ("sinh(ln(2))", 0.75), ("cosh(ln(2))", 1.25), ("tanh(ln(2))", 0.6), ("sech(ln(2))", 0.8),
        ("asinh(0.75)", LN_2), ("acosh(1.25)", LN_2), ("atanh(0.6)", LN_2),
        ("erf(1)", 0.842_700_792_949_715), ("erfc(1)", 0.157_299_207_050_285),
        ("gamma(1/2)^2", PI), ("j0(1)", 0.765_197_686_557_967), ("j1(1)", 0.440_050_585_744_934),
        ("abs(-x)", 3.0), ("sign(-x)", -1.0), ("sign(0)", 0.0), ("floor(-1.5)", -2.0),
        ("ceil(-1.5)", -1.0), ("round(1.6)", 2.0), ("hypot(2, x, 6)", 7.0), ("pow(2, x)", 8.0),
        ("min(y, x, z)", 3.0), ("max(y, z, x)", 7.0),
    ];
    for (text, expected) in cases {
        assert!((value(text) - expected).abs() < 1e-14, "{text}");
    }
}

#[test]
fn other_languages_are_read_as_their_users_mean_them() {
    #[rustfmt::skip]
    let cases = [
        // MATLAB and Julia
        ("-x.^2", -9.0), ("x.*y./2", 7.5), ("2.^x", 8.0), ("1./x.^-1", 3.0), ("(x.^2).^2", 81.0),
        ("x ~= 3", 0.0), ("~(x > 4) + 1", 2.0), ("X.^2 + Y + Z", 21.0), ("X = 1; X + x", 4.0),
        ("abs.(x .- y) .+ (x .< y)", 3.0), ("rem(-x, 2)", -1.0), ("fix(-x/2)", -1.0),
        ("heaviside(x - 3)", 0.5), ("heaviside(x)", 1.0), ("heaviside(-x)", 0.0),
        // Fortran
        ("2.0d0*x", 6.0), ("1.D-1*10", 1.0), ("5d+1", 50.0), ("0.5_dp*x", 1.5), ("DSQRT(4.D0)", 2.0),
        ("x.gt.2.and.y.LE.5", 1.0), (".not. x .eq. 3", 0.0), ("x /= 3", 0.0), ("LOG(1d0)", 0.0),
        ("modulo(-x, 2d0)", 1.0), ("dble(x)/2", 1.5), ("nint(2.5)", 3.0), ("COS(0)", 1.0),
        // Python and C
        ("np.cos(np.pi)", -1.0), ("math.sqrt(4)", 2.0), ("scipy.special.erf(0)", 0.0),
        ("numpy.heaviside(x - 3, 0.25)", 0.25), ("np.where(x > 4, 1, 2)", 2.0), ("1_000.5", 1000.5),
        ("np.maximum(x, y)", 5.0), ("np.power(x, 2)", 9.0), ("np.clip(z, x, y)", 5.0),
        ("np.clip(0, x, y)", 3.0), ("np.round(2.5)", 2.0), ("round(2.5)", 3.0), ("np.sinc(0)", 1.0),
        ("np.remainder(-x, 2)", 1.0), ("std::fabs(-x)", 3.0), ("M_PI", PI), ("!(x > 4)", 1.0),
        ("np.logical_and(x > 1, y > 9)", 0.0), ("copysign(x, -y)", -3.0), ("np.square(x)", 9.0),
        // Typeset
        ("–x", -3.0), ("y — x", 2.0), ("1e–1", 0.1), ("-x²", -9.0), ("2⁻²", 0.25), ("2¹⁰", 1024.0),
        ("x⋅y ÷ 2", 7.5), ("x ≠ y", 1.0), ("x\u{200b} +\u{a0}1", 4.0),
    ];
    for (text, expected) in cases {
        assert_eq!(value(text), expected, "{text}");
    }
    #[rustfmt::skip]
    let rounded = [
        ("np.sinc(1/2)", 2.0 / PI), ("cot(pi/6)^2", 3.0), ("sec(pi/3)", 2.0), ("csc(pi/6)", 2.0),
        ("coth(ln(2))", 5.0 / 3.0), ("csch(ln(2))", 4.0 / 3.0), ("deg2rad(180)", PI), ("exp2(x)", 8.0),
    ];
    for (text, expected) in rounded {
        assert!((value(text) - expected).abs() < 1e-14, "{text}");
    }
}

#[test]
fn what_languages_disagree_on_is_refused_with_the_remedy() {
    #[rustfmt::skip]
    let cases = [
        ("x.^2.^3", "(a^b)^c"), ("e.^-x.^2", "(a^b)^c"), ("x.*2^y^2", "(a^b)^c"),
        ("x.*y % 2", "comment"), ("mod(x, 2d0)", "`modulo`"), ("1.0_8", "1.08"),
        ("np.max(x, 0)", "whole array"), ("log(x, 2)", "log(base)"), ("LOG(x)", "`ln`"),
        ("atan(y, x)", "atan2(y, x)"), ("sign(1, x)", "copysign"), ("x // 2", "floor(a/b)"),
        ("sinc(x)", "sin(pi*x)/(pi*x)"), ("sympy.sinc(x)", "two conventions"), ("sind(x)", "nor one of"),
        ("0.01*rand()", "--noise"), ("rand", "--noise"), ("randn(size(x))", "--noise"),
        ("np.random.rand(*x.shape)", "--noise"), ("rng.normal(0, 1)", "--noise"),
        ("exp(1j*x)", "real"), ("@(x) x", "alone"), ("lambda x: x", "alone"),
        ("1 if x > 0 else 2", "if(test"), ("theta(x)", "heaviside"), ("x - mean(x)", "--initial"),
    ];
    for (text, words) in cases {
        assert!(refusal(text).contains(words), "{}", refusal(text));
    }
}

#[test]
fn a_constant_names_nothing_of_the_lattice() {
    assert_eq!(Formula::constant("m = 10^-3; m*sqrt(4)"), Ok(0.002));
    for text in ["0*x", "Lx/2"] {
        assert!(Formula::constant(text).unwrap_err().contains("constant"));
    }
}

#[test]
fn an_undefined_value_is_passed_on_unless_a_test_guards_it() {
    for text in [
        "max(n, 0)",
        "min(0, n)",
        "n > 0",
        "if(n, 1, 2)",
        "not n",
        "1 and n",
        "0 or n",
        "sign(n)",
    ] {
        assert!(value(&format!("n = sqrt(-x); {text}")).is_nan(), "{text}");
    }
    for text in ["if(x > 0, 1, n)", "not (x < 0 and n > 1)", "x > 0 or n > 1"] {
        assert_eq!(value(&format!("n = sqrt(-x); {text}")), 1.0, "{text}");
    }
}

#[test]
fn errors_point_at_the_place() {
    let cases = [
        ("2x", 2, "2*x"),
        ("1 + * 2", 5, "expected a number"),
        ("sin(x", 6, "closing `)`"),
        ("x + 1)", 6, "no `(` matches"),
        ("x +", 4, "ends where"),
        ("x > 1 ? 2", 10, "closing `:`"),
        ("π*r", 3, "`r` is not known"),
        ("1 + sni(x)", 5, "did you mean `sin`"),
        ("besselk(x)", 1, "sqrt, cbrt"),
        ("2*sin", 3, "is a function"),
        ("x(1 - x)", 1, "x*(...)"),
        ("atan2(x)", 1, "two arguments, not 1"),
        ("0,5*x", 2, "with a point"),
        ("my.sin(x)", 3, "without its module"),
        ("2*[x]", 3, "round brackets"),
        ("Sin[x", 6, "closing `]`"),
        ("x = 1; x", 1, "already has a value"),
        ("if(x = 1, 2, 3)", 6, "`==`"),
    ];
    for (text, character, words) in cases {
        let message = refusal(text);
        let caret = format!("\n    {text}\n    {}^", " ".repeat(character - 1));
        assert!(
            message.contains(words) && message.ends_with(&caret),
            "{message}"
        );
    }
    let long = refusal(&format!("{0} $ {0}x", "x+".repeat(100)));
    let lines: Vec<_> = long.lines().collect();
    assert_eq!(lines[1].find('$'), lines[2].find('^'), "{long}");
}

#[test]
fn absurd_formulas_are_refused_and_long_ones_work_on_a_small_stack() {
    let work = || {
        for opener in [
            "(", "-", "2^", "sin(", "not ", "1?1:", "1?", "1<(", "max(1,",
        ] {
            let message = refusal(&format!("{}x", opener.repeat(3000)));
            assert!(message.contains("nested more than"), "{message}");
        }
        assert!(refusal(&"x+".repeat(1 << 20)).contains("limit"));
        assert!(refusal(" ").contains("empty"));
        assert_eq!(value(&format!("{}x", "x+".repeat(9000))), 27003.0);
        let nested = format!("{}x{}", "abs(".repeat(48), ")".repeat(48));
        assert_eq!(value(&nested), 3.0);
        assert!(refusal(&nested[..nested.len() - 48]).contains("closing"));
    };
    let thread = std::thread::Builder::new().stack_size(512 << 10);
    thread.spawn(work).unwrap().join().unwrap();
}

#[test]
fn scrambled_text_never_panics() {
    let tokens: Vec<_> = "x|2|.|e|(|)|,|-|^|*|<|=|;|?|:|u|if|min|not| |π|\n|and"
        .split('|')
        .collect();
    let mut random = fastrand::Rng::with_seed(1);
    let mut accepted = 0;
    for _ in 0..20_000 {
        let length = random.usize(1..9);
        let text: String = (0..length)
            .map(|_| tokens[random.usize(..tokens.len())])
            .collect();
        if let Ok(formula) = Formula::parse("psi", &text, Default::default()) {
            formula.evaluate(&LATTICE, 0..8);
            accepted += 1;
        }
    }
    assert!(accepted > 100);
}

#[test]
fn every_site_gets_its_own_coordinates_however_the_batches_fall() {
    let lattice = Lattice {
        sites: [700, 3, 2],
        lengths: [0.7, 3.0, 5.0],
        ..Lattice::POINT
    };
    let formula =
        Formula::parse("phi", "if(z > 1, x, -x) + 10*y + 100*z", Default::default()).unwrap();
    let mut values = vec![0.0; 4000];
    formula.fill(&lattice, 123, &mut values);
    for (site, value) in (123..).zip(values) {
        let [x, y, z] = lattice.position(site);
        assert!((value - (x.copysign(z - 1.0) + 10.0 * y + 100.0 * z)).abs() < 1e-12);
    }
}
