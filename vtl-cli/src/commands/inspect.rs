//! The commands that tell of scripts and files: `check`, `explain`, `lineage` and `describe`.

use vtl::{Lineage, LineageFormat, Selection, TextTable};

use super::Context;
use crate::arguments::DescribeFormat;
use crate::exit::Stop;
use crate::printer::{harmless_json, structure_table};

impl Context {
    pub(super) async fn check(&self) -> Result<(), Stop> {
        if self.settings.command.syntax_only {
            return Ok(self.session.check_syntax(self.scripts()).await?);
        }
        for (index, result) in self
            .session
            .compile(self.scripts())
            .await?
            .results()
            .enumerate()
        {
            let heading = format!(
                "{} {}",
                result.name,
                if result.is_persistent { "<-" } else { ":=" }
            );
            self.print(if index > 0 { "\n" } else { "" })?;
            let Some(structure) = result.structure else {
                self.print_line(format!(
                    "{heading} undetermined: it depends on a `pivot`, whose measures come from the data"
                ))?;
                continue;
            };
            if result.is_scalar {
                self.print_line(format!(
                    "{heading} a scalar of type {}",
                    structure.components[0].data_type
                ))?;
            } else {
                self.print_line(format!("{heading} a data set"))?;
                self.print_table(&structure_table(structure))?;
            }
        }
        Ok(())
    }

    pub(super) async fn explain(&self) -> Result<(), Stop> {
        let program = self.session.compile(self.scripts()).await?;
        let explanation = program
            .explain(&self.settings.selection, &self.settings.explain)
            .await?;
        explanation
            .lines()
            .iter()
            .try_for_each(|line| self.print_line(line))
    }

    pub(super) async fn lineage(&self) -> Result<(), Stop> {
        let program = self.session.compile(self.scripts()).await?;
        let lineage = program
            .lineage(&Selection {
                all: true,
                only: self.settings.lineage.only.clone(),
            })
            .await?;
        match self.settings.lineage.format {
            LineageFormat::Json => self.print(&harmless_json(&lineage.to_json())),
            LineageFormat::Dot => self.print(&lineage.to_dot()),
            LineageFormat::Mermaid => self.print(&lineage.to_mermaid()),
            _ => self.print_table(&TextTable::new(
                ["result", "component", "input", "source"],
                lineage_rows(&lineage),
            )),
        }
    }

    pub(super) async fn describe(&self, path: &str, format: DescribeFormat) -> Result<(), Stop> {
        let description = self.session.describe(path).await?;
        if format == DescribeFormat::Json {
            if description.is_draft {
                self.console
                    .remark("this is a draft: check its identifiers before you use it");
            }
            return self.print(&harmless_json(&description.to_json()));
        }
        for (label, value) in &description.facts {
            self.print_line(format!("{label}: {value}"))?;
        }
        let hint = if description.is_draft {
            "; `--format json` prints it for editing"
        } else {
            ""
        };
        self.print(&format!("structure: {}{hint}\n\n", description.origin))?;
        self.print_table(&structure_table(&description.structure))
    }
}

/// A row for each source, so that `grep` finds whole facts.
fn lineage_rows(lineage: &Lineage) -> Vec<Vec<String>> {
    let mut rows = Vec::new();
    for result in &lineage.results {
        for component in &result.components {
            let name = if result.is_scalar {
                ""
            } else {
                &component.name
            };
            let row = |input: &str, source: &str| {
                [&result.name, name, input, source]
                    .map(str::to_owned)
                    .to_vec()
            };
            if component.sources.is_empty() {
                rows.push(row("", ""));
            }
            rows.extend(
                component
                    .sources
                    .iter()
                    .map(|(input, source)| row(input, source)),
            );
        }
    }
    rows
}
