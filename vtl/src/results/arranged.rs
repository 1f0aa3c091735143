//! A result's rows in another order, and as the bytes of a file.

use std::path::PathBuf;

use arrow::ipc::writer::StreamWriter;
use futures::stream::{self, BoxStream};
use futures::{StreamExt, TryStreamExt};
use serde::Deserialize;
use tokio::io::AsyncReadExt;
use vtl_io::{OutputFolder, ResultRows, SortKey};
use vtl_model::names::{self, Lookup};
use vtl_model::{Diagnostic, Role, Structure, setting};

use super::{Computed, hand_over};
use crate::Result;
use crate::config::de;
use crate::error::{arrow_fault, unreadable, unwritable, usage};

const PIECE_BYTES: usize = 1 << 20;

/// The keys under `[query]` in `vtl.toml`, with `-` for `_`.
#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default, rename_all = "kebab-case", deny_unknown_fields)]
pub struct QueryOptions {
    /// Files of VTL whose definitions and results the query may use.
    #[serde(deserialize_with = "de::list")]
    pub script: Vec<PathBuf>,
    /// See [`Computed::ordered`].
    #[serde(deserialize_with = "de::comma_list")]
    pub order_by: Vec<String>,
    /// The most rows to give.
    #[serde(deserialize_with = "de::parsed")]
    pub limit: Option<usize>,
}

fn sort_key(structure: &Structure, written: &str) -> Result<SortKey, Diagnostic> {
    let written = written.trim();
    let (name, descending) = match written.rsplit_once(':') {
        _ if structure.position(written).is_some() => (written, false),
        Some((name, order)) if order.eq_ignore_ascii_case("desc") => (name, true),
        Some((name, order)) if order.eq_ignore_ascii_case("asc") => (name, false),
        _ => (written, false),
    };
    let all = || structure.components.iter().map(|own| own.name.as_str());
    match names::lookup(name, false, all().zip(0..)) {
        Lookup::Found(column) => Ok(SortKey { column, descending }),
        _ => {
            let error = usage(format!(
                "{} names {name}, which is no component",
                setting("order-by")
            ))
            .with_note(format!("the components are {}", names::list(all())));
            Err(match name.contains(':') {
                true => error.with_help("write COMP, COMP:asc or COMP:desc"),
                false => error.with_suggestion(name, all()),
            })
        }
    }
}

impl Computed {
    /// The same result in the order of some components, each written as `COMP` or `COMP:desc`, and with at most `limit`
    /// rows. Nulls come last, and rows that tie are in the order of their identifiers. It takes little memory at any size.
    pub async fn ordered(self, order_by: &[String], limit: Option<usize>) -> Result<Self> {
        let limit = limit.filter(|_| !self.is_scalar);
        if order_by.is_empty() && limit.is_none() {
            return Ok(self);
        }
        let structure = self.structure.clone();
        let order = order_by.iter().map(|own| sort_key(&structure, own));
        let mut order = order
            .collect::<Result<Vec<_>, _>>()
            .map_err(|error| self.program.messenger.finish(error.into()))?;
        if !order.is_empty() {
            order.extend(
                structure
                    .positions(Role::Identifier)
                    .into_iter()
                    .map(SortKey::ascending),
            );
        }
        let (name, is_scalar, program) = (self.name.clone(), self.is_scalar, self.program.clone());
        let (options, threads) = (
            program.session.config.write_options(),
            program.session.threads.clone(),
        );
        let own = Structure::clone(&structure);
        let pending = self.read(move |pending| async move {
            let pending = pending.with_rows(|rows| {
                let rows = ResultRows {
                    structure: own,
                    schema: rows.schema,
                    batches: rows.batches,
                };
                vtl_io::ordered(rows, &order, limit, &options)
            });
            Ok(threads.keep(pending?))
        });
        Ok(Self {
            pending: pending.await?,
            name,
            structure,
            is_scalar,
            program,
        })
    }

    /// Its rows as an Arrow IPC stream, piece by piece. All are computed before the first piece.
    pub async fn into_arrow_ipc(self) -> Result<BoxStream<'static, Result<Vec<u8>>>> {
        let program = self.program.clone();
        let rows = self.read(|pending| async move { Ok(pending.buffered().into_arrow()?) });
        let (schema, batches) = rows.await?;
        let mut writer = StreamWriter::try_new(Vec::new(), &schema).map_err(arrow_fault)?;
        let batches = batches.map_ok(Some).chain(stream::iter([Ok(None)]));
        let pieces = batches.map(move |batch| {
            match batch.map_err(vtl_engine::Error::from)? {
                Some(batch) => vtl_io::compacted(&batch).and_then(|own| writer.write(&own)),
                None => writer.finish(),
            }
            .map_err(arrow_fault)?;
            Ok(std::mem::take(writer.get_mut()))
        });
        Ok(hand_over(program, pieces.boxed()))
    }

    /// The Parquet file that a run would write of it, piece by piece. That waits in the folder for temporary files.
    pub async fn into_parquet(self) -> Result<BoxStream<'static, Result<Vec<u8>>>> {
        const NAME: &str = "result";
        let (program, structure) = (self.program.clone(), self.structure.clone());
        let (options, stores) = (
            program.session.config.write_options(),
            program.stores.clone(),
        );
        let file = self.read(move |pending| async move {
            let parent = options.temporary_folder();
            let folder = tempfile::tempdir_in(&parent)
                .map_err(|cause| unwritable(parent.display(), &cause))?;
            let output =
                OutputFolder::open_at(stores.locate_on_disk(folder.path())?, options).await?;
            let rows = pending.read(output.takes_codes(&structure));
            output
                .write_dataset(NAME, &structure, rows.schema, rows.batches)
                .await?;
            output.publish().await?;
            let path = folder.path().join(format!("{NAME}.parquet"));
            let file = tokio::fs::File::open(&path).await;
            Ok((
                file.map_err(|cause| unreadable(path.display(), &cause))?,
                folder,
            ))
        });
        let pieces = stream::try_unfold(file.await?, |(mut file, folder)| async move {
            let mut piece = Vec::with_capacity(PIECE_BYTES);
            let read = file.read_buf(&mut piece).await;
            let read = read.map_err(|cause| unreadable("a temporary file", &cause))?;
            Ok((read > 0).then_some((piece, (file, folder))))
        });
        Ok(hand_over(program, pieces.boxed()))
    }
}
