use std::fmt;
use std::sync::Arc;

use datafusion::common::ScalarValue;
use datafusion::logical_expr::ScalarUDF;
use datafusion::prelude::SessionContext;
use parking_lot::RwLock;
use vtl_io::Importer;
use vtl_model::time::PeriodStyle;
use vtl_model::{DeclaredScalar, Diagnostic, Routine, ScalarType, Value, ValueDomain, codes};

use vtl_engine::{BoundInputs, EngineOptions, Executable, Purpose};

use crate::conditions::value_of;
use crate::table_function::TableFunction;
use crate::viral_rules::ViralRules;
use crate::{Compiled, Dataset, Result, Scripts};

/// VTL in one DataFusion session: what scripts may read, and how they run.
///
/// Clones share their inputs, as clones of a `SessionContext` share their tables. Adding an input under a name that is
/// taken replaces it for the scripts that are compiled afterwards.
#[derive(Clone)]
pub struct Vtl {
    context: SessionContext,
    inputs: Arc<RwLock<BoundInputs>>,
    viral_rules: Arc<ViralRules>,
    options: EngineOptions,
}

impl Vtl {
    /// Leaves the session as it is. Plans run on its own optimizer rules, operators and memory pool.
    pub fn new(context: &SessionContext) -> Self {
        let options = EngineOptions {
            portable: true,
            ..EngineOptions::default()
        };
        Self {
            context: context.clone(),
            inputs: Arc::default(),
            viral_rules: Arc::default(),
            options,
        }
    }

    /// Runs joins, groupings and windows on this crate's operators. They give the same results, and spill where
    /// DataFusion's would run out of memory. The session still reads the inputs.
    #[must_use]
    pub fn with_fast_operators(mut self) -> Self {
        self.options.portable = false;
        self
    }

    /// Holds every Number as a double, never exactly.
    #[must_use]
    pub fn with_doubles(mut self) -> Self {
        self.options.doubles = true;
        self
    }

    /// Gives windows the defaults of SQL.
    #[must_use]
    pub fn with_sql_windows(mut self) -> Self {
        self.options.sql_windows = true;
        self
    }

    /// Sets how results spell time periods. Inputs may have any spelling.
    #[must_use]
    pub fn with_period_style(mut self, style: PeriodStyle) -> Self {
        self.options.periods = style;
        self
    }

    /// Makes a data set known by a name. It reads no row, and fails if the columns do not fit the structure.
    pub fn add_dataset(&self, name: &str, dataset: Dataset) -> Result<()> {
        Ok(dataset.add_to(&mut self.inputs.write(), name)?)
    }

    /// Makes a scalar known by a name. Scripts can `cast` a text to a period, an interval or a duration.
    ///
    /// ```
    /// # use datafusion::{assert_batches_eq, prelude::SessionContext};
    /// # #[tokio::main] async fn main() -> vtl_datafusion::Result<()> {
    /// let vtl = vtl_datafusion::Vtl::new(&SessionContext::new());
    /// vtl.add_scalar("limit", 40)?;
    /// vtl.add_value_domain("EURO_AREA", ["NL", "PT"])?;
    ///
    /// let frame = vtl.compile(r#"R := limit > 30 and "NL" in EURO_AREA;"#)?.dataframe("R").await?;
    /// assert_batches_eq!(["+------+", "| R    |", "+------+", "| true |", "+------+"], &frame.collect().await?);
    /// # Ok(()) }
    /// ```
    pub fn add_scalar(&self, name: &str, value: impl Into<ScalarValue>) -> Result<()> {
        let (data_type, value) = typed(name, &value.into())?;
        let mut inputs = self.inputs.write();
        inputs.remove(name);
        inputs.catalog.scalars.insert(
            name.to_owned(),
            DeclaredScalar {
                data_type,
                value: Some(value),
            },
        );
        Ok(())
    }

    /// Makes a set of values of one type known by a name, for `in` and `not_in`.
    pub fn add_value_domain(
        &self,
        name: &str,
        values: impl IntoIterator<Item = impl Into<ScalarValue>>,
    ) -> Result<()> {
        let (types, values): (Vec<_>, Vec<_>) = values
            .into_iter()
            .map(|value| typed(name, &value.into()))
            .collect::<Result<_>>()?;
        let data_type = types.first().copied().unwrap_or(ScalarType::String);
        if types.iter().any(|other| *other != data_type) || values.iter().any(Value::is_null) {
            let message = format!("the values of {name} must be of one type, and none may be null");
            return Err(Diagnostic::new(codes::BAD_DECLARATION, message).into());
        }
        let domain = ValueDomain {
            data_type,
            values: Some(values),
            labels: Default::default(),
        };
        self.inputs
            .write()
            .catalog
            .domains
            .insert(name.to_owned(), domain);
        Ok(())
    }

    /// Lets `eval` call a function by its name, on scalars and components.
    pub fn add_function(&self, function: impl Into<Arc<ScalarUDF>>) {
        let function = function.into();
        self.inputs
            .write()
            .functions
            .insert(function.name().to_owned(), function);
    }

    /// Lets `eval` run a query by a name. It sees the operands as tables and the session's functions, and nothing else.
    pub fn add_sql_routine(&self, name: &str, query: impl Into<String>) {
        let routine = Routine {
            language: "SQL".into(),
            body: query.into(),
        };
        self.inputs
            .write()
            .catalog
            .routines
            .insert(name.to_owned(), routine);
    }

    /// Adds the table function `vtl` to the session, which gives an expression's value or a script's last result.
    ///
    /// It reads the inputs of this `Vtl`, and the tables of the default schema. Their identifiers are their primary key,
    /// or are named in further arguments.
    ///
    /// ```
    /// # use datafusion::{assert_batches_eq, prelude::SessionContext};
    /// # #[tokio::main] async fn main() -> datafusion::error::Result<()> {
    /// let context = SessionContext::new();
    /// vtl_datafusion::Vtl::new(&context).register_table_function();
    ///
    /// context.sql("CREATE TABLE exports (area TEXT PRIMARY KEY, value INT) AS VALUES ('NL', 70)").await?;
    /// context.sql("CREATE VIEW imports AS SELECT 'NL' AS area, 60 AS value").await?;
    /// let balance = context.sql("SELECT value FROM vtl('EXPORTS - IMPORTS', 'IMPORTS=area')").await?;
    /// assert_batches_eq!(["+-------+", "| value |", "+-------+", "| 10    |", "+-------+"], &balance.collect().await?);
    /// # Ok(()) }
    /// ```
    pub fn register_table_function(&self) {
        let function = Arc::new(TableFunction {
            inputs: self.inputs.clone(),
            viral_rules: self.viral_rules.clone(),
            options: self.options.clone(),
        });
        self.context.register_udtf("vtl", function);
    }

    /// Checks scripts against the inputs without reading a row. The error has all their diagnostics.
    ///
    /// ```
    /// # use datafusion::prelude::SessionContext;
    /// let vtl = vtl_datafusion::Vtl::new(&SessionContext::new());
    /// let error = vtl.compile("A := 1;\nB := A || true + 1;\nC := D;").unwrap_err();
    ///
    /// let codes: Vec<&str> = error.diagnostics().iter().map(|diagnostic| diagnostic.code().id).collect();
    /// assert_eq!(codes, ["E406", "E401"]);
    /// assert!(error.to_string().contains("script:3:6: error[E401]"));
    /// ```
    pub fn compile(&self, scripts: impl Into<Scripts>) -> Result<Compiled> {
        let inputs = self.inputs.read().clone();
        let host = Some(self.context.clone());
        let scripts = scripts.into().0;
        let options = self.options.clone();
        let executable = Executable::new(scripts.clone(), inputs, options, Purpose::Run, host)?;
        self.viral_rules.remember(&scripts);
        Ok(Compiled(executable))
    }
}

fn typed(name: &str, scalar: &ScalarValue) -> Result<(ScalarType, Value)> {
    let data_type = Importer::own_type(&scalar.data_type());
    data_type
        .and_then(|data_type| Some((data_type, value_of(scalar, data_type)?)))
        .ok_or_else(|| {
            Diagnostic::new(
                codes::BAD_DECLARATION,
                format!("{name} is given {scalar:?}, which is no value of VTL"),
            )
            .into()
        })
}

impl fmt::Debug for Vtl {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Vtl")
            .field("datasets", &self.inputs.read().catalog.datasets.keys())
            .finish_non_exhaustive()
    }
}
