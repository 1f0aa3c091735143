//! The differences as a table, as HTML, as CSV, as JSON and in Arrow.

use std::fmt::Write;
use std::sync::Arc;

use arrow::array::{ArrayRef, RecordBatch, StringViewArray};
use arrow::datatypes::{Schema, SchemaRef};
use futures::stream::{self, BoxStream};
use futures::{StreamExt, TryStreamExt};
use vtl_csv::CsvWriter;
use vtl_model::time::PeriodStyle;
use vtl_model::{
    Component, Diagnostic, Role, ScalarType, Structure, Value, counted, escape_controls, grouped,
};
use vtl_report::escape_html;

use super::comparison::{Change, ChangedPoint, Comparison};
use super::values::{Difference, differences};
use super::{DatasetDiff, Diff, DiffCounts, Presence};
use crate::error::arrow_fault;
use crate::{Result, Scalar, Table, TextTable, json};

/// The points of one data set in a table, unless the options say.
const POINTS_SHOWN: usize = 20;
const AFTER_THE_KEY: [&str; 4] = ["component", "old", "new", "difference"];

type Cells = Vec<Option<String>>;

/// What a table says of one data set.
struct Section {
    lines: Vec<String>,
    header: Vec<String>,
    rows: Vec<Vec<String>>,
    last_line: Option<String>,
}

fn text(value: &Value, periods: PeriodStyle) -> Option<String> {
    (!value.is_null()).then(|| Scalar::of_result(value.clone(), periods).to_string())
}

fn difference([old, new]: &[Value; 2]) -> Option<String> {
    Difference::between(old, new).map(|difference| difference.to_string())
}

/// An identifier's name, with `_` added for as long as another column has it.
fn apart(identifier: &str, is_taken: impl Fn(&str) -> bool) -> String {
    let mut name = identifier.to_owned();
    while is_taken(&name) {
        name.push('_');
    }
    name
}

impl ChangedPoint<'_> {
    /// The cells after the key, for each of its components. A point without any still has one row.
    fn rows(&self, periods: PeriodStyle) -> Vec<Cells> {
        let row = |(component, values): &(&Component, [Value; 2])| {
            let [old, new] = values.each_ref().map(|value| text(value, periods));
            vec![Some(component.name.clone()), old, new, difference(values)]
        };
        match &self.cells[..] {
            [] => vec![vec![None; AFTER_THE_KEY.len()]],
            cells => cells.iter().map(row).collect(),
        }
    }

    fn to_json(&self, dataset: &str, key: &[Component], periods: PeriodStyle) -> String {
        let value = |value: &Value| vtl_io::value_json(value, periods);
        let side = |side: usize| {
            json::object(
                self.cells
                    .iter()
                    .map(|(own, values)| (&own.name, value(&values[side]))),
            )
        };
        let key = key
            .iter()
            .zip(&self.key)
            .map(|(own, id)| (&own.name, value(id)));
        let mut members = vec![
            ("dataset", json::text(dataset)),
            ("change", json::text(self.change.word())),
            ("key", json::object(key)),
        ];
        members.extend((self.change != Change::Added).then(|| ("old", side(0))));
        members.extend((self.change != Change::Removed).then(|| ("new", side(1))));
        if self.change == Change::Changed {
            let cells = self.cells.iter();
            let cells = cells.filter_map(|(own, values)| Some((&own.name, difference(values)?)));
            members.push(("difference", json::object(cells)));
        }
        json::object(members)
    }
}

impl DiffCounts {
    fn each(&self) -> [(&'static str, u64); 4] {
        [
            ("added", self.added),
            ("removed", self.removed),
            ("changed", self.changed),
            ("unchanged", self.unchanged),
        ]
    }

    fn json_members(&self) -> Vec<(&'static str, String)> {
        self.each()
            .map(|(word, count)| (word, count.to_string()))
            .to_vec()
    }
}

impl DatasetDiff {
    /// What has become of it, and each change of its structure.
    pub fn summary(&self) -> Vec<String> {
        let Self { name, counts, .. } = self;
        let alone = |word: &str| match self.compared {
            Some(_) => format!(
                "{name}: {word}, with {}",
                counted(counts.differing(), "point")
            ),
            None => format!("{name}: {word}"),
        };
        let heading = match self.presence {
            Presence::OnlyOld => alone("removed"),
            Presence::OnlyNew => alone("added"),
            _ if !self.differs() => format!(
                "{name}: no difference in {}",
                counted(counts.unchanged, "point")
            ),
            _ => {
                let each = counts
                    .each()
                    .map(|(word, count)| format!("{} {word}", grouped(count)));
                format!("{name}: {}", each.join(", "))
            }
        };
        let changes = self
            .structure
            .iter()
            .map(|change| format!("{name}: {change}"));
        std::iter::once(heading).chain(changes).collect()
    }

    fn section(&self, periods: PeriodStyle) -> Section {
        let mut section = Section {
            lines: self.summary(),
            header: vec!["change".to_owned()],
            rows: Vec::new(),
            last_line: None,
        };
        let Some(compared) = &self.compared else {
            return section;
        };
        let comparison = &compared.comparison;
        section
            .header
            .extend(comparison.key.iter().map(|own| own.name.clone()));
        section.header.extend(AFTER_THE_KEY.map(str::to_owned));
        let points = compared
            .kept
            .iter()
            .flat_map(|batch| comparison.points(batch));
        let mut shown = 0;
        for mut point in points.take(compared.limit.unwrap_or(POINTS_SHOWN)) {
            // The attributes of a whole point would crowd out the revisions.
            let is_changed = point.change == Change::Changed;
            point
                .cells
                .retain(|(own, _)| is_changed || own.role == Role::Measure);
            let mut start = vec![point.change.word().to_owned()];
            start.extend(
                point
                    .key
                    .iter()
                    .map(|own| text(own, periods).unwrap_or_default()),
            );
            for row in point.rows(periods) {
                let is_null = |at: usize| is_changed && (at == 1 || at == 2);
                let cells = row.into_iter().enumerate();
                let cells = cells.map(|(at, cell)| cell.or(is_null(at).then(|| "null".to_owned())));
                section.rows.push(
                    start
                        .iter()
                        .cloned()
                        .chain(cells.map(Option::unwrap_or_default))
                        .collect(),
                );
            }
            shown += 1;
        }
        let all = self.counts.differing();
        section.last_line = (shown < all).then(|| {
            format!(
                "… the first {} of {}",
                grouped(shown),
                counted(all, "point")
            )
        });
        section
    }

    /// The points that differ, the largest revisions first. The columns are `change`, the identifiers, and for each
    /// other component `NAME_old`, `NAME_new` and, if it is numeric, `NAME_difference`. Periods are text.
    ///
    /// If there are many, this reads the data again. A table on one side that has no structure gives no column.
    pub fn points(&self) -> Result<(SchemaRef, BoxStream<'static, Result<RecordBatch>>)> {
        let Some(compared) = self.compared.clone() else {
            return Ok((Arc::new(Schema::empty()), stream::empty().boxed()));
        };
        let (comparison, periods) = (
            compared.comparison.clone(),
            compared.session.config.period_style(),
        );
        let none = RecordBatch::new_empty(compared.schema.clone());
        let schema = exported(&comparison, &none, periods)?.schema;
        let threads = compared.session.threads.clone();
        let batches = compared
            .rows()
            .map(move |batch| Ok(exported(&comparison, &batch?, periods)?.batches.remove(0)));
        Ok((schema, threads.stream(batches.boxed())))
    }

    /// All of [`Self::points`], in memory.
    pub async fn table(&self) -> Result<Table> {
        let Some(compared) = &self.compared else {
            return Ok(Table::empty(Structure::default(), []));
        };
        let none = RecordBatch::new_empty(compared.schema.clone());
        let empty = exported(&compared.comparison, &none, PeriodStyle::Vtl)?;
        let batches = self.points()?.1.try_collect().await?;
        Ok(Table { batches, ..empty })
    }
}

/// A table of one batch.
fn exported(
    comparison: &Comparison,
    batch: &RecordBatch,
    periods: PeriodStyle,
) -> Result<Table, Diagnostic> {
    let changes = StringViewArray::from_iter_values(Comparison::changes(batch).map(Change::word));
    let mut columns: Vec<ArrayRef> = vec![Arc::new(changes)];
    let mut components = vec![Component::new("change", Role::Measure, ScalarType::String)];
    columns.extend_from_slice(&batch.columns()[..comparison.key.len()]);
    components.extend_from_slice(&comparison.key);
    for own in &comparison.components {
        let mut add = |ending: &str, data_type, column| {
            let name = format!("{}_{ending}", own.component.name);
            components.push(Component::new(name, Role::Measure, data_type));
            columns.push(column);
        };
        for (side, ending) in own.sides.into_iter().zip(["old", "new"]) {
            if let Some((at, data_type)) = side {
                add(ending, data_type, batch.column(at).clone());
            }
        }
        if let [Some((old, old_type)), Some((new, new_type))] = own.sides
            && old_type.is_numeric()
            && new_type.is_numeric()
        {
            let sides = [(batch.column(old), old_type), (batch.column(new), new_type)];
            let column = differences(sides).map_err(arrow_fault)?;
            add("difference", ScalarType::Number, column);
        }
    }
    for at in 1..=comparison.key.len() {
        let own = std::mem::take(&mut components[at].name);
        components[at].name = apart(&own, |name| components.iter().any(|own| own.name == name));
    }
    let types = columns.iter().map(|column| column.data_type());
    let mut table = Table::empty(Structure::new(components), types);
    table.batches = vec![table.batch_of(&columns, batch.num_rows(), periods)?];
    Ok(table)
}

impl Diff {
    fn sections(&self) -> impl Iterator<Item = Section> {
        let periods = self.session.config.period_style();
        self.datasets.iter().map(move |own| own.section(periods))
    }

    /// For each data set, its counts, the changes of its structure, and a table of its largest revisions.
    pub fn to_text(&self) -> String {
        let mut text = String::new();
        let mut follows_table = false;
        for section in self.sections() {
            let has_table = !section.rows.is_empty();
            if std::mem::replace(&mut follows_table, has_table) || (has_table && !text.is_empty()) {
                text.push('\n');
            }
            section
                .lines
                .iter()
                .for_each(|line| _ = writeln!(text, "{}", escape_controls(line)));
            if has_table {
                let mut table = TextTable::new(&section.header, section.rows);
                table.align_right(|column| column + 3 >= section.header.len());
                _ = writeln!(text, "{table}");
            }
            section
                .last_line
                .iter()
                .for_each(|line| _ = writeln!(text, "{line}"));
        }
        text
    }

    /// The same as [`Self::to_text`], to put into a page or a notebook. All its text is escaped.
    pub fn to_html(&self) -> String {
        let tagged = |tag: &str, texts: &[String]| {
            let each = texts
                .iter()
                .map(|text| format!("<{tag}>{}</{tag}>", escape_html(text)));
            each.collect::<String>()
        };
        let mut html = String::from("<div class=\"vtl-diff\">\n");
        for section in self.sections() {
            html += &tagged("p", &section.lines);
            if !section.rows.is_empty() {
                _ = writeln!(
                    html,
                    "<table><thead><tr>{}</tr></thead><tbody>",
                    tagged("th", &section.header)
                );
                section
                    .rows
                    .iter()
                    .for_each(|row| _ = writeln!(html, "<tr>{}</tr>", tagged("td", row)));
                html += "</tbody></table>";
            }
            _ = writeln!(html, "{}", tagged("p", section.last_line.as_slice()));
        }
        html + "</div>\n"
    }

    /// Makes pieces of text from a start, each batch of each data set, and an end.
    fn pieces(
        &self,
        [start, end]: [String; 2],
        mut encode: impl FnMut(&str, &Comparison, &RecordBatch) -> Result<String> + Send + 'static,
    ) -> BoxStream<'static, Result<String>> {
        let all = self
            .datasets
            .iter()
            .filter_map(|own| Some((own.name.clone(), own.compared.clone()?)));
        let batches = stream::iter(Vec::from_iter(all)).flat_map(|(name, compared)| {
            let comparison = compared.comparison.clone();
            compared
                .rows()
                .map_ok(move |batch| (name.clone(), comparison.clone(), batch))
        });
        let pieces = batches.map(move |item| {
            let (name, comparison, batch) = item?;
            encode(&name, &comparison, &batch)
        });
        let all = stream::iter([Ok(start)])
            .chain(pieces)
            .chain(stream::iter([Ok(end)]));
        self.session.threads.stream(all.boxed())
    }

    /// All points that differ as CSV, piece by piece, with a row for each of their components. The columns are
    /// `dataset` if folders are compared, `change`, the identifiers of all data sets, `component`, `old`, `new` and
    /// `difference`. If there are many points, this reads the data again.
    pub fn csv(&self) -> Result<BoxStream<'static, Result<String>>> {
        let mut identifiers: Vec<String> = Vec::new();
        let all = self.datasets.iter().filter_map(|own| own.compared.as_ref());
        for own in all.flat_map(|own| &own.comparison.key) {
            if !identifiers.contains(&own.name) {
                identifiers.push(own.name.clone());
            }
        }
        let leading = &["dataset", "change"][usize::from(!self.is_of_folders)..];
        let heading = |own: &String| {
            apart(own, |name| {
                leading.contains(&name)
                    || AFTER_THE_KEY.contains(&name)
                    || (name != own && identifiers.iter().any(|other| other == name))
            })
        };
        let names = leading.iter().map(|name| (*name).to_owned());
        let names = names
            .chain(identifiers.iter().map(heading))
            .chain(AFTER_THE_KEY.map(str::to_owned));
        let structure = Structure::new(
            names.map(|name| Component::new(name, Role::Measure, ScalarType::String)),
        );
        let (periods, is_of_folders) = (self.session.config.period_style(), self.is_of_folders);
        let writer = CsvWriter::new(
            Vec::new(),
            &structure,
            periods,
            self.session.config.spreadsheet,
        );
        let mut writer = writer.map_err(arrow_fault)?;
        let written = |writer: &mut CsvWriter<Vec<u8>>| {
            String::from_utf8_lossy(&std::mem::take(writer.get_mut())).into_owned()
        };
        let header = written(&mut writer);
        Ok(
            self.pieces([header, String::new()], move |name, comparison, batch| {
                let place = |name: &String| comparison.key.iter().position(|own| own.name == *name);
                let places: Vec<Option<usize>> = identifiers.iter().map(place).collect();
                let mut columns: Vec<Cells> = vec![Vec::new(); structure.components.len()];
                for point in comparison.points(batch) {
                    let mut start = Vec::from_iter(is_of_folders.then(|| Some(name.to_owned())));
                    start.push(Some(point.change.word().to_owned()));
                    start.extend(
                        places
                            .iter()
                            .map(|place| text(&point.key[(*place)?], periods)),
                    );
                    for row in point.rows(periods) {
                        let cells = start.iter().cloned().chain(row);
                        columns
                            .iter_mut()
                            .zip(cells)
                            .for_each(|(column, cell)| column.push(cell));
                    }
                }
                let columns = columns
                    .into_iter()
                    .map(|cells| ("", Arc::new(StringViewArray::from(cells)) as ArrayRef));
                let rows = RecordBatch::try_from_iter(columns).map_err(arrow_fault)?;
                writer.write(&rows).map_err(arrow_fault)?;
                Ok(written(&mut writer))
            }),
        )
    }

    /// One JSON object, piece by piece, with the counts, the `datasets`, and all `points` that differ. Numbers have all
    /// their digits. If there are many points, this reads the data again.
    pub fn json(&self) -> BoxStream<'static, Result<String>> {
        let dataset = |own: &DatasetDiff| {
            let status = match own.presence {
                Presence::OnlyOld => "removed",
                Presence::OnlyNew => "added",
                _ if own.differs() => "changed",
                _ => "unchanged",
            };
            let mut members = vec![
                ("name", json::text(&own.name)),
                ("status", json::text(status)),
            ];
            members.extend(own.counts.json_members());
            members.push(("structure", serde_json::json!(own.structure).to_string()));
            json::object(members)
        };
        let mut members = self.counts().json_members();
        members.push(("datasets", json::lines(self.datasets.iter().map(dataset))));
        members.push(("points", "[".to_owned()));
        let mut start = json::object(members);
        // The object stays open for the points.
        start.pop();
        let periods = self.session.config.period_style();
        let mut separator = "\n  ";
        self.pieces(
            [start, "\n]}\n".to_owned()],
            move |name, comparison, batch| {
                let mut piece = String::new();
                for point in comparison.points(batch) {
                    piece += std::mem::replace(&mut separator, ",\n  ");
                    piece += &point.to_json(name, &comparison.key, periods);
                }
                Ok(piece)
            },
        )
    }
}

impl std::fmt::Display for Diff {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(&self.to_text())
    }
}
