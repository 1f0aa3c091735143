//! How a file is read, and its structure.

use std::sync::Arc;

use vtl_io::{Declarations, Source, StructureOrigin};
use vtl_model::names::{self, Lookup};
use vtl_model::{Catalog, ScalarType, Structure};

use crate::observer::Messenger;
use crate::{Named, Result, Session};

/// How a file, a folder or a glob is read.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Description {
    /// The data set's name, which is that of the file.
    pub name: String,
    /// Labels and values, such as `("delimiter", ";")`. Of several files, the first stands for all.
    pub facts: Vec<(&'static str, String)>,
    /// Its components.
    pub structure: Structure,
    /// Where the structure comes from, in words.
    pub origin: &'static str,
    /// Whether nothing states a structure, so that the identifiers are only a guess.
    pub is_draft: bool,
}

impl Description {
    /// The structure as a structure file.
    pub fn to_json(&self) -> String {
        vtl_io::dataset_json(&self.name, &self.structure)
    }
}

impl Session {
    /// Describes a file, a folder or a glob. The session's structure files may give its structure.
    pub async fn describe(&self, path_or_url: &str) -> Result<Description> {
        let path = path_or_url.to_owned();
        self.work(|session, messenger| describe(session, messenger, path))
            .await
    }
}

async fn describe(
    session: Session,
    messenger: Arc<Messenger>,
    path: String,
) -> Result<Description> {
    let stores = session.config.stores();
    let location = stores.locate(&path)?;
    let catalog = session.load_structures(&stores).await?;
    let name = vtl_io::default_name(&location, crate::FORMATS);
    let declared = declared_structure(&catalog, &name);
    let mut options = session
        .config
        .read_options(&session.config.engine_options());
    options.catalog = Arc::new(catalog);

    let declarations = Declarations {
        sheet: of_described(&session.inputs.sheet, &name),
        ..Declarations::default()
    };
    let options = declarations.read_options(&options);
    let source = Source::open_or_draft(location, &name, declared, &declarations, &options).await?;
    let facts = source.facts().await;
    let is_draft = source.origin() == StructureOrigin::Drafted;
    let mut structure = source.structure().clone();
    if is_draft {
        // A file with bad cells still gets a draft. Its errors come when a script reads it.
        _ = draft_evident_types(&source, &mut structure).await;
    }
    messenger.warn(source.take_warnings());
    let origin = match source.origin() {
        StructureOrigin::Declared => "from a structure file",
        StructureOrigin::Beside => "from the JSON file beside the data",
        StructureOrigin::Drafted => "a draft, whose identifiers are a guess",
        _ => "stated in the file",
    };
    Ok(Description {
        name,
        facts: facts?,
        structure,
        origin,
        is_draft,
    })
}

/// What a setting says of this name.
pub(crate) fn of_described<T: Clone>(setting: &[Named<T>], name: &str) -> Option<T> {
    let own = setting
        .iter()
        .rfind(|own| own.name.eq_ignore_ascii_case(name))?;
    Some(own.value.clone())
}

/// Gives their own type to the columns of dates, periods and whole numbers. Identifiers with a fraction stay Strings,
/// since the codes `1.1` and `1.10` would become one.
async fn draft_evident_types(source: &Source, structure: &mut Structure) -> Result<()> {
    if source.untyped_strings().is_empty() {
        return Ok(());
    }
    let table = source.prepare().await?;
    for &column in source.untyped_strings() {
        if let Some(data_type) = source.evident_type(&table, column).await?
            && data_type != ScalarType::Number
        {
            structure.components[column].data_type = data_type;
        }
    }
    Ok(())
}

/// The structure of this name, or else the only one that there is.
pub(crate) fn declared_structure(catalog: &Catalog, name: &str) -> Option<Structure> {
    let by_name = catalog
        .datasets
        .iter()
        .map(|(name, structure)| (name.as_str(), structure));
    match names::lookup(name, false, by_name) {
        Lookup::Found(structure) => Some(structure.clone()),
        _ if catalog.datasets.len() == 1 => catalog.datasets.values().next().cloned(),
        _ => None,
    }
}
