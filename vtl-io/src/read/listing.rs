//! The files that a path, a folder tree or a glob stands for.

use std::fs;
use std::io::ErrorKind;

use foldhash::HashSet;
use futures::TryStreamExt;
use globset::{GlobBuilder, GlobMatcher};
use object_store::{Error as StoreError, ObjectStoreExt};
use vtl_model::{Diagnostic, codes};

use super::logged::{self, LogEntry};
use super::source::FILES_AT_ONCE;
use super::{
    FileOrigin, InputFile, ReadContext, Result, Stamp, partitions, sidecars, table_formats, tasks,
};
use crate::store::unreachable_key;
use crate::{Access, Formats, Location};

/// Deeper than this, links probably run in a circle.
const DEEPEST_FOLDER: usize = 32;

/// A data set's files: at least one, in the order of their paths.
pub(super) struct FileListing {
    /// The file, the folder, or the folder in which a glob starts.
    pub root: Location,
    pub is_glob: bool,
    pub files: Vec<Listed>,
}

pub(super) struct Listed {
    pub file: InputFile,
    /// What folders such as `REF_AREA=DE` below the root say, outermost first.
    pub partition: Vec<partitions::Segment>,
    /// What its table's log says of it, if the folder is a table with a log.
    pub logged: Option<LogEntry>,
}

impl FileListing {
    /// What the log says of the first file, if there is a log.
    pub fn logged(&self) -> Option<&LogEntry> {
        self.files[0].logged.as_ref()
    }
}

/// A file somewhere below a folder.
pub(super) struct ListedEntry {
    /// The path from the folder, with `/` between names.
    pub path: String,
    pub size: u64,
    pub stamp: Stamp,
}

pub(super) async fn list(location: &Location, context: &ReadContext) -> Result<FileListing> {
    let formats = context.options.formats;
    let glob = Glob::of(location);
    let is_pattern = |error: &Diagnostic| glob.is_some() && error.code() == codes::INPUT_NOT_FOUND;
    // A name with a wildcard in it is first taken as it is.
    let listing = match (list_exactly(location, context).await, &glob) {
        (Err(error), Some(glob)) if is_pattern(&error) => {
            let files = files_below(&glob.root, Some(&glob.matcher(location)?), formats).await?;
            let listing = FileListing {
                root: glob.root.clone(),
                is_glob: true,
                files,
            };
            (!listing.files.is_empty())
                .then_some(listing)
                .ok_or_else(|| not_found(format!("no file matches {location}")))
        }
        (outcome, _) => outcome,
    }?;
    if listing.logged().is_none() {
        logged::refuse_version(location, context)?;
    }
    Ok(listing)
}

async fn list_exactly(location: &Location, context: &ReadContext) -> Result<FileListing> {
    let files = match single_file(location, context).await? {
        Found::File(file) => vec![Listed {
            file,
            partition: Vec::new(),
            logged: None,
        }],
        Found::NoFile => files_of_folder(location, context).await?,
        Found::Denied(error) => match files_of_folder(location, context).await {
            Ok(files) if files.is_empty() => return Err(error),
            files => files?,
        },
    };
    if files.is_empty() {
        let is_folder = location.local_path().is_some_and(|path| path.is_dir());
        let why = if is_folder {
            "the folder has no data files"
        } else {
            "no such file or folder"
        };
        return Err(not_found(format!("cannot read {location}: {why}")));
    }
    Ok(FileListing {
        root: location.clone(),
        is_glob: false,
        files,
    })
}

async fn files_of_folder(folder: &Location, context: &ReadContext) -> Result<Vec<Listed>> {
    match logged::list(folder, context).await? {
        Some(files) => Ok(files),
        None => files_below(folder, None, context.options.formats).await,
    }
}

fn not_found(message: String) -> Diagnostic {
    Diagnostic::new(codes::INPUT_NOT_FOUND, message)
}

/// What lies at a location itself.
enum Found {
    File(InputFile),
    /// A folder or nothing.
    NoFile,
    /// A store says this of a folder too, to those who may list only below it.
    Denied(Diagnostic),
}

async fn single_file(location: &Location, context: &ReadContext) -> Result<Found> {
    let found = |size, place| {
        let name = location.to_string();
        Ok(Found::File(InputFile { name, size, place }))
    };
    if let Some(path) = location.local_path() {
        return match fs::metadata(&path) {
            Ok(about) if about.is_dir() => Ok(Found::NoFile),
            Ok(about) if about.is_file() => {
                found(about.len(), FileOrigin::Disk(path, Stamp::on_disk(&about)))
            }
            Ok(_) => {
                let bytes = location.read().await?;
                found(bytes.len() as u64, FileOrigin::Memory(bytes))
            }
            Err(error) if error.kind() == ErrorKind::NotFound => Ok(Found::NoFile),
            Err(error) => Err(location.error(Access::Read, &error)),
        };
    }
    let (path, options) = (location.path(), &context.options);
    if location.is_on_web() {
        // A name such as `a.csv` has chosen its format already.
        let media_types = match path
            .filename()
            .and_then(|name| options.formats.data_stem(name))
        {
            Some(_) => Vec::new(),
            None => options.formats.data_media_types(),
        };
        let temp_dir = options.spill_folder();
        return location
            .open_on_web(&media_types, &temp_dir)
            .await
            .map(Found::File);
    }
    if path.parts().next().is_none() {
        return Ok(Found::NoFile);
    }
    match location.store().head(path).await {
        // Some stores show a folder as an empty object.
        Ok(about) if about.size > 0 => found(
            about.size,
            FileOrigin::Store(location.clone(), Stamp::in_store(&about)),
        ),
        Ok(_) | Err(StoreError::NotFound { .. }) => Ok(Found::NoFile),
        Err(error @ StoreError::PermissionDenied { .. }) => {
            Ok(Found::Denied(location.error(Access::Read, &error)))
        }
        Err(error) => Err(location.error(Access::Read, &error)),
    }
}

/// Lists a folder in a store.
async fn objects_below(root: &Location) -> Result<Vec<ListedEntry>> {
    let entry = |object: object_store::ObjectMeta| {
        let names = object
            .location
            .prefix_match(root.path())
            .into_iter()
            .flatten();
        ListedEntry {
            path: object_store::path::Path::from_iter(names).into(),
            size: object.size,
            stamp: Stamp::in_store(&object),
        }
    };
    let objects = root.store().list(Some(root.path())).map_ok(entry);
    let mut entries: Vec<_> = objects
        .try_collect()
        .await
        .map_err(|error| root.error(Access::Read, &error))?;
    // An empty object with others below it is a folder, whatever it is called.
    let folders: HashSet<String> = entries
        .iter()
        .flat_map(|entry| folders_of(&entry.path))
        .map(str::to_owned)
        .collect();
    entries.retain(|entry| entry.size > 0 || !folders.contains(&entry.path));
    Ok(entries)
}

/// The paths of the folders that a path leads through, outermost first.
fn folders_of(path: &str) -> impl Iterator<Item = &str> {
    path.match_indices('/').map(|(end, _)| &path[..end])
}

fn refuse_unreachable_key(root: &Location, path: &str) -> Result<()> {
    let Some(key) = unreachable_key(path) else {
        return Ok(());
    };
    let message =
        format!("cannot read {key} in {root}: its key has `//`, `.`, `..` or a control character");
    Err(Diagnostic::new(codes::INPUT_UNREACHABLE, message)
        .with_help("rename the object, or use a glob that leaves it out"))
}

async fn files_below(
    root: &Location,
    glob: Option<&Matcher>,
    formats: Formats,
) -> Result<Vec<Listed>> {
    let mut entries = Vec::new();
    match root.local_path() {
        Some(folder) if folder.is_dir() => walk(root, &folder, "", glob, &mut entries)?,
        Some(_) => {}
        None => entries = objects_below(root).await?,
    }
    // A glob that matches a folder stands for the files in it.
    let matches = |path: &str| {
        glob.is_none_or(|glob| {
            folders_of(path)
                .chain([path])
                .any(|path| glob.whole.is_match(path))
        })
    };
    let mut chosen: Vec<_> = entries
        .iter()
        .filter(|entry| is_data(entry) && matches(&entry.path))
        .collect();
    chosen.sort_by_cached_key(|&entry| (counting_order(&entry.path), &entry.path));
    table_formats::refuse(root, &entries, &chosen).await?;
    let mut files = Vec::new();
    let mut questions = Vec::new();
    for entry in chosen {
        refuse_unreachable_key(root, &entry.path)?;
        let location = root.child(&entry.path)?;
        let partition = partitions::segments(entry.path.split('/').rev().skip(1))
            .into_iter()
            .rev()
            .collect();
        let place = FileOrigin::at(&location, entry.stamp.clone());
        let file = InputFile {
            name: location.to_string(),
            size: entry.size,
            place,
        };
        if sidecars::may_be_sidecar(entry) {
            questions.push(sidecars::is_sidecar(file.clone(), location, formats));
        }
        files.push((
            sidecars::may_be_sidecar(entry),
            Listed {
                file,
                partition,
                logged: None,
            },
        ));
    }
    let mut answers = tasks::all(questions, FILES_AT_ONCE).await?.into_iter();
    files.retain(|(was_asked, _)| !was_asked || answers.next() == Some(false));
    Ok(files.into_iter().map(|(_, listed)| listed).collect())
}

/// Lists a folder on disk. What is hidden is listed as if it were a file, and not entered.
fn walk(
    root: &Location,
    folder: &std::path::Path,
    prefix: &str,
    glob: Option<&Matcher>,
    entries: &mut Vec<ListedEntry>,
) -> Result<()> {
    let fail = |path: &str, error: std::io::Error| {
        root.child(path)
            .unwrap_or(root.clone())
            .error(Access::Read, &error)
    };
    let level = prefix.matches('/').count();
    if level > DEEPEST_FOLDER {
        return Err(Diagnostic::new(
            codes::INPUT_LIMIT,
            format!("{root} has folders more than {DEEPEST_FOLDER} deep"),
        ));
    }
    for item in fs::read_dir(folder).map_err(|error| fail(prefix, error))? {
        let item = item.map_err(|error| fail(prefix, error))?;
        let name = item.file_name().to_string_lossy().into_owned();
        let path = format!("{prefix}{name}");
        if is_hidden(&name) && !name.contains('=') {
            entries.push(ListedEntry {
                path,
                size: 0,
                stamp: Stamp::default(),
            });
            continue;
        }
        if name != table_formats::ICEBERG_FOLDER
            && !prefix.ends_with(&format!("{}/", table_formats::ICEBERG_FOLDER))
            && glob
                .and_then(|glob| glob.levels.get(level))
                .is_some_and(|names| !names.is_match(&name))
        {
            continue;
        }
        let about = fs::metadata(item.path()).map_err(|error| fail(&path, error))?;
        if !about.is_dir() {
            entries.push(ListedEntry {
                path,
                size: about.len(),
                stamp: Stamp::on_disk(&about),
            });
        } else {
            walk(root, &item.path(), &format!("{path}/"), glob, entries)?;
        }
    }
    Ok(())
}

/// A key by which `part-2` comes before `part-10`, as writers mean it to.
pub(super) fn counting_order(path: &str) -> Vec<(usize, &[u8])> {
    let runs = path
        .as_bytes()
        .chunk_by(|a, b| a.is_ascii_digit() == b.is_ascii_digit());
    runs.map(|run| {
        (
            if run[0].is_ascii_digit() {
                run.len()
            } else {
                0
            },
            run,
        )
    })
    .collect()
}

fn is_hidden(name: &str) -> bool {
    // Statistics have codes such as `_T` for a total, and files are called after codes.
    let is_code = matches!(
        name.as_bytes(),
        [b'_', b'A'..=b'Z'] | [b'_', b'A'..=b'Z', b'.', ..]
    );
    name.starts_with(['.', '_']) && !is_code || name.starts_with("~$")
}

/// What is not known to be something else counts as data: a stray file then gives an error, and no rows go missing.
fn is_data(ListedEntry { path, size, .. }: &ListedEntry) -> bool {
    const OTHER_ENDINGS: [&str; 5] = [".crc", ".md", "_$folder$", "thumbs.db", "desktop.ini"];
    let mut names = path.rsplit('/');
    let name = names.next().unwrap_or_default();
    let is_marker = *size == 0 && (!name.contains('.') || name.contains('='));
    let in_hidden_folder =
        names.any(|folder| is_hidden(folder) && (folder.starts_with('.') || !folder.contains('=')));
    let has_other_ending = OTHER_ENDINGS
        .iter()
        .any(|ending| name.to_ascii_lowercase().ends_with(ending));
    !(is_hidden(name) || is_marker || in_hidden_folder || has_other_ending)
}

/// A path with wildcards, cut before the first name that has one.
struct Glob {
    root: Location,
    pattern: String,
}

impl Glob {
    fn of(location: &Location) -> Option<Self> {
        let names: Vec<_> = location.path().parts().collect();
        let names: Vec<&str> = names.iter().map(AsRef::as_ref).collect();
        let up_to = |count| location.with_path(location.path().parts().take(count).collect());
        // A folder that exists under a name such as `data [old]` is no pattern.
        let is_pattern = |&index: &usize| {
            names[index].contains(['*', '?', '[', '{'])
                && !up_to(index + 1)
                    .local_path()
                    .is_some_and(|path| path.exists())
        };
        let first = (0..names.len())
            .find(is_pattern)
            .filter(|_| !location.is_on_web())?;
        Some(Self {
            root: up_to(first),
            pattern: names[first..].join("/"),
        })
    }

    fn matcher(&self, location: &Location) -> Result<Matcher> {
        let compile = |pattern| {
            GlobBuilder::new(pattern)
                .literal_separator(true)
                .build()
                .map(|glob| glob.compile_matcher())
        };
        let whole = compile(&self.pattern).map_err(|error| {
            Diagnostic::new(
                codes::BAD_LOCATION,
                format!("cannot use the pattern {location}: {}", error.kind()),
            )
        })?;
        let levels = self
            .pattern
            .split('/')
            .take_while(|name| !name.contains("**"))
            .map_while(|name| compile(name).ok());
        Ok(Matcher {
            whole,
            levels: levels.collect(),
        })
    }
}

struct Matcher {
    whole: GlobMatcher,
    /// The patterns of the first names of a path, by which a walk leaves other folders alone.
    levels: Vec<GlobMatcher>,
}
