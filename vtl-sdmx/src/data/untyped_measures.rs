//! Measures to which a DSD gives no type. They are Numbers, unless their data is text or codes.

use std::sync::Arc;

use vtl_io::{OpenFile, OwnType, SourceFiles};
use vtl_model::{ScalarType, Structure};

/// Makes Strings of those of these measures that some file has as text. A file that cannot be read is reported when
/// its rows are needed.
pub(crate) async fn settle_untyped_measures(
    structure: &mut Structure,
    names: &[String],
    files: &Arc<SourceFiles>,
) {
    if names.is_empty() {
        return;
    }
    let expected = structure.components.iter().map(|own| own.name.clone());
    let Ok(opened) = files.open_all(expected.collect()).await else {
        return;
    };
    // Where faults are set aside, one file of bad cells must not change the type for all.
    let least = match files.context.options.sets_aside {
        true => opened.len() / 2 + 1,
        false => 1,
    };
    let mut texts = Vec::new();
    for file in &opened {
        texts.extend(texts_in(&**file, names).await);
    }
    for component in &mut structure.components {
        if texts
            .iter()
            .filter(|name| ***name == component.name)
            .count()
            >= least
        {
            component.data_type = ScalarType::String;
        }
    }
}

/// Those of the named columns whose values are no numbers.
async fn texts_in<'a>(file: &dyn OpenFile, names: &'a [String]) -> Vec<&'a String> {
    let (mut texts, mut unknown) = (Vec::new(), Vec::new());
    for (at, column) in file.columns().iter().enumerate() {
        let name = names
            .iter()
            .find(|name| name.eq_ignore_ascii_case(&column.name));
        match column.own_type {
            OwnType::Typed(ScalarType::String) => texts.extend(name),
            OwnType::Text => unknown.extend(name.map(|name| (at, name))),
            _ => {}
        }
    }
    let (columns, names): (Vec<usize>, Vec<&String>) = unknown.into_iter().unzip();
    if !columns.is_empty() {
        let types = file.infer_types(&columns).await.unwrap_or_default();
        let is_text = |own: &ScalarType| !own.is_numeric() && *own != ScalarType::Null;
        let found = names.into_iter().zip(types).filter(|(_, own)| is_text(own));
        texts.extend(found.map(|(name, _)| name));
    }
    texts
}
