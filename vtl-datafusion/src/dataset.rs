use std::sync::Arc;

use datafusion::logical_expr::LogicalPlan;
use datafusion::prelude::DataFrame;
use vtl_engine::{BoundInputs, PlanInput, assign_roles, draft_structure, find_column};
use vtl_model::{Diagnostic, Role, ScalarType, Structure};

type Result<T> = std::result::Result<T, Diagnostic>;

/// A `DataFrame`, and what makes it a VTL data set.
///
/// `SessionContext::table` gives the frame of a table or a view, and `read_table` that of a `TableProvider`. Names match
/// columns exactly or else in any case. Values and keys are checked as the rows are read.
///
/// ```
/// use datafusion::prelude::SessionContext;
/// use vtl_datafusion::{Dataset, Role, ScalarType, Vtl};
///
/// # #[tokio::main] async fn main() -> vtl_datafusion::Result<()> {
/// let context = SessionContext::new();
/// let rates = context.sql("SELECT 'USD' AS currency, '2025-Q1' AS quarter, 1.05 AS rate, 'A' AS status").await?;
/// let rates = Dataset::new(rates, ["currency", "quarter"])
///     .with_type("quarter", ScalarType::TimePeriod)
///     .with_role("status", Role::ViralAttribute);
///
/// let vtl = Vtl::new(&context);
/// vtl.add_dataset("RATES", rates)?;
/// let compiled = vtl.compile("R <- timeshift(RATES, 1) * 100;")?;
///
/// let roles: Vec<Role> = compiled.structure("R").unwrap().components.iter().map(|part| part.role).collect();
/// assert_eq!(roles, [Role::Identifier, Role::Identifier, Role::Measure, Role::ViralAttribute]);
/// # Ok(()) }
/// ```
#[derive(Clone, Debug)]
pub struct Dataset {
    plan: LogicalPlan,
    structure: Option<Structure>,
    roles: Vec<(String, Role)>,
    types: Vec<(String, ScalarType)>,
    trusts_keys: bool,
}

impl Dataset {
    /// The other columns are measures. If one is called `OBS_VALUE`, only that is, and the rest are attributes.
    ///
    /// Each column has the VTL type of its Arrow type, but one called `TIME_PERIOD` is a TimePeriod.
    pub fn new(frame: DataFrame, identifiers: impl IntoIterator<Item = impl Into<String>>) -> Self {
        Self::of_plan(
            frame.into_unoptimized_plan(),
            identifiers.into_iter().map(Into::into),
        )
    }

    /// Each component must have a column. Other columns are ignored.
    pub fn from_structure(frame: DataFrame, structure: Structure) -> Self {
        Self {
            structure: Some(structure),
            ..Self::of_plan(frame.into_unoptimized_plan(), [])
        }
    }

    /// Gives a component another role.
    #[must_use]
    pub fn with_role(mut self, component: impl Into<String>, role: Role) -> Self {
        self.roles.push((component.into(), role));
        self
    }

    /// Gives a component another type, such as TimePeriod for a column of text.
    #[must_use]
    pub fn with_type(mut self, component: impl Into<String>, data_type: ScalarType) -> Self {
        self.types.push((component.into(), data_type));
        self
    }

    /// Skips the check for repeated keys, which holds about 32 bytes for each row. Filters on any column then reach the
    /// frame, not just those on identifiers. If a key does repeat, results are wrong in silence.
    #[must_use]
    pub fn with_trusted_keys(mut self) -> Self {
        self.trusts_keys = true;
        self
    }

    pub(crate) fn of_plan(
        plan: LogicalPlan,
        identifiers: impl IntoIterator<Item = String>,
    ) -> Self {
        let roles = identifiers
            .into_iter()
            .map(|name| (name, Role::Identifier))
            .collect();
        Self {
            plan,
            structure: None,
            roles,
            types: vec![],
            trusts_keys: false,
        }
    }

    pub(crate) fn add_to(self, inputs: &mut BoundInputs, name: &str) -> Result<()> {
        let mut structure = self
            .structure
            .unwrap_or_else(|| draft_structure(self.plan.schema().fields(), &self.roles));
        assign_roles(name, &mut structure, &self.roles)?;
        for (component, data_type) in self.types {
            let position = find_column(
                name,
                &component,
                structure.components.iter().map(|own| own.name.as_str()),
            )?;
            structure.components[position].data_type = data_type;
        }
        let input = PlanInput::new(name, self.plan, &structure, self.trusts_keys)?;
        inputs.add_plan(name, Arc::new(input), structure);
        Ok(())
    }
}
