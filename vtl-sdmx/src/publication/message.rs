//! Gathers sorted rows into the series of a message, for SDMX-ML and SDMX-JSON alike.

use std::collections::BTreeMap;
use std::fs::File;
use std::io::{self, Cursor, Read, Seek, Write};
use std::path::PathBuf;
use std::sync::Arc;

use vtl_csv::{CellWriter, Cells};
use vtl_io::{ColumnKind, FileEncoder, RowColumns, point_at, temporary_file_error};
use vtl_model::{Diagnostic, codes};

use super::dialect::OutputDialect;
use super::layout::MessageLayout;
use crate::Result;

/// Texts in UTF-8. As in SDMX, an empty one is no value.
type Texts = Vec<Vec<u8>>;
/// The text of each column.
pub(super) type Point = Texts;

/// The attributes that a message has before its first series.
pub(super) struct SharedAttributes {
    pub of_data_set: Point,
    /// For each of the layout's groups, the values of its attributes by those of its dimensions.
    pub of_groups: Vec<BTreeMap<Texts, Texts>>,
}

/// How a message is spelt. Each file has its own.
pub(super) trait Syntax: Send + 'static {
    /// The first character of a text that cannot be written.
    fn barred_character(_text: &[u8]) -> Option<char> {
        None
    }

    /// All that comes before the first series.
    fn head(&self, shared: &SharedAttributes) -> Vec<u8>;

    /// `is_first` tells whether it is the first in its series or, without series, in the data set.
    fn observation(&mut self, point: &Point, is_first: bool, out: &mut Vec<u8>);

    /// `observations` are written already.
    fn series(&mut self, point: &Point, is_first: bool, observations: &[u8], out: &mut Vec<u8>);

    /// All that comes after the last series.
    fn tail(&self) -> Vec<u8>;
}

/// What the files of one result share.
pub(super) struct MessagePlan {
    pub layout: Arc<MessageLayout>,
    pub dialect: OutputDialect,
    pub temporary_folder: PathBuf,
}

pub(super) struct MessageEncoder<S> {
    plan: Arc<MessagePlan>,
    syntax: S,
    kinds: Vec<ColumnKind>,
    point: Point,
    previous: Point,
    is_first_point: bool,
    is_first_series: bool,
    /// The key and the attributes of the open series. Any of its points may be the first to have an attribute.
    series: Point,
    observations: Vec<u8>,
    shared: SharedAttributes,
    /// The bytes that have not been given out.
    out: Vec<u8>,
    /// Where the series wait, if the head is known only once all the rows have been seen.
    body: Option<File>,
}

impl<S: Syntax> MessageEncoder<S> {
    pub fn new(plan: Arc<MessagePlan>, syntax: S, kinds: Vec<ColumnKind>) -> Result<Self> {
        let layout = &plan.layout;
        let blank = vec![Vec::new(); kinds.len()];
        let shared = SharedAttributes {
            of_data_set: blank.clone(),
            of_groups: vec![BTreeMap::new(); layout.groups.len()],
        };
        let (out, body) = if layout.of_data_set.is_empty() && layout.groups.is_empty() {
            (syntax.head(&shared), None)
        } else {
            let file = tempfile::tempfile_in(&plan.temporary_folder);
            (Vec::new(), Some(file.map_err(|why| plan.failure(&why))?))
        };
        Ok(Self {
            plan,
            syntax,
            kinds,
            point: blank.clone(),
            previous: blank.clone(),
            is_first_point: true,
            is_first_series: true,
            series: blank,
            observations: Vec::new(),
            shared,
            out,
            body,
        })
    }

    fn add_point(&mut self, layout: &MessageLayout) {
        if layout.series_key.is_empty() {
            self.syntax
                .observation(&self.point, self.is_first_point, &mut self.out);
        } else {
            let is_new = self.differs_in(&layout.series_key);
            if is_new {
                self.close_series();
                fill_in(&mut self.series, &self.point, &layout.series_key);
            }
            fill_in(&mut self.series, &self.point, &layout.of_series);
            self.syntax
                .observation(&self.point, is_new, &mut self.observations);
        }
        fill_in(
            &mut self.shared.of_data_set,
            &self.point,
            &layout.of_data_set,
        );
        for (number, group) in layout.groups.iter().enumerate() {
            let is_blank = group.attributes.iter().all(|at| self.point[*at].is_empty());
            if is_blank || !(self.differs_in(&group.key) || self.differs_in(&group.attributes)) {
                continue;
            }
            let key = group.key.iter().map(|at| self.point[*at].clone()).collect();
            let known = self.shared.of_groups[number].entry(key).or_default();
            known.resize(group.attributes.len(), Vec::new());
            for (known, at) in known.iter_mut().zip(&group.attributes) {
                if known.is_empty() {
                    known.clone_from(&self.point[*at]);
                }
            }
        }
        std::mem::swap(&mut self.point, &mut self.previous);
        self.is_first_point = false;
    }

    /// Whether the point differs from the one before it.
    fn differs_in(&self, columns: &[usize]) -> bool {
        let differs = |at: &usize| self.point[*at] != self.previous[*at];
        self.is_first_point || columns.iter().any(differs)
    }

    fn close_series(&mut self) {
        if self.observations.is_empty() {
            return;
        }
        let is_first = std::mem::replace(&mut self.is_first_series, false);
        self.syntax
            .series(&self.series, is_first, &self.observations, &mut self.out);
        self.observations.clear();
        self.series.iter_mut().for_each(Vec::clear);
    }
}

/// Gives those of the columns that have no value yet the point's.
fn fill_in(known: &mut Point, point: &Point, columns: &[usize]) {
    for &at in columns {
        if known[at].is_empty() {
            known[at].clone_from(&point[at]);
        }
    }
}

impl<S: Syntax> FileEncoder for MessageEncoder<S> {
    fn encode(&mut self, rows: &RowColumns) -> Result<Vec<u8>> {
        let plan = Arc::clone(&self.plan);
        let layout = &*plan.layout;
        let spelt = plan.dialect.spell(&rows.columns);
        let spelt = spelt.map_err(|why| plan.unfit(why))?;
        let columns: Vec<Cells> = spelt
            .iter()
            .zip(&self.kinds)
            .map(|(array, kind)| Cells::new(array, *kind))
            .collect();
        let mut writer = CellWriter::unquoted(plan.dialect.periods, rows.len);
        for row in 0..rows.len {
            for (at, (cells, text)) in columns.iter().zip(&mut self.point).enumerate() {
                text.clear();
                writer.write(cells, row, text);
                if let Some(barred) = S::barred_character(text) {
                    let cause = format!("{} has {barred:?}, which XML cannot hold", layout.id(at));
                    return Err(plan
                        .unfit(cause)
                        .with_note(point_at(&layout.structure, &rows.columns, row))
                        .with_help("take it out with `replace`, or write another format"));
                }
            }
            self.add_point(layout);
        }
        let bytes = std::mem::take(&mut self.out);
        match &mut self.body {
            Some(body) => {
                body.write_all(&bytes).map_err(|why| plan.failure(&why))?;
                Ok(Vec::new())
            }
            None => Ok(bytes),
        }
    }

    fn finish(mut self: Box<Self>) -> Result<Box<dyn Read + Send>> {
        self.close_series();
        self.out.extend(self.syntax.tail());
        let end = Cursor::new(self.out);
        let Some(mut body) = self.body else {
            return Ok(Box::new(end));
        };
        body.rewind().map_err(|why| self.plan.failure(&why))?;
        let head = Cursor::new(self.syntax.head(&self.shared));
        Ok(Box::new(head.chain(body).chain(end)))
    }
}

impl MessagePlan {
    fn unfit(&self, cause: String) -> Diagnostic {
        Diagnostic::new(
            codes::UNFIT_FOR_FORMAT,
            format!("cannot write {}: {cause}", self.layout.name),
        )
    }

    fn failure(&self, why: &io::Error) -> Diagnostic {
        temporary_file_error(&self.layout.name, &self.temporary_folder, why)
    }
}
