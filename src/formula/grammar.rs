//! The syntax of formulas.
//!
//! The usual expression crates read `-x^2` as `(-x)^2` or `1/2` as 0, so the precedence is
//! spelt out here. It is Python's.

use super::operations::Comparison;
use super::spelling::is_module;

/// Brackets, signs, powers and conditionals may nest this deeply. It bounds the parser's stack.
pub const MAX_DEPTH: usize = 48;

/// What the parser reports having expected when it stopped.
pub const LESS_NESTING: &str = "less nesting";
pub const VALUE: &str = "a number, a name or `(`";
pub const OPERATOR: &str = "an operator";

#[derive(Debug, Clone, Copy)]
pub struct Name<'a> {
    pub text: &'a str,
    /// Its byte offset in the formula.
    pub at: usize,
}

/// One item of a formula in postfix order, which needs no recursion however long a sum is.
#[derive(Debug, Clone)]
pub enum Item<'a> {
    Number(f64),
    Variable(Name<'a>),
    /// A function of that many values.
    Call(Name<'a>, usize),
    /// `a < b <= c`, of one more value than there are comparisons.
    Chain(Vec<Comparison>),
    /// Gives the value before it a name.
    Define(Name<'a>),
}

type Items<'a> = Vec<Item<'a>>;

/// Appends an operator, which is a function under a name that no formula can spell.
fn then<'a>(items: Items<'a>, text: &'a str, arity: usize) -> Items<'a> {
    then_at(items, text, 0, arity)
}

/// As [`then`], for an operator that a refusal may point at.
fn then_at<'a>(mut items: Items<'a>, text: &'a str, at: usize, arity: usize) -> Items<'a> {
    items.push(Item::Call(Name { text, at }, arity));
    items
}

/// A minus, and the dashes that typesetting puts in its place.
pub const MINUS_SIGNS: [char; 9] = ['-', '−', '–', '—', '‐', '‑', '‒', '﹣', '－'];

const SUPERSCRIPTS: &str = "⁰¹²³⁴⁵⁶⁷⁸⁹";

/// Whether `character` can be part of a name.
pub fn is_letter(character: char) -> bool {
    character.is_alphabetic() || matches!(character, '0'..='9' | '₀'..='₉' | '_')
}

fn superscript(digits: &str) -> f64 {
    let value = |digit| SUPERSCRIPTS.chars().position(|other| other == digit);
    let digits = digits.chars().filter_map(value);
    digits.fold(0.0, |so_far, digit| 10.0 * so_far + digit as f64)
}

fn followed<'a>(mut first: Items<'a>, rest: impl IntoIterator<Item = Items<'a>>) -> Items<'a> {
    first.extend(rest.into_iter().flatten());
    first
}

peg::parser! {
    // No rule tries the same text twice, so the time is linear in the length.
    // `spaced` is the formula, if a space in it multiplies.
    pub grammar parser(spaced: Option<&str>) for str {
        pub rule formula() -> Items<'input>
            = _ definitions:definition()* value:conditional(0) quiet!{";" _}? {
                followed(definitions.concat(), [value])
            }

        rule definition() -> Items<'input>
            = name:quiet!{ name:name() "=" !"=" _ { name } } value:conditional(0) ";" _ {
                followed(value, [vec![Item::Define(name)]])
            }

        rule conditional(depth: usize) -> Items<'input>
            = test:either(depth) branches:branches(depth + 1)? { followed(test, branches) }

        rule branches(depth: usize) -> Items<'input>
            = at:position!() operator(<"?">) yes:conditional(depth) ":" _ no:conditional(depth) {
                then_at(followed(yes, [no]), "if", at, 3)
            }

        rule either(depth: usize) -> Items<'input>
            = first:both(depth)
              rest:(at:position!() operator(<"||" / "|" / ".|" / dotted("or") / keyword("or")>) next:both(depth) { then_at(next, "|", at, 2) })*
            { followed(first, rest) }

        rule both(depth: usize) -> Items<'input>
            = first:negation(depth)
              rest:(at:position!() operator(<"&&" / "&" / ".&" / dotted("and") / keyword("and")>) next:negation(depth) { then_at(next, "&", at, 2) })*
            { followed(first, rest) }

        rule negation(depth: usize) -> Items<'input>
            = within(depth) items:(
                quiet!{dotted("not") / keyword("not")} _ test:negation(depth + 1) { then(test, "!", 1) }
                / chain(depth)
            ) { items }

        rule chain(depth: usize) -> Items<'input>
            = first:sum(depth) rest:(how:operator(<comparison()>) next:sum(depth) { (how, next) })* {
                let (comparisons, values): (Vec<_>, Vec<_>) = rest.into_iter().unzip();
                let chain = (!values.is_empty()).then(|| vec![Item::Chain(comparisons)]);
                followed(first, values.into_iter().chain(chain))
            }

        rule comparison() -> Comparison
            = "."? ("<=" / "≤") { f64::le } / "."? (">=" / "≥") { f64::ge } / "."? "==" { f64::eq }
            / "."? ("!=" / "~=" / "/=" / "≠") { f64::ne } / "."? "<" { f64::lt } / "."? ">" { f64::gt }
            / dotted("le") { f64::le } / dotted("ge") { f64::ge } / dotted("eq") { f64::eq }
            / dotted("ne") { f64::ne } / dotted("lt") { f64::lt } / dotted("gt") { f64::gt }

        rule sum(depth: usize) -> Items<'input>
            = first:product(depth)
              rest:(how:operator(<"."? how:sign() { how }>) next:product(depth) { then(next, how, 2) })*
            { followed(first, rest) }

        rule product(depth: usize) -> Items<'input>
            = first:signed(depth, false)
              rest:(at:position!() how:operator(<scaling()>) next:signed(depth, false) {
                  then_at(next, how, at, 2)
              } / at:position!() quiet!{multiplying_space()} next:power(depth, false) {
                  then_at(next, "*", at, 2)
              })*
            { followed(first, rest) }

        rule multiplying_space() = at:position!() &(letter() / "(" / "." digit()) {?
            match spaced {
                Some(text) if text[..at].ends_with(char::is_whitespace) => Ok(()),
                _ => Err(""),
            }
        }

        rule sign() -> &'static str = "+" { "+" } / [c if MINUS_SIGNS.contains(&c)] { "-" }

        rule scaling() -> &'static str
            = "."? ['*' | '·' | '×' | '⋅' | '∗'] !"*" { "*" }
            / "."? ['/' | '÷' | '∕' | '⁄'] !['/' | '='] { "/" }
            / "%" { "%" }

        // `raised` is whether this is itself an exponent.
        rule signed(depth: usize, raised: bool) -> Items<'input>
            = within(depth) items:(
                how:quiet!{sign() / ['~' | '!'] { "!" }} _ value:signed(depth + 1, raised) {
                    match how {
                        "+" => value,
                        "-" => then(value, "0-", 1),
                        _ => then(value, how, 1),
                    }
                }
                / power(depth, raised)
            ) { items }

        rule power(depth: usize, raised: bool) -> Items<'input>
            = base:atom(depth) at:position!() exponent:(
                operator(<"."? ("^" / "**")>) value:signed(depth + 1, true) {
                    then_at(value, if raised { "^^" } else { "pow" }, at, 2)
                }
                / value:quiet!{superscript()} _ { then(vec![Item::Number(value)], "pow", 2) }
            )? { followed(base, exponent) }

        rule superscript() -> f64
            = minus:"⁻"? digits:$([c if SUPERSCRIPTS.contains(c)]+) {
                if minus.is_some() { -superscript(digits) } else { superscript(digits) }
            }

        rule atom(depth: usize) -> Items<'input>
            = value:number() { vec![Item::Number(value)] }
            / quiet!{"("} _ inner:conditional(depth + 1) ")" _ { inner }
            / name:name() arguments:arguments(depth + 1)? {
                match arguments {
                    Some(values) => followed(values.concat(), [vec![Item::Call(name, values.len())]]),
                    None => vec![Item::Variable(name)],
                }
            }
            / expected!(VALUE)

        rule arguments(depth: usize) -> Vec<Items<'input>>
            = quiet!{!multiplying_space() "."? "("} _ values:conditional(depth) ** ("," _) ")" _ { values }
            / quiet!{"["} _ values:conditional(depth) ** ("," _) "]" _ { values }

        rule number() -> f64
            = mantissa:$(quiet!{digits() (!fortran_operator() "." digits()?)? / "." digits()})
              quiet!{precision()}?
              exponent:quiet!{(['e' | 'E' | 'd' | 'D'] / "*^") power:$(sign()? digit()+) { power }}?
              quiet!{kind()}? _ {?
                let exponent = exponent.unwrap_or("0").replace(MINUS_SIGNS, "-");
                format!("{}e{exponent}", mantissa.replace('_', "")).parse().or(Err(VALUE))
            }

        // Only in threes: `1.0_8` is 1.08 in Python and 1 in Fortran.
        rule digits() = digit()+ ("_" digit()*<3> !digit())*

        // Mathematica's, as in 0.5` and 0.5`20.
        rule precision() = "`" (digit()+ ("." digit()*)?)?

        // Fortran's, as in `1.0_dp`.
        rule kind() = "_" !digit() letter()+

        rule name() -> Name<'input>
            = at:position!() text:$(quiet!{
                module()* !(keyword("not") / keyword("and") / keyword("or") / digit()) letter()+
            }) _ { Name { text, at } }

        rule module()
            = word:$(letter()+) ("." / "::") &letter() {?
                if is_module(word) { Ok(()) } else { Err("") }
            }

        rule dotted(word: &str) -> ()
            = "." text:$(['a'..='z' | 'A'..='Z']+) "." {? if text.eq_ignore_ascii_case(word) { Ok(()) } else { Err("") } }

        rule fortran_operator() = "." ['a'..='z' | 'A'..='Z']*<2,3> "."

        rule keyword(word: &str) -> () = text:$(letter()+) {? if text == word { Ok(()) } else { Err("") } }
        rule operator<T>(symbol: rule<T>) -> T = found:(quiet!{symbol()} / expected!(OPERATOR)) _ { found }
        rule within(depth: usize) = {? if depth <= MAX_DEPTH { Ok(()) } else { Err(LESS_NESTING) } }
        rule letter() = [c if is_letter(c)]
        rule digit() = ['0'..='9']
        rule _ = quiet!{[c if c.is_whitespace() || matches!(c, '\u{200b}' | '\u{2060}' | '\u{feff}')]*}
    }
}
