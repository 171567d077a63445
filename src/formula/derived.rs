//! Functions that a graph lacks, as formulas in those that it has. The arguments are u, v and w.

pub const ARGUMENTS: [&str; 3] = ["u", "v", "w"];

/// By the usual name and the number of arguments. Each keeps the meaning that it has in initial data.
#[rustfmt::skip]
const DEFINITIONS: &[(&[&str], usize, &str)] = &[
    (&["sign"], 1, "(u > 0) - (u < 0)"),
    (&["copysign"], 2, "if(v < 0, -abs(u), abs(u))"),
    (&["heaviside"], 1, "heaviside(u, 0.5)"),
    (&["heaviside"], 2, "if(u > 0, 1, if(u < 0, 0, v))"),
    (&["clip"], 3, "min(max(u, v), w)"),
    (&["ceil"], 1, "-floor(-u)"),
    (&["trunc"], 1, "if(u < 0, ceil(u), floor(u))"),
    (&["round"], 1, "whole = trunc(u); whole + trunc(2*(u - whole))"),
    (&["rint"], 1, "whole = floor(u + 0.5); if(whole - u == 0.5, 2*floor(whole/2), whole)"),
    // The quotient is rounded, so the remainder may come out as the divisor itself.
    (&["mod"], 2, "rest = u - v*floor(u/v); if(abs(rest) >= abs(v), rest - v, if(rest*v < 0, rest + v, rest))"),
    (&["fmod"], 2, "if(u < 0, -1, 1)*mod(abs(u), abs(v))"),
    (&["cbrt"], 1, "if(u == 0, 0, sign(u)*abs(u)^(1/3))"),
    (&["exp2"], 1, "2^u"),
    (&["log2"], 1, "log(u)/log(2)"),
    (&["log10"], 1, "log(u)/log(10)"),
    (&["cot"], 1, "cos(u)/sin(u)"),
    (&["sec"], 1, "1/cos(u)"),
    (&["csc"], 1, "1/sin(u)"),
    (&["sinc π"], 1, "if(u == 0, 1, sin(pi*u)/(pi*u))"),
    (&["deg2rad", "radians"], 1, "u*pi/180"),
    (&["asin", "arcsin"], 1, "2*atan(u/(1 + sqrt((1 - u)*(1 + u))))"),
    (&["acos", "arccos"], 1, "pi/2 - asin(u)"),
    (&["sech"], 1, "1/cosh(u)"),
    (&["csch"], 1, "1/sinh(u)"),
    (&["coth"], 1, "1/tanh(u)"),
    (&["asinh", "arcsinh"], 1, "s = u^2/(1 + sqrt(1 + u^2)); if(u < 0, -log1p(s - u), log1p(s + u))"),
    (&["acosh", "arccosh"], 1, "log(u + sqrt((u - 1)*(u + 1)))"),
    (&["atanh", "arctanh"], 1, "(log1p(u) - log1p(-u))/2"),
];

pub fn definition(usual: &str, arity: usize) -> Option<&'static str> {
    let mut all = DEFINITIONS.iter();
    let found = all.find(|(names, own, _)| names.contains(&usual) && *own == arity);
    found.map(|entry| entry.2)
}
