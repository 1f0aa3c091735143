//! Whole answers of a web server. A service computes each answer anew, so it is asked only once.

use std::io::{self, Write};
use std::ops::Range;
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::Ordering;

use bytes::Bytes;
use encoding_rs::Encoding;
use flate2::write::MultiGzDecoder;
use futures::TryStreamExt;
use object_store::Result;
use object_store::client::HttpResponse;
use reqwest::{StatusCode, header};
use vtl_common::SpillFile;
use vtl_model::{Diagnostic, codes, setting};

use super::errors::{Refusal, on_web};
use super::transport::header_text;
use super::web::{WebStore, content_coding, describe, sent_range};
use super::{Access, Location};
use crate::read::Stamp;
use crate::{FileOrigin, InputFile};

/// A longer download goes to a temporary file.
const MOST_HELD: usize = 2 << 20;
/// A longer file is read in ranges, if its server allows that.
const LONGEST_WHOLE: u64 = 8 << 20;
/// An answer may unpack to this many bytes, or to [`MOST_GROWTH`] times its own. That is more than a file may,
/// since verbose XML shrinks well and the user has not chosen to pack it.
const ALWAYS_UNPACKED: u64 = 256 << 20;
const MOST_GROWTH: u64 = 500;

/// What a server has sent for a URL, unpacked.
#[derive(Debug)]
pub struct Download {
    /// Has the first `spooled` bytes. Without it, all are held.
    spool: Option<SpillFile>,
    spooled: u64,
    held: Vec<u8>,
    pub(crate) stamp: Stamp,
    /// The character encoding that the server has named.
    pub(crate) encoding: Option<&'static Encoding>,
}

impl Download {
    fn size(&self) -> u64 {
        self.spooled + self.held.len() as u64
    }

    /// The range must lie within the download.
    pub(crate) fn read(&self, range: &Range<u64>) -> io::Result<Bytes> {
        let middle = self.spooled.clamp(range.start, range.end);
        let mut bytes = vec![0; (middle - range.start) as usize];
        if let Some(spool) = self.spool.as_ref().filter(|_| !bytes.is_empty()) {
            spool.read_into(range.start, &mut bytes)?;
        }
        let in_held = |at: u64| at.saturating_sub(self.spooled) as usize;
        bytes.extend_from_slice(&self.held[in_held(middle)..in_held(range.end)]);
        Ok(bytes.into())
    }

    fn make_room(&mut self) -> Result<()> {
        if let Some(spool) = self.spool.as_ref().filter(|_| self.held.len() > MOST_HELD) {
            spool.append(&self.held).map_err(|error| {
                Refusal::new(format!(
                    "it cannot be kept in {}: {error}",
                    spool.folder().display()
                ))
                .with_code(codes::CANNOT_SPILL)
                .with_help(format!(
                    "`{}` names another folder for temporary files",
                    setting("temp-dir")
                ))
            })?;
            self.spooled += self.held.len() as u64;
            self.held.clear();
        }
        Ok(())
    }
}

/// Where a download is kept.
#[derive(Clone, Copy)]
enum Room<'a> {
    /// In memory, up to this many bytes.
    Memory(u64),
    Folder(&'a Path),
}

impl Location {
    /// The file at a URL on the web, in one of these media types if the server has a choice.
    pub(crate) async fn open_on_web(
        &self,
        media_types: &[&str],
        temp_dir: &Path,
    ) -> Result<InputFile, Diagnostic> {
        let fetch = self.fetch(media_types, Room::Folder(temp_dir))?;
        let mut retries = fetch.web.retries();
        let (size, place) = loop {
            match fetch.file().await {
                Err(error) if retries.wait_after(&error).await => {}
                outcome => break outcome.map_err(|error| self.error(Access::Read, &error))?,
            }
        };
        Ok(InputFile {
            name: self.to_string(),
            size,
            place,
        })
    }

    /// All of a file on the web, unless it has more than `most_bytes`.
    pub(crate) async fn download(
        &self,
        media_types: &[&str],
        most_bytes: u64,
    ) -> Result<Bytes, Diagnostic> {
        let fetch = self.fetch(media_types, Room::Memory(most_bytes))?;
        let mut retries = fetch.web.retries();
        loop {
            match async { fetch.receive(fetch.ask().await?).await }.await {
                Ok(download) => return Ok(download.held.into()),
                Err(error) if retries.wait_after(&error).await => {}
                Err(error) => return Err(self.error(Access::Read, &error)),
            }
        }
    }

    /// Whether it is known to be a query to a service, or beside one.
    pub(crate) fn is_at_service(&self) -> bool {
        self.root
            .web
            .as_ref()
            .is_some_and(|web| web.is_service.load(Ordering::Relaxed))
    }

    fn fetch<'a>(
        &'a self,
        media_types: &'a [&'a str],
        room: Room<'a>,
    ) -> Result<Fetch<'a>, Diagnostic> {
        let web = self.root.web.as_deref();
        let web = web.ok_or_else(|| {
            Diagnostic::new(codes::ENGINE_FAULT, format!("{self} is not on the web"))
        })?;
        let media_types = if web.names_a_format() {
            &[]
        } else {
            media_types
        };
        Ok(Fetch {
            web,
            location: self,
            media_types,
            room,
        })
    }
}

/// One try at getting a file.
struct Fetch<'a> {
    web: &'a WebStore,
    location: &'a Location,
    media_types: &'a [&'a str],
    room: Room<'a>,
}

impl Fetch<'_> {
    async fn file(&self) -> Result<(u64, FileOrigin)> {
        let path = self.location.path();
        // Most of a Parquet file may never be needed. Any other URL may be a query, which a range could confuse.
        if path.extension() != Some("parquet") {
            let answer = self.ask().await?;
            let length = header_text(answer.headers(), header::CONTENT_LENGTH)
                .and_then(|text| text.parse::<u64>().ok());
            if !(lasting_stamp(&answer).is_known() && length > Some(LONGEST_WHOLE)) {
                return self.downloaded(answer).await;
            }
        }
        // A signed URL may allow only GET, so the first byte stands in for HEAD.
        let first_byte = [
            (header::RANGE, "bytes=0-0"),
            (header::ACCEPT_ENCODING, "identity"),
        ];
        let answer = self.web.send(path, &first_byte).await?;
        if let Some((_, size)) = sent_range(&answer).filter(|(range, _)| *range == (0..1)) {
            // Without a tag or a time, nothing shows that two ranges are of one version.
            let stamp = Stamp::in_store(&describe(&answer, size));
            if stamp.is_known() {
                return Ok((size, FileOrigin::Store(self.location.clone(), stamp)));
            }
        }
        if answer.status() == StatusCode::OK {
            return self.downloaded(answer).await;
        }
        drop(answer);
        self.downloaded(self.ask().await?).await
    }

    async fn downloaded(&self, answer: HttpResponse) -> Result<(u64, FileOrigin)> {
        let download = self.receive(answer).await?;
        Ok((download.size(), FileOrigin::Downloaded(Arc::new(download))))
    }

    /// Asks for the whole file.
    async fn ask(&self) -> Result<HttpResponse> {
        let path = self.location.path();
        let preferred = accept(self.media_types);
        let mut headers = [
            (header::ACCEPT, &*preferred),
            (header::ACCEPT_ENCODING, "gzip"),
        ];
        let mut answer = self.web.send(path, &headers).await?;
        // Some services refuse a list of types, or one that has a type that they do not know.
        if !self.media_types.is_empty() && matches!(answer.status().as_u16(), 400 | 406 | 415 | 501)
        {
            drop(answer);
            headers[0].1 = "*/*";
            answer = self.web.send(path, &headers).await?;
        }
        let sent = content_type(&answer).next().unwrap_or_default();
        if sent.contains("/vnd.")
            && self
                .media_types
                .iter()
                .any(|wanted| wanted.starts_with(&sent))
        {
            self.web.is_service.store(true, Ordering::Relaxed);
        }
        let is_whole = sent_range(&answer).is_some_and(|(range, size)| range == (0..size));
        match answer.status().as_u16() {
            200 | 203 => Ok(answer),
            _ if is_whole => Ok(answer),
            _ => Err(self.web.refusal(answer).await),
        }
    }

    async fn receive(&self, answer: HttpResponse) -> Result<Download> {
        let mut gzip = match content_coding(&answer).as_deref() {
            None => None,
            Some("gzip" | "x-gzip") => Some(MultiGzDecoder::new(Vec::new())),
            Some(other) => {
                let why = format!(
                    "the server has compressed it with {other:.40}, though only gzip was asked for"
                );
                return Err(Refusal::new(why)
                    .with_code(codes::UNSUPPORTED_FORMAT)
                    .into());
            }
        };
        let damaged = |error| {
            Refusal::new(format!("its gzip data is cut short or wrong ({error})"))
                .with_code(codes::CORRUPT_FILE)
        };
        let mut download = Download {
            spool: match self.room {
                Room::Memory(_) => None,
                Room::Folder(folder) => Some(SpillFile::new(folder.to_owned())),
            },
            spooled: 0,
            held: Vec::new(),
            stamp: lasting_stamp(&answer),
            encoding: content_type(&answer).find_map(|part| {
                Encoding::for_label(part.strip_prefix("charset=")?.trim_matches('"').as_bytes())
            }),
        };
        let (mut pieces, mut received) = (answer.into_body().bytes_stream(), 0);
        while let Some(piece) = pieces.try_next().await.map_err(on_web)? {
            // Little is unpacked at a time, since it may grow a thousandfold.
            for slice in piece.chunks(8 << 10) {
                received += slice.len() as u64;
                match &mut gzip {
                    Some(gzip) => {
                        gzip.write_all(slice).map_err(damaged)?;
                        download.held.append(gzip.get_mut());
                    }
                    None => download.held.extend_from_slice(slice),
                }
                self.check_size(download.size(), received)?;
                download.make_room()?;
            }
        }
        if let Some(gzip) = gzip {
            download.held.extend(gzip.finish().map_err(damaged)?);
        }
        Ok(download)
    }

    fn check_size(&self, size: u64, received: u64) -> Result<(), Refusal> {
        let why = match self.room {
            Room::Memory(most) if size > most => {
                format!("it is longer than the limit of {} MiB", most >> 20)
            }
            _ if size > ALWAYS_UNPACKED.max(received.saturating_mul(MOST_GROWTH)) => {
                format!("it unpacks past the limit of {MOST_GROWTH} times its size")
            }
            _ => return Ok(()),
        };
        Err(Refusal::new(why).with_code(codes::INPUT_LIMIT))
    }
}

/// The media type of an answer and then each of its parameters, in lower case.
fn content_type(answer: &HttpResponse) -> impl Iterator<Item = String> {
    let text = header_text(answer.headers(), header::CONTENT_TYPE).unwrap_or_default();
    text.split(';').map(|part| part.trim().to_ascii_lowercase())
}

/// The version of a stored file. What a service computes has none, whatever time it states.
fn lasting_stamp(answer: &HttpResponse) -> Stamp {
    let is_stored = header_text(answer.headers(), header::ACCEPT_RANGES) == Some("bytes");
    if is_stored && content_coding(answer).is_none() {
        Stamp::in_store(&describe(answer, 0))
    } else {
        Stamp::default()
    }
}

/// The header that asks for these types, the best first, or else for anything.
fn accept(media_types: &[&str]) -> String {
    let weighted = media_types
        .iter()
        .chain(&["*/*"])
        .enumerate()
        .map(|(rank, name)| match rank {
            0 => name.to_string(),
            _ => format!("{name};q=0.{:02}", 100 - 5 * rank.min(19)),
        });
    weighted.collect::<Vec<_>>().join(", ")
}
