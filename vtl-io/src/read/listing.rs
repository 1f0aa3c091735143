//! The files that a path, a folder tree or a glob stands for.

use std::fs;
use std::io::ErrorKind;

use futures::TryStreamExt;
use globset::{GlobBuilder, GlobMatcher};
use object_store::{Error as StoreError, ObjectMeta, ObjectStoreExt};
use vtl_model::{Diagnostic, codes};

use super::source::FILES_AT_ONCE;
use super::{FileOrigin, InputFile, Result, Stamp, partitions, sidecars, table_formats, tasks};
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
}

/// A file somewhere below a folder.
pub(super) struct ListedEntry {
    /// The path from the folder, with `/` between names.
    pub path: String,
    pub size: u64,
    pub stamp: Stamp,
}

pub(super) async fn list(location: &Location, formats: Formats) -> Result<FileListing> {
    let glob = Glob::of(location);
    let is_pattern = |error: &Diagnostic| glob.is_some() && error.code() == codes::INPUT_NOT_FOUND;
    // A name with a wildcard in it is first taken as it is.
    match (list_exactly(location, formats).await, &glob) {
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
    }
}

async fn list_exactly(location: &Location, formats: Formats) -> Result<FileListing> {
    let files = match single_file(location).await? {
        Some(file) => vec![Listed {
            file,
            partition: Vec::new(),
        }],
        None => files_below(location, None, formats).await?,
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

fn not_found(message: String) -> Diagnostic {
    Diagnostic::new(codes::INPUT_NOT_FOUND, message)
}

/// The file at a location, unless there is a folder or nothing.
async fn single_file(location: &Location) -> Result<Option<InputFile>> {
    let name = location.to_string();
    let in_memory = async || {
        let bytes = location.read().await?;
        Ok(Some(InputFile {
            name: name.clone(),
            size: bytes.len() as u64,
            place: FileOrigin::Memory(bytes),
        }))
    };
    if let Some(path) = location.local_path() {
        return match fs::metadata(&path) {
            Ok(about) if about.is_dir() => Ok(None),
            Ok(about) if about.is_file() => Ok(Some(InputFile {
                name,
                size: about.len(),
                place: FileOrigin::Disk(path, Stamp::on_disk(&about)),
            })),
            Ok(_) => in_memory().await,
            Err(error) if error.kind() == ErrorKind::NotFound => Ok(None),
            Err(error) => Err(location.error(Access::Read, &error)),
        };
    }
    let store = location.store();
    let path = location.path();
    let stored = |about: &ObjectMeta| {
        let place = FileOrigin::Store(location.clone(), Stamp::in_store(about));
        Ok(Some(InputFile {
            name: name.clone(),
            size: about.size,
            place,
        }))
    };
    if location.is_on_web() {
        // A signed URL may allow only GET, and a plain server may not send ranges.
        let first_byte = object_store::GetOptions::new().with_range(Some(0..1));
        return match store.get_opts(path, first_byte).await {
            Ok(answer) if Stamp::in_store(&answer.meta).is_known() => stored(&answer.meta),
            // Without a tag or a time, nothing shows that two ranges are of one version.
            Ok(_) | Err(StoreError::NotSupported { .. }) => in_memory().await,
            Err(error) => Err(location.error(Access::Read, &error)),
        };
    }
    if path.parts().next().is_none() {
        return Ok(None);
    }
    match store.head(path).await {
        // Some stores show a folder as an empty object.
        Ok(about) if about.size > 0 => stored(&about),
        Ok(_) | Err(StoreError::NotFound { .. }) => Ok(None),
        Err(error) => Err(location.error(Access::Read, &error)),
    }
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
        None => {
            let mut objects = root.store().list(Some(root.path()));
            while let Some(object) = objects
                .try_next()
                .await
                .map_err(|error| root.error(Access::Read, &error))?
            {
                let names: Vec<_> = object
                    .location
                    .prefix_match(root.path())
                    .into_iter()
                    .flatten()
                    .collect();
                let path = names
                    .iter()
                    .map(AsRef::as_ref)
                    .collect::<Vec<&str>>()
                    .join("/");
                entries.push(ListedEntry {
                    path,
                    size: object.size,
                    stamp: Stamp::in_store(&object),
                });
            }
        }
    }
    // A glob that matches a folder stands for the files in it.
    let matches = |path: &str| {
        let folders = path.match_indices('/').map(|(end, _)| &path[..end]);
        glob.is_none_or(|glob| folders.chain([path]).any(|path| glob.whole.is_match(path)))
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
        let location = root.child(&entry.path)?;
        let partition = partitions::segments(entry.path.split('/').rev().skip(1))
            .into_iter()
            .rev()
            .collect();
        let place = match location.local_path() {
            Some(path) => FileOrigin::Disk(path, entry.stamp.clone()),
            None => FileOrigin::Store(location.clone(), entry.stamp.clone()),
        };
        let file = InputFile {
            name: location.to_string(),
            size: entry.size,
            place,
        };
        if sidecars::may_be_sidecar(entry) {
            questions.push(sidecars::is_sidecar(file.clone(), location, formats));
        }
        files.push((sidecars::may_be_sidecar(entry), Listed { file, partition }));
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
