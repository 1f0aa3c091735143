//! The failures of an earlier run, which tell what is new and what is fixed.

use std::collections::{HashMap, HashSet};
use std::hash::{BuildHasher, RandomState};
use std::sync::Arc;

use futures::TryStreamExt;
use vtl_io::{DataFolder, Declarations, Source, Table};
use vtl_model::{Component, Diagnostic, Structure, Value, codes, setting};

use super::findings::{Findings, Row};
use super::listings::PlannedCheck;
use crate::Program;

type Result<T> = std::result::Result<T, Diagnostic>;

/// It keeps 16 bytes for each earlier failure, and reads the keys of the fixed ones again at the end.
pub(super) struct Baseline {
    /// By the names of the listings.
    listings: HashMap<String, Listing>,
    hashers: [RandomState; 2],
}

/// The earlier failures of one check.
struct Listing {
    table: Arc<Table>,
    /// The columns of the check's identifiers, in its order, and then that of `ruleid` if there is one.
    columns: Vec<usize>,
    /// Those that this run has not had yet.
    unseen: HashSet<[u64; 2]>,
}

impl Baseline {
    pub async fn read(program: &Program, folder: &str, planned: &[PlannedCheck]) -> Result<Self> {
        let folder = DataFolder::open(&program.stores, crate::FORMATS, folder)
            .await
            .map_err(|error| {
                error.with_note(format!(
                    "{} takes the {} of an earlier validation",
                    setting("baseline"),
                    setting("out")
                ))
            })?;
        let mut options = program
            .session
            .config
            .read_options(program.executable.options());
        options.trust_keys = true;
        let mut baseline = Self {
            listings: HashMap::new(),
            hashers: Default::default(),
        };
        for PlannedCheck {
            check,
            listing: name,
            requirement,
            ..
        } in planned
        {
            let doubt = |why: &str| {
                let message = format!(
                    "the baseline {} {why} {name}, so all its failures count as new",
                    folder.location()
                );
                program
                    .messenger
                    .warn([Diagnostic::new(codes::UNFIT_BASELINE, message)]);
            };
            let Some(location) = folder.find(name)? else {
                // A requirement that was met has no listing.
                if requirement.is_none() {
                    doubt("has no data set");
                }
                continue;
            };
            let source =
                Source::open_at(location, name, None, &Declarations::default(), &options).await?;
            let Some(columns) = key_columns(
                program.executable.components(check.listing),
                source.structure(),
            ) else {
                doubt("has other identifiers for");
                continue;
            };
            let mut listing = Listing {
                table: source.prepare().await?,
                columns,
                unseen: HashSet::new(),
            };
            let mut unseen = HashSet::new();
            listing
                .for_each(check.failures.identifiers, |key, rule| {
                    _ = unseen.insert(hash(&baseline.hashers, &key, rule))
                })
                .await?;
            listing.unseen = unseen;
            baseline.listings.insert(name.clone(), listing);
        }
        Ok(baseline)
    }

    pub fn has_failures(&self, planned: &PlannedCheck) -> bool {
        self.listings
            .get(&planned.listing)
            .is_some_and(|listing| !listing.unseen.is_empty())
    }

    /// Notes a failure of this run, and tells whether the earlier run had it.
    pub fn had(&mut self, planned: &PlannedCheck, rule: usize, key: &[Value]) -> bool {
        let Some(listing) = self.listings.get_mut(&planned.listing) else {
            return false;
        };
        let id = planned
            .check
            .rules
            .get(rule)
            .and_then(|rule| rule.id.as_deref());
        let id = id.filter(|_| listing.columns.len() > key.len());
        listing.unseen.remove(&hash(&self.hashers, key, id))
    }

    /// Adds the earlier failures that this run has not had. Those of a rule that is gone count nowhere.
    pub async fn add_fixed(&self, planned: &[PlannedCheck], findings: &mut Findings) -> Result<()> {
        for (at, own) in planned.iter().enumerate() {
            let Some(listing) = self
                .listings
                .get(&own.listing)
                .filter(|_| self.has_failures(own))
            else {
                continue;
            };
            let rules = own.check.rules.iter().enumerate();
            let rules: HashMap<&str, usize> = rules
                .filter_map(|(at, rule)| Some((rule.id.as_deref()?, at)))
                .collect();
            let add = |key: Vec<Value>, id: Option<&str>| {
                if let Some(&rule) = id.map_or(Some(&0), |id| rules.get(id))
                    && listing.unseen.contains(&hash(&self.hashers, &key, id))
                {
                    findings.add_fixed(at, &own.check, rule, key);
                }
            };
            listing
                .for_each(own.check.failures.identifiers, add)
                .await?;
        }
        Ok(())
    }
}

impl Listing {
    /// Calls `take` with the key and the `ruleid` of each failure.
    async fn for_each(
        &self,
        identifiers: usize,
        mut take: impl FnMut(Vec<Value>, Option<&str>),
    ) -> Result<()> {
        let components = &self.table.structure().components;
        let structure = Structure::new(
            self.columns
                .iter()
                .map(|column| components[*column].clone()),
        );
        let scan = self.table.scan(&self.columns, &[]);
        for part in 0..scan.parts().len() {
            let mut batches = scan.read(part);
            while let Some(batch) = batches.try_next().await? {
                for row in Row::all(&batch, &structure) {
                    let rule = (self.columns.len() > identifiers)
                        .then(|| row.value(identifiers).to_string());
                    take(row.key(identifiers), rule.as_deref());
                }
            }
        }
        Ok(())
    }
}

/// Where an earlier listing has each identifier of today's, if it has just those.
fn key_columns(today: &[Component], earlier: &Structure) -> Option<Vec<usize>> {
    let column = |wanted: &Component| {
        let is_same = |at: &usize| {
            let own = &earlier.components[*at];
            own.is_identifier() && own.data_type == wanted.data_type
        };
        earlier.position(&wanted.name).filter(is_same)
    };
    let columns: Vec<usize> = today
        .iter()
        .filter(|own| own.is_identifier())
        .map(column)
        .collect::<Option<_>>()?;
    let identifiers = earlier.components.iter().filter(|own| own.is_identifier());
    (columns.len() == identifiers.count()).then_some(columns)
}

fn hash(hashers: &[RandomState; 2], key: &[Value], rule: Option<&str>) -> [u64; 2] {
    let key: Vec<Value> = key.iter().map(Value::canonical).collect();
    hashers
        .each_ref()
        .map(|hasher| hasher.hash_one((&key, rule)))
}
