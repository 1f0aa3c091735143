//! Places in scripts.

use std::ops::Range;

use serde::{Deserialize, Serialize};

/// A range of bytes in one of a program's scripts.
#[derive(
    Clone, Copy, Debug, Default, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize,
)]
pub struct Span {
    /// The script's position among those compiled together.
    pub script: u32,
    /// The first byte.
    pub start: u32,
    /// The byte after the last.
    pub end: u32,
}

impl Span {
    /// The smallest span that holds both.
    #[must_use]
    pub fn to(self, other: Span) -> Span {
        if self.script != other.script {
            return self;
        }
        Span {
            script: self.script,
            start: self.start.min(other.start),
            end: self.end.max(other.end),
        }
    }

    /// The bytes, for slicing the script's text.
    pub fn range(self) -> Range<usize> {
        self.start as usize..self.end as usize
    }
}
