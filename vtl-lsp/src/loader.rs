//! The structures that the editor checks a script against: those that `vtl check` would use.

use std::collections::HashSet;
use std::path::Path;

use vtl::{Data, Error, Project, Script, Session, Settings};
use vtl_io::{DataFolder, Stores};
use vtl_model::{Diagnostic, codes};

use crate::{ProjectError, ScriptEnvironment, beside, identity};

/// Finds a script's project, and opens its inputs.
pub struct Loader {
    session: Session,
    /// Opening a file in an editor must not, unasked, send the user's credentials to a host that the file names.
    reads_remote: bool,
}

/// The editor shows the analyzer's warnings itself, and has no place for those about files.
struct NoWarnings;

impl vtl::Observer for NoWarnings {}

impl Loader {
    /// The session gives the threads. With `reads_remote`, URLs in a project file are read too.
    pub fn new(mut session: Session, reads_remote: bool) -> Self {
        session.set_observer(std::sync::Arc::new(NoWarnings));
        Self {
            session,
            reads_remote,
        }
    }

    /// The environment of a script, with at least the inputs that its project's scripts and `open_texts` name.
    pub(crate) fn load(&self, script: &Path, open_texts: &[&str]) -> ScriptEnvironment {
        let folder = script.parent().unwrap_or(script);
        let names: Vec<String> = open_texts
            .iter()
            .flat_map(|text| vtl_parser::assist::names(text))
            .collect();
        let mut loaded = ScriptEnvironment::default();
        loaded.options.today = vtl_model::time::Day::today();
        let project_file = Project::candidates(folder).into_iter().find(|path| {
            loaded.watched.add(path);
            path.is_file()
        });
        let Some(path) = project_file else {
            // Nobody said that the folder has inputs, so a failure is not worth a message.
            _ = self.guess(&mut loaded, folder, names);
            return loaded;
        };
        if let Err(error) = self.load_project(&mut loaded, &path, script, names) {
            let first = &error.messages()[0];
            let text = first
                .sources()
                .iter()
                .find(|source| Path::new(&source.name) == path)
                .map(|source| source.text.clone());
            loaded.gap = Some(format!("correct {}", path.display()));
            loaded.fault = Some(ProjectError {
                path,
                text: text.unwrap_or_default(),
                error: first.diagnostic().clone(),
            });
        }
        loaded
    }

    /// Whether a new load would define this name, which a script has just come to use.
    pub(crate) fn lacks(&self, loaded: &mut ScriptEnvironment, name: &str) -> bool {
        let is_known = loaded.catalog.datasets.contains_key(name)
            || loaded.options.unusable.contains_key(name);
        loaded
            .unopened
            .iter()
            .any(|input| input.eq_ignore_ascii_case(name))
            || (!is_known && vtl_sdmx::add_sdmx_names(&mut loaded.catalog, name).is_some())
    }

    /// Without a project, the inputs are the files beside the script, and those folders that have a `NAME.json`.
    fn guess(
        &self,
        loaded: &mut ScriptEnvironment,
        folder: &Path,
        mut names: Vec<String>,
    ) -> Result<(), Error> {
        loaded.gap = Some(format!(
            "list the scripts and their inputs in a {}",
            Project::FILE_NAME
        ));
        loaded.watched.add(folder);
        let mut session = self.session.clone();
        session.set_catalog(beside::structures(folder, &mut loaded.watched));
        session.add_folder(folder);
        let entries = std::fs::read_dir(folder).into_iter().flatten().flatten();
        let entries = entries.map(|entry| entry.file_name().to_string_lossy().into_owned());
        let bare: Vec<String> = entries
            .filter(|name| !folder.join(format!("{name}.json")).exists())
            .collect();
        names.retain(|name| !bare.iter().any(|entry| entry.eq_ignore_ascii_case(name)));
        self.open(loaded, session, names)?;
        loaded.unopened.retain(|name| !bare.contains(name));
        loaded.options.inputs_hint = None;
        Ok(())
    }

    fn load_project(
        &self,
        loaded: &mut ScriptEnvironment,
        path: &Path,
        script: &Path,
        names: Vec<String>,
    ) -> Result<(), Error> {
        let Settings {
            scripts,
            mut inputs,
            config,
            ..
        } = settings_for(&Project::load(path)?, script)?;
        // The other scripts still count when an input is faulty.
        loaded.scripts = scripts;
        loaded.options.sql_windows = config.sql_windows || self.session.config().sql_windows;
        if !self.reads_remote && inputs.remove_remote() {
            loaded.gap = Some(
                "the editor reads no URL; add a structure file, or start `vtl lsp --remote`"
                    .to_owned(),
            );
        }
        let locations = inputs
            .data
            .iter()
            .map(|data| &data.location)
            .chain(&inputs.structure);
        for path in locations.map(Path::new) {
            loaded.watched.add(path);
            // Reading a pipe would stall the server, or take the editor's messages.
            if path
                .metadata()
                .is_ok_and(|own| !own.is_file() && !own.is_dir())
            {
                return Err(unreachable(format!(
                    "the editor reads only files and folders, and {} is neither",
                    path.display()
                )));
            }
        }
        if let Some(absent) = loaded.scripts.iter().find(|path| !path.is_file()).cloned() {
            loaded.watched.add(&absent);
            return Err(unreachable(format!(
                "there is no script {}",
                absent.display()
            )));
        }
        let mut session = self.session.clone();
        *session.config_mut() = config;
        *session.inputs_mut() = inputs;
        self.open(loaded, session, names)
    }

    /// Opens the inputs that the project's scripts name, or that are among `names`.
    fn open(
        &self,
        loaded: &mut ScriptEnvironment,
        mut session: Session,
        mut names: Vec<String>,
    ) -> Result<(), Error> {
        let members = loaded.scripts.clone();
        for path in &members {
            let text = std::fs::read_to_string(path).unwrap_or_default();
            names.extend(vtl_parser::assist::names(&text));
            // The editor tells of changes to VTL text, but not to a scheme, or to a file that cannot be read.
            if text.is_empty()
                || text
                    .trim_start_matches(['\u{feff}', ' ', '\t', '\r', '\n'])
                    .starts_with(['<', '{'])
            {
                loaded.watched.add(path);
                loaded
                    .scripts
                    .retain(|script| script != path || text.is_empty());
            }
        }
        let lower_case: HashSet<String> =
            names.iter().map(|name| name.to_ascii_lowercase()).collect();
        for data in session.inputs_mut().data.clone() {
            self.watch_data(loaded, data, &lower_case)?;
        }

        let definitions =
            vtl::block_on(session.definitions(members.iter().map(Script::file).collect(), names))?;
        loaded.generated = definitions.schemes.into_iter().flatten().collect();
        loaded.catalog = definitions.catalog;
        loaded.options.unusable = definitions.unusable;
        loaded.options.inputs_hint = definitions.hint;
        Ok(())
    }

    /// Watches the inputs that are named, and notes those of a folder that are not.
    fn watch_data(
        &self,
        loaded: &mut ScriptEnvironment,
        data: Data,
        names: &HashSet<String>,
    ) -> Result<(), Error> {
        if data.name.is_some() {
            watch_input(loaded, Path::new(&data.location));
            return Ok(());
        }
        let listing = self.session.spawn(async move {
            DataFolder::open(&Stores::default(), vtl::FORMATS, &data.location).await
        });
        let folder = vtl::block_on(listing)?;
        for name in folder.names().chain(folder.names_without_data()) {
            if !names.contains(&name.to_ascii_lowercase()) {
                loaded.unopened.insert(name.to_owned());
            } else if let Some(on_disk) = folder.location().local_path() {
                let found = folder
                    .find(name)
                    .ok()
                    .flatten()
                    .and_then(|data| data.local_path());
                watch_input(loaded, &found.unwrap_or_else(|| on_disk.join(name)));
            }
        }
        Ok(())
    }
}

/// The settings of the first table that lists the script. If none does, it runs alone, with the inputs of `vtl check`.
fn settings_for(project: &Project, script: &Path) -> Result<Settings, Error> {
    let script = identity(script);
    let of_commands = Project::COMMANDS
        .into_iter()
        .map(|command| project.settings(command, &[]));
    for settings in std::iter::once(project.common_settings()).chain(of_commands) {
        let settings = settings?;
        if settings
            .scripts
            .iter()
            .any(|listed| identity(listed) == script)
        {
            return Ok(settings);
        }
    }
    let mut settings = project.settings("check", &[])?;
    settings.scripts.clear();
    Ok(settings)
}

fn unreachable(message: String) -> Error {
    Diagnostic::new(codes::INPUT_UNREACHABLE, message).into()
}

/// Watches an input's file or folder, and the `NAME.json` beside it.
fn watch_input(loaded: &mut ScriptEnvironment, path: &Path) {
    loaded.watched.add(path);
    let name = path.file_name().unwrap_or_default().to_string_lossy();
    for (end, _) in name.match_indices('.').chain([(name.len(), "")]) {
        loaded
            .watched
            .add(&path.with_file_name(format!("{}.json", &name[..end])));
    }
}
