//! Values that a DSD reserves to stand for something else, such as -1 for "Not applicable". They are read as null.

use std::cmp::Ordering;
use std::sync::Arc;

use arrow::array::BooleanArray;
use vtl_arrow::value_at;
use vtl_io::{Chunk, ReadContext};
use vtl_model::{
    Component, ComponentDetails, Diagnostic, ScalarType, Sentinel, Structure, Value, codes,
};

use crate::{Result, find_dataflow};

/// The sentinels of one component, each with its value in the component's type if it has one.
pub(super) struct Sentinels {
    data_type: ScalarType,
    pub all: Vec<(Option<Value>, Sentinel)>,
}

impl Sentinels {
    pub fn of(component: &Component, details: &ComponentDetails) -> Self {
        let data_type = component.data_type;
        // A text or a key keeps its sentinels, since nobody calculates with it.
        let declared = details.sentinels.get(&component.name);
        let declared =
            declared.filter(|_| data_type != ScalarType::String && !component.is_identifier());
        let parsed =
            |sentinel: &Sentinel| (Value::parse(&sentinel.value, data_type), sentinel.clone());
        Self {
            data_type,
            all: declared.into_iter().flatten().map(parsed).collect(),
        }
    }

    fn position(&self, value: &Value) -> Option<usize> {
        let is_equal = |reserved: &Value| value.compare(reserved) == Some(Ordering::Equal);
        self.all
            .iter()
            .position(|(reserved, _)| reserved.as_ref().is_some_and(is_equal))
    }

    /// The position of the one that a text spells in any way: `-1.0` is `-1`.
    pub fn spelt_by(&self, text: &str) -> Option<usize> {
        let literal = self
            .all
            .iter()
            .position(|(_, sentinel)| sentinel.value == text.trim());
        literal.or_else(|| self.position(&Value::parse(text, self.data_type)?))
    }

    /// Says that a component of a file has one of them.
    pub fn notice(&self, position: usize, name: &str, file: &str) -> String {
        let (_, Sentinel { value, meaning }) = &self.all[position];
        let meaning = meaning
            .as_ref()
            .map_or(String::new(), |meaning| format!(" for {meaning:?}"));
        format!("{name} of {file} has the sentinel {value}{meaning}, which is read as null")
    }
}

/// Makes null the sentinels in the chunks of a plain table that is read as a dataflow.
pub(crate) struct SentinelFilter {
    context: Arc<ReadContext>,
    /// The columns that have sentinels, each with its position in a chunk and its component's name.
    columns: Vec<(usize, String, Sentinels)>,
}

impl SentinelFilter {
    /// A filter for chunks that hold these components.
    pub fn new(context: &Arc<ReadContext>, structure: &Structure, components: &[usize]) -> Self {
        let mut columns = Vec::new();
        let catalog = &context.options.catalog;
        if catalog
            .dataflows
            .values()
            .any(|dataflow| !dataflow.details.sentinels.is_empty())
            && let Some((_, dataflow)) = find_dataflow(catalog, &context.name)
        {
            for (position, component) in components
                .iter()
                .map(|at| &structure.components[*at])
                .enumerate()
            {
                columns.push((
                    position,
                    component.name.clone(),
                    Sentinels::of(component, &dataflow.details),
                ));
            }
            columns.retain(|(_, _, sentinels)| !sentinels.all.is_empty());
        }
        Self {
            context: context.clone(),
            columns,
        }
    }

    pub fn is_empty(&self) -> bool {
        self.columns.is_empty()
    }

    pub fn apply(&self, mut chunk: Chunk) -> Result<Chunk> {
        for (position, name, sentinels) in &self.columns {
            let array = &mut chunk.columns[*position];
            let found = |row| sentinels.position(&value_at(array, row, sentinels.data_type));
            let found: Vec<Option<usize>> = (0..chunk.rows).map(found).collect();
            let Some(first) = found.iter().flatten().next() else {
                continue;
            };
            self.context.warn(Diagnostic::new(
                codes::VALUE_REDUCED,
                sentinels.notice(*first, name, &self.context.name),
            ));
            let mask = BooleanArray::from(found.iter().map(Option::is_some).collect::<Vec<_>>());
            *array = arrow::compute::nullif(array, &mask).map_err(|error| {
                Diagnostic::new(
                    codes::ENGINE_FAULT,
                    format!("a reader made a wrong batch: {error}"),
                )
            })?;
        }
        Ok(chunk)
    }
}
