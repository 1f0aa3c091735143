//! A batch as bytes: Arrow IPC, compressed, since views of codes are mostly zeros.

use std::sync::Arc;

use arrow::array::{ArrayRef, AsArray, RecordBatch};
use arrow::buffer::{Buffer, MutableBuffer};
use arrow::ipc::reader::StreamDecoder;
use arrow::ipc::writer::StreamWriter;
use datafusion::error::{DataFusionError, Result};

use crate::narrow::{narrowed, widened};
use crate::operator::batch;

/// The same rows, with each text column copied if its buffers have over `slack` bytes and mostly serve other rows.
/// A column whose dictionary has more entries than it has rows becomes flat.
pub(crate) fn compacted(rows: &RecordBatch, slack: usize) -> Result<RecordBatch> {
    let compact = |column: &ArrayRef| -> Result<ArrayRef> {
        let column = match column.as_any_dictionary_opt() {
            Some(coded) if coded.values().len() > column.len() => vtl_arrow::flat(column)?,
            _ => column.clone(),
        };
        let Some(strings) = column.as_string_view_opt() else {
            return Ok(column);
        };
        let held: usize = strings.data_buffers().iter().map(Buffer::len).sum();
        if held > slack && held > 2 * strings.total_buffer_bytes_used() {
            Ok(Arc::new(strings.gc()))
        } else {
            Ok(column)
        }
    };
    batch(
        rows.schema_ref(),
        rows.columns().iter().map(compact).collect::<Result<_>>()?,
        rows.num_rows(),
    )
}

fn plain_ipc(rows: &RecordBatch) -> Result<Vec<u8>> {
    const METADATA_BYTES: usize = 512;
    let metadata = METADATA_BYTES * (rows.num_columns() + 2);
    let mut plain = Vec::with_capacity(crate::spill_buffer::bytes_of(rows) * 9 / 8 + metadata);
    let mut writer = StreamWriter::try_new(&mut plain, rows.schema_ref())?;
    writer.write(rows)?;
    // The decoder gives a batch without buffers only when something follows it.
    writer.finish()?;
    Ok(plain)
}

fn damaged() -> DataFusionError {
    DataFusionError::IoError(std::io::Error::other("the rows in it are damaged"))
}

fn from_plain_ipc(mut plain: Buffer) -> Result<RecordBatch> {
    StreamDecoder::new().decode(&mut plain)?.ok_or_else(damaged)
}

pub fn encode_ipc(rows: &RecordBatch) -> Result<Vec<u8>> {
    let plain = plain_ipc(&compacted(rows, 0)?)?;
    Ok(lz4_flex::block::compress_prepend_size(&plain))
}

pub fn decode_ipc(ipc_bytes: &[u8]) -> Result<RecordBatch> {
    let (length, compressed) =
        lz4_flex::block::uncompressed_size(ipc_bytes).map_err(|_| damaged())?;
    let mut plain = MutableBuffer::from_len_zeroed(length);
    lz4_flex::block::decompress_into(compressed, plain.as_slice_mut()).map_err(|_| damaged())?;
    from_plain_ipc(plain.into())
}

/// Rows for another machine. Codes and numbers shrink too little to pay for compressing them, so only a batch with
/// flat text is compressed. The last byte says which it is.
pub(crate) fn encode_packet(rows: &RecordBatch) -> Result<Buffer> {
    let rows = narrowed(&compacted(rows, 0)?)?;
    let has_text = (rows.columns().iter()).any(|own| own.as_string_view_opt().is_some());
    let mut bytes = plain_ipc(&rows)?;
    if has_text {
        bytes = lz4_flex::block::compress_prepend_size(&bytes);
    }
    bytes.push(has_text.into());
    Ok(Buffer::from_vec(bytes))
}

pub(crate) fn decode_packet(packet: Buffer) -> Result<RecordBatch> {
    widened(&match packet.split_last() {
        Some((0, _)) => from_plain_ipc(packet)?,
        Some((_, compressed)) => decode_ipc(compressed)?,
        None => return Err(damaged()),
    })
}

#[cfg(test)]
mod tests {
    use arrow::array::NullArray;

    use super::*;

    #[test]
    fn rows_without_buffers_survive() {
        let nulls =
            RecordBatch::try_from_iter([("c", Arc::new(NullArray::new(3)) as ArrayRef)]).unwrap();
        for rows in [nulls.project(&[]).unwrap(), nulls] {
            assert_eq!(decode_ipc(&encode_ipc(&rows).unwrap()).unwrap(), rows);
        }
    }
}
