//! How two vintages of a data set, or of a folder of results, differ.
//!
//! `entries` finds the data sets, and `sides` settles how each is read. The engine joins the two by key, and a `comparison` keeps
//! the rows that differ, by the rules for `values`. `structure` compares the components. `vtl test` uses the last three.

pub(crate) mod comparison;
mod entries;
mod render;
mod sides;
pub(crate) mod structure;
mod values;

use std::fmt;
use std::path::Path;
use std::sync::Arc;

use arrow::array::RecordBatch;
use arrow::datatypes::{Schema, SchemaRef};
use futures::stream::{self, BoxStream};
use futures::{StreamExt, TryStreamExt};
use parking_lot::Mutex;
use serde::Deserialize;
use vtl_engine::Executable;
use vtl_io::{ResultRows, SortKey};
use vtl_model::{Diagnostic, Stage, codes};

use crate::config::{choice, de};
use crate::observer::Messenger;
use crate::{ComponentType, Input, Named, Result, Session};
use comparison::Comparison;
pub use comparison::DiffCounts;
use sides::{Opener, Pair};
pub use values::Tolerance;

/// This many points of a data set are kept from the first pass, so that most comparisons need no second one.
const POINTS_KEPT: usize = 10_000;

choice! {
    /// How the command prints a [`Diff`].
    pub enum DiffFormat {
        /// [`Diff::to_text`].
        #[default]
        Table = "table",
        /// [`Diff::csv`].
        Csv = "csv",
        /// [`Diff::json`].
        Json = "json",
    }
}

/// How two vintages are compared. Each field is a key under `[diff]` in `vtl.toml`, with `-` for `_`.
#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default, rename_all = "kebab-case", deny_unknown_fields)]
pub struct DiffOptions {
    /// The identifiers, for data that has no structure. By default, those of the other side.
    #[serde(deserialize_with = "de::comma_list")]
    pub id: Vec<String>,
    /// Numbers that differ by no more than this are equal.
    #[serde(deserialize_with = "de::parsed")]
    pub tolerance: Option<Tolerance>,
    /// The most points of one data set to give. By default a table has 20, and the other forms have all.
    #[serde(deserialize_with = "de::parsed")]
    pub limit: Option<usize>,
    /// Structure files, besides those of the session.
    #[serde(deserialize_with = "de::list")]
    pub structure: Vec<String>,
    /// Types for the components of these names, on both sides. The key is `type`.
    #[serde(rename = "type", deserialize_with = "de::list")]
    pub types: Vec<ComponentType>,
    /// The worksheet to read of `OLD` or `NEW`.
    #[serde(deserialize_with = "de::list")]
    pub sheet: Vec<Named<String>>,
    /// The version to read of `OLD` or `NEW`, if it is a Delta table.
    #[serde(deserialize_with = "de::list")]
    pub table_version: Vec<Named<u64>>,
    /// How to print it.
    pub format: DiffFormat,
}

impl DiffOptions {
    /// Makes relative paths start from a folder.
    pub fn relative_to(&mut self, folder: &Path) {
        de::rebase_location(&mut self.structure, folder);
    }
}

/// How two vintages differ.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Diff {
    /// Each data set and scalar, by name. One whose identifiers have changed is here twice: as removed and as added.
    pub datasets: Vec<DatasetDiff>,
    /// Whether folders were compared.
    is_of_folders: bool,
    session: Session,
}

/// Which sides have a data set.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Presence {
    /// Both have it.
    Both,
    /// It has been removed.
    OnlyOld,
    /// It has been added.
    OnlyNew,
}

/// How one data set or scalar differs.
#[derive(Clone)]
#[non_exhaustive]
pub struct DatasetDiff {
    /// Its name in the folders, or else that of the new file.
    pub name: String,
    /// Which sides have it.
    pub presence: Presence,
    /// Its points, by what has become of them.
    pub counts: DiffCounts,
    /// Each change of its structure, in words.
    pub structure: Vec<String>,
    /// `None` for a table on one side that has no structure, and so no points that could be named.
    compared: Option<Arc<Compared>>,
}

/// A comparison that has been run once.
struct Compared {
    comparison: Arc<Comparison>,
    executable: Executable,
    session: Session,
    messenger: Arc<Messenger>,
    /// The first of the rows that differ.
    kept: Vec<RecordBatch>,
    schema: SchemaRef,
    limit: Option<usize>,
    /// Whether no more rows are asked for than were kept.
    has_all: bool,
}

impl Session {
    /// Compares two data sets by their keys, or two folders by the names of their data sets. It reads all points, and
    /// keeps only the largest revisions.
    pub async fn diff(&self, old: Input, new: Input, options: &DiffOptions) -> Result<Diff> {
        let [(old, of_old), (new, of_new)] = [old, new].map(Input::into_parts);
        let options = options.clone();
        self.work(|mut session, messenger| async move {
            // A double would hide a change in a late digit.
            session.config.doubles = false;
            session
                .inputs
                .structure
                .extend(options.structure.iter().cloned());
            let stores = session.config.stores();
            let opener = Opener::new(&session, &stores, &options, [of_old, of_new]).await?;
            let (pairs, is_of_folders) = entries::find(&stores, [old, new]).await?;
            let (mut datasets, mut structures) = (Vec::new(), Vec::new());
            for found in pairs {
                for pair in opener.open(found, is_of_folders).await? {
                    structures.extend(pair.structures());
                    datasets.push(compare(&session, &messenger, &opener, pair).await?);
                }
            }
            if is_of_folders {
                opener.check_names(&structures)?;
            }
            Ok(Diff {
                datasets,
                is_of_folders,
                session,
            })
        })
        .await
    }
}

async fn compare(
    session: &Session,
    messenger: &Arc<Messenger>,
    opener: &Opener<'_>,
    pair: Pair,
) -> Result<DatasetDiff> {
    let mut diff = DatasetDiff {
        name: pair.name.clone(),
        presence: pair.presence,
        counts: DiffCounts::default(),
        structure: pair.changes.clone(),
        compared: None,
    };
    if pair.sides.iter().all(Option::is_none) {
        return Ok(diff);
    }
    let options = opener.options;
    let run = async |alike: Result<Pair, Diagnostic>| {
        Compared::run(session, messenger, &alike?, options).await
    };
    let (alike, has_guessed) = opener.with_types_alike(&pair, true).await;
    let (counts, compared) = match run(alike).await {
        // A value that the other side's type cannot hold is a difference, and no fault.
        Err(error) if has_guessed && error.code().stage == Stage::Input => {
            run(opener.with_types_alike(&pair, false).await.0).await?
        }
        outcome => outcome?,
    };
    diff.counts = counts;
    diff.compared = Some(Arc::new(compared));
    Ok(diff)
}

impl Compared {
    async fn run(
        session: &Session,
        messenger: &Arc<Messenger>,
        pair: &Pair,
        options: &DiffOptions,
    ) -> Result<(DiffCounts, Self)> {
        let (executable, nodes) = pair.nodes(session)?;
        let mut program = executable.program().clone();
        let comparison = Comparison::new(&mut program, nodes, options.tolerance);
        let mut compared = Self {
            comparison: Arc::new(comparison),
            executable: executable.with_program(program),
            session: session.clone(),
            messenger: messenger.clone(),
            kept: Vec::new(),
            schema: Arc::new(Schema::empty()),
            limit: options.limit,
            has_all: false,
        };
        session
            .observer
            .watch(crate::Progress(executable.current_stage()));
        let most = options
            .limit
            .map_or(POINTS_KEPT, |limit| limit.min(POINTS_KEPT));
        let counts = Arc::new(Mutex::new(DiffCounts::default()));
        let rows = compared.in_order(Some(most), counts.clone()).await?;
        compared.schema = rows.schema;
        compared.kept = rows.batches.try_collect().await?;
        messenger.warn(executable.take_warnings());
        let counts = *counts.lock();
        compared.has_all = options.limit == Some(most) || counts.differing() <= most as u64;
        Ok((counts, compared))
    }

    /// Runs the comparison. The largest revisions come first, and equal ones in the order of their keys.
    async fn in_order(
        &self,
        limit: Option<usize>,
        counts: Arc<Mutex<DiffCounts>>,
    ) -> Result<ResultRows> {
        let mut execution = self
            .executable
            .execute_nodes(&[self.comparison.node])
            .await?;
        let lost = || Diagnostic::new(codes::ENGINE_FAULT, "the comparison gave no result");
        let joined = execution.next().await?.ok_or_else(lost)?;
        let threads = self.executable.options().threads;
        let rows = self.comparison.clone().differing(joined, counts, threads);
        let rank = SortKey {
            column: rows.structure.components.len() - 1,
            descending: true,
        };
        let keys = (0..self.comparison.key.len()).map(SortKey::ascending);
        let order: Vec<SortKey> = std::iter::once(rank).chain(keys).collect();
        let options = self.session.config.write_options();
        Ok(ResultRows {
            structure: rows.structure.clone(),
            schema: rows.schema.clone(),
            batches: vtl_io::ordered(rows, &order, limit, &options)?,
        })
    }

    /// All rows that are asked for. It is to be read on the session's threads.
    fn rows(self: Arc<Self>) -> BoxStream<'static, Result<RecordBatch>> {
        if self.has_all {
            return stream::iter(self.kept.clone()).map(Ok).boxed();
        }
        let messenger = self.messenger.clone();
        let rows = stream::once(async move {
            let rows = self.in_order(self.limit, Arc::default()).await?;
            Ok::<_, crate::Error>(rows.batches.err_into::<crate::Error>())
        });
        rows.try_flatten()
            .map_err(move |error| messenger.finish(error))
            .boxed()
    }
}

impl Diff {
    /// Whether anything differs: a point, a structure, or the data sets that there are.
    pub fn differs(&self) -> bool {
        self.datasets.iter().any(DatasetDiff::differs)
    }

    /// The points of all data sets. A scalar counts as one.
    pub fn counts(&self) -> DiffCounts {
        let mut all = DiffCounts::default();
        self.datasets.iter().for_each(|own| all += own.counts);
        all
    }
}

impl DatasetDiff {
    /// Whether a point or the structure differs, or only one side has it.
    pub fn differs(&self) -> bool {
        self.presence != Presence::Both || self.counts.differing() > 0 || !self.structure.is_empty()
    }
}

impl fmt::Debug for DatasetDiff {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("DatasetDiff")
            .field("name", &self.name)
            .field("counts", &self.counts)
            .finish_non_exhaustive()
    }
}
