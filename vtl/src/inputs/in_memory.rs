//! Inputs whose rows are Arrow batches.

use std::path::Path;
use std::sync::Arc;

use arrow::array::{Int64Array, RecordBatch};
use arrow::datatypes::{DataType, Field, Schema, SchemaRef};
use vtl_engine::PlanInput;
use vtl_io::{Declarations, InputFile, ReadOptions, Source};
use vtl_model::{Diagnostic, Role, Structure, codes, setting};

use super::bind::as_declared;
use crate::Program;

#[derive(Clone, Debug)]
pub(super) struct Batches {
    pub schema: SchemaRef,
    pub batches: Arc<[RecordBatch]>,
}

impl Program {
    /// Its inputs in memory, each as the source of a file with the same rows. A cluster could read no such file.
    pub(crate) fn batches_as_files(&self) -> Result<Vec<(String, Source)>, Diagnostic> {
        let (inputs, engine) = (&self.session.inputs, self.executable.options());
        let bound = self.executable.inputs();
        let mut sources = Vec::new();
        for (given, Batches { schema, batches }) in
            inputs.in_memory.iter().filter(|_| engine.remote.is_none())
        {
            let name = as_declared(&bound.catalog, given);
            let structure = bound
                .catalog
                .datasets
                .get(&name)
                .filter(|_| bound.plans.contains_key(&name));
            let Some((structure, file)) =
                structure.zip(InputFile::of_batches(&name, schema, batches))
            else {
                continue;
            };
            let row_key = inputs
                .row_key
                .iter()
                .rfind(|own| own.name.eq_ignore_ascii_case(given));
            let options = ReadOptions {
                row_key: row_key.map(|own| own.value.clone()),
                ..self.session.config.read_options(engine)
            };
            let location = self.stores.locate_on_disk(&Path::new("/").join(&name))?;
            sources.push((
                name,
                Source::of_file(file, location, structure.clone(), &options),
            ));
        }
        Ok(sources)
    }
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
