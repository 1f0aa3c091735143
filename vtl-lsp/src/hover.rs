//! What is shown of the word under the pointer.

use lsp_types::{Hover, HoverContents, MarkupContent, MarkupKind};
use vtl_analyzer::vocabulary::OperatorSpec;
use vtl_model::{Component, ValueDomain, names};

use crate::meaning::{self, WordMeaning};
use crate::program::{ScriptView, ValueShape};

/// A hover shows this many lines, and only counts the rest.
const MOST_LINES: usize = 200;

enum HoverBlock {
    /// Anything from a script or a file goes here, where it cannot become markup.
    Code(String),
    Prose(String),
}

pub fn at(view: ScriptView, offset: u32, as_markdown: bool) -> Option<Hover> {
    let found = meaning::at(view, offset)?;
    let blocks = match found.meaning {
        WordMeaning::BuiltIn(rows) => rows.into_iter().flat_map(built_in).collect(),
        WordMeaning::Defined(symbol) => vec![HoverBlock::Code(
            symbol
                .header(view.program.text(symbol.name.span))
                .to_owned(),
        )],
        WordMeaning::Declared(span) => vec![HoverBlock::Code(view.text().slice(span).to_owned())],
        WordMeaning::Component(component) => vec![HoverBlock::Code(format!(
            "{}: {}",
            component.name,
            summary(&component)
        ))],
        WordMeaning::Value(name, origin, shape) => {
            vec![HoverBlock::Code(value(&name, origin, shape.as_ref()))]
        }
        WordMeaning::Domain(name, own) => vec![HoverBlock::Code(domain(name, own))],
    };
    let value = blocks
        .iter()
        .map(|block| block.render(as_markdown))
        .collect::<Vec<_>>()
        .join("\n\n");
    let kind = if as_markdown {
        MarkupKind::Markdown
    } else {
        MarkupKind::PlainText
    };
    let range = Some(view.text().range(found.word));
    Some(Hover {
        contents: HoverContents::Markup(MarkupContent { kind, value }),
        range,
    })
}

impl HoverBlock {
    fn render(&self, as_markdown: bool) -> String {
        let code = match self {
            Self::Code(code) => code,
            Self::Prose(prose) => return prose.clone(),
        };
        let mut shown = code.lines().take(MOST_LINES).collect::<Vec<_>>().join("\n");
        if let left_out @ 1.. = code.lines().count().saturating_sub(MOST_LINES) {
            shown += &format!("\n… and {left_out} more lines");
        }
        let longest_run = shown.split(|c| c != '`').map(str::len).max().unwrap_or(0);
        let fence = "`".repeat(longest_run.max(2) + 1);
        if as_markdown {
            format!("{fence}vtl\n{shown}\n{fence}")
        } else {
            shown
        }
    }
}

fn built_in(row: &OperatorSpec) -> [HoverBlock; 2] {
    let types = row
        .signature
        .as_ref()
        .map(|signature| format!("\n{}", signature.types()))
        .unwrap_or_default();
    [
        HoverBlock::Code(format!("{}{types}", row.syntax)),
        HoverBlock::Prose(row.summary.to_owned()),
    ]
}

fn data_type(component: &Component) -> String {
    let domain = component
        .domain
        .as_ref()
        .map(|domain| format!(" in {domain}"))
        .unwrap_or_default();
    let not_null = if component.nullable || component.is_identifier() {
        ""
    } else {
        ", not null"
    };
    format!("{}{domain}{not_null}", component.data_type)
}

/// A component's role and type, such as `Measure, Number`.
pub fn summary(component: &Component) -> String {
    format!("{}, {}", component.role, data_type(component))
}

/// A value's origin and kind, such as `input, a data set`.
pub fn kind_of_value(origin: &str, shape: Option<&ValueShape>) -> String {
    match shape {
        Some(ValueShape::Dataset(_)) => format!("{origin}, a data set"),
        Some(ValueShape::Scalar(data_type)) => format!("{origin}, a scalar of type {data_type}"),
        None => origin.to_owned(),
    }
}

fn value(name: &str, origin: &str, shape: Option<&ValueShape>) -> String {
    let heading = format!("{name}: {}", kind_of_value(origin, shape));
    match shape {
        Some(ValueShape::Dataset(components)) => {
            let widest = |width: fn(&Component) -> usize| {
                components.iter().map(width).max().unwrap_or(0).min(60)
            };
            let names = widest(|own| own.name.chars().count());
            let roles = widest(|own| own.role.to_string().len());
            let row = |own: &Component| {
                format!(
                    "\n  {:names$}  {:roles$}  {}",
                    own.name,
                    own.role.to_string(),
                    data_type(own)
                )
            };
            heading + &components.iter().map(row).collect::<String>()
        }
        Some(ValueShape::Scalar(_)) => heading,
        None => heading + ", whose structure is not known here",
    }
}

fn domain(name: &str, domain: &ValueDomain) -> String {
    let values = domain.values.as_ref().map(|values| {
        format!(
            "\n  {}",
            names::list(values.iter().map(ToString::to_string))
        )
    });
    format!(
        "{name}: a value domain of type {}{}",
        domain.data_type,
        values.unwrap_or_default()
    )
}
