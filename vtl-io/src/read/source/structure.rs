//! The structure of an input that has none declared: from its files, from a file beside them, or from its columns.

use std::sync::Arc;

use vtl_model::{Diagnostic, Stage, Structure, codes, names};

use super::{SourceFiles, StructureOrigin, default_name};
use crate::read::folder::{Sidecar, definitions_in, entry_for};
use crate::read::inference::FoundColumns;
use crate::read::listing::{FileListing, Listed};
use crate::read::sifting::typical_files;
use crate::read::{Declarations, OpenFile, Result, opening};
use crate::{InputFile, StructureHint};

impl SourceFiles {
    pub(super) fn named_structure(&self) -> Option<Structure> {
        let mut formats = self.formats().all().iter();
        formats.find_map(|format| format.named_structure(&self.context))
    }

    async fn structure_hint(
        &self,
        file: &InputFile,
        expected: &[String],
    ) -> Result<Option<StructureHint>> {
        for format in self.formats().all() {
            if let Some(hint) = format.structure_hint(file, expected, &self.context).await? {
                return Ok(Some(hint));
            }
        }
        Ok(None)
    }

    /// The structure that the first file tells of. If faults are set aside, a later one stands in for a broken first.
    pub(super) async fn own_structure(
        self: &Arc<Self>,
        declarations: &Declarations,
    ) -> Result<Option<(Structure, StructureOrigin)>> {
        const MOST_TRIED: usize = 8;
        let first = self.structure_by(0, declarations).await;
        let is_unhelpful = match &first {
            Ok(found) => found.is_none() && declarations.stored_identifiers().is_none(),
            Err(error) => error.code().stage == Stage::Input,
        };
        if !self.context.options.sets_aside || !is_unhelpful {
            return first;
        }
        let mut outcome = first;
        for index in 1..self.listing().await?.files.len().min(MOST_TRIED) {
            match self.structure_by(index, declarations).await {
                Ok(None) => outcome = Ok(None),
                Err(_) => {}
                found => return found,
            }
        }
        outcome
    }

    async fn structure_by(
        self: &Arc<Self>,
        index: usize,
        declarations: &Declarations,
    ) -> Result<Option<(Structure, StructureOrigin)>> {
        let (listing, cells) = self.listed().await?;
        if listing.logged().is_some() {
            let beside = self.structure_beside(listing).await?;
            return Ok(beside.map(|(structure, _)| (structure, StructureOrigin::Beside)));
        }
        // Our partitions' files all state what the file beside them does, and the first may be one to leave unopened.
        if !listing.files[0].partition.is_empty()
            && let Ok(Some((structure, true))) = self.structure_beside(listing).await
        {
            return Ok(Some((structure, StructureOrigin::Beside)));
        }
        if let Some(first) = opening::open_binary(&listing.files[index].file, &self.context).await?
            && let Some(stored) = cells[index]
                .get_or_init(|| async { first })
                .await
                .stored_structure()?
        {
            return Ok(Some((stored, StructureOrigin::Stored)));
        }
        let expected = Arc::<[String]>::from(declarations.names());
        let hint = if cells[index].initialized() {
            None
        } else {
            self.structure_hint(&listing.files[index].file, &expected)
                .await?
        };
        if let Some(StructureHint::RefersTo(referred)) = hint {
            return Ok(Some((referred, StructureOrigin::Declared)));
        }
        match self.structure_beside(listing).await? {
            Some((structure, _)) => Ok(Some((structure, StructureOrigin::Beside))),
            None if hint.is_some() => {
                self.clone()
                    .open(index, expected)
                    .await?
                    .implied_structure(declarations)
                    .await
            }
            None => Ok(None),
        }
    }

    /// The structure in a JSON file that is called as the data or the data set is, and whether it is of our partitions.
    async fn structure_beside(&self, listing: &FileListing) -> Result<Option<(Structure, bool)>> {
        let name = self.context.name.as_str();
        let own_name = default_name(&listing.root, self.formats());
        let inside = listing.is_glob.then(|| (listing.root.clone(), name));
        let stems = std::iter::once(own_name.as_str()).chain((own_name != name).then_some(name));
        let beside = stems.filter_map(|stem| Some((listing.root.parent()?, stem)));
        for (folder, stem) in inside.into_iter().chain(beside).collect::<Vec<_>>() {
            if let Some(Sidecar {
                mut catalog,
                layout,
            }) = definitions_in(&folder, stem, self.formats()).await?
                && let Some(structure) = catalog
                    .datasets
                    .remove(name)
                    .or_else(|| entry_for(catalog.datasets, stem))
            {
                return Ok(Some((
                    structure,
                    layout.is_some_and(|layout| !layout.partition_by.is_empty()),
                )));
            }
        }
        Ok(None)
    }

    pub(super) async fn inferred_structure(
        self: &Arc<Self>,
        declarations: &Declarations,
        drafts: bool,
    ) -> Result<(Structure, StructureOrigin)> {
        let expected = Arc::<[String]>::from(declarations.names());
        if declarations.stored_identifiers().is_none() && !drafts {
            return Err(self.no_structure(self.clone().open(0, expected).await.ok()));
        }

        let files = self.open_listed(expected).await?;
        let of_all = self.structure_of(&files, declarations).await;
        // In a collection round, an odd file must not give the other reporters a column.
        let options = &self.context.options;
        if !options.sets_aside || (of_all.is_ok() && options.reporter.is_none()) {
            return of_all;
        }
        let typical = typical_files(&files);
        match typical.len() < files.len() {
            true => self.structure_of(&typical, declarations).await.or(of_all),
            false => of_all,
        }
    }

    async fn structure_of(
        &self,
        files: &[(&Listed, Arc<dyn OpenFile>)],
        declarations: &Declarations,
    ) -> Result<(Structure, StructureOrigin)> {
        let outer = Self::outer_partition(self.listing().await?);
        let outer: Vec<&str> = outer.iter().map(|segment| segment.name.as_str()).collect();
        let columns = FoundColumns::gather(&self.context, files, &outer, declarations)?;
        let (identifiers, origin) = match declarations.stored_identifiers() {
            Some(identifiers) => (identifiers, StructureOrigin::Inferred),
            None => (columns.guess_identifiers().await?, StructureOrigin::Drafted),
        };
        Ok((columns.structure(&identifiers, declarations).await?, origin))
    }

    fn no_structure(&self, first: Option<Arc<dyn OpenFile>>) -> Diagnostic {
        let name = &self.context.name;
        let location = &self.location;
        let error = Diagnostic::new(
            codes::NO_STRUCTURE,
            format!(
                "{name} has no structure: nothing says which columns of {location} are identifiers"
            ),
        )
        .with_help(format!(
            "name them with {}, or give {}; `vtl describe` drafts one",
            vtl_model::setting_to("id", format_args!("{name}=COMP,COMP")),
            vtl_model::setting("structure")
        ));
        match first {
            Some(file) => error.with_note(format!(
                "its columns are {}",
                names::list(file.columns().iter().map(|column| &column.name))
            )),
            None => error,
        }
    }
}
