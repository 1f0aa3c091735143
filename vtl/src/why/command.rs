//! The scripts and the settings of a validation, as the arguments of the `vtl why` commands in its report.

use std::fmt::Display;
use std::path::Path;

use vtl_io::text::{DateOrder, DecimalMark};
use vtl_model::NumberStorage;
use vtl_report::{WhyArguments, file_name};

use crate::config::de::is_url;
use crate::{ComponentType, Config, Inputs, Named, Program};

/// A path or a URL as a report may have it. The folders of a file outside the working folder are left out, and so is
/// all of a URL that may hold a credential. Such a path starts with `…`, so that it cannot lead to another file.
fn shown(location: &str) -> String {
    let hidden = || format!("…/{}", file_name(location));
    if is_url(location) {
        let is_private = location.contains(['@', '?', '#']) || location.starts_with("file:");
        return if is_private {
            hidden()
        } else {
            location.to_owned()
        };
    }
    let path = Path::new(location);
    let here = std::env::current_dir().unwrap_or_default();
    match path.strip_prefix(here).unwrap_or(path) {
        path if path.is_absolute() => hidden(),
        path if path.as_os_str().is_empty() => ".".to_owned(),
        path if path.to_string_lossy().starts_with('-') => format!("./{}", path.display()),
        path => path.display().to_string(),
    }
}

/// `None` if a script or an input is not in a file, so that no command can name it.
pub(crate) fn arguments(program: &Program) -> Option<WhyArguments> {
    let Program {
        session,
        executable,
        script_files,
        ..
    } = program;
    let in_memory = |name: &String| {
        let mut named = session
            .inputs
            .data
            .iter()
            .filter_map(|data| data.name.as_ref());
        session.inputs.names_input(name) && named.all(|own| own != name)
    };
    let datasets = || executable.catalog().datasets.keys();
    if script_files.len() != program.messenger.scripts().texts.len() || datasets().any(in_memory) {
        return None;
    }
    let exists = |name: &str| datasets().any(|own| own.eq_ignore_ascii_case(name));
    let scripts = script_files
        .iter()
        .map(|path| shown(&path.to_string_lossy()));
    Some(WhyArguments {
        scripts: scripts.collect(),
        settings: [
            of_inputs(&session.inputs, &exists),
            of_config(&session.config),
        ]
        .concat(),
    })
}

type Settings = Vec<(&'static str, Option<String>)>;

fn of_inputs(inputs: &Inputs, exists: &dyn Fn(&str) -> bool) -> Settings {
    fn each<T>(all: &[Named<T>], text: impl Fn(&T) -> String) -> Vec<(&str, String)> {
        all.iter()
            .map(|own| (own.name.as_str(), text(&own.value)))
            .collect()
    }
    let mut settings = Settings::new();
    for data in &inputs.data {
        let name = data.name.as_ref().map(|name| format!("{name}="));
        settings.push((
            "data",
            Some(name.unwrap_or_default() + &shown(&data.location)),
        ));
    }
    settings.extend(
        inputs
            .structure
            .iter()
            .map(|path| ("structure", Some(shown(path)))),
    );
    let named = [
        ("id", each(&inputs.id, |list| list.0.join(","))),
        ("measure", each(&inputs.measure, |list| list.0.join(","))),
        ("viral", each(&inputs.viral, |list| list.0.join(","))),
        ("type", each(&inputs.types, type_text)),
        ("row-key", each(&inputs.row_key, String::clone)),
        ("sheet", each(&inputs.sheet, String::clone)),
        ("table-version", each(&inputs.table_version, u64::to_string)),
        ("set", each(&inputs.set, ToString::to_string)),
    ];
    for (key, all) in named {
        // A project file may speak of inputs that this run does not have.
        let all = all
            .into_iter()
            .filter(|(name, _)| key == "set" || exists(name));
        settings.extend(all.map(|(name, value)| (key, Some(format!("{name}={value}")))));
    }
    let revised = inputs.revisions.iter().filter(|name| exists(name));
    settings.extend(revised.map(|name| ("revisions", Some(name.clone()))));
    settings
}

fn type_text(own: &ComponentType) -> String {
    let name = match own.storage {
        Some(NumberStorage::Decimal { precision, scale }) => {
            format!("decimal({precision},{scale})")
        }
        Some(_) => "double".to_owned(),
        None => own.data_type.to_string(),
    };
    format!("{}:{name}", own.component)
}

/// The settings that bear on what is read and computed.
fn of_config(config: &Config) -> Settings {
    fn text(value: Option<impl Display>) -> Option<String> {
        value.map(|value| value.to_string())
    }
    let delimiter = config.delimiter.map(|own| match own.byte() {
        b'\t' => "tab".to_owned(),
        byte => char::from(byte).to_string(),
    });
    let decimal = |mark| if mark == DecimalMark::Comma { "," } else { "." };
    let date_order = |order| {
        if order == DateOrder::DayFirst {
            "dmy"
        } else {
            "mdy"
        }
    };
    let mut settings = vec![
        ("delimiter", delimiter),
        ("decimal", text(config.decimal.map(decimal))),
        ("encoding", text(config.encoding.map(|own| own.0.name()))),
        ("date-order", text(config.date_order.map(date_order))),
        ("skip-rows", text(config.skip_rows)),
    ];
    settings.retain(|(_, value)| value.is_some());
    settings.extend(config.null.iter().map(|null| ("null", Some(null.clone()))));
    let switches = [
        ("doubles", config.doubles),
        ("sql-windows", config.sql_windows),
        ("trust-keys", config.trust_keys),
        ("instance-credentials", config.instance_credentials),
        // All that a project file said is among these arguments.
        ("no-project", true),
    ];
    let switches = switches.into_iter().filter(|(_, is_on)| *is_on);
    settings.extend(switches.map(|(key, _)| (key, None)));
    settings
}
