//! The components of the inputs that each component of a result is computed from.

mod graphs;

use serde::Deserialize;
use serde_json::{Value, json};
use vtl_analyzer::Assigned;
use vtl_engine::Purpose;
use vtl_model::Diagnostic;

use crate::config::{choice, de};
use crate::{Program, Result, Selection};

choice! {
    /// How the command prints a [`Lineage`].
    pub enum LineageFormat {
        /// A row for each source.
        #[default]
        Table = "table",
        /// [`Lineage::to_json`].
        Json = "json",
        /// [`Lineage::to_dot`].
        Dot = "dot",
        /// [`Lineage::to_mermaid`].
        Mermaid = "mermaid",
    }
}

/// The keys under `[lineage]` in `vtl.toml`.
#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct LineageOptions {
    /// Only the results of these names, if there are any.
    #[serde(deserialize_with = "de::list")]
    pub only: Vec<String>,
    /// How to print it.
    pub format: LineageFormat,
}

/// Where the components of some results come from.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Lineage {
    /// In written order.
    pub results: Vec<TracedResult>,
}

/// A result with the sources of each of its components.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct TracedResult {
    /// As the script spells it.
    pub name: String,
    /// A scalar has one component, of its own name.
    pub is_scalar: bool,
    /// In column order.
    pub components: Vec<TracedComponent>,
}

/// A component of a result.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct TracedComponent {
    /// Its name.
    pub name: String,
    /// What its value is computed from: pairs of an input and a component of that input.
    pub sources: Vec<(String, String)>,
}

impl Program {
    /// Traces the selected results. It reads no row, except those that lead to a `pivot`.
    pub async fn lineage(&self, selection: &Selection) -> Result<Lineage> {
        let selection = selection.clone();
        self.work(|program| trace(program, selection)).await
    }
}

async fn trace(mut program: Program, selection: Selection) -> Result<Lineage> {
    program.executable = program.executable.for_purpose(Purpose::Lineage)?;
    let selected = program.select(&selection)?;
    if let Err(error) = program.determine(&selected).await {
        let note = "the measures of a `pivot` come from the data, so lineage reads the rows that lead to one";
        return Err(Diagnostic::clone(error.diagnostic()).with_note(note).into());
    }
    let executable = &program.executable;
    let mut results = Vec::new();
    for (position, sources) in selected.iter().zip(executable.lineage(&selected).await?) {
        let result = &executable.results()[*position];
        let components = executable
            .structure_of(result)
            .into_iter()
            .flat_map(|structure| &structure.components);
        let components = components
            .zip(sources)
            .map(|(component, sources)| TracedComponent {
                name: component.name.clone(),
                sources: sources
                    .iter()
                    .map(|source| (source.dataset.to_owned(), source.name.to_owned()))
                    .collect(),
            });
        results.push(TracedResult {
            name: result.name.clone(),
            is_scalar: matches!(result.value, Assigned::Scalar(_)),
            components: components.collect(),
        });
    }
    Ok(Lineage { results })
}

impl Lineage {
    /// JSON with the lists `components` and `scalars`, and a line for each entry.
    pub fn to_json(&self) -> String {
        let mut components = Vec::new();
        let mut scalars = Vec::new();
        for result in &self.results {
            for TracedComponent { name, sources } in &result.components {
                let sources: Value = sources
                    .iter()
                    .map(|(dataset, name)| json!({"dataset": dataset, "name": name}))
                    .collect();
                if result.is_scalar {
                    scalars.push(format!("\n  {}", json!({"name": name, "sources": sources})));
                } else {
                    components.push(format!(
                        "\n  {}",
                        json!({"dataset": result.name, "name": name, "sources": sources})
                    ));
                }
            }
        }
        format!(
            "{{\"components\": [{}\n], \"scalars\": [{}\n]}}\n",
            components.join(","),
            scalars.join(",")
        )
    }

    /// A drawing for Graphviz.
    pub fn to_dot(&self) -> String {
        graphs::dot(&self.results)
    }

    /// A Mermaid flowchart, for a Markdown page.
    pub fn to_mermaid(&self) -> String {
        graphs::mermaid(&self.results)
    }
}
