//! The work of one task: receiving its inputs, computing its parts, and sending or writing them.

use arrow::array::RecordBatch;
use datafusion::common::{internal_datafusion_err, internal_err};
use datafusion::error::Result;
use futures::{StreamExt, TryStreamExt};
use tokio::sync::mpsc::Sender;
use vtl_engine::scan_operator;
use vtl_exec::{BatchStream, Fragment, Inbox, Operator, Routing, flattened, in_sequence};
use vtl_io::{OutputFolder, SharedFolder, WriteOptions};
use vtl_model::{Diagnostic, Structure};
use vtl_udf::{as_diagnostic, external};

use crate::job::{Goal, Receipt, Sink, TaskId};
use crate::packets;
use crate::shared_rows::WrittenRows;
use crate::shared_sides::SharedSides;
use crate::worker::{Executor, OpenJob, OpenTable};

type Outbox = Sender<Result<RecordBatch>>;

pub(crate) struct Task<'a> {
    pub executor: &'a Executor,
    pub job: &'a OpenJob,
    pub sides: &'a SharedSides,
    pub id: TaskId,
    pub client: &'a SharedFolder,
    /// The prefix of the files that this attempt writes in the client's folder.
    pub stem: String,
}

impl Task<'_> {
    /// The outer error is Ballista's, which may mean that an input must be computed again. The inner one is the user's.
    pub async fn run(
        &self,
        inputs: Vec<BatchStream>,
        outbox: Outbox,
    ) -> Result<Result<Receipt, Diagnostic>> {
        let (fragment, sink) = match &self.job.goal {
            Goal::Survey(shares) => return Ok(self.survey(&shares[self.id.number]).await),
            Goal::Plan(fragments, sink) => (&fragments[self.id.fragment], sink),
        };
        let address = packets::addresses(fragment.tasks)?[self.id.number];
        let mut inboxes = Vec::new();
        for mut input in inputs {
            let mut inbox = Inbox::new(&self.executor.runtime);
            while let Some(batch) = input.try_next().await? {
                for (rank, packet) in packets::unwrap(&batch, address)? {
                    if let Err(error) = inbox.push(rank, packet) {
                        return Ok(Err(as_diagnostic(&error)));
                    }
                }
            }
            inboxes.push(inbox);
        }
        let receipt = self.compute(fragment, sink, inboxes, outbox).await;
        Ok(receipt.map_err(|error| as_diagnostic(&error)))
    }

    async fn survey(&self, parts: &[usize]) -> Result<Receipt, Diagnostic> {
        let mut receipt = Receipt::default();
        for (number, table) in &self.job.tables {
            if let OpenTable::Files(table, conditions) = table {
                let findings = table.scan(&[], conditions).survey(parts).await?;
                receipt.scans.push((*number, findings));
            }
        }
        Ok(receipt)
    }

    async fn compute(
        &self,
        fragment: &Fragment,
        sink: &Sink,
        inboxes: Vec<Inbox>,
        outbox: Outbox,
    ) -> Result<Receipt> {
        let mut receipt = Receipt {
            received: inboxes.iter().map(Inbox::rows).collect(),
            ..Receipt::default()
        };
        let received: Vec<Operator> = inboxes.into_iter().map(Inbox::into_operator).collect();
        let (mut scans, indexed) = (Vec::new(), fragment.indexed_tables());
        let mut open = |number: usize, columns: &[usize]| match self.job.tables.get(&number) {
            Some(OpenTable::Files(table, conditions)) => {
                let new = || table.scan(columns, conditions);
                let scan = match indexed.contains(&number) {
                    true => (self.sides.scans.lock().entry(number).or_insert_with(new)).clone(),
                    false => new(),
                };
                scans.push((number, scan.clone()));
                Ok(scan_operator(scan))
            }
            Some(OpenTable::Rows(index)) => index.open(columns, self.client, ()),
            None => internal_err!("the job lacks a table"),
        };
        let (indexes, runtime) = (&self.sides.indexes, &self.executor.runtime);
        let rows = fragment.open(self.id.number, &mut open, &received, indexes, runtime)?;
        match (&fragment.routing, sink) {
            (Some(routing), _) => self.send(rows, routing, outbox, &mut receipt).await?,
            (None, Sink::Rows) => {
                let place = (self.client, &*self.stem);
                receipt.rows = WrittenRows::write(rows, place, self.job.part_rows).await?;
            }
            (
                None,
                Sink::Piece {
                    name,
                    structure,
                    options,
                },
            ) => {
                let result = (name.as_str(), structure, fragment);
                let written = self.write_piece(rows, result, options, &mut receipt);
                written.await.map_err(external)?;
            }
        }
        let findings = scans
            .into_iter()
            .map(|(number, scan)| (number, scan.findings()));
        receipt.scans = findings.collect();
        Ok(receipt)
    }

    async fn send(
        &self,
        rows: Operator,
        routing: &Routing,
        outbox: Outbox,
        receipt: &mut Receipt,
    ) -> Result<()> {
        let addresses = packets::addresses(routing.receivers())?;
        receipt.sent = vec![0; addresses.len()];
        let mut packets = routing.packets(in_sequence(rows));
        let mut rank = (self.id.number as u64) << 32;
        while let Some((task, rows, packet)) = packets.try_next().await? {
            receipt.sent[task] += rows as u64;
            receipt.sent_bytes += packet.len() as u64;
            let sent = outbox.send(Ok(packets::wrap(addresses[task], rank, packet)?));
            (sent.await).map_err(|_| internal_datafusion_err!("the shuffle takes no more rows"))?;
            rank += 1;
        }
        Ok(())
    }

    async fn write_piece(
        &self,
        rows: Operator,
        (name, structure, fragment): (&str, &Structure, &Fragment),
        options: &WriteOptions,
        receipt: &mut Receipt,
    ) -> Result<(), Diagnostic> {
        let worker = &self.executor.worker;
        let options = WriteOptions {
            formats: worker.formats,
            threads: 1,
            temp_dir: Some(worker.options.temp_dir.clone()),
            warnings: Default::default(),
            ..options.clone()
        };
        let warnings = options.warnings.clone();
        let output = OutputFolder::open_at(self.client.0.child(&self.stem)?, options).await?;
        let rows = match output.takes_codes(structure) {
            true => rows,
            false => flattened(rows),
        };
        let batches = in_sequence(rows).map_err(|error| as_diagnostic(&error));
        let schema = fragment.plan.schema.clone();
        let piece = output.write_piece(name, structure, schema, batches.boxed());
        receipt.piece = Some(piece.await?);
        receipt.warnings = warnings.take();
        output.publish_pieces().await
    }
}
