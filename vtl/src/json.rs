//! JSON that is put together from the texts of its values, so that numbers keep all their digits.

pub(crate) fn text(text: &str) -> String {
    serde_json::Value::from(text).to_string()
}

/// An object on one line. Each value is JSON already.
pub(crate) fn object(members: impl IntoIterator<Item = (impl AsRef<str>, String)>) -> String {
    let members = members.into_iter();
    let members = members.map(|(name, value)| format!("{}: {value}", text(name.as_ref())));
    format!("{{{}}}", Vec::from_iter(members).join(", "))
}

/// An array with a line for each item.
pub(crate) fn lines(items: impl IntoIterator<Item = String>) -> String {
    match Vec::from_iter(items).join(",\n  ") {
        items if items.is_empty() => "[]".to_owned(),
        items => format!("[\n  {items}\n]"),
    }
}
