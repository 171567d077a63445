//! Names as users of NumPy, SymPy, Mathematica, MATLAB, Fortran and C write them.
//!
//! A spelling is read where those languages agree on its meaning, or where the formula shows which
//! one is meant. Otherwise it is refused with what to write instead.

use super::operations::Operation;

/// What a formula's other spellings say about the language that it was copied from.
#[derive(Debug, Clone, Copy)]
pub struct Dialect {
    matlab: bool,
    fortran: bool,
    /// A space then multiplies.
    pub mathematica: bool,
}

impl Dialect {
    pub fn of(text: &str) -> Self {
        // The point in `2.*x` is any language's.
        let elementwise = |operator| {
            let mut places = text.match_indices(operator);
            places.any(|(at, _)| !text[..at].ends_with(|c: char| c.is_ascii_digit()))
        };
        let is_double = |word: &str| {
            let rest = word.trim_start_matches(|c: char| c.is_ascii_digit() || c == '.');
            rest.len() < word.len() && rest.trim_start_matches('_').starts_with(['d', 'D', 'w'])
        };
        let mut words = text.split(|c: char| !c.is_alphanumeric() && c != '.' && c != '_');
        Self {
            matlab: text.contains(".^") || elementwise(".*") || elementwise("./"),
            fortran: words.any(is_double),
            mathematica: text.contains('[') || text.contains("*^"),
        }
    }
}

/// Prefixes that only say which library a name is from. Those before `math` follow NumPy.
const MODULES: [&str; 15] = [
    "np", "numpy", "jnp", "cp", "cupy", "torch", "math", "Math", "std", "scipy", "special", "sp",
    "sympy", "mpmath", "mp",
];

pub fn is_module(word: &str) -> bool {
    MODULES.contains(&word)
}

/// `name` without its module, and whether that was NumPy or one like it.
pub fn unqualified(name: &str) -> (&str, bool) {
    let mut like_numpy = MODULES.iter().take_while(|&&module| module != "math");
    let first = name.split(['.', ':']).next();
    let bare = name.rsplit(['.', ':']).next().unwrap_or(name);
    let qualified = bare.len() < name.len();
    (
        bare,
        qualified && like_numpy.any(|&module| first == Some(module)),
    )
}

#[rustfmt::skip]
const SYNONYMS: &[(&str, &[&str])] = &[
    ("pow", &["power", "float_power", "^^"]),
    ("mod", &["modulo", "%"]),
    ("fmod", &["rem", "dmod"]),
    ("abs", &["fabs", "absolute", "dabs"]),
    ("sign", &["sgn", "signum"]),
    ("ceil", &["ceiling"]),
    ("round", &["nint", "anint"]),
    ("trunc", &["fix", "int", "aint"]),
    ("min", &["minimum", "fmin", "dmin1"]),
    ("max", &["maximum", "fmax", "dmax1"]),
    ("clip", &["clamp"]),
    ("if", &["ifelse"]),
    ("gamma", &["tgamma"]),
    ("j0", &["bessel_j0", "besselj0"]),
    ("j1", &["bessel_j1", "besselj1"]),
    ("log", &["alog", "dlog"]),
    ("log10", &["alog10", "dlog10"]),
    ("sqrt", &["dsqrt"]), ("exp", &["dexp"]), ("erf", &["derf"]), ("erfc", &["derfc"]),
    ("sin", &["dsin"]), ("cos", &["dcos"]), ("tan", &["dtan"]),
    ("asin", &["dasin"]), ("acos", &["dacos"]), ("atan", &["datan"]), ("atan2", &["datan2"]),
    ("sinh", &["dsinh"]), ("cosh", &["dcosh"]), ("tanh", &["dtanh"]),
    ("&", &["logical_and"]), ("|", &["logical_or"]), ("!", &["logical_not"]),
    ("0+", &["real", "dble", "double", "float", "float64"]),
];

/// The operation that a call means, or why it is not read. `None` is an unknown name.
pub fn function(name: &str, arity: usize, dialect: Dialect) -> Result<Option<Operation>, String> {
    usual_name(name, arity, dialect).map(|usual| Operation::named(&usual))
}

/// Our name for what a call means, or why it is not read.
pub fn usual_name(name: &str, arity: usize, dialect: Dialect) -> Result<String, String> {
    let (bare, numpy) = unqualified(name);
    let lower = bare.to_lowercase();
    let refusal = match (lower.as_str(), arity) {
        ("round" | "around", 1) if numpy => return Ok("rint".into()),
        ("round", 1) if dialect.mathematica => return Ok("rint".into()),
        ("remainder", _) if numpy => return Ok("mod".into()),
        ("sinc", _) if numpy => return Ok("sinc π".into()),
        ("min" | "max", _) if numpy => {
            "takes the extreme of a whole array. For that of two values write `min(a, b)` or `max(a, b)`"
        }
        ("^^", _) if dialect.matlab => {
            return Err("MATLAB reads a^b^c as (a^b)^c, and Python and Fortran as a^(b^c). Put in the brackets".into());
        }
        ("%", _) if dialect.matlab => {
            "starts a comment in MATLAB and is a remainder in Python. Remove the comment, or write `mod(a, b)`"
        }
        ("mod", _) if dialect.fortran => {
            "has the sign of its first value in Fortran, and of its second elsewhere. Write `fmod` for the first or `modulo` for the second"
        }
        ("log", 1) if bare == "LOG" && !dialect.fortran => {
            "is natural in Fortran and decimal in spreadsheets. Write `ln` or `log10`"
        }
        ("atan2", 2) if bare == "ATAN2" && !dialect.fortran => {
            "takes y first in Fortran and x first in spreadsheets. Write `atan2(y, x)`"
        }
        ("log", 2) => {
            "takes its base first in some languages and last in others. Write `log(a)/log(base)`"
        }
        ("arctan", 2) if dialect.mathematica => {
            "takes x first in Mathematica, and y first elsewhere. Write `atan2(y, x)`"
        }
        ("atan" | "arctan", 2) => {
            "takes one argument. For the angle of a point write `atan2(y, x)`"
        }
        ("sign" | "dsign", 2) => "takes one argument. Fortran's `sign(a, b)` is `copysign(a, b)`",
        _ => {
            let mut synonyms = SYNONYMS.iter();
            let usual = synonyms.find(|(_, others)| others.contains(&lower.as_str()));
            return Ok(usual.map_or(lower.clone(), |(usual, _)| usual.to_string()));
        }
    };
    Err(format!("`{name}` {refusal}"))
}

pub const NOT_RANDOM: &str = "is not available, since a formula gives the same field every time. Add a seeded random field with --noise, as in `--noise power-law --noise-amplitude 0.01 --seed 1`, which is white noise";

pub fn is_random(name: &str) -> bool {
    let name = unqualified(name).0.to_lowercase();
    #[rustfmt::skip]
    let others = ["rng", "default_rng", "normal", "standard_normal", "uniform", "gauss", "noise", "wgn", "rnorm", "runif"];
    name.starts_with("rand")
        || name.ends_with("rand")
        || name.ends_with("rnd")
        || others.contains(&name.as_str())
}

/// What to write in place of a well-known name that formulas lack.
pub fn remedy(name: &str) -> Option<&'static str> {
    Some(match unqualified(name).0.to_lowercase().as_str() {
        _ if is_random(name) => NOT_RANDOM,
        "sinc" => {
            "has two conventions. Write `if(x == 0, 1, sin(x)/x)`, or `if(x == 0, 1, sin(pi*x)/(pi*x))` for that of NumPy and MATLAB"
        }
        "step" | "theta" | "θ" | "unitstep" | "heavisidetheta" => {
            "is not known. A step is `heaviside(x, value at 0)`, or a test such as `x > 0`"
        }
        "delta" | "dirac" | "diracdelta" | "δ" => {
            "is not known, and a lattice cannot hold a delta function. Use a narrow Gaussian, as in `exp(-(x - Lx/2)^2/0.01)`"
        }
        "besselj" | "jv" | "jn" | "bessel_jn" => {
            "is not known. Orders 0 and 1 are `j0(x)` and `j1(x)`"
        }
        "merge" => "is not known. Fortran's `merge(a, b, test)` is `if(test, a, b)`",
        "norm" => "is not known. The length of a vector is `hypot(x, y, z)`",
        "sum" | "mean" | "std" | "diff" | "gradient" | "roll" | "fft" | "ifft" | "linspace"
        | "arange" | "meshgrid" => {
            "works on whole arrays, and a formula sees one site at a time. Save the array with `np.save`, and give it with --initial"
        }
        "zeros" | "ones" | "zeros_like" | "ones_like" => {
            "is not needed: `0` or `1` fills the lattice"
        }
        _ => return None,
    })
}
