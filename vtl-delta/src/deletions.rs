//! Deletion vectors, which take rows out of a table without rewriting their file.

use arrow::array::BooleanBufferBuilder;
use arrow::buffer::BooleanBuffer;
use async_trait::async_trait;
use delta_kernel::Engine;
use delta_kernel::actions::deletion_vector::DeletionVectorDescriptor;
use vtl_io::{Deletions, Location};

use crate::Result;
use crate::kernel::Kernel;

/// It is fetched only if its file is read.
#[derive(Clone)]
pub(crate) struct DeletionVector {
    pub root: Location,
    /// The name of the file whose rows it deletes.
    pub file: String,
    pub descriptor: DeletionVectorDescriptor,
}

#[async_trait]
impl Deletions for DeletionVector {
    async fn kept_rows(&self, rows: usize) -> Result<BooleanBuffer> {
        let vector = self.clone();
        Kernel::run(&self.root, move |kernel| vector.load(kernel, rows)).await
    }
}

impl DeletionVector {
    fn load(&self, kernel: &Kernel, rows: usize) -> Result<BooleanBuffer> {
        let deleted = self
            .descriptor
            .read(kernel.engine.storage_handler(), &kernel.url);
        let deleted = deleted.map_err(|error| kernel.error(error))?;
        if i64::try_from(deleted.len()) != Ok(self.descriptor.cardinality)
            || deleted.max() >= Some(rows as u64)
        {
            return Err(kernel.damaged(format!(
                "the deletion vector of {} does not fit that file",
                self.file
            )));
        }
        let mut kept = BooleanBufferBuilder::new(rows);
        kept.append_n(rows, true);
        deleted
            .iter()
            .for_each(|row| kept.set_bit(row as usize, false));
        Ok(kept.finish())
    }
}
