//! Structure files may have keys of other programs, so unknown keys are ignored. But ignoring `"nulable": false` would
//! drop a constraint in silence, so a key that is one letter from a known and absent one is refused.

use std::collections::BTreeMap;

use serde_json::value::RawValue;
use vtl_model::{Diagnostic, codes, names};

/// The keys of one kind of object. Those that hold a list of objects have the kind of its items.
struct KnownKeys {
    plain: &'static [&'static str],
    lists: &'static [(&'static str, &'static KnownKeys)],
}

const DATA_KEYS: &[&str] = &[
    "name",
    "structure",
    "data_type",
    "type",
    "valuedomain",
    "subset",
    "value",
];

const COMPONENT: KnownKeys = KnownKeys {
    plain: &["name", "role", "data_type", "type", "nullable", "subset"],
    lists: &[],
};
const DATA: KnownKeys = KnownKeys {
    plain: DATA_KEYS,
    lists: &[("components", &COMPONENT), ("DataStructure", &COMPONENT)],
};
const DOMAIN: KnownKeys = KnownKeys {
    plain: &["name", "parent", "enumerated", "restriction"],
    lists: &[],
};
const OTHER: KnownKeys = KnownKeys {
    plain: &["name", "domain", "language", "body", "file"],
    lists: &[],
};
const FILE: KnownKeys = KnownKeys {
    plain: &[],
    lists: &[
        ("datasets", &DATA),
        ("data", &DATA),
        ("scalars", &DATA),
        ("structures", &DATA),
        ("domains", &DOMAIN),
        ("variables", &OTHER),
        ("routines", &OTHER),
    ],
};

type Object<'j> = BTreeMap<String, &'j RawValue>;

/// What is not an object or a list where one is expected is left for the parser to report.
pub(super) fn refuse(source: &str, json: &str) -> Result<(), Diagnostic> {
    let Ok(file) = serde_json::from_str::<Object>(json) else {
        return Ok(());
    };
    check(source, &file, &FILE)?;
    let is_one_definition = FILE.lists.iter().all(|(key, _)| !file.contains_key(*key));
    if is_one_definition {
        check(source, &file, &DATA)
    } else {
        Ok(())
    }
}

fn check(source: &str, object: &Object, keys: &KnownKeys) -> Result<(), Diagnostic> {
    for (key, value) in object {
        if let Some((_, of_items)) = keys.lists.iter().find(|(list, _)| list == key) {
            let items: Vec<Object> = serde_json::from_str(value.get()).unwrap_or_default();
            items
                .iter()
                .try_for_each(|item| check(source, item, of_items))?;
        } else if !keys.plain.contains(&key.as_str()) {
            // A `"date": "2024"` is no slip for `data`, which is a list.
            let lists = keys
                .lists
                .iter()
                .map(|(list, _)| list)
                .filter(|_| value.get().starts_with('['));
            let absent = keys
                .plain
                .iter()
                .chain(lists)
                .copied()
                .filter(|known| !object.contains_key(*known));
            if let Some(meant) = names::misspelt(key, absent) {
                let error = Diagnostic::new(
                    codes::USAGE,
                    format!("{source} has the unknown key `{key}`"),
                );
                return Err(error.with_help(format!("did you mean `{meant}`?")));
            }
        }
    }
    Ok(())
}
