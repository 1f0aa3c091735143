//! Scripts that are analyzed together. Each is parsed again only when its text changes.

use std::cell::OnceCell;
use std::collections::HashSet;
use std::io::Read;
use std::path::{Path, PathBuf};
use std::rc::Rc;

use lsp_types::{Location, Uri};
use vtl_analyzer::cursor::ScopeAtCursor;
use vtl_analyzer::{Analysis, Assigned, Options, ir};
use vtl_model::{Component, Diagnostic, ScalarType, Span};
use vtl_parser::ast::{Script, Statement};
use vtl_parser::{MAX_SCRIPT_BYTES, assist};

use crate::text::{DocumentText, PositionEncoding};
use crate::workspace::OpenDocument;
use crate::{Loader, ScriptEnvironment, WatchedPaths, identity, uri};

pub struct EditorProgram {
    pub project: ScriptEnvironment,
    /// The syntax tree of each script.
    pub trees: Vec<Script>,
    members: Vec<ProgramScript>,
    encoding: PositionEncoding,
    /// The names that the project has been asked about.
    asked: HashSet<String>,
    diagnostics: OnceCell<Rc<[Diagnostic]>>,
}

struct ProgramScript {
    /// As [`OpenDocument::key`]; `None` for generated text.
    key: Option<PathBuf>,
    uri: Option<Uri>,
    text: Rc<DocumentText>,
    /// Watches the file, while the text is the one on disk and not the editor's.
    on_disk: Option<WatchedPaths>,
    /// The syntax errors, or `None` until the text is parsed.
    syntax_errors: Option<Vec<Diagnostic>>,
}

/// One script of a program.
#[derive(Clone, Copy)]
pub struct ScriptView<'a> {
    pub program: &'a EditorProgram,
    pub script: u32,
}

pub enum ValueShape {
    Scalar(ScalarType),
    Dataset(Vec<Component>),
}

pub struct ProgramAnalysis {
    analysis: Analysis,
    nodes: ir::TypedProgram,
}

impl EditorProgram {
    /// The document runs alone unless the project lists it. Nothing is parsed until [`Self::update`].
    pub fn new(
        project: ScriptEnvironment,
        document: &OpenDocument,
        encoding: PositionEncoding,
    ) -> Self {
        let member = |key, text: &str| {
            let text = Rc::new(DocumentText::new(text.to_owned(), encoding));
            ProgramScript {
                key,
                uri: None,
                text,
                on_disk: None,
                syntax_errors: None,
            }
        };
        let mut members: Vec<ProgramScript> = project
            .scripts
            .iter()
            .map(|path| member(Some(identity(path)), ""))
            .collect();
        if !members
            .iter()
            .any(|member| member.key.as_ref() == Some(&document.key))
        {
            members = vec![member(Some(document.key.clone()), "")];
        }
        members.extend(project.generated.iter().map(|text| member(None, text)));
        let trees = vec![Script::default(); members.len()];
        Self {
            project,
            trees,
            members,
            encoding,
            asked: HashSet::new(),
            diagnostics: OnceCell::new(),
        }
    }

    pub fn index_of(&self, document: &OpenDocument) -> Option<u32> {
        self.members
            .iter()
            .position(|member| member.key.as_ref() == Some(&document.key))
            .map(|index| index as u32)
    }

    pub fn forget_changed_scripts(&mut self) {
        self.members
            .iter_mut()
            .for_each(|member| drop(member.on_disk.take_if(|file| file.has_changed())));
    }

    /// Takes each script's present text. False if one now names something for which the project must be loaded again.
    pub fn update(&mut self, documents: &[OpenDocument], projects: &Loader) -> bool {
        let mut suffices = true;
        for ((member, tree), index) in self.members.iter_mut().zip(&mut self.trees).zip(0..) {
            member.take_text(documents, self.encoding);
            if member.syntax_errors.is_some() {
                continue;
            }
            let parsed = vtl_parser::parse(&member.text.content, index);
            let place = |error: Diagnostic| match error.span() {
                Some(_) => error,
                None => error.at(Span {
                    script: index,
                    start: 0,
                    end: 0,
                }),
            };
            *tree = parsed.script;
            member.syntax_errors = Some(parsed.errors.into_iter().map(place).collect());
            self.diagnostics.take();
            for name in assist::names(&member.text.content) {
                if !self.asked.contains(&name) {
                    suffices &= !projects.lacks(&mut self.project, &name);
                    self.asked.insert(name);
                }
            }
        }
        suffices
    }

    /// The diagnostics of all the program's scripts.
    pub fn diagnostics(&self) -> &Rc<[Diagnostic]> {
        self.diagnostics.get_or_init(|| {
            let syntax_errors = self
                .members
                .iter()
                .flat_map(|member| member.syntax_errors.iter().flatten().cloned());
            syntax_errors
                .chain(self.analyze(&self.trees, None).analysis.diagnostics)
                .collect()
        })
    }

    fn analyze(&self, trees: &[Script], cursor: Option<Span>) -> ProgramAnalysis {
        let options = Options {
            cursor,
            ..self.project.options.clone()
        };
        let mut nodes = ir::TypedProgram::default();
        ProgramAnalysis {
            analysis: vtl_analyzer::analyze(trees, &self.project.catalog, &options, &mut nodes),
            nodes,
        }
    }

    /// The text that a span points into.
    pub fn text(&self, span: Span) -> &DocumentText {
        &self.members[span.script as usize].text
    }

    /// The location of a span, or `None` if it is in generated text.
    pub fn location(&self, span: Span) -> Option<Location> {
        let member = self.members.get(span.script as usize)?;
        Some(Location::new(member.uri.clone()?, member.text.range(span)))
    }
}

impl ProgramScript {
    /// Takes the script's text from its open document, or else from its file.
    fn take_text(&mut self, documents: &[OpenDocument], encoding: PositionEncoding) {
        let Some(key) = &self.key else { return };
        (self.uri, self.text, self.on_disk) =
            match documents.iter().find(|document| document.key == *key) {
                Some(document) if Rc::ptr_eq(&document.text, &self.text) => return,
                Some(document) => (Some(document.uri.clone()), document.text.clone(), None),
                None if self.on_disk.is_some() => return,
                None => {
                    let mut file = WatchedPaths::default();
                    file.add(key);
                    (
                        uri::from_path(key),
                        Rc::new(DocumentText::new(read(key).unwrap_or_default(), encoding)),
                        Some(file),
                    )
                }
            };
        self.syntax_errors = None;
    }
}

/// A script as an editor would show it, so without a byte-order mark.
fn read(path: &Path) -> Option<String> {
    let mut bytes = Vec::new();
    let file = path.is_file().then(|| std::fs::File::open(path))?.ok()?;
    file.take(MAX_SCRIPT_BYTES as u64 + 1)
        .read_to_end(&mut bytes)
        .ok()?;
    Some(
        String::from_utf8_lossy(&bytes)
            .trim_start_matches('\u{feff}')
            .to_owned(),
    )
}

impl<'a> ScriptView<'a> {
    pub fn text(self) -> &'a DocumentText {
        &self.program.members[self.script as usize].text
    }

    pub fn tree(self) -> &'a Script {
        &self.program.trees[self.script as usize]
    }

    pub fn draft(self, offset: u32) -> Option<assist::Draft> {
        assist::draft(&self.text().content, self.script, self.tree(), offset)
    }

    /// Analyzes the program, and records the scope at one place in this script. A draft stands in for the script's
    /// tree.
    pub fn analyze(self, draft: Option<&Script>, place: Span) -> ProgramAnalysis {
        let Some(draft) = draft else {
            return self.program.analyze(&self.program.trees, Some(place));
        };
        let trees = self.program.trees.iter().zip(0..);
        let trees: Vec<Script> = trees
            .map(|(own, index)| if index == self.script { draft } else { own }.clone())
            .collect();
        self.program.analyze(&trees, Some(place))
    }
}

impl ProgramAnalysis {
    /// The scope at the place, which is empty if analysis did not get there.
    pub fn take_scope_at_cursor(&mut self) -> ScopeAtCursor {
        self.analysis.scope_at_cursor.take().unwrap_or_default()
    }

    /// What an assignment gives, unless it has an error or waits for a `pivot`.
    pub fn shape(&self, assignment: &Statement) -> Option<ValueShape> {
        let results = &self.analysis.results;
        let start = |span: Span| (span.script, span.start);
        let position = results
            .binary_search_by_key(&start(assignment.span), |result| start(result.span))
            .ok()?;
        match results[position].value {
            Assigned::Dataset(node) => {
                Some(ValueShape::Dataset(self.nodes.components(node).to_vec()))
            }
            Assigned::Scalar(node) => Some(ValueShape::Scalar(
                self.nodes.components(node).first()?.data_type,
            )),
            Assigned::Undetermined | Assigned::Invalid => None,
        }
    }
}
