//! The conversation with the editor.

use std::io::{self, BufReader, Read, Write};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::mpsc::{self, Receiver, RecvTimeoutError};
use std::time::{Duration, Instant};

use lsp_server::{ErrorCode, Message, Notification, Request, Response};
use lsp_types::notification::{self, Notification as _};
use lsp_types::request::{self, Request as _};
use lsp_types::{
    CompletionOptions, InitializeResult, MessageType, OneOf, ServerCapabilities, ServerInfo,
    ShowMessageParams, TextDocumentPositionParams, TextDocumentSyncKind, TextDocumentSyncOptions,
    Uri,
};
use serde_json::{Value, json};

use crate::program::ScriptView;
use crate::text::PositionEncoding;
use crate::workspace::Workspace;
use crate::{Loader, completion, formatting, hover, incoming, meaning, outline};

/// How often the projects' files are looked at. Not every editor can report that they have changed.
const WATCH_INTERVAL: Duration = Duration::from_millis(500);

const FAULT: &str =
    "the VTL language server met a fault of its own; please report it with the script";

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Ending {
    ShutDown,
    /// The editor left without asking for a shutdown.
    Abrupt,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Phase {
    Starting,
    Serving,
    ShutDown,
}

struct LanguageServer<'p, W> {
    output: W,
    phase: Phase,
    workspace: Workspace<'p>,
    shows_markdown: bool,
    nests_symbols: bool,
    has_reported_fault: bool,
}

type Refusal = (ErrorCode, String);

/// Serves one editor until it leaves.
pub fn serve(
    input: impl Read + Send + 'static,
    output: impl Write,
    projects: &Loader,
) -> io::Result<Ending> {
    let (sender, inbox) = mpsc::channel();
    std::thread::Builder::new().spawn(move || {
        let mut input = BufReader::new(input);
        while let Some(message) = incoming::read(&mut input).transpose() {
            let has_failed = message.is_err();
            if sender.send(message).is_err() || has_failed {
                break;
            }
        }
    })?;
    let mut server = LanguageServer {
        output,
        phase: Phase::Starting,
        workspace: Workspace::new(projects),
        shows_markdown: false,
        nests_symbols: false,
        has_reported_fault: false,
    };
    match server.run(&inbox) {
        Err(cause) if cause.kind() != io::ErrorKind::BrokenPipe => Err(cause),
        _ => Ok(if server.phase == Phase::ShutDown {
            Ending::ShutDown
        } else {
            Ending::Abrupt
        }),
    }
}

fn params<R: request::Request>(params: Value) -> Result<R::Params, Refusal> {
    serde_json::from_value(params).map_err(|cause| (ErrorCode::InvalidParams, cause.to_string()))
}

impl<W: Write> LanguageServer<'_, W> {
    fn run(&mut self, inbox: &Receiver<io::Result<Message>>) -> io::Result<()> {
        let mut watched_at = Instant::now();
        loop {
            let first = match inbox.recv_timeout(WATCH_INTERVAL) {
                Err(RecvTimeoutError::Disconnected) => return Ok(()),
                first => first.ok(),
            };
            // Of a burst of edits, only the last is analyzed.
            for message in first.into_iter().chain(inbox.try_iter()) {
                match message? {
                    Message::Request(request) => self.respond(request)?,
                    Message::Notification(exit) if exit.method == notification::Exit::METHOD => {
                        return Ok(());
                    }
                    Message::Notification(notification) => self.note(notification)?,
                    Message::Response(_) => {}
                }
            }
            self.publish()?;
            if watched_at.elapsed() >= WATCH_INTERVAL {
                self.workspace.forget_what_changed();
                self.publish()?;
                watched_at = Instant::now();
            }
        }
    }

    fn send<N: notification::Notification>(&mut self, params: N::Params) -> io::Result<()> {
        Message::from(Notification::new(N::METHOD.to_owned(), params)).write(&mut self.output)
    }

    /// A panic must not cost the user the server. What was being worked out is dropped, and the documents stay.
    fn guarded<T>(&mut self, work: impl FnOnce(&mut Self) -> T) -> Option<T> {
        let outcome = catch_unwind(AssertUnwindSafe(|| work(self)));
        outcome
            .inspect_err(|_| self.workspace.forget_programs())
            .ok()
    }

    fn publish(&mut self) -> io::Result<()> {
        while self.phase == Phase::Serving {
            match self.guarded(|server| server.workspace.next_diagnostics()) {
                Some(Some(diagnostics)) => {
                    self.send::<notification::PublishDiagnostics>(diagnostics)?
                }
                Some(None) => break,
                None if std::mem::replace(&mut self.has_reported_fault, true) => {}
                None => self.send::<notification::ShowMessage>(ShowMessageParams {
                    typ: MessageType::ERROR,
                    message: FAULT.to_owned(),
                })?,
            }
        }
        Ok(())
    }

    fn respond(&mut self, Request { id, method, params }: Request) -> io::Result<()> {
        let answer = self.guarded(|server| server.answer(&method, params));
        let response =
            match answer.unwrap_or_else(|| Err((ErrorCode::InternalError, FAULT.to_owned()))) {
                Ok(result) => Response {
                    id,
                    result: Some(result),
                    error: None,
                },
                Err((code, message)) => Response::new_err(id, code as i32, message),
            };
        Message::from(response).write(&mut self.output)
    }

    fn answer(&mut self, method: &str, given: Value) -> Result<Value, Refusal> {
        let shows_markdown = self.shows_markdown;
        let nests_symbols = self.nests_symbols;
        Ok(match (self.phase, method) {
            (Phase::Starting, request::Initialize::METHOD) => {
                json!(self.initialize(&given["capabilities"]))
            }
            (Phase::Starting, _) => {
                return Err((
                    ErrorCode::ServerNotInitialized,
                    "`initialize` comes first".into(),
                ));
            }
            (Phase::ShutDown, _) | (_, request::Initialize::METHOD) => {
                return Err((
                    ErrorCode::InvalidRequest,
                    format!("it is too late for `{method}`"),
                ));
            }
            (_, request::Shutdown::METHOD) => {
                self.phase = Phase::ShutDown;
                Value::Null
            }
            (_, request::HoverRequest::METHOD) => {
                let (view, offset) = self.place(
                    &params::<request::HoverRequest>(given)?.text_document_position_params,
                )?;
                json!(hover::at(view, offset, shows_markdown))
            }
            (_, request::Completion::METHOD) => {
                let (view, offset) =
                    self.place(&params::<request::Completion>(given)?.text_document_position)?;
                json!(completion::at(view, offset))
            }
            (_, request::GotoDefinition::METHOD) => {
                let place = params::<request::GotoDefinition>(given)?.text_document_position_params;
                let (view, offset) = self.place(&place)?;
                let definition = meaning::at(view, offset).and_then(|found| found.definition);
                json!(definition.and_then(|span| view.program.location(span)))
            }
            (_, request::DocumentSymbolRequest::METHOD) => {
                let uri = params::<request::DocumentSymbolRequest>(given)?
                    .text_document
                    .uri;
                json!(outline::of(self.view(&uri)?, &uri, nests_symbols))
            }
            (_, request::Formatting::METHOD) => {
                let view = self.view(&params::<request::Formatting>(given)?.text_document.uri)?;
                json!(
                    formatting::edits(view.text())
                        .map_err(|cause| (ErrorCode::RequestFailed, cause))?
                )
            }
            _ => {
                return Err((
                    ErrorCode::MethodNotFound,
                    format!("there is no method `{method}`"),
                ));
            }
        })
    }

    fn view(&mut self, uri: &Uri) -> Result<ScriptView<'_>, Refusal> {
        self.workspace.view(uri).ok_or_else(|| {
            (
                ErrorCode::InvalidParams,
                format!("{} is not open", uri.as_str()),
            )
        })
    }

    fn place(
        &mut self,
        place: &TextDocumentPositionParams,
    ) -> Result<(ScriptView<'_>, u32), Refusal> {
        let view = self.view(&place.text_document.uri)?;
        Ok((view, view.text().offset(place.position) as u32))
    }

    /// Only the capabilities that matter are looked at, so that an odd one elsewhere does no harm.
    fn initialize(&mut self, client: &Value) -> InitializeResult {
        let listed = |path| {
            client
                .pointer(path)
                .and_then(Value::as_array)
                .into_iter()
                .flatten()
                .filter_map(Value::as_str)
        };
        self.workspace.encoding = listed("/general/positionEncodings")
            .find_map(PositionEncoding::from_name)
            .unwrap_or_default();
        self.shows_markdown =
            listed("/textDocument/hover/contentFormat").any(|format| format == "markdown");
        self.nests_symbols =
            client["textDocument"]["documentSymbol"]["hierarchicalDocumentSymbolSupport"] == true;
        self.phase = Phase::Serving;
        let sync = TextDocumentSyncOptions {
            open_close: Some(true),
            // Sending all of a script costs far less than checking it, and the two sides cannot drift apart.
            change: Some(TextDocumentSyncKind::FULL),
            ..TextDocumentSyncOptions::default()
        };
        let triggers = Some(vec!["#".to_owned(), "[".to_owned()]);
        let capabilities = ServerCapabilities {
            position_encoding: Some(self.workspace.encoding.kind()),
            text_document_sync: Some(sync.into()),
            hover_provider: Some(true.into()),
            completion_provider: Some(CompletionOptions {
                trigger_characters: triggers,
                ..Default::default()
            }),
            definition_provider: Some(OneOf::Left(true)),
            document_symbol_provider: Some(OneOf::Left(true)),
            document_formatting_provider: Some(OneOf::Left(true)),
            ..ServerCapabilities::default()
        };
        let server_info = ServerInfo {
            name: "vtl".to_owned(),
            version: Some(env!("CARGO_PKG_VERSION").to_owned()),
        };
        InitializeResult {
            capabilities,
            server_info: Some(server_info),
        }
    }

    /// A notification gets no answer, so a malformed one is only logged.
    fn note(&mut self, Notification { method, params }: Notification) -> io::Result<()> {
        use notification::{
            DidChangeTextDocument, DidCloseTextDocument, DidOpenTextDocument, LogMessage,
        };
        let outcome = match method.as_str() {
            _ if self.phase != Phase::Serving => Ok(()),
            DidOpenTextDocument::METHOD => {
                serde_json::from_value(params).map(|params| self.workspace.open(params))
            }
            DidChangeTextDocument::METHOD => {
                serde_json::from_value(params).map(|params| self.workspace.change(params))
            }
            DidCloseTextDocument::METHOD => match serde_json::from_value(params) {
                Ok(params) => {
                    let cleared = self.workspace.close(params);
                    return self.send::<notification::PublishDiagnostics>(cleared);
                }
                Err(cause) => Err(cause),
            },
            _ => Ok(()),
        };
        let Err(cause) = outcome else { return Ok(()) };
        let message = format!("`{method}` is ignored: {cause}");
        self.send::<LogMessage>(lsp_types::LogMessageParams {
            typ: MessageType::ERROR,
            message,
        })
    }
}
