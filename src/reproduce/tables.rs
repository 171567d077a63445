//! The results as tables, in Markdown and in HTML.

use super::cases::{Case, HUBBLES, Outcome, POWERS, PerCase, largest};
use super::checks::magnitude;
use super::claims::Claim;
use crate::model::Form;
use crate::plot::naming::form_name;
use crate::text::{escape_markup, rounded};

pub struct Table {
    header: Vec<&'static str>,
    rows: Vec<Vec<String>>,
}

impl Table {
    pub fn of_claims(claims: &[Claim]) -> Self {
        let row = |claim: &Claim| {
            vec![
                claim.source.to_owned(),
                claim.statement.to_owned(),
                claim.finding.measured.clone(),
                claim.finding.verdict.to_string(),
            ]
        };
        Self {
            header: vec!["where", "claim", "measured", "verdict"],
            rows: claims.iter().map(row).collect(),
        }
    }

    /// A row for each form and H.
    pub fn of_outcomes(outcomes: &PerCase<Outcome>) -> Self {
        let row = |form, hubble| {
            let runs = POWERS.map(|p| outcomes.of(Case::new(form, hubble, p)));
            let onsets: Vec<_> = (POWERS.iter().zip(runs))
                .filter_map(|(p, run)| Some(format!("p = {p}: {}", rounded(run.onset?))))
                .collect();
            let mut row = vec![form_name(form).to_owned(), rounded(hubble)];
            row.extend(runs.map(|run| magnitude(run.hamiltonian_error)));
            row.push(magnitude(largest(runs.map(|run| run.energy_error))));
            row.push(match onsets.len() {
                0 => "none".to_owned(),
                _ => onsets.join("; "),
            });
            row
        };
        let powers = ["p = 2", "p = 3", "p = 4", "p = 5", "p = 6"];
        Self {
            header: [&["form", "H"][..], &powers, &["energy error", "onsets"]].concat(),
            rows: (HUBBLES.into_iter())
                .flat_map(|hubble| Form::ALL.map(|form| row(form, hubble)))
                .collect(),
        }
    }

    pub fn markdown(&self) -> String {
        let line = |cells: String| format!("| {cells} |\n");
        let mut text = line(self.header.join(" | "));
        text += &format!("{}|\n", "|---".repeat(self.header.len()));
        for row in &self.rows {
            text += &line(row.join(" | ")).replace("| differs |", "| **differs** |");
        }
        text
    }

    pub fn html(&self) -> String {
        let mut html = String::from("<table>\n<tr>");
        for name in &self.header {
            html += &format!("<th>{}</th>", escape_markup(name));
        }
        html += "</tr>\n";
        for row in &self.rows {
            html += "<tr>";
            for (name, cell) in self.header.iter().zip(row) {
                let cell = escape_markup(cell);
                html += &match *name {
                    "verdict" => format!(r#"<td class="{cell}">{cell}</td>"#),
                    _ => format!("<td>{cell}</td>"),
                };
            }
            html += "</tr>\n";
        }
        html + "</table>"
    }
}
