//! From scripts and inputs to results: compiling, and running the graph of statements stage by stage.

mod compiled;
mod files;
mod lineage;
mod report;
mod routine;
mod run;
mod session;
mod validation;

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::sync::Arc;

use datafusion::logical_expr::ScalarUDF;
use vtl_model::time::Day;
use vtl_model::{Catalog, Diagnostic};

pub use compiled::{Compiled, Script};
pub use report::{Progress, StageReport};
pub use run::{Computed, Rows, Run};
pub use vtl_analyzer::{Assigned, Assignment};

/// What scripts may read.
#[derive(Default)]
pub struct Inputs {
    pub catalog: Catalog,
    /// The data of the catalog's data sets. A check needs none.
    pub sources: BTreeMap<String, vtl_io::Source>,
    /// Inputs that exist but cannot be used, each with the error that a use of it gets.
    pub unusable: BTreeMap<String, Diagnostic>,
    /// Where inputs were looked for and what was found, for a name that is not among them.
    pub hint: Option<String>,
    /// Functions that `eval` may call, by their names.
    pub functions: BTreeMap<String, Arc<ScalarUDF>>,
}

#[derive(Clone, Debug)]
pub struct Settings {
    pub doubles: bool,
    pub sql_windows: bool,
    pub today: Day,
    pub threads: usize,
    pub memory_limit: usize,
    pub temp_dir: PathBuf,
    /// Whether statements are fused before they are planned. It changes speed, never meaning.
    pub rewrites: bool,
    /// Whether plans run on DataFusion's own optimizer and operators, in place of ours.
    pub portable: bool,
    /// The rows that a worker takes at a time.
    pub part_rows: usize,
    /// Makes the scripts' checks ready to be counted, for a validation.
    pub checks: Option<vtl_analyzer::checks::CheckOptions>,
    /// Makes the scripts ready for [`Compiled::lineage`].
    pub lineage: bool,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            doubles: false,
            sql_windows: false,
            today: Day::from_naive(chrono::Local::now().date_naive()).unwrap_or_default(),
            threads: std::thread::available_parallelism().map_or(1, usize::from),
            memory_limit: usize::MAX,
            temp_dir: std::env::temp_dir(),
            rewrites: true,
            portable: false,
            part_rows: 1 << 17,
            checks: None,
            lineage: false,
        }
    }
}
