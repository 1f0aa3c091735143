//! Inputs whose rows are Arrow batches.

use std::sync::Arc;

use arrow::array::RecordBatch;
use arrow::datatypes::SchemaRef;
use vtl_engine::PlanInput;
use vtl_io::Declarations;
use vtl_model::{Diagnostic, Role, Structure, codes};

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
        let input = PlanInput::of_batches(
            name,
            self.schema.clone(),
            self.batches.to_vec(),
            &structure,
            trust_keys,
        )?;
        Ok((input, structure))
    }

    fn drafted_structure(
        &self,
        name: &str,
        declarations: &Declarations,
    ) -> Result<Structure, Diagnostic> {
        let Some(identifiers) = &declarations.identifiers else {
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
