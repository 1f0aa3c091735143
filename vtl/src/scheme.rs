//! Writing scripts as an SDMX transformation scheme.

use std::sync::Arc;

use serde::Deserialize;
use vtl_engine::SourceText;
use vtl_model::{Diagnostic, codes, setting, setting_to};
use vtl_sdmx::SchemeWriter;

use crate::error::usage;
use crate::{Error, Result, Script};

/// What a transformation scheme says of itself. Each field is a key under `[scheme]` in `vtl.toml`, with `-` for `_`.
#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default, rename_all = "kebab-case", deny_unknown_fields)]
pub struct SchemeOptions {
    /// Its `AGENCY:ID(VERSION)`, which must be given.
    pub id: Option<String>,
    /// The version of VTL that it declares. By default that is 2.1, the latest that pysdmx accepts, or 2.2 if the
    /// scripts define a viral propagation.
    pub vtl_version: Option<String>,
}

/// Scripts as a message of SDMX-ML 3.0 with a transformation scheme, their rulesets and their operators. The message
/// can stand in for the scripts. Only their syntax is checked.
pub fn scheme(scripts: &[Script], options: &SchemeOptions) -> Result<String> {
    let id = options.id.as_deref().ok_or_else(|| {
        usage("a scheme needs an id")
            .with_help(format!("give {}", setting_to("id", "AGENCY:ID(VERSION)")))
    })?;
    let vtl_version = options.vtl_version.as_deref();
    let is_number = |part: &str| !part.is_empty() && part.bytes().all(|byte| byte.is_ascii_digit());
    if vtl_version.is_some_and(|version| !version.split('.').all(is_number)) {
        let message = format!("{} takes a version such as 2.2", setting("vtl-version"));
        return Err(usage(message).into());
    }
    let sources = scripts.iter().map(Script::read);
    let sources: Arc<[SourceText]> = sources.collect::<std::result::Result<_, _>>()?;
    vtl_engine::with_stack(|| write(&sources, id, vtl_version))
        .map_err(|errors| Error::in_sources(errors, &sources))
}

fn write(
    sources: &[SourceText],
    id: &str,
    vtl_version: Option<&str>,
) -> std::result::Result<String, Vec<Diagnostic>> {
    let mut errors = Vec::new();
    let mut scripts = Vec::new();
    for (number, source) in (0..).zip(sources) {
        if crate::script::is_markup(&source.text) {
            let message = format!("{} is XML or JSON, and not VTL text", source.name);
            errors.push(Diagnostic::new(codes::UNEXPECTED_TOKEN, message));
            continue;
        }
        let parsed = vtl_parser::parse(&source.text, number);
        errors.extend(parsed.errors.into_iter().filter(Diagnostic::is_error));
        scripts.push((parsed.script, &source.text));
    }
    let mut writer = SchemeWriter::new(id).map_err(|error| vec![error])?;
    if !errors.is_empty() {
        return Err(errors);
    }
    scripts
        .iter()
        .try_for_each(|(script, text)| writer.add(script, text))
        .and_then(|()| writer.finish(vtl_version))
        .map_err(|error| vec![error])
}
