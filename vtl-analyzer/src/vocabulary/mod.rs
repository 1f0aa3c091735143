//! The table of operators. One row drives an operator's type check, its lifting and its line in the
//! reference.
//!
//! The rows are in the submodules, with a function for each chapter of the reference.

mod datasets;
mod logic;
mod numbers;
mod strings;
mod time;

use std::sync::LazyLock;

use vtl_model::{Function, ScalarType};

/// One row of the table.
#[derive(Debug)]
pub struct OperatorSpec {
    pub name: &'static str,
    pub chapter: &'static str,
    pub syntax: &'static str,
    pub summary: &'static str,
    /// The types and the lifting of a scalar operator. It is `None` for an operator that has its
    /// own code in `operators`.
    pub signature: Option<Signature>,
}

impl OperatorSpec {
    /// A row without a signature. Its chapter is filled in when the table is put together.
    fn new(name: &'static str, syntax: &'static str, summary: &'static str) -> Self {
        Self {
            name,
            chapter: "",
            syntax,
            summary,
            signature: None,
        }
    }

    fn with_signature(self, signature: Signature) -> Self {
        Self {
            signature: Some(signature),
            ..self
        }
    }
}

/// All that analysis needs to know of a scalar operator.
#[derive(Clone, Debug)]
pub struct Signature {
    pub function: Function,
    pub parameters: Vec<Accepts>,
    /// The number of required parameters. Those after them are optional.
    pub required: usize,
    pub returns: Returns,
    pub lifting: Lifting,
}

impl Signature {
    /// Describes the types, as in `String, Integer → String`. `T` is any type and `N` is Integer or
    /// Number, the same throughout.
    pub fn types(&self) -> String {
        let name = |accepts: &Accepts| match accepts {
            Accepts::Number if self.returns == Returns::Common => "N".to_owned(),
            Accepts::Alike => "T".to_owned(),
            Accepts::Time => "time".to_owned(),
            Accepts::Period => "TimePeriod".to_owned(),
            basic => format!("{basic:?}"),
        };
        let parameters: Vec<String> = self.parameters.iter().map(name).collect();
        let result = match self.returns {
            Returns::Always(data_type) => data_type.to_string(),
            Returns::Common => parameters[0].clone(),
            Returns::Rounded => "Number; Integer without `digits`".to_owned(),
        };
        format!("{} → {result}", parameters.join(", "))
    }
}

/// The types that a parameter takes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Accepts {
    Number,
    /// An Integer. A Number is truncated to one.
    Integer,
    String,
    Boolean,
    /// Date, TimePeriod or Time.
    Time,
    Period,
    Duration,
    /// Any type, the same for all such parameters.
    Alike,
}

/// The type of an operator's result.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Returns {
    Always(ScalarType),
    /// The operands' common type.
    Common,
    /// Integer without a second operand, else Number.
    Rounded,
}

/// How an operator applies to data sets.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Lifting {
    /// How many of the first operands may be data sets.
    pub datasets: usize,
    pub measures: Measures,
}

impl Lifting {
    /// Only the first operand may be a data set.
    fn first_operand(measures: Measures) -> Self {
        Self {
            datasets: 1,
            measures,
        }
    }

    /// Each of the first two operands may be a data set.
    fn both_operands(measures: Measures) -> Self {
        Self {
            datasets: 2,
            measures,
        }
    }
}

/// Which measures of a data set an operator applies to, and what their results are called.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Measures {
    /// Each measure, under its own name.
    Each,
    /// The only measure, under its own name.
    One,
    /// The only measure, under the default name of the result's type.
    Renamed,
}

pub fn operators() -> &'static [OperatorSpec] {
    static TABLE: LazyLock<Vec<OperatorSpec>> = LazyLock::new(table);
    &TABLE
}

/// Finds an operator by its name or symbol. The number of operands tells the two forms of `-`
/// apart.
pub fn find(name: &str, operands: usize) -> Option<&'static OperatorSpec> {
    let mut namesakes = operators().iter().filter(|operator| operator.name == name);
    let first = namesakes.next()?;
    let fits = |operator: &&OperatorSpec| {
        operator
            .signature
            .as_ref()
            .is_some_and(|signature| signature.required == operands)
    };
    Some(namesakes.find(fits).unwrap_or(first))
}

fn table() -> Vec<OperatorSpec> {
    let chapters = [
        ("General", datasets::general()),
        ("Definitions", datasets::definitions()),
        ("Joins", datasets::joins()),
        ("Strings", strings::strings()),
        ("Numbers", numbers::numbers()),
        ("Comparisons", logic::comparisons()),
        ("Booleans", logic::booleans()),
        ("Conditionals", logic::conditionals()),
        ("Time", time::time()),
        ("Sets", datasets::sets()),
        (
            "Aggregates, with `group by`, `group except`, `group all` and `having`, or with \
             `over`",
            datasets::aggregates(),
        ),
        (
            "Analytics, with `over (partition … order by … window)`",
            datasets::analytics(),
        ),
        ("Hierarchies and validation", datasets::validation()),
        ("Clauses", datasets::clauses()),
    ];
    let mut table = Vec::new();
    for (chapter, rows) in chapters {
        table.extend(rows.into_iter().map(|row| OperatorSpec { chapter, ..row }));
    }
    table
}
