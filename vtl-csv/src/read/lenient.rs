//! What a table tells of its rows when bad ones are to be set aside.

use vtl_io::{Misfit, PartLines};

use super::profile::{ProfiledPart, TableProfile};
use super::reading::Reading;
use super::rows::{RowFit, RowLayout};
use super::tally::ColumnTally;
use super::tokenizer::Cursor;
use vtl_io::text::TextSource;

/// The line of each row in the text of a part, and its records that are no rows. `fields` are those that are wanted.
pub(super) fn part_lines(
    source: &TextSource,
    layout: &RowLayout,
    (part, text): (&ProfiledPart, &[u8]),
    fields: &[usize],
) -> PartLines {
    let number = |line: u64| source.places.origin(part.lines_before + line) + 1;
    let mut tokenizer = layout.tokenizer();
    let mut cursor = Cursor::default();
    let mut lines = PartLines {
        numbers: Vec::with_capacity(part.rows),
        are_rows: source.places.is_sheet(),
        misfits: Vec::new(),
    };
    while let Ok(Some(window)) = tokenizer.next(text, &mut cursor, usize::MAX) {
        for &record in window.records.iter() {
            match layout.shape(&window, record) {
                RowFit::Row => lines.numbers.push(number(window.line(record))),
                RowFit::Empty => {}
                RowFit::Misfit => lines.misfits.push(Misfit {
                    line: number(window.line(record)),
                    cause: layout.describe_misfit(record.width()),
                    cells: window.texts(record, fields),
                }),
            }
        }
    }
    let flawed = tokenizer.take_skipped().into_iter();
    lines.misfits.extend(flawed.map(|line| Misfit {
        line: number(line.line),
        ..line.misfit(fields)
    }));
    lines
}

/// Whether some cells of a column can be read only in one way, and some only in the other.
pub(super) fn is_torn(tally: &ColumnTally) -> bool {
    Reading::BOTH.into_iter().all(|own| tally.proves(own))
}

/// Gives each torn column the reading that accepts more of its cells. `forced` has a profile under each reading.
pub(super) fn side_with_most(profile: &mut TableProfile, forced: [TableProfile; 2]) {
    let [first, second] = forced.map(|own| own.tallies);
    for (tally, (first, second)) in profile
        .tallies
        .iter_mut()
        .zip(first.into_iter().zip(second))
    {
        if is_torn(tally) {
            let prefers_second = second.census.values > first.census.values;
            *tally = if prefers_second { second } else { first };
        }
    }
}
