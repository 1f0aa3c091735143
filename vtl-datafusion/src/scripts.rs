use std::fmt;

use vtl_engine::{ParsedScripts, SourceText};

/// Texts of VTL that are compiled as one program. A single text converts to it.
#[derive(Clone)]
pub struct Scripts(pub(crate) ParsedScripts);

impl Scripts {
    /// Takes each text with the name that messages call it by. [`Span::script`](crate::Span) is a position among them.
    pub fn new(scripts: impl IntoIterator<Item = (impl Into<String>, impl Into<String>)>) -> Self {
        let texts = scripts.into_iter().map(|(name, text)| SourceText {
            name: name.into(),
            text: text.into(),
            is_query: false,
        });
        Self(ParsedScripts::new(texts.collect::<Vec<_>>()))
    }
}

impl From<&str> for Scripts {
    fn from(text: &str) -> Self {
        Self::new([("script", text)])
    }
}

impl From<&String> for Scripts {
    fn from(text: &String) -> Self {
        text.as_str().into()
    }
}

impl From<String> for Scripts {
    fn from(text: String) -> Self {
        Self::new([("script", text)])
    }
}

impl fmt::Debug for Scripts {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_list()
            .entries(self.0.texts().iter().map(|script| &script.name))
            .finish()
    }
}
