//! Results on standard output.

use std::io::{self, BufWriter, IsTerminal, Stdout, Write};

use arrow::array::RecordBatch;
use comfy_table::{CellAlignment, Table};
use futures::TryStreamExt;
use vtl_datafusion::Computed;
use vtl_io::{CsvWriter, cell_texts};
use vtl_model::time::PeriodStyle;
use vtl_model::{Diagnostic, ScalarType, Structure, Value, codes};

use crate::messages::{Console, Exit, Outcome, harmless, steers_a_terminal};

/// A longer cell is cut in a table.
const WIDEST_CELL: usize = 80;

/// Standard output. Once its reader has gone, as `head` does, the command ends quietly.
pub struct Printer<'a> {
    console: &'a Console,
    out: BufWriter<Stdout>,
    pub periods: PeriodStyle,
}

/// A table with a rule under its header and no frame.
pub fn table<S: AsRef<str>>(header: impl IntoIterator<Item = S>, rows: impl IntoIterator<Item = Vec<String>>) -> Table {
    let cell = |text: &str| match harmless(text) {
        text if text.chars().nth(WIDEST_CELL).is_some() => text.chars().take(WIDEST_CELL - 1).chain(['…']).collect(),
        text => text.into_owned(),
    };
    let mut table = Table::new();
    table
        .load_preset("     ──            ")
        .set_header(header.into_iter().map(|name| cell(name.as_ref())).collect::<Vec<_>>());
    table.add_rows(rows.into_iter().map(|row| row.iter().map(|text| cell(text)).collect::<Vec<_>>()));
    table.column_iter_mut().for_each(|column| _ = column.set_padding((0, 1)));
    table
}

pub fn structure_table(structure: &Structure) -> Table {
    let row = |component: &vtl_model::Component| {
        vec![component.name.clone(), component.role.to_string(), component.data_type.to_string()]
    };
    table(["component", "role", "type"], structure.components.iter().map(row))
}

pub fn counted(count: u64, noun: &str) -> String {
    format!("{} {noun}{}", indicatif::HumanCount(count), if count == 1 { "" } else { "s" })
}

impl<'a> Printer<'a> {
    pub fn new(console: &'a Console, periods: PeriodStyle) -> Self {
        Self { console, out: BufWriter::with_capacity(1 << 16, io::stdout()), periods }
    }

    fn outcome<T>(console: &Console, written: io::Result<T>) -> Outcome<T> {
        written.map_err(|cause| match cause.kind() {
            io::ErrorKind::BrokenPipe => Exit::Done,
            _ => console
                .fail(Diagnostic::new(codes::OUTPUT_UNWRITABLE, format!("cannot write to standard output: {cause}"))),
        })
    }

    pub fn text(&mut self, text: &str) -> Outcome {
        // A pager may block this write. If it held the progress line meanwhile, Ctrl-C would go unheard.
        self.console.progress.clear();
        let written = self.out.write_all(text.as_bytes()).and_then(|()| self.out.flush());
        Self::outcome(self.console, written)
    }

    pub fn line(&mut self, line: impl AsRef<str>) -> Outcome {
        self.text(&format!("{}\n", harmless(line.as_ref())))
    }

    pub fn table(&mut self, table: &Table) -> Outcome {
        self.text(&format!("{}\n", table.trim_fmt()))
    }

    pub fn value(&self, value: &Value) -> String {
        if let Value::Period(period) = value { period.format(self.periods) } else { value.to_string() }
    }

    /// The cells of a batch, row by row.
    fn cells(&self, structure: &Structure, batch: &RecordBatch) -> Outcome<Vec<Vec<Option<String>>>> {
        let mut rows = vec![Vec::with_capacity(batch.num_columns()); batch.num_rows()];
        for (column, component) in batch.columns().iter().zip(&structure.components) {
            let texts =
                cell_texts(column, component.data_type, self.periods).map_err(|error| self.console.fail(error))?;
            rows.iter_mut().zip(texts).for_each(|(row, text)| row.push(text));
        }
        Ok(rows)
    }

    /// Computes all rows, and returns a table of the first `most` with the count of all.
    pub async fn preview(&self, computed: Computed, most: usize) -> Outcome<(Table, u64)> {
        let (structure, mut shown) = (computed.structure().clone(), Vec::new());
        let (head, count) = computed.head(most).await.map_err(|error| self.console.fail(error))?;
        for batch in &head {
            shown.extend(self.cells(&structure, batch)?);
        }
        let shown = shown.into_iter().map(|row| row.into_iter().map(Option::unwrap_or_default).collect());
        let mut table = table(structure.components.iter().map(|component| &component.name), shown);
        for (column, _) in
            table.column_iter_mut().zip(&structure.components).filter(|(_, component)| component.data_type.is_numeric())
        {
            column.set_cell_alignment(CellAlignment::Right);
        }
        Ok((table, count))
    }

    pub async fn csv(&mut self, computed: Computed, spreadsheet: bool) -> Outcome {
        let (console, (structure, mut rows)) = (self.console, computed.into_rows());
        // A run that fails prints nothing, not even the header.
        let mut next = rows.batches.try_next().await.map_err(|error| console.fail(error))?;
        console.progress.clear();
        let out = Guarded { is_terminal: self.out.get_ref().is_terminal(), out: &mut self.out };
        let mut writer = Self::outcome(console, CsvWriter::new(out, &structure, self.periods, spreadsheet))?;
        while let Some(batch) = next {
            Self::outcome(console, writer.write(&batch))?;
            next = rows.batches.try_next().await.map_err(|error| console.fail(error))?;
        }
        Self::outcome(console, writer.finish()).map(drop)
    }

    /// An array with an object for each point. Numbers have all their digits.
    pub async fn json(&mut self, computed: Computed) -> Outcome {
        let (structure, mut rows) = computed.into_rows();
        let quoted = |text: &str| harmless_json(&serde_json::Value::from(text).to_string());
        let names: Vec<String> = structure.components.iter().map(|component| quoted(&component.name)).collect();
        let mut separator = "[\n";
        while let Some(batch) = rows.batches.try_next().await.map_err(|error| self.console.fail(error))? {
            let mut text = String::new();
            for row in self.cells(&structure, &batch)? {
                let member = |((cell, name), component): ((Option<String>, &String), &vtl_model::Component)| match cell
                {
                    None => format!("{name}: null"),
                    Some(text) if component.data_type.is_numeric() || component.data_type == ScalarType::Boolean => {
                        format!("{name}: {text}")
                    }
                    Some(text) => format!("{name}: {}", quoted(&text)),
                };
                let members: Vec<String> = row.into_iter().zip(&names).zip(&structure.components).map(member).collect();
                text += &format!("{}  {{{}}}", std::mem::replace(&mut separator, ",\n"), members.join(", "));
            }
            self.text(&text)?;
        }
        self.text(if separator == ",\n" { "\n]\n" } else { "[]\n" })
    }
}

/// JSON without the control characters that it may hold unescaped.
pub fn harmless_json(json: &str) -> String {
    json.chars()
        .map(|c| if steers_a_terminal(c) && c != '\n' { format!("\\u{:04x}", u32::from(c)) } else { c.to_string() })
        .collect()
}

/// Passes CSV on as it is, except to a terminal.
struct Guarded<W> {
    out: W,
    is_terminal: bool,
}

impl<W: Write> Write for Guarded<W> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        if !self.is_terminal {
            return self.out.write(bytes);
        }
        let lines: Vec<String> =
            String::from_utf8_lossy(bytes).split('\n').map(|line| harmless(line).into_owned()).collect();
        self.out.write_all(lines.join("\n").as_bytes()).map(|()| bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        self.out.flush()
    }
}
