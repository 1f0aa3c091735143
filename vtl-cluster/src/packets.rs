//! The rows that Ballista shuffles. Each is a packet of our rows, with an address.
//!
//! Ballista could partition our rows itself, but it needs one schema for all batches, and so no coded column.

use std::sync::{Arc, LazyLock};

use arrow::array::{ArrayRef, AsArray, LargeBinaryArray, RecordBatch, UInt64Array};
use arrow::buffer::{Buffer, OffsetBuffer};
use arrow::datatypes::{DataType, Field, Schema, SchemaRef, UInt64Type};
use datafusion::common::hash_utils::create_hashes;
use datafusion::common::internal_err;
use datafusion::error::Result;
use datafusion::physical_expr::expressions::Column;
use datafusion::physical_plan::Partitioning;
use datafusion::physical_plan::repartition::REPARTITION_RANDOM_STATE;

pub(crate) fn schema() -> SchemaRef {
    static SCHEMA: LazyLock<SchemaRef> = LazyLock::new(|| {
        Arc::new(Schema::new(vec![
            Field::new("address", DataType::UInt64, false),
            Field::new("rank", DataType::UInt64, false),
            Field::new("rows", DataType::LargeBinary, false),
        ]))
    });
    SCHEMA.clone()
}

pub(crate) fn partitioning(tasks: usize) -> Partitioning {
    Partitioning::Hash(vec![Arc::new(Column::new("address", 0))], tasks)
}

/// For each of some tasks, a number that DataFusion hashes into its partition.
pub(crate) fn addresses(tasks: usize) -> Result<Vec<u64>> {
    const TRIED_AT_ONCE: u64 = 1024;
    let mut addresses = vec![None; tasks];
    for first in (0..).step_by(TRIED_AT_ONCE as usize) {
        let tried = first..first + TRIED_AT_ONCE;
        let column: ArrayRef = Arc::new(UInt64Array::from_iter_values(tried.clone()));
        let mut hashes = vec![0; column.len()];
        create_hashes(
            [&column],
            REPARTITION_RANDOM_STATE.random_state(),
            &mut hashes,
        )?;
        for (address, hash) in tried.zip(hashes) {
            addresses[(hash % tasks as u64) as usize].get_or_insert(address);
        }
        if addresses.iter().all(Option::is_some) {
            break;
        }
    }
    Ok(addresses.into_iter().flatten().collect())
}

pub(crate) fn wrap(address: u64, rank: u64, packet: Buffer) -> Result<RecordBatch> {
    let offsets = OffsetBuffer::from_lengths([packet.len()]);
    let columns: Vec<ArrayRef> = vec![
        Arc::new(UInt64Array::from(vec![address])),
        Arc::new(UInt64Array::from(vec![rank])),
        Arc::new(LargeBinaryArray::try_new(offsets, packet, None)?),
    ];
    Ok(RecordBatch::try_new(schema(), columns)?)
}

/// The packets in a batch that has come to an address, each with its rank.
pub(crate) fn unwrap(batch: &RecordBatch, address: u64) -> Result<Vec<(u64, Buffer)>> {
    let numbers = |column: usize| batch.column(column).as_primitive::<UInt64Type>().values();
    if numbers(0).iter().any(|own| *own != address) {
        return internal_err!("a packet has come to the wrong task");
    }
    let packets = batch.column(2).as_binary::<i64>();
    let packet = |ends: &[i64]| {
        let (start, end) = (ends[0] as usize, ends[1] as usize);
        packets.values().slice_with_length(start, end - start)
    };
    let packets = packets.offsets().windows(2).map(packet);
    Ok(numbers(1).iter().copied().zip(packets).collect())
}
