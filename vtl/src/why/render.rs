//! A derivation as text, as JSON and as HTML.

use std::collections::HashSet;
use std::fmt::Write;

use vtl_model::{Value, counted, escape_controls, names};
use vtl_report::escape_html;

use super::{DataPoint, Derivation, Step, StepKind};
use crate::Scalar;
use crate::json;

fn pairs(cells: &[(String, Scalar)]) -> String {
    let pair = |(name, value): &(String, Scalar)| format!("{name} = {}", literal(value));
    Vec::from_iter(cells.iter().map(pair)).join(", ")
}

/// A String is in quotes, so that it cannot be taken for a null or a number.
fn literal(value: &Scalar) -> String {
    match &value.value {
        Value::String(text) => format!("{text:?}"),
        _ => value.to_string(),
    }
}

impl DataPoint {
    fn json_members(&self) -> Vec<(&'static str, String)> {
        let object = |cells: &[(String, Scalar)]| {
            json::object(cells.iter().map(|(name, value)| (name, value.to_json())))
        };
        vec![
            ("dataset", json::text(&self.dataset)),
            ("key", object(&self.key)),
            ("values", object(&self.values)),
        ]
    }
}

impl Step {
    fn heading(&self) -> String {
        let DataPoint {
            dataset,
            key,
            values,
        } = &self.point;
        let mut heading = match &values[..] {
            [(name, value)] if key.is_empty() && name == dataset => {
                format!("{dataset} = {}", literal(value))
            }
            _ => {
                let key = (!key.is_empty()).then(|| format!("[{}]", pairs(key)));
                let values = (!values.is_empty()).then(|| pairs(values));
                Vec::from_iter([Some(dataset.clone()), key, values].into_iter().flatten()).join(" ")
            }
        };
        match self.kind {
            StepKind::More(more) => {
                heading = format!("… {} of {dataset}", counted(more, "more point"))
            }
            StepKind::Repeated => heading += " (see above)",
            StepKind::Missing if self.is_key_computed => {
                heading += " has no point that gives the key above"
            }
            StepKind::Missing if self.statement.is_none() => {
                heading += " is missing from the input"
            }
            StepKind::Missing => heading += " is missing",
            StepKind::Point => {}
        }
        heading
    }

    fn to_json(&self) -> String {
        let kind = match self.kind {
            StepKind::Point => "point",
            StepKind::Repeated => "repeated",
            StepKind::Missing => "missing",
            StepKind::More(_) => "more",
        };
        let mut members = vec![
            ("depth", self.depth.to_string()),
            ("kind", json::text(kind)),
        ];
        members.extend(self.point.json_members());
        if let StepKind::More(more) = self.kind {
            members.push(("more", more.to_string()));
        }
        members.extend(
            self.is_key_computed
                .then(|| ("key_is_computed", true.to_string())),
        );
        if let Some(statement) = &self.statement {
            members.push(("statement", json::text(&statement.text)));
            members.push(("file", json::text(&statement.file)));
            members.push(("line", statement.line.to_string()));
        }
        members.push(("notes", serde_json::json!(self.notes).to_string()));
        json::object(members)
    }
}

impl Derivation {
    /// Each step's heading, and the lines under that. A statement is given where it first comes up.
    fn lines(&self) -> impl Iterator<Item = (&Step, String, Vec<String>)> {
        let mut given = HashSet::new();
        self.steps.iter().map(move |step| {
            let statement = step
                .statement
                .as_ref()
                .filter(|_| given.insert(&step.point.dataset));
            let statement =
                statement.map(|own| format!("{}, line {}: {}", own.file, own.line, own.text));
            let details = statement.into_iter().chain(step.notes.iter().cloned());
            (step, step.heading(), details.collect())
        })
    }

    /// How many points of each input the point rests on.
    fn summary(&self) -> Option<String> {
        let bound = if self.is_lower_bound { "at least " } else { "" };
        let inputs = self.inputs.iter();
        let inputs = inputs.map(|(name, count)| format!("{} of {name}", counted(*count, "point")));
        let is_worth_saying = self.exists && !self.inputs.is_empty();
        is_worth_saying.then(|| format!("Computed from {bound}{}.", names::list(inputs)))
    }

    /// The tree, drawn for a terminal. Control characters are spelt out.
    pub fn to_text(&self) -> String {
        // Whether a later step has the same parent.
        let mut has_sibling = vec![false; self.steps.len()];
        let mut open: Vec<bool> = Vec::new();
        for (position, step) in self.steps.iter().enumerate().rev() {
            open.resize(step.depth + 1, false);
            has_sibling[position] = std::mem::replace(&mut open[step.depth], true);
        }
        let mut text = String::new();
        let mut rails: Vec<&str> = Vec::new();
        for (position, (step, heading, details)) in self.lines().enumerate() {
            let (branch, rail) = match (step.depth, has_sibling[position]) {
                (0, _) => ("", ""),
                (_, true) => ("├─ ", "│  "),
                (_, false) => ("└─ ", "   "),
            };
            rails.truncate(step.depth);
            _ = writeln!(
                text,
                "{}{branch}{}",
                rails.concat(),
                escape_controls(&heading)
            );
            rails.push(rail);
            let is_parent = self
                .steps
                .get(position + 1)
                .is_some_and(|next| next.depth > step.depth);
            let stem = if is_parent { "│ " } else { "  " };
            for line in details {
                _ = writeln!(text, "{}{stem}{}", rails.concat(), escape_controls(&line));
            }
        }
        if let Some(summary) = self.summary() {
            _ = writeln!(text, "\n{}", escape_controls(&summary));
        }
        text
    }

    /// JSON with the point, its `sources`, the number of `more` sources, and the `steps` of the tree. Numbers have all
    /// their digits.
    pub fn to_json(&self) -> String {
        let point = self.steps.first().map(|step| step.point.json_members());
        let mut members = point.unwrap_or_default();
        let sources = self
            .sources
            .iter()
            .map(|own| json::object(own.json_members()));
        members.extend([
            ("exists", self.exists.to_string()),
            ("sources", json::lines(sources)),
            ("more", self.more.to_string()),
            ("more_is_lower_bound", self.is_lower_bound.to_string()),
            ("steps", json::lines(self.steps.iter().map(Step::to_json))),
        ]);
        json::object(members) + "\n"
    }

    /// The tree as nested lists, to put into a page or a notebook. All its text is escaped.
    pub fn to_html(&self) -> String {
        const END: &str = "</li></ul>";
        let mut html = String::from("<div class=\"vtl-why\">");
        let mut open = 0;
        for (step, heading, details) in self.lines() {
            html += &match step.depth < open {
                true => END.repeat(open - step.depth - 1) + "</li>",
                false => "<ul>".to_owned(),
            };
            open = step.depth + 1;
            _ = write!(html, "\n<li>{}", escape_html(&heading));
            for line in details {
                _ = write!(
                    html,
                    "<br><small><code>{}</code></small>",
                    escape_html(&line)
                );
            }
        }
        html += &END.repeat(open);
        if let Some(summary) = self.summary() {
            _ = write!(html, "\n<p>{}</p>", escape_html(&summary));
        }
        html + "</div>\n"
    }
}

impl std::fmt::Display for Derivation {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(&self.to_text())
    }
}
