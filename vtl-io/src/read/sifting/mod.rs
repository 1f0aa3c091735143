//! Reading past faults, and applying revisions. Both take rows out of an input before any scan sees them.
//!
//! One pass (`rows`) decodes each part, notes its faults, and sorts its keys into piles. Each pile is then searched for
//! keys that repeat (`repeats`). What remains in memory is a bit for each row, and the values that SDMX actions have
//! changed. A `SiftedFile` applies those whenever a part is read, so that scans know nothing of all this.

mod changes;
mod digits;
mod faults;
mod files;
mod majority;
mod piles;
mod repeats;
mod rows;
mod sifted_file;
mod values;

use std::collections::{BTreeMap, HashSet};
use std::sync::Arc;

use arrow::array::BooleanBufferBuilder;
use arrow::datatypes::DataType;
use futures::TryStreamExt;
use parking_lot::Mutex;
use vtl_model::{Diagnostic, Role, Stage, Structure, Value};

pub(super) use self::changes::values_given;
pub(super) use self::digits::type_for_most;
pub use self::faults::{InputFault, InputFaults};
pub(super) use self::files::{UnusableFile, prepare_each};
pub(super) use self::majority::{most_common_type, typical_files};

use self::changes::ChangeIndex;
use self::faults::RowFault;
use self::piles::Piles;
use super::keys::Keys;
use super::matching::ComponentNames;
use super::row_key::{self, RowNumbers};
use super::table::TableFile;
use super::{ReadContext, ReadOptions, Result, Table, tasks};

/// The keys of about this many rows are searched at once, which keeps their index in a core's cache.
const ROWS_IN_PILE: usize = 32_768;
const MOST_KEY_PILES: usize = 4096;
/// The bytes of keys, and again of faults, that are kept in memory.
const MOST_HELD: usize = 16 << 20;

/// An input's files, ready to be sifted.
pub(super) struct Unsifted {
    pub context: Arc<ReadContext>,
    pub structure: Structure,
    pub types: Vec<DataType>,
    /// With revisions, a later file revises an earlier one.
    pub files: Vec<TableFile>,
    pub unusable: Vec<UnusableFile>,
    /// Whether some file has numbers that the types may not hold.
    pub has_outliers: bool,
    /// How many files were listed, and how many opened.
    pub file_counts: (usize, usize),
}

/// An input without the rows that have faults or were replaced.
#[derive(Clone)]
pub(super) struct Sifted {
    pub table: Arc<Table>,
    pub faults: Arc<InputFaults>,
}

/// What the jobs of one sifting share.
struct Sieve {
    input: Unsifted,
    identifiers: Vec<usize>,
    reporter: Option<usize>,
    changes: ChangeIndex,
    /// Whether some row may keep values of the row that it replaces.
    has_merges: bool,
    /// The parts of all files, in order.
    parts: Vec<SievePart>,
    /// The error of each file that could not be read to its end.
    damage: Mutex<BTreeMap<usize, Diagnostic>>,
    keys: Piles,
    /// One pile for each part.
    faults: Piles,
}

struct SievePart {
    file: usize,
    /// The part's position in its file.
    index: usize,
    state: Mutex<PartState>,
}

/// What becomes of the rows of a part.
struct PartState {
    kept: BooleanBufferBuilder,
    /// The rows that a later file replaces. Their faults no longer matter.
    replaced: BooleanBufferBuilder,
    patches: Patches,
    /// Nulls that the structure refuses, but that an earlier file may yet fill.
    gaps: Vec<RowFault>,
    reporters: HashSet<Value>,
    lines_are_rows: bool,
}

/// The values that other files give to a part, by component and row.
type Patches = BTreeMap<(usize, usize), Value>;

impl Default for PartState {
    fn default() -> Self {
        Self {
            kept: BooleanBufferBuilder::new(0),
            replaced: BooleanBufferBuilder::new(0),
            patches: Patches::new(),
            gaps: Vec::new(),
            reporters: HashSet::new(),
            lines_are_rows: false,
        }
    }
}

/// The position of the identifier that tells reporters apart.
fn reporter_in(structure: &Structure, options: &ReadOptions) -> Option<usize> {
    let position = ComponentNames::of(structure).find(options.reporter.as_ref()?)?;
    structure.components[position]
        .is_identifier()
        .then_some(position)
}

impl Unsifted {
    pub async fn sift(self) -> Result<Sifted> {
        if let Some(table) = self.table_if_clean().await? {
            let faults = Arc::default();
            return Ok(Sifted { table, faults });
        }
        let sieve = Arc::new(Sieve::new(self));
        let threads = sieve.input.context.options.threads;
        let parts = (0..sieve.parts.len()).map(|part| rows::sift_part(sieve.clone(), part));
        tasks::all(parts.collect(), threads).await?;
        let piles = (0..sieve.keys.count()).map(|pile| repeats::search(sieve.clone(), pile));
        tasks::all(piles.collect(), threads).await?;
        sieve.refuse_unfilled_gaps()?;
        sieve.changes.report_deletions(&sieve.input.context);
        Ok(Sifted {
            table: Arc::new(sieve.table()),
            faults: Arc::new(InputFaults::of(&sieve)),
        })
    }

    pub fn table_of(&self, files: Vec<TableFile>) -> Table {
        let types = self.types.clone();
        Table::new(
            &self.context,
            &self.structure,
            types,
            files,
            self.file_counts,
        )
    }

    /// Most inputs have no fault, and an ordinary scan shows that at less cost.
    async fn table_if_clean(&self) -> Result<Option<Arc<Table>>> {
        let options = &self.context.options;
        if options.revisions
            || self.has_outliers
            || !self.unusable.is_empty()
            || self.files.iter().any(|file| file.prepared.has_misfits())
        {
            return Ok(None);
        }
        let table = Arc::new(self.table_of(self.files.clone()));
        let may_be_bad = |column: &usize| {
            let is_suspect = |file: &TableFile| {
                let position = file.origins[*column].in_file();
                position.is_some_and(|own| file.prepared.may_have_bad_cells(own))
            };
            !table.schema.field(*column).is_nullable() || self.files.iter().any(is_suspect)
        };
        let columns: Vec<usize> = (0..self.types.len()).filter(may_be_bad).collect();
        let scan = table.scan(&columns, &[]);
        let read = |part| scan.read(part).try_for_each(async |_| Ok(()));
        let jobs = (0..scan.parts().len()).map(read).collect();
        match tasks::all(jobs, options.threads).await {
            Ok(_) => Ok(Some(table)),
            Err(error) if error.code().stage == Stage::Input => Ok(None),
            Err(error) => Err(error),
        }
    }
}

impl Sieve {
    fn new(input: Unsifted) -> Self {
        let options = &input.context.options;
        let mut parts = Vec::new();
        let mut rows = 0;
        for (file, TableFile { prepared, .. }) in input.files.iter().enumerate() {
            for (index, part) in prepared.parts().iter().enumerate() {
                rows += part.rows;
                let state = Mutex::default();
                parts.push(SievePart { file, index, state });
            }
        }
        let held = MOST_HELD.min(options.key_check_memory / 4);
        let piles = |count| Piles::new(count, held, options.spill_folder());
        Self {
            identifiers: input.structure.positions(Role::Identifier),
            reporter: reporter_in(&input.structure, options),
            changes: ChangeIndex::of(&input),
            has_merges: input.files.iter().any(|file| file.prepared.merges()),
            keys: piles((rows / ROWS_IN_PILE).clamp(1, MOST_KEY_PILES)),
            faults: piles(parts.len()),
            parts,
            damage: Mutex::default(),
            input,
        }
    }

    fn refuse_unfilled_gaps(&self) -> Result<()> {
        for (part, SievePart { state, .. }) in self.parts.iter().enumerate() {
            let state = &mut *state.lock();
            for gap in std::mem::take(&mut state.gaps) {
                let Some(cell @ (_, row)) = gap.column.zip(gap.row) else {
                    continue;
                };
                if state.patches.get(&cell).is_none_or(Value::is_null) {
                    state.kept.set_bit(row, false);
                    self.faults.add_item(part, &gap)?;
                }
            }
        }
        Ok(())
    }

    fn table(&self) -> Table {
        let damage = self.damage.lock();
        let mut parts = self.parts.iter();
        let mut files = Vec::new();
        let mut numbers = row_key::position(&self.input.context, &self.input.structure)
            .map(RowNumbers::from_start);
        for (position, file) in self.input.files.iter().enumerate() {
            let own: Vec<_> = parts.by_ref().take(file.prepared.parts().len()).collect();
            if !damage.contains_key(&position) {
                files.push(sifted_file::sifted(
                    file,
                    &own,
                    &self.input.types,
                    numbers.as_mut(),
                ));
            }
        }
        let mut table = self.input.table_of(files);
        // No key repeats any more, so scans need not look.
        let options = ReadOptions {
            trust_keys: true,
            ..self.input.context.options.clone()
        };
        table.keys = Keys::new(table.keys.columns.clone(), table.parts.len(), &options);
        table
    }
}
