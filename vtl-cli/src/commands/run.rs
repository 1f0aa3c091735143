//! `vtl run` and `vtl query`.

use std::io::IsTerminal;

use futures::TryStreamExt;
use futures::stream::BoxStream;
use vtl::{Computed, FileFormat, PrintFormat, Program, Script, Selection, counted};

use super::Context;
use crate::exit::{Stop, usage};
use crate::printer::{harmless_json, preview};

const ROWS_OF_A_RUN: usize = 20;
const ROWS_OF_A_QUERY: usize = 1000;

impl Context {
    pub(super) async fn run(&self) -> Result<(), Stop> {
        let output = &self.settings.output;
        if output.gate && output.out.is_some() {
            return self.gate().await;
        }
        let program = self.session.compile(self.scripts()).await?;
        if output.out.is_none() {
            if output.format != FileFormat::Parquet {
                // It is no error, since a project file may set the format and leave the folder to the command line.
                self.console.remark("--format is for --out; to print every row as CSV, use `vtl query --format csv`");
            }
            return self.show_results(&program).await;
        }
        self.remark_on_results(&program.write(&self.settings.selection, output).await?);
        Ok(())
    }

    pub(super) fn remark_on_results(&self, results: &[vtl::Written]) {
        for written in results {
            written
                .to_string()
                .lines()
                .for_each(|line| self.console.remark(line));
        }
    }

    /// Results come in the order of their dependencies. They are shown in written order, once all are computed.
    async fn show_results(&self, program: &Program) -> Result<(), Stop> {
        let mut results = program.run(&self.settings.selection).await?;
        let mut computed = std::collections::HashMap::new();
        while let Some(result) = results.next().await? {
            let name = result.name().to_owned();
            let shown = if result.is_scalar() {
                (format!("{name} = {}", result.into_scalar().await?), None)
            } else {
                let (table, points) = preview(result, ROWS_OF_A_RUN).await?;
                let mut heading = format!("{name}: {}", counted(points, "point"));
                if points > ROWS_OF_A_RUN as u64 {
                    heading += &format!(", the first {ROWS_OF_A_RUN} shown");
                }
                (heading, Some(table))
            };
            computed.insert(name, shown);
        }
        for (index, (heading, table)) in program
            .results()
            .filter_map(|result| computed.get(result.name))
            .enumerate()
        {
            self.print(if index > 0 { "\n" } else { "" })?;
            self.print_line(heading)?;
            table.iter().try_for_each(|table| self.print_table(table))?;
        }
        Ok(())
    }

    pub(super) async fn query(&self, text: String) -> Result<(), Stop> {
        let options = &self.settings.query;
        let is_binary = matches!(
            self.settings.command.format,
            PrintFormat::Parquet | PrintFormat::Arrow
        );
        if is_binary && std::io::stdout().is_terminal() {
            let error = usage("this format is not for a terminal");
            return Err(error
                .with_help("send it to a file with `>`, or to a program with `|`")
                .into());
        }
        let scripts = options
            .script
            .iter()
            .map(|path| crate::settings::script(path));
        let program = self
            .session
            .compile(scripts.chain([Script::query(text)]))
            .await?;
        let last = program
            .results()
            .next_back()
            .filter(|last| last.script == options.script.len());
        let last =
            last.ok_or_else(|| usage("the query has only definitions, and no result to print"))?;
        let mut results = program.run(&Selection::only([last.name])).await?;
        while let Some(result) = results.next().await? {
            self.print_result(result.ordered(&options.order_by, options.limit).await?)
                .await?;
        }
        Ok(())
    }

    async fn print_file(
        &self,
        mut pieces: BoxStream<'static, vtl::Result<Vec<u8>>>,
    ) -> Result<(), Stop> {
        while let Some(piece) = pieces.try_next().await? {
            self.print_bytes(&piece)?;
        }
        Ok(())
    }

    async fn print_result(&self, result: Computed) -> Result<(), Stop> {
        let format = self.settings.command.format;
        let mut pieces = match format {
            PrintFormat::Csv => result.into_csv().await?,
            PrintFormat::Json => result.into_json().await?,
            PrintFormat::Parquet => return self.print_file(result.into_parquet().await?).await,
            PrintFormat::Arrow => return self.print_file(result.into_arrow_ipc().await?).await,
            _ if result.is_scalar() => {
                return self.print_line(result.into_scalar().await?.to_string());
            }
            _ => {
                let most = self.settings.query.limit.unwrap_or(ROWS_OF_A_QUERY);
                let (table, points) = preview(result, most).await?;
                self.print_table(&table)?;
                if points > most as u64 {
                    let all = counted(points, "point");
                    self.print_line(format!(
                        "… the first {ROWS_OF_A_QUERY} of {all}; `--format csv` prints all"
                    ))?;
                }
                return Ok(());
            }
        };
        while let Some(piece) = pieces.try_next().await? {
            match format {
                PrintFormat::Csv => self.print_csv(&piece)?,
                _ => self.print(&harmless_json(&piece))?,
            }
        }
        Ok(())
    }
}
