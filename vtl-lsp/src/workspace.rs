//! The open documents, and the program that each is a part of.

use std::path::PathBuf;
use std::rc::Rc;

use lsp_types::{
    DidChangeTextDocumentParams, DidCloseTextDocumentParams, DidOpenTextDocumentParams,
    PublishDiagnosticsParams, Uri,
};
use vtl_model::Diagnostic;

use crate::program::{EditorProgram, ScriptView};
use crate::text::{DocumentText, PositionEncoding};
use crate::{Loader, ScriptEnvironment, diagnostics, identity, uri};

pub struct OpenDocument {
    pub uri: Uri,
    /// The identity of its file; without a file, its URI.
    pub key: PathBuf,
    pub text: Rc<DocumentText>,
    version: i32,
    published: Published,
}

enum Published {
    Nothing,
    /// Analysis has begun. If it panics, this state stays, so that it is not tried again until the next edit.
    Attempted,
    From(Rc<[Diagnostic]>),
}

pub struct Workspace<'p> {
    pub encoding: PositionEncoding,
    projects: &'p Loader,
    documents: Vec<OpenDocument>,
    programs: Vec<EditorProgram>,
}

impl<'p> Workspace<'p> {
    pub fn new(projects: &'p Loader) -> Self {
        Self {
            encoding: PositionEncoding::default(),
            projects,
            documents: vec![],
            programs: vec![],
        }
    }

    pub fn open(
        &mut self,
        DidOpenTextDocumentParams {
            text_document: item,
        }: DidOpenTextDocumentParams,
    ) {
        self.documents.retain(|document| document.uri != item.uri);
        let key = uri::to_path(&item.uri)
            .map_or_else(|| item.uri.as_str().into(), |path| identity(&path));
        // One file may be open under two names, each with a text of its own.
        let key = if self.documents.iter().any(|other| other.key == key) {
            item.uri.as_str().into()
        } else {
            key
        };
        let text = Rc::new(DocumentText::new(item.text, self.encoding));
        self.documents.push(OpenDocument {
            uri: item.uri,
            key,
            text,
            version: item.version,
            published: Published::Nothing,
        });
    }

    pub fn change(&mut self, params: DidChangeTextDocumentParams) {
        let Some(document) = self
            .documents
            .iter_mut()
            .find(|own| own.uri == params.text_document.uri)
        else {
            return;
        };
        for change in params.content_changes {
            let old = &document.text;
            let content = match change
                .range
                .map(|range| (old.offset(range.start), old.offset(range.end)))
            {
                Some((start, end)) => [
                    &old.content[..start],
                    &change.text,
                    &old.content[end.max(start)..],
                ]
                .concat(),
                None => change.text,
            };
            document.text = Rc::new(DocumentText::new(content, self.encoding));
        }
        document.version = params.text_document.version;
        document.published = Published::Nothing;
    }

    /// Closes a document, and returns the message that clears its diagnostics.
    pub fn close(&mut self, params: DidCloseTextDocumentParams) -> PublishDiagnosticsParams {
        self.documents
            .retain(|document| document.uri != params.text_document.uri);
        self.programs.retain(|program| {
            self.documents
                .iter()
                .any(|document| program.index_of(document).is_some())
        });
        PublishDiagnosticsParams::new(params.text_document.uri, vec![], None)
    }

    pub fn forget_programs(&mut self) {
        self.programs.clear();
    }

    /// Drops what was read from files that have changed since.
    pub fn forget_what_changed(&mut self) {
        self.programs
            .retain(|program| !program.project.watched.has_changed());
        self.programs
            .iter_mut()
            .for_each(EditorProgram::forget_changed_scripts);
    }

    /// New diagnostics for one document whose published ones are out of date.
    pub fn next_diagnostics(&mut self) -> Option<PublishDiagnosticsParams> {
        for document in 0..self.documents.len() {
            let before = std::mem::replace(
                &mut self.documents[document].published,
                Published::Attempted,
            );
            if matches!(before, Published::Attempted) {
                continue;
            }
            let view = self.view_of(document)?;
            let all = view.program.diagnostics().clone();
            let is_news = !matches!(before, Published::From(earlier) if Rc::ptr_eq(&earlier, &all));
            let news = is_news.then(|| diagnostics::of(view));
            let document = &mut self.documents[document];
            document.published = Published::From(all);
            if let Some(news) = news {
                return Some(PublishDiagnosticsParams::new(
                    document.uri.clone(),
                    news,
                    Some(document.version),
                ));
            }
        }
        None
    }

    /// An open document in its program, which is brought up to date.
    pub fn view(&mut self, uri: &Uri) -> Option<ScriptView<'_>> {
        self.view_of(
            self.documents
                .iter()
                .position(|document| document.uri == *uri)?,
        )
    }

    fn view_of(&mut self, document: usize) -> Option<ScriptView<'_>> {
        let document = &self.documents[document];
        let position = match self
            .programs
            .iter()
            .position(|program| program.index_of(document).is_some())
        {
            Some(position) if self.programs[position].update(&self.documents, self.projects) => {
                position
            }
            Some(position) => {
                self.programs[position] = self.load(document);
                position
            }
            None => {
                self.programs.push(self.load(document));
                self.programs.len() - 1
            }
        };
        let program = &self.programs[position];
        Some(ScriptView {
            program,
            script: program.index_of(document)?,
        })
    }

    fn load(&self, document: &OpenDocument) -> EditorProgram {
        let texts: Vec<&str> = self
            .documents
            .iter()
            .map(|document| document.text.content.as_str())
            .collect();
        let project = match uri::to_path(&document.uri) {
            Some(path) => self.projects.load(&path, &texts),
            None => ScriptEnvironment {
                gap: Some("save the script beside its inputs".to_owned()),
                ..ScriptEnvironment::default()
            },
        };
        let mut program = EditorProgram::new(project, document, self.encoding);
        program.update(&self.documents, self.projects);
        program
    }
}
