//! Rows that wait for their reader: in memory while the pool has room, and else in a temporary file.

use std::fs::File;
use std::io::{Read, Seek, SeekFrom, Write};
use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, RecordBatch};
use arrow::buffer::{Buffer, MutableBuffer};
use arrow::ipc::reader::StreamDecoder;
use arrow::ipc::writer::StreamWriter;
use datafusion::common::internal_datafusion_err;
use datafusion::error::{DataFusionError, Result};
use datafusion::execution::memory_pool::{MemoryConsumer, MemoryReservation};
use parking_lot::Mutex;
use vtl_model::{Diagnostic, codes};

use crate::operator::batch;
use crate::runtime::{Charge, Runtime};

#[derive(Debug)]
pub(crate) struct Stash {
    runtime: Arc<Runtime>,
    reservation: MemoryReservation,
    /// It has no name, so it goes when the process does, however that ends.
    file: Mutex<Option<File>>,
}

#[derive(Clone, Debug)]
pub(crate) enum Held {
    Memory {
        rows: RecordBatch,
        _room: Arc<(MemoryReservation, Charge)>,
    },
    /// `length` bytes, which hold `decoded` bytes of Arrow IPC. They are compressed, since views of codes are mostly zeros.
    Disk {
        start: u64,
        length: usize,
        decoded: usize,
    },
}

/// The bytes that a batch's own rows take.
pub(crate) fn bytes_of(batch: &RecordBatch) -> usize {
    let bytes = |column: &ArrayRef| match (column.as_string_view_opt(), column.data_type().primitive_width()) {
        (Some(strings), _) => {
            strings.len() * size_of::<u128>()
                + strings.data_buffers().iter().map(Buffer::len).sum::<usize>().min(strings.len() * 256)
        }
        (None, Some(width)) => column.len() * width,
        (None, None) => column.to_data().get_slice_memory_size().unwrap_or_else(|_| column.get_array_memory_size()),
    };
    batch.columns().iter().map(bytes).sum()
}

/// The same rows, without the text of other rows where that is more than `slack` bytes and most of the text.
fn compacted(rows: &RecordBatch, slack: usize) -> Result<RecordBatch> {
    let compact = |column: &ArrayRef| -> ArrayRef {
        let Some(strings) = column.as_string_view_opt() else { return column.clone() };
        let held: usize = strings.data_buffers().iter().map(Buffer::len).sum();
        if held > slack && held > 2 * strings.total_buffer_bytes_used() {
            Arc::new(strings.gc())
        } else {
            column.clone()
        }
    };
    batch(rows.schema_ref(), rows.columns().iter().map(compact).collect(), rows.num_rows())
}

impl Stash {
    pub fn new(runtime: &Arc<Runtime>) -> Self {
        let reservation = MemoryConsumer::new("vtl rows").with_can_spill(true).register(&runtime.pool);
        Self { runtime: runtime.clone(), reservation, file: Mutex::new(None) }
    }

    /// Keeps slices of a batch, each given by its start and length.
    pub fn keep(&self, rows: &RecordBatch, slices: &[(usize, usize)]) -> Result<Vec<Held>> {
        const SLACK: usize = 1 << 16;
        let rows = compacted(rows, SLACK)?;
        let (bytes, room) = (bytes_of(&rows), self.reservation.new_empty());
        let slices = slices.iter().map(|(start, length)| rows.slice(*start, *length));
        if room.try_grow(bytes).is_ok() {
            let room = Arc::new((room, self.runtime.charge(bytes)));
            return Ok(slices.map(|rows| Held::Memory { rows, _room: room.clone() }).collect());
        }
        let (mut plain, mut encoded, mut pieces) = (Vec::new(), Vec::new(), Vec::new());
        for slice in slices {
            plain.clear();
            StreamWriter::try_new(&mut plain, slice.schema_ref())?.write(&compacted(&slice, 0)?)?;
            let compressed = lz4_flex::block::compress(&plain);
            pieces.push((encoded.len() as u64, compressed.len(), plain.len()));
            encoded.extend_from_slice(&compressed);
        }
        let base = self
            .with_file(|file| file.seek(SeekFrom::End(0)).and_then(|base| file.write_all(&encoded).map(|()| base)))?;
        self.runtime.note_spill(encoded.len());
        Ok(pieces
            .into_iter()
            .map(|(start, length, decoded)| Held::Disk { start: base + start, length, decoded })
            .collect())
    }

    pub fn keep_whole(&self, rows: &RecordBatch) -> Result<Vec<Held>> {
        self.keep(rows, &[(0, rows.num_rows())])
    }

    pub fn load(&self, held: &Held) -> Result<RecordBatch> {
        match *held {
            Held::Memory { ref rows, .. } => Ok(rows.clone()),
            Held::Disk { start, length, decoded } => {
                let (mut compressed, mut bytes) = (vec![0; length], MutableBuffer::from_len_zeroed(decoded));
                self.with_file(|file| {
                    file.seek(SeekFrom::Start(start)).and_then(|_| file.read_exact(&mut compressed))
                })?;
                lz4_flex::block::decompress_into(&compressed, bytes.as_slice_mut())
                    .map_err(|cause| self.failure(&std::io::Error::other(cause.to_string())))?;
                StreamDecoder::new()
                    .decode(&mut bytes.into())?
                    .ok_or_else(|| internal_datafusion_err!("spilled rows are missing"))
            }
        }
    }

    fn with_file<T>(&self, act: impl FnOnce(&mut File) -> std::io::Result<T>) -> Result<T> {
        let mut file = self.file.lock();
        let outcome = match &mut *file {
            Some(file) => act(file),
            None => tempfile::tempfile_in(&self.runtime.temp_dir).and_then(|created| act(file.insert(created))),
        };
        outcome.map_err(|cause| self.failure(&cause))
    }

    fn failure(&self, cause: &std::io::Error) -> DataFusionError {
        let message =
            format!("memory ran out, and a temporary file in {} failed: {cause}", self.runtime.temp_dir.display());
        vtl_udf::external(
            Diagnostic::new(codes::OUT_OF_MEMORY, message)
                .with_help("raise `--memory-limit`, or name another folder with `--temp-dir`"),
        )
    }
}
