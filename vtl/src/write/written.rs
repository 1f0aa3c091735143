//! What a run tells of each result that it was to write.

use std::fmt;

use serde::Serialize;
use vtl_io::Replacement;
use vtl_model::{counted, grouped};

/// Further partitions share one line.
const MOST_SHOWN: usize = 12;

/// A result that has been written, or that had no need of it. It prints as a few lines for people.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Written {
    /// As the script spells it.
    pub name: String,
    /// The points that this run has written, without the stored ones that a merge keeps. `None` for a scalar, and for
    /// a result that was up to date.
    pub points: Option<u64>,
    /// Whether it was up to date, and so was left as it is.
    pub is_up_to_date: bool,
    /// Of a result that was not, how many partitions were.
    pub partitions_up_to_date: u64,
    /// The stored files and partitions that it has taken the place of.
    pub replaced: Vec<Replacement>,
}

impl Written {
    /// One line of JSON, with a key for each field.
    pub fn to_json(&self) -> String {
        serde_json::to_string(self).unwrap_or_default()
    }
}

impl fmt::Display for Written {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let name = &self.name;
        match self.points {
            _ if self.is_up_to_date => write!(f, "{name} is up to date")?,
            Some(points) => write!(f, "wrote {name}: {}", counted(points, "point"))?,
            None => write!(f, "wrote {name}: a scalar")?,
        }
        let (shown, rest) = self.replaced.split_at(self.replaced.len().min(MOST_SHOWN));
        for own in shown {
            let what = match &own.partition {
                Some(partition) if own.after == 0 => format!("removed {partition}"),
                Some(partition) => format!("replaced {partition}"),
                None => "replaced the stored file".to_owned(),
            };
            write!(f, "\n  {what}: {}", before_and_after(own.before, own.after))?;
        }
        if !rest.is_empty() {
            let before = rest.iter().map(|own| own.before).sum();
            let after = rest.iter().map(|own| own.after).sum();
            let more = counted(rest.len() as u64, "more partition");
            write!(f, "\n  and {more}: {}", before_and_after(before, after))?;
        }
        if self.partitions_up_to_date > 0 {
            let left = counted(self.partitions_up_to_date, "partition");
            write!(f, "\n  up to date, and not written: {left}")?;
        }
        Ok(())
    }
}

fn before_and_after(before: Option<u64>, after: u64) -> String {
    match before {
        Some(before) => format!(
            "{} before, {} after",
            counted(before, "point"),
            grouped(after)
        ),
        None => format!("unreadable before, {} after", counted(after, "point")),
    }
}
