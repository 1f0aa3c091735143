//! Inputs whose rows are Arrow batches.

use std::sync::Arc;

use arrow::array::{Int64Array, RecordBatch};
use arrow::datatypes::{DataType, Field, Schema, SchemaRef};
use vtl_engine::PlanInput;
use vtl_io::Declarations;
use vtl_model::{Diagnostic, Role, Structure, codes, setting};

#[derive(Clone, Debug)]
pub(super) struct Batches {
    pub schema: SchemaRef,
    pub batches: Arc<[RecordBatch]>,
}

impl Batches {
    /// The input with its structure: the declared one, or else one from the declarations and the columns' own types.
    pub fn open(
        &self,
        name: &str,
        declared: Option<Structure>,
        declarations: &Declarations,
        trust_keys: bool,
    ) -> Result<(PlanInput, Structure), Diagnostic> {
        let structure = match declared {
            Some(structure) => structure,
            None => self.drafted_structure(name, declarations)?,
        };
        let (structure, _) = declarations.apply(name, structure)?;
        let (schema, batches) = match &declarations.row_key {
            Some(key) => self.numbered(name, key)?,
            None => (self.schema.clone(), self.batches.to_vec()),
        };
        let input = PlanInput::of_batches(name, schema, batches, &structure, trust_keys)?;
        Ok((input, structure))
    }

    /// The rows with a last column that numbers them from 1.
    fn numbered(&self, name: &str, key: &str) -> Result<(SchemaRef, Vec<RecordBatch>), Diagnostic> {
        let refuse = |cause: &dyn std::fmt::Display| {
            let message = format!("{} cannot add {key} to {name}: {cause}", setting("row-key"));
            Diagnostic::new(codes::BAD_DECLARATION, message)
        };
        let mut fields = self.schema.fields().to_vec();
        if fields
            .iter()
            .any(|own| own.name().eq_ignore_ascii_case(key))
        {
            return Err(refuse(&"it has a column of that name"));
        }
        fields.push(Arc::new(Field::new(key, DataType::Int64, false)));
        let schema = Arc::new(Schema::new(fields));
        let mut numbers = 1..;
        let number = |batch: &RecordBatch| {
            let own: Vec<i64> = numbers.by_ref().take(batch.num_rows()).collect();
            let mut columns = batch.columns().to_vec();
            columns.push(Arc::new(Int64Array::from(own)));
            RecordBatch::try_new(schema.clone(), columns).map_err(|error| refuse(&error))
        };
        let batches = self.batches.iter().map(number).collect::<Result<_, _>>()?;
        Ok((schema, batches))
    }

    fn drafted_structure(
        &self,
        name: &str,
        declarations: &Declarations,
    ) -> Result<Structure, Diagnostic> {
        let Some(identifiers) = declarations.stored_identifiers() else {
            let message = format!(
                "{name} has no structure: nothing says which of its columns are identifiers"
            );
            return Err(Diagnostic::new(codes::NO_STRUCTURE, message)
                .with_help("name them with `Input::identifiers`"));
        };
        let mut roles = Vec::new();
        if !declarations.measures.is_empty() {
            roles.extend(
                self.schema
                    .fields()
                    .iter()
                    .map(|field| (field.name().clone(), Role::Attribute)),
            );
        }
        roles.extend(
            declarations
                .measures
                .iter()
                .map(|name| (name.clone(), Role::Measure)),
        );
        roles.extend(
            identifiers
                .iter()
                .map(|name| (name.clone(), Role::Identifier)),
        );
        let mut structure = vtl_engine::draft_structure(self.schema.fields(), &roles);
        vtl_engine::assign_roles(name, &mut structure, &roles)?;
        Ok(structure)
    }
}
