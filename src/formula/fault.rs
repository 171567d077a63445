//! Messages that point at a place in a formula.

use peg::error::ParseError;
use peg::str::LineCol;

use super::grammar::{LESS_NESTING, MAX_DEPTH, Name, OPERATOR, VALUE};
use super::spelling;

/// The characters shown on each side of the place.
const CONTEXT: usize = 36;

#[derive(Debug)]
pub struct Fault {
    /// A byte offset in the formula.
    pub at: usize,
    pub cause: String,
}

pub fn fault(name: Name, complaint: &str) -> Fault {
    Fault {
        at: name.at,
        cause: format!("`{}` {complaint}", name.text),
    }
}

impl Fault {
    pub fn of_syntax(text: &str, error: &ParseError<LineCol>) -> Self {
        let at = error.location.offset;
        if let Some(fault) = Self::of_array_call(text, at) {
            return fault;
        }
        let expects = |token: &str| error.expected.tokens().any(|other| other == token);
        let closer = [")", "]", ":", ";"]
            .into_iter()
            .find(|closer| expects(&format!("\"{closer}\"")));
        let cause = match (text[at..].chars().next(), closer) {
            _ if expects(LESS_NESTING) => format!(
                "this is nested more than {MAX_DEPTH} deep; name its parts, as in `u = x - 1; u^2`"
            ),
            // Without a `;`, a name and `=` can only be meant as a test.
            (None, Some(";")) if !text.contains(';') => {
                let cause = "a single `=` defines a name, and needs a `;` and a formula after it. To compare, write `==`";
                let at = text.find('=').unwrap_or(at);
                return Self {
                    at,
                    cause: cause.into(),
                };
            }
            (None, _) if expects(VALUE) => format!("the formula ends where {VALUE} should follow"),
            (None, Some(closer)) => format!("the formula ends before a closing `{closer}`"),
            (Some(found), _) => {
                unexpected(found, &text[..at], &text[at..], expects(OPERATOR), closer)
            }
            (None, None) => "the formula ends too early".into(),
        };
        Self { at, cause }
    }

    /// In `np.random.rand(*x.shape)` it is the function that has to go, and not the `*`.
    fn of_array_call(text: &str, before: usize) -> Option<Self> {
        let mut at = 0;
        for piece in text.split_inclusive(|c: char| !c.is_alphanumeric() && c != '_') {
            let name = piece
                .strip_suffix(['(', '[', '.'])
                .filter(|name| !spelling::is_module(name))
                // That is a function of measures, unless it is NumPy's.
                .filter(|&name| name != "mean" || text[..at].ends_with('.'));
            if let Some((name, remedy)) =
                name.and_then(|name| Some((name, spelling::remedy(name)?)))
                && at <= before
            {
                let cause = format!("`{name}` {remedy}");
                return Some(Self { at, cause });
            }
            at += piece.len();
        }
        None
    }

    /// The cause, then the formula around the place with a caret under it.
    pub fn display(&self, text: &str) -> String {
        let column = text[..self.at].chars().count();
        let skipped = column.saturating_sub(CONTEXT);
        let printable = |c: char| if c.is_control() { ' ' } else { c };
        let mut rest = text.chars().skip(skipped).map(printable);
        let shown: String = rest.by_ref().take(2 * CONTEXT).collect();
        let before = if skipped > 0 { "..." } else { "" };
        let after = if rest.next().is_some() { "..." } else { "" };
        let indent = " ".repeat(before.len() + column - skipped);
        format!(
            "at character {}: {}\n    {before}{shown}{after}\n    {indent}^",
            column + 1,
            self.cause
        )
    }
}

fn unexpected(
    found: char,
    before: &str,
    rest: &str,
    after_value: bool,
    closer: Option<&str>,
) -> String {
    let follows_digit = before.ends_with(|c: char| c.is_ascii_digit());
    let remedy = match found {
        '[' | ']' | '{' | '}' => "use round brackets".into(),
        '\\' if rest.starts_with("\\[") => {
            "write a letter by a plain name, as `phi` for `\\[Phi]`".into()
        }
        '@' => "write the formula alone, without `@(x)`".into(),
        _ if before.trim() == "lambda" => "write the formula alone, without `lambda x:`".into(),
        '√' => "write a root as in `sqrt(x)`".into(),
        '\\' | '$' => "write the formula without LaTeX, as in `sin(2*pi*x)/2`".into(),
        '#' => "a formula has no comments".into(),
        '/' if rest.starts_with("//") => {
            "write a whole quotient as `floor(a/b)`. A formula has no comments".into()
        }
        '_' if follows_digit => {
            "write the number without it: `1.0_8` is 1 in Fortran and 1.08 in Python".into()
        }
        'i' | 'j' if follows_digit && !rest[1..].starts_with(char::is_alphanumeric) => {
            "the field is real. Write the real part, as in `cos(x)`".into()
        }
        'i' if after_value && rest.starts_with("if ") => {
            "write a condition as `if(test, a, b)`".into()
        }
        '|' => "write an absolute value as in `abs(x)`".into(),
        _ if !after_value => format!("expected {VALUE}"),
        '=' => "compare with `==`, or define a name at the start as in `u = x - 1; u^2`".into(),
        ',' => "write decimals with a point".into(),
        '.' if !follows_digit => "write a function without its module, as in `sin(x)`".into(),
        ')' if closer.is_none() => "no `(` matches it".into(),
        ')' if closer == Some("]") => "a `[` is still open".into(),
        _ if found == '(' || found.is_alphanumeric() => {
            "an operator is missing; write a product as in `2*x`".into()
        }
        _ => closer.map_or(format!("expected {OPERATOR}"), |closer| {
            format!("expected {OPERATOR} or `{closer}`")
        }),
    };
    format!("unexpected `{}`: {remedy}", found.escape_debug())
}
