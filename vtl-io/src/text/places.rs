//! Where the lines of a text are in the file that the user has, if the text was made from a sheet or another layout.

/// The origin of each line of a text. By default, each line is its own.
#[derive(Clone, Debug, Default)]
pub struct Places {
    runs: Vec<Run>,
    lines: u64,
    /// The name of the worksheet, whose rows the origins then are.
    sheet: Option<String>,
    /// The sheet's column that is the first field, if fields are its columns.
    first_column: Option<u32>,
}

/// Lines that come from consecutive origins, the same number from each.
#[derive(Clone, Copy, Debug)]
struct Run {
    line: u64,
    origin: u64,
    lines_each: u64,
}

impl Run {
    fn origin_of(self, line: u64) -> u64 {
        self.origin + (line - self.line) / self.lines_each
    }
}

impl Places {
    /// For a text whose fields are the columns of a sheet, from `first_column` on.
    pub fn in_sheet(name: &str, first_column: u32) -> Self {
        Self {
            sheet: Some(name.to_owned()),
            first_column: Some(first_column),
            ..Self::default()
        }
    }

    /// For a text that is made from this one, and has other fields.
    pub fn rearranged(&self) -> Self {
        Self {
            sheet: self.sheet.clone(),
            ..Self::default()
        }
    }

    pub fn is_sheet(&self) -> bool {
        self.sheet.is_some()
    }

    /// Notes that the next `lines` of the text all come from one line or row, which has `origin` others before it.
    pub fn push(&mut self, origin: u64, lines: u64) {
        let continues = |run: &Run| run.lines_each == lines && run.origin_of(self.lines) == origin;
        if lines > 0 && !self.runs.last().is_some_and(continues) {
            self.runs.push(Run {
                line: self.lines,
                origin,
                lines_each: lines,
            });
        }
        self.lines += lines;
    }

    /// The lines or rows before the origin of a line that has `line` others before it.
    pub fn origin(&self, line: u64) -> u64 {
        let runs = &self.runs[..self.runs.partition_point(|run| run.line <= line)];
        runs.last().map_or(line, |run| run.origin_of(line))
    }

    /// How many lines come from the first `origins` lines or rows.
    pub fn lines_of_first(&self, origins: u64) -> u64 {
        let runs = &self.runs[..self.runs.partition_point(|run| run.origin <= origins)];
        runs.last().map_or(origins, |run| {
            let lines = (origins - run.origin).saturating_mul(run.lines_each);
            lines.saturating_add(run.line)
        })
    }

    /// Such as `line 12`, or `sheet "Loans", row 12`.
    pub fn line(&self, line: u64) -> String {
        let number = self.origin(line) + 1;
        match &self.sheet {
            Some(sheet) => format!("sheet {sheet:?}, row {number}"),
            None => format!("line {number}"),
        }
    }

    /// As [`Self::line`], but such as `sheet "Loans", cell C12` where a field is a cell.
    pub fn cell(&self, line: u64, field: usize) -> String {
        match self.sheet.as_ref().zip(self.first_column) {
            Some((sheet, first)) => {
                cell_place(sheet, self.origin(line), u64::from(first) + field as u64)
            }
            None => self.line(line),
        }
    }
}

/// Such as `sheet "Loans", cell C12`. Rows and columns count from 0.
pub fn cell_place(sheet: &str, row: u64, column: u64) -> String {
    let rests = std::iter::successors(Some(column), |rest| (rest / 26).checked_sub(1));
    let mut letters: Vec<u8> = rests.map(|rest| b'A' + (rest % 26) as u8).collect();
    letters.reverse();
    format!(
        "sheet {sheet:?}, cell {}{}",
        letters.escape_ascii(),
        row + 1
    )
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn lines_lead_back_to_their_rows() {
        let mut places = Places::in_sheet("S", 25);
        for (row, lines) in [(0, 1), (1, 3), (2, 3), (3, 1), (7, 1)] {
            places.push(row, lines);
        }
        let origins: Vec<u64> = (0..9).map(|line| places.origin(line)).collect();
        assert_eq!(origins, [0, 1, 1, 1, 2, 2, 2, 3, 7]);
        assert_eq!([1, 2, 3].map(|rows| places.lines_of_first(rows)), [1, 4, 7]);
        assert_eq!(places.cell(4, 0), "sheet \"S\", cell Z3");
        assert_eq!(places.cell(8, 1), "sheet \"S\", cell AA8");
        assert_eq!(cell_place("S", 0, 16_383), "sheet \"S\", cell XFD1");
        assert_eq!(Places::default().cell(4, 2), "line 5");
    }
}
