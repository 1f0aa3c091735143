//! The structures that the editor checks a script against: those that `vtl check` would use.

use std::collections::HashSet;
use std::path::{Path, PathBuf};

use tokio::runtime::Handle;
use vtl_datafusion::engine::{Script, Settings, today};
use vtl_io::DataFolder;
use vtl_lsp::{Fault, Project, Projects};
use vtl_model::{Catalog, Diagnostic, codes};

use super::beside;
use crate::arguments::{Command, InputArgs};
use crate::inputs;
use crate::project::{self, FILE_NAME, ProjectFile, SCRIPTS};
use crate::scripts::{self, Sources};

pub struct Loader {
    pub runtime: Handle,
    /// Opening a file in an editor must not, unasked, send the user's credentials to a host that the file names.
    pub reads_remote: bool,
    pub settings: Settings,
}

impl Projects for Loader {
    fn load(&self, script: &Path, open_texts: &[&str]) -> Project {
        let (mut loaded, folder) = (Project::default(), script.parent().unwrap_or(script));
        loaded.options.today = today();
        let found = project::candidates(folder).into_iter().find(|path| {
            loaded.watched.add(path);
            path.is_file()
        });
        let Some(path) = found else {
            loaded.gap = Some(format!("list the scripts and their inputs in a {FILE_NAME}"));
            loaded.watched.add(folder);
            let catalog = beside::structures(folder, &mut loaded.watched);
            let arguments = InputArgs { data: vec![folder.to_string_lossy().into_owned()], ..InputArgs::default() };
            // Nobody said that the folder has inputs, so a failure is not worth a message.
            _ = self.runtime.block_on(self.open(&mut loaded, &arguments, catalog, &[], open_texts, true));
            return loaded;
        };
        if let Err(project::Fault { text, error, .. }) = self.load_project(&mut loaded, &path, script, open_texts) {
            loaded.gap = Some(format!("correct {}", path.display()));
            loaded.fault = Some(Fault { path, text, error });
        }
        loaded
    }

    fn lacks(&self, project: &mut Project, name: &str) -> bool {
        let is_known = project.catalog.datasets.contains_key(name) || project.options.unusable.contains_key(name);
        project.unopened.iter().any(|input| input.eq_ignore_ascii_case(name))
            || (!is_known && !vtl_io::add_sdmx_names(&mut project.catalog, &vtl_parser::quote_name(name)).is_empty())
    }
}

/// The path or URL of a `--data` or `--structure`.
fn place(value: &str) -> &str {
    inputs::named(Path::new(""), value).map_or(value, |(_, place)| place)
}

fn is_remote(value: &str) -> bool {
    inputs::is_url(place(value)) && !place(value).starts_with("file:")
}

impl Loader {
    fn load_project(
        &self,
        loaded: &mut Project,
        path: &Path,
        script: &Path,
        open_texts: &[&str],
    ) -> Result<(), project::Fault> {
        let (file, own) = (ProjectFile::read(path)?, vtl_lsp::identity(script));
        let lists_it = |settings: &&project::Settings| {
            settings.get(SCRIPTS).iter().any(|listed| vtl_lsp::identity(Path::new(listed)) == own)
        };
        let listing = file.all_settings().find(lists_it);
        let members: Vec<PathBuf> = listing.iter().flat_map(|all| all.get(SCRIPTS)).map(PathBuf::from).collect();
        let cli = project::as_check(&listing.cloned().unwrap_or_else(|| file.settings("check")));
        let Some((Command::Check(check), flags)) = cli.map(|cli| (cli.command, cli.settings)) else {
            return Err(Diagnostic::new(codes::BAD_PROJECT, "`vtl check` refuses these settings").into());
        };
        let mut arguments = check.inputs;
        loaded.options.sql_windows = flags.sql_windows || self.settings.sql_windows;
        if !self.reads_remote && arguments.data.iter().chain(&arguments.structure).any(|value| is_remote(value)) {
            arguments.data.retain(|value| !is_remote(value));
            arguments.structure.retain(|value| !is_remote(value));
            let declared = [&arguments.id, &arguments.measure, &arguments.viral, &arguments.types];
            arguments.x_optional = declared.into_iter().flatten().map(|(name, _)| name.clone()).collect();
            loaded.gap = Some("the editor reads no URL; add a structure file, or start `vtl lsp --remote`".to_owned());
        }
        // The other scripts still count when an input is faulty.
        loaded.scripts.clone_from(&members);
        for value in arguments.data.iter().chain(&arguments.structure).filter(|value| !is_remote(value)) {
            let path = Path::new(place(value));
            loaded.watched.add(path);
            // Reading a pipe would stall the server, or take the editor's messages.
            if path.metadata().is_ok_and(|own| !own.is_file() && !own.is_dir()) {
                let message = format!("the editor reads only files and folders, and {} is neither", path.display());
                return Err(Diagnostic::new(codes::INPUT_UNREACHABLE, message).into());
            }
        }
        Ok(self.runtime.block_on(async {
            let catalog = vtl_io::load_structure_files(&arguments.reading.stores(), &arguments.structure).await?;
            self.open(loaded, &arguments, catalog, &members, open_texts, false).await
        })?)
    }

    /// Opens the inputs that the scripts name. With `is_guess`, a folder is an input only if it has a `NAME.json`.
    async fn open(
        &self,
        loaded: &mut Project,
        arguments: &InputArgs,
        mut catalog: Catalog,
        members: &[PathBuf],
        open_texts: &[&str],
        is_guess: bool,
    ) -> Result<(), Diagnostic> {
        let mut sources = read_members(loaded, members, &mut catalog)?;
        let unsaved = |text: &&str| Script { name: String::new(), text: (*text).to_owned(), is_query: false };
        sources.scripts.extend(open_texts.iter().map(unsaved));
        let names = sources.scripts.iter().flat_map(|script| vtl_parser::assist::names(&script.text));
        let mut names: HashSet<String> = names.map(|name| name.to_ascii_lowercase()).collect();

        let stores = arguments.reading.stores();
        for data in &arguments.data {
            if let Some((_, path)) = inputs::named(Path::new(""), data) {
                watch_input(loaded, Path::new(path));
                continue;
            }
            let folder = DataFolder::open(&stores, data).await?;
            let on_disk = folder.location().local_path();
            for name in folder.names().chain(folder.names_without_data()) {
                let is = |file: &str| on_disk.as_ref().is_some_and(|folder| folder.join(file).exists());
                if is_guess && is(name) && !is(&format!("{name}.json")) {
                    names.remove(&name.to_ascii_lowercase());
                } else if !names.contains(&name.to_ascii_lowercase()) {
                    loaded.unopened.insert(name.to_owned());
                } else if let Some(on_disk) = &on_disk {
                    let data = folder.find(name).ok().flatten().and_then(|data| data.local_path());
                    watch_input(loaded, &data.unwrap_or_else(|| on_disk.join(name)));
                }
            }
        }
        let is_named = |name: &str| names.contains(&name.to_ascii_lowercase());
        let (inputs, _) =
            inputs::resolve_where(is_named, arguments, &stores, catalog, &sources, &self.settings).await?;
        (loaded.catalog, loaded.options.unusable) = (inputs.catalog, inputs.unusable);
        loaded.options.inputs_hint = inputs.hint.filter(|_| !is_guess);
        Ok(())
    }
}

/// Reads a project's scripts. Transformation schemes leave its list of files, and count as the VTL that they give.
fn read_members(loaded: &mut Project, members: &[PathBuf], catalog: &mut Catalog) -> Result<Sources, Diagnostic> {
    let mut all = Sources::default();
    for path in members {
        let read = match path.is_file() {
            true => scripts::read(&path.to_string_lossy()),
            false => Err(Diagnostic::new(codes::INPUT_UNREACHABLE, format!("there is no script {}", path.display()))),
        };
        let script = read.inspect_err(|_| loaded.watched.add(path))?;
        let own = match Sources::new(std::slice::from_ref(&script), catalog) {
            Ok(own) if own.schemes.iter().all(Option::is_none) => own,
            scheme => {
                loaded.watched.add(path);
                loaded.scripts.retain(|other| other != path);
                let own = scheme?;
                loaded.generated.extend(own.scripts.iter().map(|script| script.text.clone()));
                own
            }
        };
        all.scripts.extend(own.scripts);
        all.schemes.extend(own.schemes);
    }
    Ok(all)
}

/// Watches an input's file or folder, and the `NAME.json` beside it.
fn watch_input(loaded: &mut Project, path: &Path) {
    loaded.watched.add(path);
    let name = path.file_name().unwrap_or_default().to_string_lossy();
    for (end, _) in name.match_indices('.').chain([(name.len(), "")]) {
        loaded.watched.add(&path.with_file_name(format!("{}.json", &name[..end])));
    }
}
