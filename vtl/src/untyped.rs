//! Leads from an error about types to the column that nothing has given a type.

use std::collections::{BTreeMap, HashMap};

use vtl_engine::SourceText;
use vtl_io::Source;
use vtl_model::{Diagnostic, ScalarType, codes, setting_to};

/// Each column that is looked at costs a pass over its values.
const MOST_COLUMNS_READ: usize = 20;

/// Changes the help of each error that a declared type would mend.
pub(crate) async fn suggest_types(
    diagnostics: &mut [Diagnostic],
    sources: &BTreeMap<String, Source>,
    texts: &[SourceText],
) {
    let mut known = HashMap::new();
    for error in diagnostics {
        let needs_time_identifier = error.code() == codes::TIME_IDENTIFIER;
        if !needs_time_identifier && error.code() != codes::TYPE_MISMATCH {
            continue;
        }
        let labels = error.labels().iter().map(|label| label.span);
        let places = error.span().into_iter().chain(labels);
        let quoted =
            places.filter_map(|span| texts.get(span.script as usize)?.text.get(span.range()));
        let names: Vec<String> = quoted.flat_map(vtl_parser::assist::names).collect();
        let is_named = |name: &str| names.iter().any(|own| own.eq_ignore_ascii_case(name));
        let has_named_input = sources.keys().any(|input| is_named(input));

        let mut suspects = Vec::new();
        for (input, source) in sources {
            for &column in source.untyped_strings() {
                let component = &source.structure().components[column];
                let is_suspect = match needs_time_identifier {
                    true => component.is_identifier() && (is_named(input) || !has_named_input),
                    false => is_named(&component.name),
                };
                suspects.extend(is_suspect.then_some((input, source, column, &component.name)));
            }
        }
        for (input, source, column, name) in suspects {
            if !known.contains_key(&(input, column)) && known.len() < MOST_COLUMNS_READ {
                known.insert((input, column), evident_type(source, column).await);
            }
            let found = known.get(&(input, column)).copied().flatten();
            if let Some(data_type) = found.filter(|own| own.is_time() || !needs_time_identifier) {
                let declare = setting_to("type", format_args!("{input}={name}:{data_type}"));
                *error = error.clone().with_help(format!(
                    "{name} of {input} is a String only because nothing gives it a type; declare it with `{declare}`"
                ));
                break;
            }
        }
    }
}

/// A file that cannot be read gives its own error once the script is mended.
async fn evident_type(source: &Source, column: usize) -> Option<ScalarType> {
    let table = source.prepare().await.ok()?;
    source.evident_type(&table, column).await.ok()?
}
