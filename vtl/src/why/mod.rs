//! How one point of a result was derived, or why it is missing.
//!
//! The `trace` walks the IR from the result to the inputs. At each node it turns the `points` that it has into patterns
//! over the node's inputs, and has the engine `find` the rows that match them all at once. Such a plan is confined to a
//! `region`, which is mapped backwards as far as the scans. `shapes` says what each node's rows must bring along, and
//! `reads` which of their values count. `windows`, `hierarchy` and `missing` follow the harder cases. The `proof` runs
//! the script on the sources alone, and the `tree` puts it all in the script's terms.

pub(crate) mod command;
mod find;
mod hierarchy;
mod key;
mod missing;
mod points;
mod proof;
mod reads;
mod region;
mod render;
mod shapes;
mod trace;
mod tree;
mod windows;

use std::num::NonZeroUsize;

use serde::Deserialize;
use vtl_model::{Diagnostic, codes, names};

use crate::config::{choice, de};
use crate::error::usage;
use crate::{Program, Result, Scalar};
use find::Want;
pub use key::PointKey;
use shapes::Edge;
use trace::Trace;

/// How many points of one data set are listed under a step, unless the options say.
const SHOWN_IN_A_STEP: usize = 20;
/// How many points of one input are listed among the sources, unless the options say.
const SOURCES_OF_AN_INPUT: usize = 1000;

choice! {
    /// How the command prints a [`Derivation`].
    pub enum WhyFormat {
        /// [`Derivation::to_text`].
        #[default]
        Text = "text",
        /// [`Derivation::to_json`].
        Json = "json",
    }
}

/// Which point to explain. Each field is a key under `[why]` in `vtl.toml`.
#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct WhyOptions {
    /// The values of its identifiers, in one piece or in several. A scalar has none.
    #[serde(deserialize_with = "de::list")]
    pub at: Vec<PointKey>,
    /// The most points of one data set to list. By default, 20 under a step and 1,000 among the sources.
    #[serde(deserialize_with = "de::parsed")]
    pub limit: Option<NonZeroUsize>,
    /// How to print it.
    pub format: WhyFormat,
}

impl WhyOptions {
    /// The point whose identifiers have these values, each spelt as in a file.
    pub fn at(key: impl IntoIterator<Item = (impl Into<String>, impl ToString)>) -> Self {
        let pairs = key.into_iter();
        let pairs = pairs.map(|(name, value)| (name.into(), value.to_string()));
        Self {
            at: vec![PointKey(pairs.collect())],
            ..Self::default()
        }
    }
}

/// How a point was derived, or why it is missing.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Derivation {
    /// Whether the result has the point.
    pub exists: bool,
    /// The tree from the point down to the inputs. Each step is followed by the deeper ones that went into it.
    pub steps: Vec<Step>,
    /// The points of the inputs that it was computed from or, if it is missing, that were dropped on the way.
    pub sources: Vec<DataPoint>,
    /// Each input that has sources, with their number. That includes those that are not listed.
    pub inputs: Vec<(String, u64)>,
    /// How many sources are not listed.
    pub more: u64,
    /// Whether a group was too large to be followed point by point, so that there may be more sources than are counted.
    pub is_lower_bound: bool,
}

/// A point of a result or of an input.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct DataPoint {
    /// The name of its data set, or of the scalar that it is.
    pub dataset: String,
    /// Its identifiers and their values.
    pub key: Vec<(String, Scalar)>,
    /// Its other components and their values.
    pub values: Vec<(String, Scalar)>,
}

/// One line of the tree of a [`Derivation`].
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Step {
    /// It is 0 for the point that is explained.
    pub depth: usize,
    /// What it says of the point.
    pub kind: StepKind,
    /// The point, with the values that are needed of it.
    pub point: DataPoint,
    /// The statement that assigns the data set. An input has none.
    pub statement: Option<Statement>,
    /// What else there is to say, such as the rule that applied, or what dropped the point.
    pub notes: Vec<String>,
    /// For a missing point: whether the step above computes a key from it. The data set may then have points with the
    /// identifiers that are shown, but none that gives that key.
    pub is_key_computed: bool,
}

/// What a [`Step`] says of its point.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum StepKind {
    /// The data set has it.
    Point,
    /// The data set has it, and an earlier step explains it.
    Repeated,
    /// The data set has no point with this key.
    Missing,
    /// It stands for this many further points of the data set, and has no key.
    More(u64),
}

/// An assignment in a script.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Statement {
    /// The script's name.
    pub file: String,
    /// Its first line, from 1.
    pub line: usize,
    /// Its text on one line, cut short if it is very long.
    pub text: String,
}

impl Program {
    /// Explains one point of the result of this name. It reads only the parts of the inputs that may bear on it.
    pub async fn why(&self, result: &str, options: &WhyOptions) -> Result<Derivation> {
        let (result, options) = (result.to_owned(), options.clone());
        self.work(|program| explain(program, result, options)).await
    }
}

async fn explain(mut program: Program, name: String, options: WhyOptions) -> Result<Derivation> {
    let position = program.find_result("only", &name).map_err(|_| {
        let all = || program.results().map(|result| result.name);
        usage(format!("there is no result called {name}"))
            .with_note(format!("the results are {}", names::list(all())))
            .with_suggestion(&name, all())
    })?;
    program.determine(&[position]).await?;
    let result = &program.executable.results()[position];
    let node = result
        .node()
        .ok_or_else(|| Diagnostic::new(codes::ENGINE_FAULT, "the result is undetermined"))?;
    let structure = program.executable.program()[node].structure.clone();
    let key = key::resolve(&result.name, &structure, &options.at)?;

    let limit = options.limit.map(usize::from);
    let listed = limit.unwrap_or(SOURCES_OF_AN_INPUT);
    let scripts = program.messenger.scripts().texts;
    let mut trace = Trace::new(&program.executable, scripts, node, listed);
    let node = trace.shapes.first_alias(node);
    let columns = trace.shapes.program.columns(node);
    let pattern: find::Pattern = key
        .iter()
        .map(|(column, value)| (columns[*column], value.clone()))
        .collect();
    let asked = std::slice::from_ref(&pattern);
    let found = trace.find(Edge::Whole(node), asked, Want::All).await?;
    let root = match found.first().map(|found| (found.count, found.rows.first())) {
        Some((1, Some(row))) => trace.point(node, row, 0..columns.len()),
        Some((count @ 2.., _)) => {
            return Err(key::ambiguous(&result.name, &structure, &key, count).into());
        }
        _ => trace.missing(node, pattern),
    };
    trace.follow().await?;
    trace.prove(root).await?;
    let shown = limit.unwrap_or(SHOWN_IN_A_STEP);
    Ok(tree::derivation(&trace, root, position, (shown, listed)))
}
