//! Tells an archive's data file from the descriptions that agencies pack with it.

use super::{Archive, Member};
use crate::Result;

const DOCUMENT_ENDINGS: [&str; 13] = [
    "pdf", "doc", "docx", "rtf", "htm", "html", "md", "xsd", "xsl", "png", "jpg", "crc", "url",
];

/// Words in the name of a file that describes the data, as in `36100104_MetaData.csv` or `nama_10_gdp.dsd.xml`.
const DESCRIPTION_WORDS: [&str; 12] = [
    "metadata",
    "meta",
    "readme",
    "liesmich",
    "lisezmoi",
    "licence",
    "license",
    "dsd",
    "manifest",
    "datapackage",
    "codebook",
    "footnotes",
];

/// An archive with more candidates is not searched for the declared names.
const MOST_SEARCHED: usize = 16;

/// Whether a member is not one that an operating system or a program keeps for itself.
pub(super) fn is_visible(member: &Member) -> bool {
    let is_hidden = |name: &str| {
        name.starts_with('.') && !matches!(name, "." | "..")
            || name.starts_with("~$")
            || matches!(name, "__MACOSX" | "_SUCCESS" | "Thumbs.db" | "desktop.ini")
    };
    !member.path.split('/').any(is_hidden)
}

/// The members that may hold the data. Each test is skipped if no member would pass it.
pub(super) async fn data_files<'a>(
    archive: &Archive,
    mut members: Vec<&'a Member>,
    expected: &[String],
) -> Result<Vec<&'a Member>> {
    members.retain(|member| !DOCUMENT_ENDINGS.contains(&ending(member).as_str()));
    prefer(&mut members, |member| !is_description(member));
    if !(2..=MOST_SEARCHED).contains(&members.len()) {
        return Ok(members);
    }
    let mut fitting = Vec::new();
    for member in &members {
        if names_most(&archive.read(member, 16 << 10).await?, expected) {
            fitting.push(member.index);
        }
    }
    // Only plain text shows its names, so a member in another form is never ruled out by them.
    if !fitting.is_empty() {
        let is_plain = |member: &Member| matches!(&*ending(member), "csv" | "tsv" | "txt");
        members.retain(|member| fitting.contains(&member.index) || !is_plain(member));
    } else {
        prefer(&mut members, |member| ending(member) != "txt");
    }
    Ok(members)
}

fn prefer(members: &mut Vec<&Member>, is_better: impl Fn(&Member) -> bool) {
    if members.iter().any(|member| is_better(member)) {
        members.retain(|member| is_better(member));
    }
}

fn ending(member: &Member) -> String {
    let (_, ending) = member.path.rsplit_once('.').unwrap_or_default();
    ending.to_ascii_lowercase()
}

fn is_description(member: &Member) -> bool {
    let name = member.path.rsplit('/').next().unwrap_or_default();
    name.to_ascii_lowercase()
        .split(|c: char| !c.is_ascii_alphanumeric())
        .any(|word| DESCRIPTION_WORDS.contains(&word))
}

/// Whether some line has more than half of the names among its fields.
fn names_most(head: &[u8], expected: &[String]) -> bool {
    let head = String::from_utf8_lossy(head);
    head.lines().any(|line| {
        let fields = line.split([',', ';', '\t', '|', ':', '\\']);
        let fields = fields.map(|field| field.trim_matches(['"', ' ', '\u{feff}']));
        let is_there = |name: &&String| fields.clone().any(|own| own.eq_ignore_ascii_case(name));
        2 * expected.iter().filter(is_there).count() > expected.len()
    })
}
