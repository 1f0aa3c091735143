//! What the messages of a folder say of each other's observations.
//!
//! Each message is applied by itself, since nothing tells the order of a folder's files. So a folder is refused if one
//! of them deletes or changes what another has.

use std::collections::BTreeMap;

use foldhash::HashMap;
use vtl_io::DatasetFile;
use vtl_model::{Diagnostic, Structure, codes, setting_to};

use super::changes::{Effect, RowChanges};
use super::prepared::PreparedMessage;
use super::rows::{MessageRows, hash_of};
use crate::Result;

/// What a file's deletions or partial keys say of one component, at keys that have the same dimensions.
pub(super) struct FileClaims {
    dimensions: Vec<usize>,
    /// The component that the claims are about; `None` if they are about whole observations.
    component: Option<usize>,
    /// Each claim, with the hash of its key.
    claims: Vec<(u64, Claim)>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Claim {
    Deletes,
    /// The hash of a value for a key at which the file has no observations, so that it is meant for another's.
    Updates(u64),
    /// The hash of a value that the file's own observations have.
    Has(u64),
}

impl FileClaims {
    pub fn all(rows: &MessageRows<'_>, changes: &RowChanges<'_>) -> Vec<Self> {
        let mut all = Vec::new();
        for shape in &changes.shapes {
            let mut by_component: BTreeMap<Option<usize>, Vec<(u64, Claim)>> = BTreeMap::new();
            for (key, history) in &shape.by_key {
                let values = shape.dimensions.iter().zip(MessageRows::split_key(key));
                let key = values
                    .map(|(at, value)| hash_of(rows.name(*at), &value))
                    .fold(0, u64::wrapping_add);
                let mut add = |component, claim| {
                    by_component
                        .entry(component)
                        .or_default()
                        .push((key, claim))
                };
                for change in &history.changes {
                    match &change.effect {
                        Effect::Observe | Effect::Share => {}
                        Effect::DeleteObservations | Effect::DeleteAttached(_) => {
                            add(None, Claim::Deletes)
                        }
                        Effect::DeleteValues => change
                            .values
                            .iter()
                            .for_each(|(at, _)| add(Some(*at), Claim::Deletes)),
                        Effect::Give => {
                            let claim = if history.has_observations() {
                                Claim::Has
                            } else {
                                Claim::Updates
                            };
                            change
                                .values
                                .iter()
                                .for_each(|(at, value)| add(Some(*at), claim(hash_of("", value))));
                        }
                    }
                }
            }
            let statement = |(component, claims)| Self {
                dimensions: shape.dimensions.clone(),
                component,
                claims,
            };
            all.extend(by_component.into_iter().map(statement));
        }
        all
    }
}

/// A file that is a message.
struct FolderMessage<'a> {
    name: &'a str,
    prepared: &'a PreparedMessage,
    rows: MessageRows<'a>,
    /// The identifiers that only its path gives, each with its part of a key's hash.
    partition: Vec<(&'a str, u64)>,
}

/// The claims at each key, with the position of the file that makes each.
type Claims = HashMap<u64, Vec<(usize, Claim)>>;
/// By the names of the key's dimensions, and then by the component.
type ClaimIndex<'a> = BTreeMap<Vec<&'a str>, BTreeMap<Option<&'a str>, Claims>>;

/// Refuses a folder in which a message deletes or changes what another file has.
pub(crate) async fn review_folder(structure: &Structure, files: &[DatasetFile<'_>]) -> Result<()> {
    let members: Vec<FolderMessage<'_>> = files
        .iter()
        .filter_map(|file| FolderMessage::of(file, structure))
        .collect();
    let has_order = |member: &FolderMessage<'_>| member.prepared.revision.is_some();
    if files.len() < 2 || members.iter().all(has_order) {
        return Ok(());
    }
    if let Some(plain) = files
        .iter()
        .find(|file| file.prepared.downcast::<PreparedMessage>().is_none())
        && let Some(member) = members
            .iter()
            .find(|member| member.has_deletions_or_updates())
    {
        return Err(refusal(format!(
            "{} may delete or change observations of {}",
            member.name, plain.name
        )));
    }
    let mut index = ClaimIndex::new();
    for (file, member) in members.iter().enumerate() {
        for FileClaims {
            dimensions,
            component,
            claims,
        } in &member.prepared.observations.statements
        {
            member.record(&mut index, file, dimensions, *component, claims);
        }
        for attachment in &member.prepared.observations.attachments {
            let mut attributes = attachment.attributes.clone();
            attributes.retain(|at| {
                let name = member.rows.name(*at);
                is_confidentiality(name) || members.iter().any(|other| other.may_lack(name))
            });
            member
                .record_attached(&mut index, file, &attachment.dimensions, &attributes)
                .await?;
        }
    }
    for file in 0..members.len() {
        check(&members, file, &index).await?;
    }
    Ok(())
}

impl<'a> FolderMessage<'a> {
    fn of(file: &DatasetFile<'a>, structure: &'a Structure) -> Option<Self> {
        let prepared = file.prepared.downcast::<PreparedMessage>()?;
        let rows = MessageRows::new(&prepared.observations.store, &prepared.columns);
        let mut partition = Vec::new();
        for (at, value) in file.partition {
            let component = &structure.components[*at];
            if component.is_identifier() && rows.position(&component.name).is_none() {
                partition.push((
                    component.name.as_str(),
                    hash_of(&component.name, &value.to_string()),
                ));
            }
        }
        Some(Self {
            name: file.name,
            prepared,
            rows,
            partition,
        })
    }

    fn has_deletions_or_updates(&self) -> bool {
        let mut claims = self
            .prepared
            .observations
            .statements
            .iter()
            .flat_map(|statement| &statement.claims);
        claims.any(|(_, claim)| !matches!(claim, Claim::Has(_)))
    }

    fn may_lack(&self, name: &str) -> bool {
        self.rows
            .position(name)
            .is_none_or(|at| self.rows.has_gaps(at))
    }

    fn record(
        &self,
        index: &mut ClaimIndex<'a>,
        file: usize,
        dimensions: &[usize],
        component: Option<usize>,
        claims: &[(u64, Claim)],
    ) {
        if claims.is_empty() {
            return;
        }
        let mut names: Vec<&str> = dimensions.iter().map(|at| self.rows.name(*at)).collect();
        names.extend(self.partition.iter().map(|(name, _)| *name));
        names.sort_unstable();
        let of_path = self
            .partition
            .iter()
            .map(|(_, hash)| *hash)
            .fold(0, u64::wrapping_add);
        let by_key = index
            .entry(names)
            .or_default()
            .entry(component.map(|at| self.rows.name(at)))
            .or_default();
        for &(key, claim) in claims {
            let known = by_key.entry(key.wrapping_add(of_path)).or_default();
            // Two files are enough, since one of them is then not the file that is being checked.
            let mut alike = known.iter().filter(|(_, other)| *other == claim);
            if alike
                .next()
                .is_none_or(|(first, _)| *first != file && alike.next().is_none())
            {
                known.push((file, claim));
            }
        }
    }

    /// Records the values that its observations have of attributes with one attachment.
    async fn record_attached(
        &self,
        index: &mut ClaimIndex<'a>,
        file: usize,
        dimensions: &[usize],
        attributes: &[usize],
    ) -> Result<()> {
        for part in self
            .rows
            .store
            .parts
            .iter()
            .filter(|_| !attributes.is_empty())
        {
            let keys = self.rows.hashes(part, dimensions).await?;
            for &at in attributes {
                let mut claims = Vec::new();
                for (rows, value) in self
                    .rows
                    .runs(part, at)
                    .await?
                    .iter()
                    .filter(|(_, value)| !value.is_empty())
                {
                    let claim = Claim::Has(hash_of("", value));
                    claims.extend(
                        keys[rows]
                            .chunk_by(|a, b| a == b)
                            .map(|same| (same[0], claim)),
                    );
                }
                self.record(index, file, dimensions, Some(at), &claims);
            }
        }
        Ok(())
    }
}

/// Looks up a file's observations among the claims of the others.
async fn check(members: &[FolderMessage<'_>], file: usize, index: &ClaimIndex<'_>) -> Result<()> {
    let FolderMessage {
        rows, partition, ..
    } = &members[file];
    for (names, by_component) in index {
        let dimensions: Vec<usize> = names
            .iter()
            .filter_map(|name| rows.position(name))
            .collect();
        let of_path = partition.iter().filter(|(name, _)| names.contains(name));
        let of_path = of_path.map(|(_, hash)| *hash).fold(0, u64::wrapping_add);
        for part in &rows.store.parts {
            let keys = rows.hashes(part, &dimensions).await?;
            for (component, by_key) in by_component {
                let runs = match component.and_then(|name| rows.position(name)) {
                    Some(at) => Some(rows.runs(part, at).await?),
                    None => None,
                };
                let values = runs
                    .as_ref()
                    .map_or_else(|| vec![(0..part.rows, "")], |runs| runs.iter().collect());
                let mut has_warned = false;
                for (range, value) in values {
                    let keys = keys[range]
                        .chunk_by(|a, b| a == b)
                        .map(|same| same[0].wrapping_add(of_path));
                    for &(other, claim) in keys.filter_map(|key| by_key.get(&key)).flatten() {
                        if other != file {
                            judge(
                                members[other].name,
                                claim,
                                *component,
                                &members[file],
                                value,
                                &mut has_warned,
                            )?;
                        }
                    }
                }
            }
            tokio::task::yield_now().await;
        }
    }
    Ok(())
}

/// Compares what the file `author` claims with the `value` that an observation of `member` has.
fn judge(
    author: &str,
    claim: Claim,
    component: Option<&str>,
    member: &FolderMessage<'_>,
    value: &str,
    has_warned: &mut bool,
) -> Result<()> {
    let file = member.name;
    let Some(name) = component else {
        return Err(refusal(format!("{author} deletes data of {file}")));
    };
    match claim {
        Claim::Deletes if value.is_empty() => Ok(()),
        Claim::Deletes => Err(refusal(format!(
            "{author} deletes values of {name} in {file}"
        ))),
        Claim::Updates(claimed) | Claim::Has(claimed) if claimed == hash_of("", value) => Ok(()),
        // Downloads of different years often differ in a title or a comment, and each is right for its own data.
        Claim::Has(_) if !is_confidentiality(name) => {
            if !std::mem::replace(has_warned, true) {
                let text = format!(
                    "{author} and {file} differ in {name} for one series or group; each keeps its own"
                );
                member.prepared.message.warn(codes::STRAY_ATTRIBUTE, text);
            }
            Ok(())
        }
        Claim::Updates(_) | Claim::Has(_) => Err(refusal(format!(
            "{author} gives {name} another value for observations of {file}"
        ))),
    }
}

fn is_confidentiality(name: &str) -> bool {
    name.split('_').any(|word| {
        ["CONF", "CONFIDENTIALITY"]
            .iter()
            .any(|known| word.eq_ignore_ascii_case(known))
    })
}

fn refusal(fact: String) -> Diagnostic {
    Diagnostic::new(
        codes::CHANGE_ACROSS_FILES,
        format!("{fact}, but the files of a folder have no order"),
    )
    .with_help(format!(
        "to apply them in the order of their names, give {}",
        setting_to("revisions", "NAME")
    ))
}
