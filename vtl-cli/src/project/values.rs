//! From a value in TOML to the values of its flag.

use std::error::Error;
use std::ffi::OsString;
use std::path::Path;

use clap::{Arg, ArgAction, Command};
use toml::Spanned;
use toml::de::DeValue;
use vtl_model::{Diagnostic, names};

use super::file::wrong;
use super::settings::{form, is_named, is_path, is_switch};
use crate::inputs;

type Value<'t> = Spanned<DeValue<'t>>;
type Result<T> = std::result::Result<T, Diagnostic>;

struct Reader<'a> {
    key: &'a str,
    flag: &'a Arg,
    folder: &'a Path,
    values: Vec<OsString>,
}

/// Each value has passed the flag's own parser. `folder` is put before relative paths.
pub fn read(key: &str, flag: &Arg, value: &Value, folder: &Path) -> Result<Vec<OsString>> {
    let mut reader = Reader { key, flag, folder, values: vec![] };
    match value.get_ref() {
        DeValue::Boolean(is_on) if is_switch(flag) => reader.values.extend(is_on.then(|| "true".into())),
        _ if is_switch(flag) => return Err(reader.takes("`true` or `false`", value)),
        DeValue::Array(items) if matches!(flag.get_action(), ArgAction::Append) => {
            items.iter().try_for_each(|item| reader.item(item))?;
        }
        _ => reader.item(value)?,
    }
    Ok(reader.values)
}

impl Reader<'_> {
    fn takes(&self, wanted: &str, value: &Value) -> Diagnostic {
        let found = value.get_ref().type_str();
        let article = if found.starts_with(['a', 'i']) { "an" } else { "a" };
        wrong(value.span(), format!("`{}` takes {wanted}, not {article} {found}", self.key))
    }

    fn item(&mut self, value: &Value) -> Result<()> {
        match value.get_ref() {
            DeValue::Table(table) if is_named(self.flag) => {
                table.iter().try_for_each(|(name, value)| self.named(name.get_ref(), value))
            }
            _ if is_path(self.flag) => {
                let text = self.path_text(value)?;
                let whole = match inputs::named(self.folder, text).filter(|_| is_named(self.flag)) {
                    Some((name, path)) => [format!("{name}=").into(), self.path(path)].into_iter().collect(),
                    None => self.path(text),
                };
                self.push(whole, value)
            }
            _ => self.push(self.text(value)?.into(), value),
        }
    }

    /// One entry of a table, which is the flag's `NAME=…`.
    fn named(&mut self, name: &str, value: &Value) -> Result<()> {
        let rest: OsString = match value.get_ref() {
            DeValue::Table(types) if form(self.flag).ends_with(":TYPE") => {
                return types.iter().try_for_each(|(component, value)| {
                    self.push(format!("{name}={}:{}", component.get_ref(), self.text(value)?).into(), value)
                });
            }
            DeValue::Array(items) if form(self.flag).ends_with("COMP,COMP") => {
                items.iter().map(|item| self.text(item)).collect::<Result<Vec<_>>>()?.join(",").into()
            }
            _ if is_path(self.flag) => self.path(self.path_text(value)?),
            _ => self.text(value)?.into(),
        };
        self.push([format!("{name}=").into(), rest].into_iter().collect(), value)
    }

    /// A number keeps every digit that it is written with.
    fn text(&self, value: &Value) -> Result<String> {
        match value.get_ref() {
            DeValue::String(text) => Ok(text.to_string()),
            DeValue::Integer(integer) => i128::from_str_radix(integer.as_str(), integer.radix())
                .map(|integer| integer.to_string())
                .map_err(|_| wrong(value.span(), "this integer is too large")),
            DeValue::Float(float) => Ok(float.as_str().to_owned()),
            DeValue::Boolean(boolean) => Ok(boolean.to_string()),
            DeValue::Datetime(moment) => Ok(moment.to_string()),
            DeValue::Array(_) | DeValue::Table(_) => Err(self.takes("a single value here", value)),
        }
    }

    fn path_text<'v>(&self, value: &'v Value) -> Result<&'v str> {
        match value.get_ref().as_str() {
            Some("") => Err(wrong(value.span(), "this path is empty").with_help("the project's own folder is \".\"")),
            Some(text) => Ok(text),
            None => Err(self.takes("a path in quotes", value)),
        }
    }

    fn path(&self, text: &str) -> OsString {
        if inputs::is_url(text) {
            return text.into();
        }
        // Without the `./`, these would be read as standard input, or as a name and a path.
        let path = self.folder.join(text);
        if path.as_os_str() == "-" || path.to_string_lossy().contains('=') {
            return Path::new(".").join(path).into();
        }
        path.into()
    }

    fn push(&mut self, whole: OsString, value: &Value) -> Result<()> {
        let alone = Arg::new("value").value_parser(self.flag.get_value_parser().clone());
        let parsed = Command::new("").arg(alone).try_get_matches_from(["".as_ref(), "--".as_ref(), whole.as_os_str()]);
        let cause = match parsed {
            Err(error) => Some(error.source().map_or_else(|| self.choices(), ToString::to_string)),
            Ok(_) if form(self.flag).ends_with(":TYPE") => match whole.to_string_lossy().rsplit_once(':') {
                Some((_, type_name)) => vtl_io::parse_type(type_name).err().map(|cause| cause.to_string()),
                None => Some("write `NAME = { COMP = \"TYPE\" }`".to_owned()),
            },
            Ok(_) => None,
        };
        if let Some(cause) = cause {
            return Err(wrong(value.span(), format!("`{}` cannot have this value: {cause}", self.key)));
        }
        self.values.push(whole);
        Ok(())
    }

    fn choices(&self) -> String {
        match &self.flag.get_possible_values()[..] {
            [] => format!("it takes {}", form(self.flag)),
            values => format!("it is one of {}", names::list(values.iter().map(|value| value.get_name()))),
        }
    }
}
