//! ZIP archives: those in which portals deliver a data file, and those that are workbooks.

mod blocking;
mod choice;

use std::fmt::Display;
use std::io::{self, Read};
use std::sync::Arc;

use vtl_model::{Diagnostic, codes, names};
use zip::result::ZipError;
use zip::{CompressionMethod, ZipArchive};

pub use self::blocking::BlockingFile;
use crate::limits::UnpackingLimit;
use crate::text::{TextSource, TextWriter};
use crate::{InputFile, ReadContext, Result};

/// Parts that show an archive to be a document, which is then not searched for a data file.
const DOCUMENTS: [(&str, &str); 3] = [
    ("xl/workbook.bin", "a binary Excel workbook"),
    ("META-INF/manifest.xml", "an OpenDocument file"),
    ("[Content_Types].xml", "an Office document"),
];

/// An archive whose directory has been read, and that is within the limit on unpacking.
pub struct Archive {
    pub file: InputFile,
    members: Vec<Member>,
}

/// A file in an archive.
#[derive(Clone, Debug)]
pub struct Member {
    index: usize,
    pub path: String,
    /// The size after unpacking. Unpacking fails at the first byte past it.
    pub size: u64,
    /// Why it cannot be unpacked.
    obstacle: Option<&'static str>,
}

impl Archive {
    /// Whether a file that starts so is an archive, with or without members.
    pub(crate) fn is_announced_by(head: &[u8]) -> bool {
        head.starts_with(b"PK\x03\x04") || head.starts_with(b"PK\x05\x06")
    }

    pub(crate) async fn open(file: &InputFile) -> Result<Self> {
        let own = file.clone();
        let list = move |bytes| list_members(bytes).map_err(|error| damaged(&own, error));
        let members = file.work_blocking(list).await?;
        let sizes = members.iter().map(|member| member.size);
        UnpackingLimit::of_deflated(file).check(sizes.fold(0, u64::saturating_add))?;
        Ok(Self {
            file: file.clone(),
            members,
        })
    }

    pub fn members(&self) -> &[Member] {
        &self.members
    }

    /// The member at this path, in any case.
    pub fn member(&self, path: &str) -> Option<&Member> {
        let mut members = self.members.iter();
        members.find(|member| member.path.eq_ignore_ascii_case(path))
    }

    /// Unpacks members to their ends and keeps nothing, to find damage that a reader who stops early would miss.
    pub async fn verify(&self, members: Vec<Member>) -> Result<()> {
        let file = self.file.clone();
        let work = move |bytes| {
            let mut zip = ZipArchive::new(bytes).map_err(|error| damaged(&file, error))?;
            let mut members = members.iter();
            members.try_for_each(|member| member.unpack(&file, &mut zip, u64::MAX, |_| Ok(())))
        };
        self.file.work_blocking(work).await
    }

    /// The first bytes of a member, up to `most`.
    pub async fn read(&self, member: &Member, most: u64) -> Result<Vec<u8>> {
        let keep = |all: &mut Vec<u8>, piece: &[u8]| {
            all.extend_from_slice(piece);
            Ok(())
        };
        self.unpack_into(member, most, Vec::new(), keep).await
    }

    /// A whole member, as text that may be larger than the memory.
    pub(crate) async fn unpack(
        &self,
        member: &Member,
        context: &Arc<ReadContext>,
    ) -> Result<TextSource> {
        let text = TextWriter::for_file(&self.file, context);
        self.unpack_into(member, u64::MAX, text, TextWriter::append)
            .await?
            .finish()
    }

    async fn unpack_into<T: Send + 'static>(
        &self,
        member: &Member,
        most: u64,
        mut target: T,
        add: fn(&mut T, &[u8]) -> Result<()>,
    ) -> Result<T> {
        let (file, member) = (self.file.clone(), member.clone());
        let work = move |bytes| {
            let mut zip = ZipArchive::new(bytes).map_err(|error| damaged(&file, error))?;
            member.unpack(&file, &mut zip, most, |piece| add(&mut target, piece))?;
            Ok(target)
        };
        self.file.work_blocking(work).await
    }

    /// The one member that holds the data, and the others that might have. `expected` has the declared names.
    pub(crate) async fn data_file(&self, expected: &[String]) -> Result<(&Member, Vec<&str>)> {
        let name = &self.file.name;
        let refuse = |message| Diagnostic::new(codes::UNSUPPORTED_FORMAT, message);
        if let Some((_, kind)) = DOCUMENTS
            .iter()
            .find(|(path, _)| self.member(path).is_some())
        {
            return Err(refuse(format!("{name} is {kind}, which cannot be read"))
                .with_help("save the table as CSV, as Parquet or as an .xlsx workbook"));
        }
        let visible = self.members.iter().filter(|own| choice::is_visible(own));
        let paths = visible.clone().map(|member| member.path.as_str());
        match choice::data_files(self, visible.collect(), expected).await?[..] {
            [only] => Ok((only, paths.filter(|path| *path != only.path).collect())),
            [] => Err(refuse(format!("{name} is an archive without a data file"))
                .with_note(format!("its files are {}", names::list(paths)))),
            ref several => {
                let listed = names::list(several.iter().map(|member| &member.path));
                Err(refuse(format!(
                    "{name} is an archive of several data files: {listed}"
                ))
                .with_help("unpack it, and give one of the files, or their folder to read them as one data set"))
            }
        }
    }
}

impl Member {
    fn unpack(
        &self,
        file: &InputFile,
        zip: &mut ZipArchive<BlockingFile>,
        most: u64,
        mut take: impl FnMut(&[u8]) -> Result<()>,
    ) -> Result<()> {
        if let Some(obstacle) = self.obstacle {
            let message = format!("{} in {} is {obstacle}", self.path, file.name);
            return Err(Diagnostic::new(codes::UNSUPPORTED_FORMAT, message)
                .with_help("unpack it with another program"));
        }
        let content = zip.by_index(self.index);
        let mut content = content.map_err(|error| damaged(file, error))?.take(most);
        let mut buffer = vec![0; 128 << 10];
        loop {
            match content.read(&mut buffer) {
                Ok(0) => return Ok(()),
                Ok(length) => take(&buffer[..length])?,
                Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
                Err(error) => return Err(damaged(file, error)),
            }
        }
    }
}

fn list_members(bytes: BlockingFile) -> std::result::Result<Vec<Member>, ZipError> {
    let zip = ZipArchive::new(bytes)?;
    let mut members = Vec::new();
    for index in 0..zip.len() {
        let entry = zip.by_index_data(index)?;
        let obstacle = match entry.compression() {
            _ if entry.encrypted() => Some("protected by a password"),
            CompressionMethod::Stored | CompressionMethod::Deflated => None,
            _ => Some("packed by another method than Deflate"),
        };
        if !entry.is_dir() {
            members.push(Member {
                index,
                path: entry.name()?.replace('\\', "/"),
                size: entry.size(),
                obstacle,
            });
        }
    }
    Ok(members)
}

fn damaged(file: &InputFile, cause: impl Display) -> Diagnostic {
    file.corrupt(format_args!("its ZIP data is cut short or wrong ({cause})"))
}
