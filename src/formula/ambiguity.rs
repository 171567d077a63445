//! Formulas that have a reading, which may not be the one that was meant.

use super::fault::Fault;
use super::names::after_each;

peg::parser! {
    grammar typeset() for str {
        /// The offset of the first number such as 2.4×10³ that is divided by.
        pub rule divisor() -> usize = (!quotient() [_])* at:quotient() [_]* { at }

        rule quotient() -> usize
            = ['/' | '÷' | '∕' | '⁄'] _ ['-' | '−']? at:position!() ['0'..='9' | '.']+ _ power_of_ten() { at }

        // With `*` and `^` alone it is a program's text, and every language divides first.
        rule power_of_ten()
            = ['×' | '·' | '⋅' | '∗'] _ "10" _ (superscript() / "^" / "**")
            / "*" _ "10" _ superscript()

        rule superscript() = [c if "⁻⁰¹²³⁴⁵⁶⁷⁸⁹".contains(c)]
        rule _ = [c if c.is_whitespace()]*
    }
}

/// Refuses a/2.4×10³, which people read as a/2400 and programs as (a/2.4)×1000.
pub fn check_unambiguous(text: &str) -> Result<(), String> {
    let Ok(at) = typeset::divisor(text) else {
        return Ok(());
    };
    let cause = "the power of ten could be part of the divisor, or multiply the quotient. Put in brackets, or write the number as in 2.4e3".into();
    Err(Fault { at, cause }.display(text))
}

/// Whether `E` stands where a constant that was never set would, and not as the base of a power.
pub fn takes_e_for_a_factor(text: &str) -> bool {
    (after_each(text, "E").iter()).any(|after| !matches!(after, ["^", _] | ["*", "*"]))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_typeset_number_is_no_divisor_without_brackets() {
        for text in [
            "(phi/2.4×10³)²/2",
            "1 ÷ 3 · 10^-6",
            "u/-2*10⁻³",
            "1/5⋅10**2",
        ] {
            assert!(check_unambiguous(text).is_err(), "{text}");
        }
        for text in [
            "2.4×10³/phi",
            "phi/(2.4×10³)",
            "1/2*10^3",
            "1/2×100",
            "1/2×phi",
        ] {
            assert_eq!(check_unambiguous(text), Ok(()), "{text}");
        }
    }

    #[test]
    fn e_is_doubtful_unless_it_is_raised_or_defined() {
        let doubtful = ["E*phi^3", "E^phi + E ** 2", "E = 2; E*phi", "1E3*phi"];
        assert_eq!(
            doubtful.map(takes_e_for_a_factor),
            [true, false, false, false]
        );
    }
}
