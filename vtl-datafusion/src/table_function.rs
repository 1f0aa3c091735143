//! `SELECT … FROM vtl('EXPORTS - IMPORTS')`.

use std::fmt;
use std::sync::Arc;

use datafusion::catalog::{SchemaProvider, TableFunctionArgs, TableFunctionImpl, TableProvider};
use datafusion::common::{Constraint, TableReference, plan_datafusion_err, plan_err};
use datafusion::datasource::provider_as_source;
use datafusion::error::Result;
use datafusion::logical_expr::{Expr, LogicalPlanBuilder};
use futures::FutureExt;
use parking_lot::RwLock;
use vtl_model::names::{self, Lookup};
use vtl_model::{Diagnostic, codes};

use vtl_engine::{
    Backend, BoundInputs, EngineOptions, Executable, ParsedScripts, Purpose, SourceText,
};

use crate::Dataset;
use crate::result::{ResultTable, state_of};
use crate::viral_rules::ViralRules;

const USAGE: &str = "vtl takes a text of VTL, and then texts such as 'TABLE=IDENTIFIER,IDENTIFIER'";

pub(crate) struct TableFunction {
    pub inputs: Arc<RwLock<BoundInputs>>,
    pub viral_rules: Arc<ViralRules>,
    pub options: EngineOptions,
}

impl TableFunction {
    /// A text that lacks a viral rule that it must have gets those of the compiled scripts.
    fn compile(&self, text: &str, inputs: BoundInputs) -> vtl_engine::Result<Executable> {
        let query = SourceText {
            name: "vtl".into(),
            text: text.into(),
            is_query: true,
        };
        let compile = |texts: Vec<SourceText>| {
            let scripts = ParsedScripts::new(texts);
            let options = self.options.clone();
            Executable::new(scripts, inputs.clone(), options, Purpose::Run, None)
        };
        let is_about_a_rule = |fault: &Diagnostic| fault.code() == codes::BAD_PROPAGATION;
        match compile(vec![query.clone()]) {
            Err(error) if error.diagnostics().iter().any(is_about_a_rule) => {
                compile(vec![query, self.viral_rules.script()]).map_err(|_| error)
            }
            outcome => outcome,
        }
    }
}

impl TableFunctionImpl for TableFunction {
    fn call_with_args(&self, arguments: TableFunctionArgs) -> Result<Arc<dyn TableProvider>> {
        let texts: Option<Vec<&str>> = arguments.exprs().iter().map(text_of).collect();
        let Some((text, declarations)) = texts.as_ref().and_then(|texts| texts.split_first())
        else {
            return plan_err!("{USAGE}");
        };
        let state = state_of(arguments.session())?;
        let mut inputs = self.inputs.read().clone();
        if let Ok(schema) = state.schema_for_ref(TableReference::bare("")) {
            add_tables(&mut inputs, &*schema, text, declarations)?;
        }
        let executable = self.compile(text, inputs)?;
        let last = executable.results().len().checked_sub(1);
        let last =
            last.ok_or_else(|| plan_datafusion_err!("the text given to vtl has no result"))?;
        Ok(Arc::new(ResultTable::new(
            executable,
            last,
            Backend::hosted(state.clone(), &self.options),
        )?))
    }
}

fn text_of(argument: &Expr) -> Option<&str> {
    argument.as_literal()?.try_as_str()?
}

/// Adds the tables that are declared, and those that the text may name and that are no inputs yet.
fn add_tables(
    inputs: &mut BoundInputs,
    schema: &dyn SchemaProvider,
    text: &str,
    declarations: &[&str],
) -> Result<()> {
    let tables = schema.table_names();
    let text = text.to_ascii_lowercase();
    for declaration in declarations {
        let (name, identifiers) = declaration
            .split_once('=')
            .ok_or_else(|| plan_datafusion_err!("{USAGE}"))?;
        let Lookup::Found(table) = names::lookup(
            name.trim(),
            false,
            tables.iter().map(|table| (&**table, table)),
        ) else {
            return plan_err!("{name} is none of the tables {}", names::list(&tables));
        };
        let identifiers = identifiers
            .split(',')
            .map(str::trim)
            .filter(|name| !name.is_empty())
            .map(str::to_owned);
        add_table(
            inputs,
            schema,
            table,
            name.trim(),
            Some(identifiers.collect()),
        )
        .map_err(vtl_udf::external)?;
    }
    for table in tables
        .iter()
        .filter(|table| text.contains(&table.to_ascii_lowercase()))
    {
        let mut known = inputs
            .catalog
            .datasets
            .keys()
            .chain(inputs.catalog.scalars.keys());
        if !known.any(|known| known.eq_ignore_ascii_case(table))
            && let Err(cause) = add_table(inputs, schema, table, table, None)
        {
            inputs.unusable.insert(table.clone(), cause);
        }
    }
    Ok(())
}

fn add_table(
    inputs: &mut BoundInputs,
    schema: &dyn SchemaProvider,
    table: &str,
    name: &str,
    identifiers: Option<Vec<String>>,
) -> Result<(), Diagnostic> {
    let unreachable = |cause: &dyn fmt::Display| {
        let error = Diagnostic::new(
            codes::INPUT_UNREACHABLE,
            format!("cannot look up the table {table}: {cause}"),
        );
        error.with_help("add it with `Vtl::add_dataset`")
    };
    let provider = schema
        .table(table)
        .now_or_never()
        .ok_or_else(|| unreachable(&"a table function cannot wait"))?;
    let provider = provider
        .map_err(|error| unreachable(&error))?
        .ok_or_else(|| unreachable(&"it has gone"))?;
    let primary_key = || {
        provider
            .constraints()?
            .iter()
            .find_map(|constraint| match constraint {
                Constraint::PrimaryKey(columns) => Some(
                    columns
                        .iter()
                        .map(|column| provider.schema().field(*column).name().clone())
                        .collect(),
                ),
                Constraint::Unique(_) => None,
            })
    };
    let identifiers = identifiers.or_else(primary_key).ok_or_else(|| {
        Diagnostic::new(
            codes::NO_STRUCTURE,
            format!("nothing says which columns of {table} are identifiers"),
        )
        .with_help(format!(
            "give it a primary key, or add the argument '{table}=IDENTIFIER,IDENTIFIER'"
        ))
    })?;
    let plan = LogicalPlanBuilder::scan(
        TableReference::bare(table),
        provider_as_source(provider),
        None,
    );
    let plan = plan
        .and_then(LogicalPlanBuilder::build)
        .map_err(|error| unreachable(&error))?;
    Dataset::of_plan(plan, identifiers).add_to(inputs, name)
}

impl fmt::Debug for TableFunction {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("vtl")
    }
}
