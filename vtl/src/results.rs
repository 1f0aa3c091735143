//! Running a program, and the forms in which its results can be read.

mod arranged;

use std::fmt;
use std::sync::Arc;

use arrow::array::RecordBatch;
use arrow::datatypes::SchemaRef;
use futures::stream::{self, BoxStream};
use futures::{StreamExt, TryStreamExt};
use vtl_csv::CsvWriter;
use vtl_engine::{Execution, PendingResult};
use vtl_model::time::PeriodStyle;
use vtl_model::{Diagnostic, ScalarType, Structure, codes};

use crate::table::cells;
use crate::threads::DroppedOnThreads;
use crate::{Error, Program, Result, Scalar, Selection, Table};
pub use arranged::QueryOptions;

impl Program {
    /// Starts to compute the selected results, so that what they share is computed once. If the selection gives none,
    /// it is the last result.
    pub async fn run(&self, selection: &Selection) -> Result<Results> {
        let selection = selection.clone();
        self.work(|mut program| async move {
            let selected = program.select_or_last(&selection)?;
            program.determine(&selected).await?;
            program
                .executable
                .check_confidentiality(&selected, &vtl_csv::OUTPUT)
                .await?;
            let execution = program.executable.execute(&selected).await?;
            Ok(Results::new(program, execution))
        })
        .await
    }
}

/// The results of one run. Dropping it frees what they share.
pub struct Results {
    program: Program,
    pending: BoxStream<'static, Result<Computed>>,
}

impl Results {
    fn new(program: Program, execution: Execution) -> Self {
        let next = |(mut execution, program): (Execution, Program)| async move {
            let Some(pending) = execution.next().await? else {
                return Ok(None);
            };
            let computed = Computed {
                name: pending.name().to_owned(),
                structure: pending.structure().clone(),
                is_scalar: pending.is_scalar(),
                pending: program.session.threads.keep(pending),
                program: program.clone(),
            };
            Ok(Some((computed, (execution, program))))
        };
        let pending = program
            .session
            .threads
            .stream(stream::try_unfold((execution, program.clone()), next).boxed());
        Self { program, pending }
    }

    /// The next result, in the order of their dependencies. Call it until it gives `None`, since warnings about the
    /// inputs as a whole are given then.
    pub async fn next(&mut self) -> Result<Option<Computed>> {
        let next = self
            .pending
            .try_next()
            .await
            .map_err(|error| self.program.fail(error))?;
        if next.is_none() {
            self.program.warn_at_end();
        }
        Ok(next)
    }
}

/// One result of a run. Its rows are computed as they are read, and are known to be sound only at their end: a
/// repeated key in an input, for one, may show only then.
pub struct Computed {
    name: String,
    structure: Arc<Structure>,
    is_scalar: bool,
    pending: DroppedOnThreads<PendingResult>,
    program: Program,
}

/// The first rows of a result, as text.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Preview {
    /// A cell for each component; `None` is null.
    pub rows: Vec<Vec<Option<String>>>,
    /// How many points the whole result has.
    pub points: u64,
}

impl Computed {
    /// Its name, as the script spells it.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// Its components. A scalar has one.
    pub fn structure(&self) -> &Structure {
        &self.structure
    }

    /// Whether it is a scalar, which is one row of one column.
    pub fn is_scalar(&self) -> bool {
        self.is_scalar
    }

    /// The value of a scalar.
    pub async fn into_scalar(self) -> Result<Scalar> {
        if !self.is_scalar {
            return Err(Diagnostic::new(
                codes::USAGE,
                format!("{} is a data set, not a scalar", self.name),
            )
            .into());
        }
        let periods = self.periods();
        self.read(
            move |pending| async move { Ok(Scalar::of_result(pending.value().await?, periods)) },
        )
        .await
    }

    /// Its rows in Arrow, with a column for each component. Periods and intervals are text.
    pub async fn into_arrow(self) -> Result<(SchemaRef, BoxStream<'static, Result<RecordBatch>>)> {
        let program = self.program.clone();
        let (schema, batches) = self
            .read(|pending| async move { Ok(pending.into_arrow()?) })
            .await?;
        Ok((
            schema,
            hand_over(
                program,
                batches
                    .map_err(|error| vtl_engine::Error::from(error).into())
                    .boxed(),
            ),
        ))
    }

    /// Computes all rows, and keeps them in memory.
    pub async fn into_table(self) -> Result<Table> {
        let periods = self.periods();
        let threads = self.program.executable.options().threads;
        let structure = Structure::clone(&self.structure);
        self.read(move |pending| Table::collect(structure, pending.read(true), periods, threads))
            .await
    }

    /// Computes all rows, and gives the first `most` of them.
    pub async fn preview(self, most: usize) -> Result<Preview> {
        let periods = self.periods();
        self.read(move |pending| async move {
            let structure = pending.structure().clone();
            let (batches, points) = pending.head(most).await?;
            let mut rows = Vec::new();
            for batch in &batches {
                rows.extend(cells(
                    &structure,
                    batch.columns(),
                    batch.num_rows(),
                    periods,
                )?);
            }
            Ok(Preview { rows, points })
        })
        .await
    }

    /// Its rows as CSV, piece by piece. All are computed before the first piece, so a failed run gives none.
    pub async fn into_csv(self) -> Result<BoxStream<'static, Result<String>>> {
        let periods = self.periods();
        let spreadsheet = self.program.session.config.spreadsheet;
        let fault = |cause: &dyn fmt::Display| {
            Diagnostic::new(codes::ENGINE_FAULT, format!("cannot make CSV: {cause}"))
        };
        let mut writer = CsvWriter::new(Vec::new(), &self.structure, periods, spreadsheet)
            .map_err(|cause| fault(&cause))?;
        self.into_text(move |batch| {
            if let Some(batch) = batch {
                writer.write(batch).map_err(|cause| fault(&cause))?;
            }
            String::from_utf8(std::mem::take(writer.get_mut())).map_err(|cause| fault(&cause))
        })
        .await
    }

    /// As [`Self::into_csv`], but a JSON array with an object for each point, or a scalar's value alone. Numbers have
    /// all their digits.
    pub async fn into_json(self) -> Result<BoxStream<'static, Result<String>>> {
        let periods = self.periods();
        if self.is_scalar {
            let text = vtl_io::value_json(&self.into_scalar().await?.value, periods) + "\n";
            return Ok(stream::iter([Ok(text)]).boxed());
        }
        let structure = self.structure.clone();
        let mut is_first = true;
        self.into_text(move |batch| {
            let Some(batch) = batch else {
                return Ok(if is_first { "[]\n" } else { "\n]\n" }.to_owned());
            };
            let mut text = String::new();
            for row in cells(&structure, batch.columns(), batch.num_rows(), periods)? {
                text += if std::mem::take(&mut is_first) {
                    "[\n  "
                } else {
                    ",\n  "
                };
                text += &json_object(&structure, row);
            }
            Ok(text)
        })
        .await
    }

    /// `encode` is called with each batch, and then once with `None`.
    async fn into_text(
        self,
        mut encode: impl FnMut(Option<&RecordBatch>) -> Result<String, Diagnostic> + Send + 'static,
    ) -> Result<BoxStream<'static, Result<String>>> {
        let program = self.program.clone();
        let rows = self
            .read(|pending| async move { Ok(pending.buffered().into_rows()) })
            .await?;
        let batches = rows.batches.map_ok(Some).chain(stream::iter([Ok(None)]));
        Ok(hand_over(
            program,
            batches
                .map(move |batch| Ok(encode(batch?.as_ref())?))
                .boxed(),
        ))
    }

    fn periods(&self) -> PeriodStyle {
        self.program.session.config.period_style()
    }

    async fn read<T, F>(self, read: impl FnOnce(PendingResult) -> F + Send + 'static) -> Result<T>
    where
        T: Send + 'static,
        F: Future<Output = Result<T>> + Send,
    {
        let Self {
            pending, program, ..
        } = self;
        let outcome = program
            .session
            .threads
            .run(async move { read(pending.into_inner()?).await })
            .await;
        outcome.map_err(|error| program.fail(error))
    }
}

/// Makes a stream ready for the caller.
fn hand_over<T: Send + 'static>(
    program: Program,
    items: BoxStream<'static, Result<T>>,
) -> BoxStream<'static, Result<T>> {
    program
        .session
        .threads
        .stream(items)
        .map_err(move |error: Error| program.fail(error))
        .boxed()
}

fn json_object(structure: &Structure, row: Vec<Option<String>>) -> String {
    let mut members = Vec::new();
    for (component, cell) in structure.components.iter().zip(row) {
        let value = match cell {
            None => "null".to_owned(),
            Some(text)
                if component.data_type.is_numeric()
                    || component.data_type == ScalarType::Boolean =>
            {
                text
            }
            Some(text) => crate::json::text(&text),
        };
        members.push((&component.name, value));
    }
    crate::json::object(members)
}

impl fmt::Debug for Results {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Results").finish_non_exhaustive()
    }
}

impl fmt::Debug for Computed {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Computed")
            .field("name", &self.name)
            .finish_non_exhaustive()
    }
}
