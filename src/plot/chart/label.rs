//! A line of text with italics, subscripts and superscripts.

use super::fonts;
use crate::text::{escape_markup, rounded_to};

#[derive(Debug, Clone, Default, PartialEq)]
pub struct Label(Vec<Span>);

#[derive(Debug, Clone, Default, PartialEq)]
struct Span {
    text: String,
    italic: bool,
    /// How far the baseline drops, in units of the font size.
    drop: f64,
}

const SUBSCRIPT: f64 = 0.22;
const SUPERSCRIPT: f64 = -0.38;
const SCRIPT_SIZE: f64 = 0.74;

impl Label {
    /// Text taken literally, as anything from a user must be.
    pub fn plain(text: impl Into<String>) -> Self {
        Self(vec![Span {
            text: text.into(),
            ..Span::default()
        }])
    }

    /// Our own text, with `*italics*`, `_{subscripts}` and `^{superscripts}`.
    pub fn math(markup: &str) -> Self {
        let mut spans = Vec::new();
        let mut span = Span::default();
        for character in markup.chars() {
            let (italic, drop) = match character {
                '*' => (!span.italic, span.drop),
                '_' => (span.italic, SUBSCRIPT),
                '^' => (span.italic, SUPERSCRIPT),
                '}' => (span.italic, 0.0),
                '{' => continue,
                _ => {
                    span.text.push(character);
                    continue;
                }
            };
            let text = String::new();
            spans.push(std::mem::replace(&mut span, Span { text, italic, drop }));
        }
        spans.push(span);
        spans.retain(|span| !span.text.is_empty());
        Self(spans)
    }

    /// A number as Rust prints it, typeset: `-2.5e-7` becomes −2.5×10⁻⁷.
    pub fn number(printed: &str) -> Self {
        let printed = printed.replace('-', "−");
        Self::math(&match printed.split_once('e') {
            Some(("1", exponent)) => format!("10^{{{exponent}}}"),
            Some(("−1", exponent)) => format!("−10^{{{exponent}}}"),
            Some((digits, exponent)) => format!("{digits}×10^{{{exponent}}}"),
            None => printed,
        })
    }

    /// `symbol` = `value`, to six digits.
    pub fn equation(symbol: &str, value: f64) -> Self {
        Self::math(&format!("{symbol} = ")).then(Self::number(&rounded_to(value, 6)))
    }

    /// The labels that are not empty, with commas between them.
    pub fn list(labels: impl IntoIterator<Item = Self>) -> Self {
        labels
            .into_iter()
            .filter(|label| !label.is_empty())
            .reduce(|list, label| list.then(Self::plain(", ")).then(label))
            .unwrap_or_default()
    }

    pub fn then(mut self, next: Self) -> Self {
        self.0.extend(next.0);
        self
    }

    pub fn is_empty(&self) -> bool {
        self.length() == 0
    }

    /// Without typesetting, as in `H_C` or `10^−7`.
    pub fn text(&self) -> String {
        let (mut text, mut baseline) = (String::new(), 0.0);
        for span in self.0.iter().filter(|span| !span.text.is_empty()) {
            if span.drop != baseline && span.drop != 0.0 {
                text.push(if span.drop == SUBSCRIPT { '_' } else { '^' });
            }
            baseline = span.drop;
            text += &span.text;
        }
        text
    }

    /// In matplotlib's markup.
    pub(super) fn mathtext(&self) -> String {
        let (mut text, mut is_math) = (String::new(), false);
        for span in self.0.iter().filter(|span| !span.text.is_empty()) {
            if is_math != (span.italic || span.drop != 0.0) {
                is_math = !is_math;
                text.push('$');
            }
            let symbols = match span.italic {
                true => span.text.replace("H\u{303}", r"\tilde{H}"),
                false => format!(r"\mathrm{{{}}}", span.text),
            };
            text += &match span.drop {
                SUBSCRIPT => format!("_{{{symbols}}}"),
                SUPERSCRIPT => format!("^{{{symbols}}}"),
                _ if is_math => symbols,
                _ => span.text.replace('$', r"\$"),
            };
        }
        text + if is_math { "$" } else { "" }
    }

    /// In characters.
    pub(super) fn length(&self) -> usize {
        self.0.iter().map(|span| span.text.chars().count()).sum()
    }

    pub fn width(&self, size: f64) -> f64 {
        fonts::text_width(&self.spans(size), size)
    }

    /// The label, cut short with an ellipsis if it is wider than `room`.
    pub fn fitted(&self, size: f64, room: f64) -> Self {
        let mut kept = self.length();
        let mut label = self.clone();
        loop {
            let width = label.width(size);
            if width <= room || kept == 0 {
                return label;
            }
            kept = ((kept as f64 * room / width) as usize).min(kept - 1);
            label = self.first(kept).then(Self::plain("…"));
        }
    }

    fn first(&self, mut characters: usize) -> Self {
        let mut spans = self.0.clone();
        for span in &mut spans {
            span.text = span.text.chars().take(characters).collect();
            characters -= span.text.chars().count();
        }
        Self(spans)
    }

    /// The content of an SVG `text` element. It shifts with `dy`: Firefox lacks `baseline-shift`.
    pub(super) fn spans(&self, size: f64) -> String {
        let mut svg = String::new();
        let mut baseline = 0.0;
        for span in self.0.iter().filter(|span| !span.text.is_empty()) {
            svg += "<tspan";
            if span.italic {
                svg += r#" font-style="oblique""#;
            }
            if span.drop != 0.0 {
                svg += &format!(r#" font-size="{:.1}""#, SCRIPT_SIZE * size);
            }
            if span.drop != baseline {
                svg += &format!(r#" dy="{:.2}""#, (span.drop - baseline) * size);
                baseline = span.drop;
            }
            svg += &format!(">{}</tspan>", escape_markup(&span.text));
        }
        svg
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_our_own_text_is_markup() {
        assert_eq!(
            Label::plain("a_{b}*<").spans(10.0),
            "<tspan>a_{b}*&lt;</tspan>"
        );
        assert_eq!(
            Label::number("-2.5e-7").spans(10.0),
            r#"<tspan>−2.5×10</tspan><tspan font-size="7.4" dy="-3.80">−7</tspan>"#
        );
    }

    #[test]
    fn a_long_label_is_cut_to_its_room() {
        let long = Label::plain("wide ".repeat(100));
        assert!(long.width(12.0) > 2000.0);
        assert!((150.0..=200.0).contains(&long.fitted(12.0, 200.0).width(12.0)));
    }
}
