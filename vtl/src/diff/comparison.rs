//! Joins two nodes by their keys, and finds the rows that differ.

use std::ops::AddAssign;
use std::sync::Arc;

use arrow::array::{AsArray, BooleanArray, Float64Array, RecordBatch};
use arrow::buffer::BooleanBuffer;
use arrow::compute::{filter_record_batch, is_null};
use arrow::datatypes::{DataType, Field, Float64Type, Schema, SchemaRef};
use arrow::error::ArrowError;
use futures::{StreamExt, TryStreamExt};
use parking_lot::Mutex;
use vtl_analyzer::ir::{ExprId, Join, JoinKind, JoinSide, NodeId, Op, TypedProgram};
use vtl_engine::PendingResult;
use vtl_io::ResultRows;
use vtl_model::operators::Comparison as Relation;
use vtl_model::{Component, Function, Role, ScalarType, Span, Structure, Value, codes};

use super::structure::counterparts;
use super::values::{self, ADDED, REMOVED, Tolerance, UNCHANGED};
use crate::error::arrow_fault;

/// Points, by what has become of them.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct DiffCounts {
    /// Only the new side has them.
    pub added: u64,
    /// Only the old side has them.
    pub removed: u64,
    /// Both have them, with another value of a component that both have.
    pub changed: u64,
    /// Both have them, with the same values.
    pub unchanged: u64,
}

/// A node with the key, then for each side whether it has the point, and then the values of both sides.
pub(crate) struct Comparison {
    pub node: NodeId,
    pub key: Vec<Component>,
    pub components: Vec<ComparedComponent>,
    tolerance: Option<Tolerance>,
}

/// A component that is no identifier.
pub(crate) struct ComparedComponent {
    /// As the new side has it, or else the old one.
    pub component: Component,
    /// For each side that has it, its column and its type.
    pub sides: [Option<(usize, ScalarType)>; 2],
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Change {
    Added,
    Removed,
    Changed,
}

pub(crate) struct ChangedPoint<'c> {
    pub change: Change,
    pub key: Vec<Value>,
    /// The components that have changed or, if one side lacks the point, all those of the other. Each comes with its
    /// old and its new value.
    pub cells: Vec<(&'c Component, [Value; 2])>,
}

impl DiffCounts {
    /// Those that are added, removed or changed.
    pub fn differing(&self) -> u64 {
        self.added + self.removed + self.changed
    }
}

impl AddAssign for DiffCounts {
    fn add_assign(&mut self, other: Self) {
        self.added += other.added;
        self.removed += other.removed;
        self.changed += other.changed;
        self.unchanged += other.unchanged;
    }
}

impl Change {
    pub fn of_rank(rank: f64) -> Self {
        match rank {
            ADDED => Self::Added,
            REMOVED => Self::Removed,
            _ => Self::Changed,
        }
    }

    pub fn word(self) -> &'static str {
        match self {
            Self::Added => "added",
            Self::Removed => "removed",
            Self::Changed => "changed",
        }
    }
}

/// The type in which two keys are matched.
fn common_type(a: ScalarType, b: ScalarType) -> ScalarType {
    match (a, b) {
        _ if a == b => a,
        _ if a.is_numeric() && b.is_numeric() => ScalarType::Number,
        (ScalarType::Time, other) | (other, ScalarType::Time) if other.is_time() => {
            ScalarType::Time
        }
        _ if a.is_time() && b.is_time() => ScalarType::TimePeriod,
        _ => ScalarType::String,
    }
}

fn converted(program: &mut TypedProgram, key: ExprId, name: &str, to: ScalarType) -> ExprId {
    let (from, span) = (program[key].data_type, Span::default());
    if from == to {
        return key;
    }
    let new = program.call(Function::Cast(None), &[key], to, span);
    if from != ScalarType::Date || !to.is_time() {
        return new;
    }
    let day = program.call(Function::Cast(None), &[new], from, span);
    let equal = Function::Compare(Relation::Equal);
    let is_whole_day = program.call(equal, &[day, key], ScalarType::Boolean, span);
    let message =
        format!("the identifier `{name}` has a time of day, so it cannot be matched with periods");
    let require = Function::Require(codes::RESULT_KEY, message.into());
    program.call(require, &[new, is_whole_day], to, span)
}

/// A side and its columns, with a last one that is true. That is also its key, if it has no identifiers.
fn marked(program: &mut TypedProgram, input: NodeId) -> (NodeId, Vec<ExprId>) {
    let mut columns = program.columns(input);
    columns.push(program.literal(Value::Boolean(true)));
    let op = Op::Map { input, columns };
    let (node, _) = program.extend(op, &[ScalarType::Boolean], Span::default());
    (node, program.columns(node))
}

impl Comparison {
    /// Compares an old node with a new one that has the same identifiers. Without one, all points of the other differ.
    pub fn new(
        program: &mut TypedProgram,
        nodes: [Option<NodeId>; 2],
        tolerance: Option<Tolerance>,
    ) -> Self {
        let span = Span::default();
        let structures = nodes.map(|node| {
            node.map(|node| program[node].structure.clone())
                .unwrap_or_default()
        });
        let sides = nodes.map(|node| node.map(|node| marked(program, node)));
        let offset = sides[0].as_ref().map_or(0, |(_, columns)| columns.len());
        let (mut key, mut keys) = (Vec::new(), [Vec::new(), Vec::new()]);
        let mut others = Vec::new();
        for positions in counterparts(&structures[0], &structures[1]) {
            let [old, new] =
                [0, 1].map(|side| positions[side].map(|at| &structures[side].components[at]));
            let Some(component) = new.or(old) else {
                continue;
            };
            if !component.is_identifier() {
                others.push((component.clone(), positions));
                continue;
            }
            let data_type = common_type(old.unwrap_or(component).data_type, component.data_type);
            key.push(Component::new(&component.name, Role::Identifier, data_type));
            for side in 0..2 {
                if let Some(((_, columns), at)) = sides[side].as_ref().zip(positions[side]) {
                    keys[side].push(converted(program, columns[at], &component.name, data_type));
                }
            }
        }

        let mut columns = program.remap(&keys[1], |column| column + offset);
        let input = match &sides {
            [Some(old), Some(new)] => {
                for (column, old) in columns.iter_mut().zip(&keys[0]) {
                    let data_type = program[*old].data_type;
                    *column = program.call(Function::Coalesce, &[*old, *column], data_type, span);
                }
                let side = |(input, columns): &(NodeId, Vec<ExprId>), keys: &[ExprId]| JoinSide {
                    input: *input,
                    keys: if keys.is_empty() {
                        &columns[columns.len() - 1..]
                    } else {
                        keys
                    }
                    .to_vec(),
                    unique: true,
                };
                let (kind, sides) = (JoinKind::Full, [side(old, &keys[0]), side(new, &keys[1])]);
                program.join(Join { kind, sides }, span)
            }
            [Some((only, _)), None] | [None, Some((only, _))] => {
                columns.extend(&keys[0]);
                *only
            }
            [None, None] => program.node(Op::Unit, Structure::default(), span),
        };
        let joined = program.columns(input);
        for (side, own) in sides.iter().enumerate() {
            columns.push(match own {
                Some((_, own)) => joined[side * offset + own.len() - 1],
                None => program.null(ScalarType::Boolean),
            });
        }
        let mut components = Vec::new();
        for (component, positions) in others {
            let sides = [0, 1].map(|side| {
                let column = joined[side * offset + positions[side]?];
                columns.push(column);
                Some((columns.len() - 1, program[column].data_type))
            });
            components.push(ComparedComponent { component, sides });
        }
        let values = columns[key.len()..].iter();
        let values = values.map(|own| Component::new("", Role::Measure, program[*own].data_type));
        let structure = Structure::new(key.iter().cloned().chain(values));
        Self {
            node: program.node(Op::Map { input, columns }, structure, span),
            key,
            components,
            tolerance,
        }
    }

    /// The rows of its node that differ, with their ranks as a last column. Any column may be coded. All rows are
    /// counted as they pass.
    pub fn differing(
        self: Arc<Self>,
        joined: PendingResult,
        counts: Arc<Mutex<DiffCounts>>,
        threads: usize,
    ) -> ResultRows {
        let mut structure = Structure::clone(joined.structure());
        structure
            .components
            .push(Component::new("", Role::Measure, ScalarType::Number));
        let rows = joined.read(true);
        let mut fields = rows.schema.fields().to_vec();
        fields.push(Arc::new(Field::new("rank", DataType::Float64, false)));
        let schema = Arc::new(Schema::new(fields));
        let own_schema = schema.clone();
        let sift = move |batch: RecordBatch| {
            let (comparison, schema, counts) = (self.clone(), own_schema.clone(), counts.clone());
            let job = async move { comparison.sift(&batch, &schema, &counts) };
            async move {
                tokio::spawn(job)
                    .await
                    .map_err(arrow_fault)?
                    .map_err(arrow_fault)
            }
        };
        ResultRows {
            structure,
            schema,
            batches: rows
                .batches
                .map_ok(sift)
                .try_buffered(threads.max(1))
                .boxed(),
        }
    }

    fn sift(
        &self,
        batch: &RecordBatch,
        schema: &SchemaRef,
        counts: &Mutex<DiffCounts>,
    ) -> Result<RecordBatch, ArrowError> {
        let rows = batch.num_rows();
        let flat = |column: usize| vtl_arrow::flat(batch.column(column));
        let mut ranks = vec![UNCHANGED; rows];
        for compared in &self.components {
            if let [Some((old, old_type)), Some((new, new_type))] = compared.sides {
                let sides = [(&flat(old)?, old_type), (&flat(new)?, new_type)];
                values::raise_ranks(&mut ranks, sides, self.tolerance)?;
            }
        }
        let mut own = DiffCounts::default();
        for (side, rank, count) in [(0, ADDED, &mut own.added), (1, REMOVED, &mut own.removed)] {
            let lacks = is_null(&flat(self.key.len() + side)?)?;
            lacks
                .values()
                .set_indices()
                .for_each(|row| ranks[row] = rank);
            *count = lacks.true_count() as u64;
        }
        let differs = BooleanBuffer::collect_bool(rows, |row| ranks[row] > UNCHANGED);
        own.unchanged = (rows - differs.count_set_bits()) as u64;
        own.changed = rows as u64 - own.unchanged - own.added - own.removed;
        *counts.lock() += own;
        let mut columns = batch.columns().to_vec();
        columns.push(Arc::new(Float64Array::from(ranks)));
        filter_record_batch(
            &vtl_arrow::batch(schema, columns, rows)?,
            &BooleanArray::new(differs, None),
        )
    }

    /// What has become of each row of a batch that [`Self::differing`] has given.
    pub fn changes(batch: &RecordBatch) -> impl Iterator<Item = Change> {
        let ranks = batch
            .columns()
            .last()
            .and_then(|ranks| ranks.as_primitive_opt::<Float64Type>());
        let ranks = ranks.into_iter().flat_map(|ranks| ranks.values().iter());
        ranks.map(|rank| Change::of_rank(*rank))
    }

    /// The rows of such a batch, as values.
    pub fn points<'c>(&'c self, batch: &'c RecordBatch) -> impl Iterator<Item = ChangedPoint<'c>> {
        Self::changes(batch).enumerate().map(move |(row, change)| {
            let value =
                |(column, data_type)| vtl_arrow::value_at(batch.column(column), row, data_type);
            let cell = |own: &'c ComparedComponent| {
                let values = own.sides.map(|side| side.map_or(Value::Null, value));
                let is_listed = match (change, own.sides) {
                    (Change::Removed, [old, _]) => old.is_some(),
                    (Change::Added, [_, new]) => new.is_some(),
                    (Change::Changed, [old, new]) => {
                        old.and(new).is_some()
                            && values::rank(&values[0], &values[1], self.tolerance) > UNCHANGED
                    }
                };
                is_listed.then_some((&own.component, values))
            };
            let key = self.key.iter().enumerate();
            ChangedPoint {
                change,
                key: key
                    .map(|(column, own)| value((column, own.data_type)))
                    .collect(),
                cells: self.components.iter().filter_map(cell).collect(),
            }
        })
    }
}
