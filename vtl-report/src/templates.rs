//! Filling templates. Every value is escaped.

use std::sync::LazyLock;

use minijinja::{AutoEscape, Environment, UndefinedBehavior};
use serde::Serialize;
use vtl_model::{Diagnostic, codes};

const TEMPLATES: [(&str, &str); 6] = [
    ("report.html", include_str!("../templates/report.html")),
    ("overview.html", include_str!("../templates/overview.html")),
    ("rule.html", include_str!("../templates/rule.html")),
    ("report.css", include_str!("../templates/report.css")),
    ("report.js", include_str!("../templates/report.js")),
    ("junit.xml", include_str!("../templates/junit.xml")),
];

/// It is made once, since a round has a page for each of thousands of reporters.
static ENVIRONMENT: LazyLock<Result<Environment, minijinja::Error>> = LazyLock::new(|| {
    let mut environment = Environment::new();
    environment.set_auto_escape_callback(|_| AutoEscape::Html);
    environment.set_undefined_behavior(UndefinedBehavior::Strict);
    environment.set_trim_blocks(true);
    environment.set_lstrip_blocks(true);
    environment.set_keep_trailing_newline(true);
    environment.add_filter("grouped", vtl_model::grouped);
    for (name, source) in TEMPLATES {
        environment.add_template(name, source)?;
    }
    Ok(environment)
});

pub(crate) fn render(name: &str, context: impl Serialize) -> Result<String, Diagnostic> {
    let fault = |cause: &minijinja::Error| {
        Diagnostic::new(
            codes::ENGINE_FAULT,
            format!("cannot make the report: {cause}"),
        )
    };
    let text = ENVIRONMENT
        .as_ref()
        .map_err(fault)?
        .get_template(name)
        .and_then(|template| template.render(context))
        .map_err(|cause| fault(&cause))?;
    Ok(text.replace(is_unfit, "\u{fffd}"))
}

/// A text as it may stand in a page, between tags or in a quoted attribute.
pub fn escape_html(text: &str) -> String {
    minijinja::HtmlEscape(&vtl_model::escape_controls(text)).to_string()
}

/// Whether a character must be replaced, because XML cannot hold it or it could reorder a page's
/// text.
fn is_unfit(c: char) -> bool {
    (c.is_control() && !matches!(c, '\n' | '\r' | '\t'))
        || matches!(c, '\u{fffe}' | '\u{ffff}' | '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
}
