//! An input that is a DataFusion plan, as a table that gives checked rows in our own representation.

mod draft;
mod filters;
mod keys;
mod spilled_keys;

use std::collections::HashSet;
use std::sync::Arc;

use arrow::array::RecordBatch;
use arrow::datatypes::{Field, Schema, SchemaRef};
use async_trait::async_trait;
use datafusion::catalog::{Session, TableProvider};
use datafusion::common::Column;
use datafusion::datasource::TableType;
use datafusion::error::Result;
use datafusion::logical_expr::{Expr, LogicalPlan, LogicalPlanBuilder};
use datafusion::physical_plan::ExecutionPlan;
use futures::{StreamExt, stream};
use vtl_exec::{BatchStream, Opaque};
use vtl_io::Importer;
use vtl_model::{
    Component, Condition, Diagnostic, MAX_COMPONENTS, NumberStorage, Role, Structure, codes,
};

pub use draft::{assign_roles, draft_structure, find_column};
use filters::predicate;
use keys::{KeyCheck, SeenKeys};

#[derive(Debug)]
pub struct PlanInput {
    name: String,
    plan: LogicalPlan,
    components: Vec<InputComponent>,
    trusts_keys: bool,
}

#[derive(Debug)]
struct InputComponent {
    component: Component,
    /// The position of the component's column in the plan.
    column: usize,
    /// The importer for the declared type, and the one for when every Number is a double.
    importers: [Importer; 2],
}

/// The rows of an input that may meet some conditions.
#[derive(Debug)]
struct InputTable {
    input: Arc<PlanInput>,
    conditions: Vec<Condition>,
    doubles: bool,
}

impl PlanInput {
    /// Each component must have a column of its name.
    pub fn new(
        name: &str,
        plan: LogicalPlan,
        structure: &Structure,
        trusts_keys: bool,
    ) -> Result<Self, Diagnostic> {
        if structure.components.len() > MAX_COMPONENTS {
            let message = format!("{name} has more than the limit of {MAX_COMPONENTS} components");
            return Err(Diagnostic::new(codes::INPUT_LIMIT, message));
        }
        let mut components = Vec::new();
        let mut taken = HashSet::new();
        for component in &structure.components {
            let column = find_column(
                name,
                &component.name,
                plan.schema()
                    .fields()
                    .iter()
                    .map(|field| field.name().as_str()),
            )?;
            let field = plan.schema().field(column);
            if !taken.insert(column) {
                return Err(Diagnostic::new(
                    codes::BAD_HEADER,
                    format!("{name} has the component {} twice", field.name()),
                ));
            }
            let mut double = component.clone();
            double.storage = Some(NumberStorage::Double);
            let [Some(own), Some(double)] =
                [component, &double].map(|wanted| Importer::new(field.data_type(), wanted))
            else {
                let from = field.data_type();
                let to = component.data_type;
                let message = format!(
                    "column {} of {name} is of type {from}, which cannot be read as {to}",
                    field.name()
                );
                return Err(Diagnostic::new(codes::TYPE_CONFLICT, message)
                    .with_help("cast it, or leave it out"));
            };
            components.push(InputComponent {
                component: component.clone(),
                column,
                importers: [own, double],
            });
        }
        // Counting the rows of a data set without identifiers costs nothing.
        let trusts_keys = trusts_keys && !structure.positions(Role::Identifier).is_empty();
        Ok(Self {
            name: name.to_owned(),
            plan,
            components,
            trusts_keys,
        })
    }

    pub(crate) fn table(
        self: &Arc<Self>,
        conditions: &[Condition],
        doubles: bool,
    ) -> Arc<dyn TableProvider> {
        Arc::new(InputTable {
            input: self.clone(),
            conditions: conditions.to_vec(),
            doubles,
        })
    }

    fn column(&self, component: usize) -> Expr {
        Expr::Column(Column::from(
            self.plan
                .schema()
                .qualified_field(self.components[component].column),
        ))
    }

    /// The plan, with these components and without the rows that the conditions rule out.
    fn narrowed(&self, components: &[usize], conditions: &[Condition]) -> Result<LogicalPlan> {
        let filterable = |position: usize| {
            let InputComponent {
                component, column, ..
            } = self.components.get(position)?;
            // A row that is dropped for another value could repeat the key of one that is kept.
            let may_filter = component.is_identifier() || self.trusts_keys;
            may_filter.then(|| {
                (
                    self.column(position),
                    self.plan.schema().field(*column).data_type(),
                )
            })
        };
        let mut plan = LogicalPlanBuilder::from(self.plan.clone());
        for filter in conditions
            .iter()
            .filter_map(|condition| predicate(condition, &filterable))
        {
            plan = plan.filter(filter)?;
        }
        plan.project(components.iter().map(|component| self.column(*component)))?
            .build()
    }
}

impl InputTable {
    fn importer(&self, component: usize) -> &Importer {
        &self.input.components[component].importers[usize::from(self.doubles)]
    }
}

#[async_trait]
impl TableProvider for InputTable {
    fn schema(&self) -> SchemaRef {
        let field = |(position, own): (usize, &InputComponent)| {
            Field::new(
                &own.component.name,
                self.importer(position).target().clone(),
                true,
            )
        };
        Arc::new(Schema::new(
            self.input
                .components
                .iter()
                .enumerate()
                .map(field)
                .collect::<Vec<_>>(),
        ))
    }

    fn table_type(&self) -> TableType {
        TableType::View
    }

    async fn scan(
        &self,
        state: &dyn Session,
        projection: Option<&Vec<usize>>,
        _: &[Expr],
        _: Option<usize>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        let input = &self.input;
        let wanted = projection
            .cloned()
            .unwrap_or_else(|| (0..input.components.len()).collect());
        let is_key = |position: &usize| {
            !input.trusts_keys && input.components[*position].component.is_identifier()
        };
        let key: Vec<usize> = (0..input.components.len()).filter(is_key).collect();
        let mut read = [&wanted[..], &key].concat();
        read.sort_unstable();
        read.dedup();

        let rows = state
            .create_physical_plan(&input.narrowed(&read, &self.conditions)?)
            .await?;
        let places = |components: &[usize]| {
            components
                .iter()
                .filter_map(|own| read.binary_search(own).ok())
                .collect()
        };
        let identifiers = key
            .iter()
            .map(|position| input.components[*position].component.clone())
            .collect();
        let reading = Arc::new(PlanImporter {
            name: input.name.clone(),
            importers: read
                .iter()
                .map(|component| self.importer(*component).clone())
                .collect(),
            key: places(&key),
            wanted: places(&wanted),
            schema: Arc::new(self.schema().project(&wanted)?),
        });
        let check = (!input.trusts_keys).then(|| KeyCheck::new(&input.name, identifiers));
        Ok(Opaque::over(
            format!("VtlInput: {}", input.name),
            reading.schema.clone(),
            rows,
            move |batches, partition, context| {
                let keys = check.as_ref().map(|check| check.join(partition, context));
                reading.clone().import_all(batches, keys)
            },
        ))
    }
}

struct PlanImporter {
    name: String,
    /// An importer for each column that is read.
    importers: Vec<Importer>,
    /// The positions of the identifiers, and of the wanted columns, among the columns that are read.
    key: Vec<usize>,
    wanted: Vec<usize>,
    schema: SchemaRef,
}

impl PlanImporter {
    /// Converts and checks the rows of one partition.
    fn import_all(
        self: Arc<Self>,
        batches: BatchStream,
        keys: Option<Arc<SeenKeys>>,
    ) -> BatchStream {
        let keys_at_end = keys.clone();
        let last_check =
            stream::once(async move { keys_at_end?.check_spilled().await.err().map(Err) });
        batches
            .map(move |rows| self.import(&rows?, keys.as_deref()))
            .chain(last_check.filter_map(std::future::ready))
            .boxed()
    }

    fn import(&self, rows: &RecordBatch, keys: Option<&SeenKeys>) -> Result<RecordBatch> {
        let columns = self
            .importers
            .iter()
            .zip(rows.columns())
            .map(|(importer, raw)| importer.import(&self.name, raw));
        let columns = columns
            .collect::<Result<Vec<_>, _>>()
            .map_err(vtl_udf::external)?;
        let pick = |places: &[usize]| {
            places
                .iter()
                .map(|place| columns[*place].clone())
                .collect::<Vec<_>>()
        };
        if let Some(keys) = keys {
            keys.add(&pick(&self.key), rows.num_rows())?;
        }
        vtl_exec::batch(&self.schema, pick(&self.wanted), rows.num_rows())
    }
}
