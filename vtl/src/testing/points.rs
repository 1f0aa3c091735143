//! Compares results with the files of their expected points, as `vtl diff` compares two vintages.

use std::path::Path;
use std::sync::Arc;

use futures::TryStreamExt;
use parking_lot::Mutex;
use vtl_analyzer::ir::{NodeId, Op};
use vtl_engine::Executable;
use vtl_io::{Declarations, ReadOptions, ResultRows, SortKey, Source, Stores, WriteOptions};
use vtl_model::{Component, Diagnostic, ScalarType, Span, Structure, codes};

use super::difference;
use crate::DiffCounts;
use crate::diff::comparison::{Change, Comparison};

type Result<T> = std::result::Result<T, Diagnostic>;

/// A result, and the file that has the points which it should have.
pub struct Expectation {
    name: String,
    node: NodeId,
    source: Source,
}

impl Expectation {
    /// Reads all but the identifiers as Strings, which keep the digits that a number was printed with.
    pub async fn open(
        name: &str,
        file: &Path,
        node: NodeId,
        structure: &Structure,
    ) -> Result<Self> {
        let as_read = |component: &Component| {
            let data_type = match component.data_type {
                _ if !component.is_identifier() => ScalarType::String,
                ScalarType::Integer => ScalarType::Number,
                own => own,
            };
            Component::new(&component.name, component.role, data_type)
        };
        let structure = Structure::new(structure.components.iter().map(as_read));
        let (stores, path) = (Stores::default(), file.to_string_lossy());
        let options = ReadOptions {
            formats: crate::FORMATS,
            ..ReadOptions::default()
        };
        let declarations = Declarations::default();
        let source = Source::open(
            &stores,
            name,
            &path,
            Some(structure),
            &declarations,
            &options,
        )
        .await?;
        let name = name.to_owned();
        Ok(Self { name, node, source })
    }

    fn refuse_further_columns(&self) -> Result<()> {
        let warnings = self.source.take_warnings();
        let Some(ignored) = warnings
            .iter()
            .find(|own| own.code() == codes::IGNORED_COLUMN)
        else {
            return Ok(());
        };
        let message = format!(
            "the expected points have more components than {}: {}",
            self.name,
            ignored.message()
        );
        Err(Diagnostic::new(codes::BAD_HEADER, message))
    }
}

/// A line for each difference, by result and key, with the extra points last.
pub async fn differences(
    executable: &Executable,
    expectations: &[Expectation],
) -> Result<Vec<String>> {
    let mut program = executable.program().clone();
    let (mut files, mut comparisons, mut nodes) = (Vec::new(), Vec::new(), Vec::new());
    for own in expectations {
        let name = format!("the expected points of {}", own.name);
        let scan = program.node(
            Op::Scan(name.clone()),
            own.source.structure().clone(),
            Span::default(),
        );
        let comparison = Comparison::new(&mut program, [Some(scan), Some(own.node)], None);
        nodes.extend([scan, comparison.node]);
        comparisons.push(Arc::new(comparison));
        files.push((name, own.source.clone()));
    }
    let executable = executable.with_program(program).with_files(files);
    let mut execution = executable.execute_nodes(&nodes).await?;
    expectations
        .iter()
        .try_for_each(Expectation::refuse_further_columns)?;

    let mut lines = vec![Vec::new(); expectations.len()];
    // How many more expected points the comparison has seen than there are.
    let mut surplus = vec![0; expectations.len()];
    while let Some(result) = execution.next().await? {
        let position = result.position() / 2;
        if result.position().is_multiple_of(2) {
            surplus[position] -= i128::from(result.head(0).await?.1);
            continue;
        }
        let (comparison, counts) = (
            &comparisons[position],
            Arc::new(Mutex::new(DiffCounts::default())),
        );
        let rows = comparison.clone().differing(result, counts.clone(), 1);
        lines[position] = describe(comparison, rows).await?;
        let counts = *counts.lock();
        surplus[position] += i128::from(counts.removed + counts.changed + counts.unchanged);
    }
    let mut all = Vec::new();
    for ((own, mut lines), surplus) in expectations.iter().zip(lines).zip(surplus) {
        lines.extend((surplus > 0).then(|| "it has a key more than once".to_owned()));
        all.extend(
            lines
                .into_iter()
                .map(|line| format!("{}: {line}", own.name)),
        );
    }
    Ok(all)
}

async fn describe(comparison: &Comparison, rows: ResultRows) -> Result<Vec<String>> {
    let order = Vec::from_iter((0..comparison.key.len()).map(SortKey::ascending));
    let mut batches = vtl_io::ordered(rows, &order, None, &WriteOptions::default())?;
    let (mut lines, mut extra) = (Vec::new(), Vec::new());
    while let Some(batch) = batches.try_next().await? {
        for point in comparison.points(&batch) {
            let own = if point.change == Change::Added {
                &mut extra
            } else {
                &mut lines
            };
            own.extend(difference::of_point(&comparison.key, &point)?);
        }
    }
    Ok([lines, extra].concat())
}
