//! A structure for a plan that has none, from its columns' names and types.

use arrow::datatypes::Fields;
use vtl_io::Importer;
use vtl_model::names::{self, Lookup};
use vtl_model::{Component, Diagnostic, Role, ScalarType, Structure, codes};

type Result<T> = std::result::Result<T, Diagnostic>;

/// Gives components other roles. Of two roles for one component, the later counts.
pub fn assign_roles(
    dataset: &str,
    structure: &mut Structure,
    roles: &[(String, Role)],
) -> Result<()> {
    for (name, role) in roles {
        let position = find_column(
            dataset,
            name,
            structure.components.iter().map(|own| own.name.as_str()),
        )?;
        let component = &mut structure.components[position];
        component.nullable =
            *role != Role::Identifier && (component.nullable || component.is_identifier());
        component.role = *role;
    }
    Ok(())
}

/// A component for each column, before the roles are applied.
pub fn draft_structure(fields: &Fields, roles: &[(String, Role)]) -> Structure {
    let is_value = |name: &str| name.eq_ignore_ascii_case("OBS_VALUE");
    let has_value = fields.iter().any(|field| is_value(field.name()))
        && roles
            .iter()
            .all(|(name, role)| !is_value(name) || *role == Role::Measure);
    Structure::new(fields.iter().map(|field| {
        let role = if has_value && !is_value(field.name()) {
            Role::Attribute
        } else {
            Role::Measure
        };
        let data_type = match Importer::own_type(field.data_type()) {
            _ if field.name().eq_ignore_ascii_case("TIME_PERIOD") => ScalarType::TimePeriod,
            Some(ScalarType::Null) if role == Role::Measure => ScalarType::Number,
            // A type that VTL lacks is refused later, by its name.
            Some(ScalarType::Null) | None => ScalarType::String,
            Some(own) => own,
        };
        Component::new(field.name(), role, data_type)
    }))
}

/// The position of the column that a name means: exactly, or else in any case.
pub fn find_column<'a>(
    dataset: &str,
    name: &str,
    columns: impl Iterator<Item = &'a str> + Clone,
) -> Result<usize> {
    let fault = match names::lookup(name, false, columns.clone().zip(0..)) {
        Lookup::Found(position) => return Ok(position),
        Lookup::Missing => "no column",
        Lookup::Ambiguous(_) => "several columns",
    };
    let error = Diagnostic::new(codes::BAD_HEADER, format!("{dataset} has {fault} {name}"));
    Err(error.with_note(format!("its columns are {}", names::list(columns))))
}
