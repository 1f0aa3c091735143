//! Rows that wait for their reader: in memory while the pool has room, and else in a temporary file.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use arrow::array::{Array, ArrayRef, AsArray, RecordBatch};
use arrow::buffer::Buffer;
use arrow::datatypes::UInt16Type;
use datafusion::error::{DataFusionError, Result};
use datafusion::execution::memory_pool::{MemoryConsumer, MemoryReservation};
use vtl_common::{SpillFile, SpillRange};
use vtl_model::{Diagnostic, codes, setting};

use crate::ipc::{compacted, decode_ipc, encode_ipc};
use crate::runtime::{MemoryCharge, Runtime};

#[derive(Debug)]
pub(crate) struct SpillBuffer {
    runtime: Arc<Runtime>,
    reservation: MemoryReservation,
    file: SpillFile,
    bytes_kept: AtomicUsize,
}

/// A batch in a [`SpillBuffer`]. If it is in memory, dropping the last handle frees it.
#[derive(Clone, Debug)]
pub(crate) enum BatchHandle {
    Memory {
        /// The batch that the rows are a slice of. An exchange has too many slices to make each one yet.
        whole: Arc<(RecordBatch, MemoryReservation, MemoryCharge)>,
        start: usize,
        length: usize,
    },
    Disk(SpillRange),
}

/// The bytes that a batch's rows take, without the rest of any buffer that it is a slice of.
pub(crate) fn bytes_of(batch: &RecordBatch) -> usize {
    batch.columns().iter().map(bytes_of_column).sum()
}

fn bytes_of_column(column: &ArrayRef) -> usize {
    if let Some(coded) = column.as_dictionary_opt::<UInt16Type>() {
        return coded.len() * size_of::<u16>() + bytes_of_column(coded.values());
    }
    match (
        column.as_string_view_opt(),
        column.data_type().primitive_width(),
    ) {
        (Some(strings), _) => {
            let buffers: usize = strings.data_buffers().iter().map(Buffer::len).sum();
            // Buffers this large hold either long texts or those of other rows.
            let text = if buffers > strings.len() * 256 {
                buffers.min(strings.total_buffer_bytes_used())
            } else {
                buffers
            };
            strings.len() * size_of::<u128>() + text
        }
        (None, Some(width)) => column.len() * width,
        (None, None) => column
            .to_data()
            .get_slice_memory_size()
            .unwrap_or_else(|_| column.get_array_memory_size()),
    }
}

impl SpillBuffer {
    pub fn new(runtime: &Arc<Runtime>) -> Self {
        let reservation = MemoryConsumer::new("vtl rows")
            .with_can_spill(true)
            .register(&runtime.pool);
        Self {
            runtime: runtime.clone(),
            reservation,
            file: SpillFile::new(runtime.temp_dir.clone()),
            bytes_kept: AtomicUsize::new(0),
        }
    }

    /// The size in memory of all rows that it has been given.
    pub fn bytes_kept(&self) -> usize {
        self.bytes_kept.load(Relaxed)
    }

    /// Stores slices of a batch, each given by its start and length, and gives a handle for each.
    pub fn keep(&self, rows: &RecordBatch, slices: &[(usize, usize)]) -> Result<Vec<BatchHandle>> {
        const SLACK: usize = 1 << 16;
        let rows = compacted(rows, SLACK)?;
        let bytes = bytes_of(&rows);
        self.bytes_kept.fetch_add(bytes, Relaxed);
        let reservation = self.reservation.new_empty();
        if reservation.try_grow(bytes).is_ok() {
            let whole = Arc::new((rows, reservation, self.runtime.charge(bytes)));
            let handle = |&(start, length)| BatchHandle::Memory {
                whole: whole.clone(),
                start,
                length,
            };
            return Ok(slices.iter().map(handle).collect());
        }
        let mut encoded = Vec::new();
        let mut pieces = Vec::new();
        for &(start, length) in slices {
            let ipc_bytes = encode_ipc(&rows.slice(start, length))?;
            pieces.push((encoded.len() as u64, ipc_bytes.len()));
            encoded.extend_from_slice(&ipc_bytes);
        }
        let written = self
            .file
            .append(&encoded)
            .map_err(|cause| self.failure(&cause))?;
        self.runtime.note_spill(encoded.len());
        let on_disk = |(offset, len)| {
            BatchHandle::Disk(SpillRange {
                start: written.start + offset,
                len,
            })
        };
        Ok(pieces.into_iter().map(on_disk).collect())
    }

    pub fn keep_whole(&self, rows: &RecordBatch) -> Result<BatchHandle> {
        Ok(self.keep(rows, &[(0, rows.num_rows())])?.swap_remove(0))
    }

    pub fn load(&self, handle: &BatchHandle) -> Result<RecordBatch> {
        match *handle {
            BatchHandle::Memory {
                ref whole,
                start,
                length,
            } => Ok(whole.0.slice(start, length)),
            BatchHandle::Disk(range) => decode_ipc(
                &self
                    .file
                    .read(range)
                    .map_err(|cause| self.failure(&cause))?,
            ),
        }
    }

    fn failure(&self, cause: &std::io::Error) -> DataFusionError {
        let message = format!(
            "memory ran out, and a temporary file in {} failed: {cause}",
            self.runtime.temp_dir.display()
        );
        vtl_udf::external(
            Diagnostic::new(codes::OUT_OF_MEMORY, message).with_help(format!(
                "raise `{}`, or name another folder with `{}`",
                setting("memory-limit"),
                setting("temp-dir")
            )),
        )
    }
}
