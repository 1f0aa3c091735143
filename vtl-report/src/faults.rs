//! What kept rows and files of the inputs from being read.

use std::sync::Arc;

use serde::Serialize;
use vtl_model::Value;

/// What a report says beside a failure that may come from a row that was set aside.
pub const AFTER_FAULT: &str = "perhaps because a row was set aside";

/// What kept a row or a file from being read. The rules ran without it.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Fault {
    /// The name of the data set.
    pub input: String,
    /// The file, named as in messages.
    pub file: String,
    /// The line of a text file, or else the row, from 1. A fault of a whole file has none.
    pub line: Option<u64>,
    /// The component whose cell or column is at fault, if there is one.
    pub component: Option<String>,
    /// The cell as the file has it, or the key that repeats.
    pub value: Option<String>,
    /// What is wrong, without the file and the line.
    pub message: String,
    /// The code of the error that stops a run at this fault.
    pub code: &'static str,
    /// The reporter that its row names or, if that cannot be read, the reporters of its file.
    #[serde(skip)]
    #[doc(hidden)]
    pub reporters: Arc<[Value]>,
}

impl Fault {
    /// A fault of a whole file, which belongs to no reporter.
    #[doc(hidden)]
    pub fn new(input: String, file: String, code: &'static str, message: String) -> Self {
        Self {
            input,
            file,
            line: None,
            component: None,
            value: None,
            message,
            code,
            reporters: Arc::default(),
        }
    }
}

/// The faults of one report.
#[derive(Clone, Debug, Default)]
pub struct Faults {
    /// How many there are in all. A row has one for each of its bad cells.
    pub count: u64,
    /// The first of them, by input, file and line.
    pub listed: Vec<Arc<Fault>>,
}

impl Faults {
    /// The most that the report of a whole run lists.
    pub const MOST_LISTED: usize = 10_000;

    /// Counts a fault, and lists it unless `most` are listed.
    pub fn add(&mut self, fault: &Arc<Fault>, most: usize) {
        self.count += 1;
        if self.listed.len() < most {
            self.listed.push(fault.clone());
        }
    }

    pub fn is_empty(&self) -> bool {
        self.count == 0
    }
}
