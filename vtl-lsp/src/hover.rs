//! What is shown of the word under the pointer.

use lsp_types::{Hover, HoverContents, MarkupContent, MarkupKind};
use vtl_analyzer::vocabulary::OperatorSpec;
use vtl_model::{Component, ValueDomain, names};

use crate::meaning::{self, Meaning};
use crate::program::{Shape, View};

/// Further lines are only counted.
const MOST_LINES: usize = 200;

enum Block {
    /// Anything from a script or a file goes here, where it cannot become markup.
    Code(String),
    Prose(String),
}

pub fn at(view: View, offset: u32, as_markdown: bool) -> Option<Hover> {
    let found = meaning::at(view, offset)?;
    let blocks = match found.meaning {
        Meaning::BuiltIn(rows) => rows.into_iter().flat_map(built_in).collect(),
        Meaning::Defined(symbol) => vec![Block::Code(
            symbol
                .header(view.program.text(symbol.name.span))
                .to_owned(),
        )],
        Meaning::Declared(span) => vec![Block::Code(view.text().slice(span).to_owned())],
        Meaning::Component(component) => vec![Block::Code(format!(
            "{}: {}",
            component.name,
            summary(&component)
        ))],
        Meaning::Value(name, origin, shape) => {
            vec![Block::Code(value(&name, origin, shape.as_ref()))]
        }
        Meaning::Domain(name, own) => vec![Block::Code(domain(name, own))],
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

impl Block {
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

fn built_in(row: &OperatorSpec) -> [Block; 2] {
    let types = row
        .signature
        .as_ref()
        .map(|signature| format!("\n{}", signature.types()))
        .unwrap_or_default();
    [
        Block::Code(format!("{}{types}", row.syntax)),
        Block::Prose(row.summary.to_owned()),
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

/// Such as `Measure, Number`.
pub fn summary(component: &Component) -> String {
    format!("{}, {}", component.role, data_type(component))
}

/// Such as `input, a data set`.
pub fn kind_of_value(origin: &str, shape: Option<&Shape>) -> String {
    match shape {
        Some(Shape::Dataset(_)) => format!("{origin}, a data set"),
        Some(Shape::Scalar(data_type)) => format!("{origin}, a scalar of type {data_type}"),
        None => origin.to_owned(),
    }
}

fn value(name: &str, origin: &str, shape: Option<&Shape>) -> String {
    let heading = format!("{name}: {}", kind_of_value(origin, shape));
    match shape {
        Some(Shape::Dataset(components)) => {
            let widest = |width: fn(&Component) -> usize| {
                components.iter().map(width).max().unwrap_or(0).min(60)
            };
            let (names, roles) = (
                widest(|own| own.name.chars().count()),
                widest(|own| own.role.to_string().len()),
            );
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
        Some(Shape::Scalar(_)) => heading,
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
