//! The client's side: each plan becomes a job, and then the keys of its inputs are checked across the tasks.

use std::any::Any;
use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use async_trait::async_trait;
use datafusion::error::Result;
use futures::{StreamExt, TryStreamExt, stream};
use vtl_engine::{FileInput, Runner, Target, with_stack};
use vtl_exec::{BoundPlan, Fragment, Limits, PartOrder, PartSource, Runtime};
use vtl_io::{Location, Pieces, Scan, WriteOptions};
use vtl_model::{Diagnostic, Role, ScalarType};
use vtl_udf::external;

use crate::connection::Connection;
use crate::failure;
use crate::folder::OwnFolder;
use crate::job::{FileSpec, Goal, JOB_FILE, Job, Order, Sink, TableSpec, build, encode};
use crate::running_job::RunningJob;
use crate::shared_rows::{SharedRows, WrittenRows};

/// A cluster, and this client's folder on storage that all its processes reach.
#[derive(Debug)]
pub struct Client {
    connection: Connection,
    folder: OwnFolder,
    jobs: AtomicUsize,
}

/// A table that a job reads, by its number in the plan, and this process's scan of it if it is files.
type Read = (usize, Arc<dyn PartSource>, Option<Arc<Scan>>);

fn as_files(table: &Arc<dyn PartSource>) -> Option<Arc<FileInput>> {
    let table: Arc<dyn Any + Send + Sync> = table.clone();
    table.downcast().ok()
}

fn reads(plan: &BoundPlan) -> Vec<Read> {
    let read = |(number, columns): (usize, &[usize])| {
        let table = &plan.tables[&number];
        let scan = as_files(table).map(|files| files.watched_scan(columns));
        (number, table.clone(), scan)
    };
    plan.plan.scans().map(read).collect()
}

impl Client {
    /// Works in a new folder within `parent`. On a disk, `is_private` keeps other users out of it.
    pub fn new(address: &str, parent: &Location, is_private: bool) -> Result<Self, Diagnostic> {
        Ok(Self {
            connection: Connection::new(address)?,
            folder: OwnFolder::create(parent, is_private)?,
            jobs: 0.into(),
        })
    }

    async fn start(
        &self,
        goal: Goal,
        reads: &[Read],
        runtime: &Arc<Runtime>,
    ) -> Result<RunningJob> {
        let name = format!("job-{}", self.jobs.fetch_add(1, Relaxed));
        let folder = OwnFolder::of(self.folder.shared.inner(&name).map_err(external)?);
        let mut tables = BTreeMap::new();
        for read in reads {
            tables.insert(read.0, self.describe(read, &name, runtime).await?);
        }
        let shapes = goal.shapes();
        let job = Job {
            part_rows: runtime.part_rows,
            tables,
            goal,
        };
        let order = Order {
            build: build(),
            folder: self.folder.shared.0.address(),
            job: name,
        };
        let job = with_stack(|| encode(&job)).map_err(external)?;
        folder.shared.put(JOB_FILE, job).await.map_err(external)?;
        let order = encode(&order).map_err(external)?;
        let submission = self.connection.submit(order, shapes.clone());
        let scans = (reads.iter()).filter_map(|(number, _, scan)| Some((*number, scan.clone()?)));
        Ok(RunningJob::new(
            submission,
            folder,
            shapes,
            scans.collect(),
            runtime,
        ))
    }

    /// Says where executors find a table. Rows that only this process has are put into the job's folder.
    async fn describe(&self, read: &Read, job: &str, runtime: &Runtime) -> Result<TableSpec> {
        let (number, table, scan) = read;
        if let Some((files, scan)) = as_files(table).zip(scan.as_ref()) {
            let spec = FileSpec {
                name: files.name().to_owned(),
                source: files.source.spec().map_err(external)?,
                prepared_for: files.prepared_for.clone(),
                digest: files.table.digest(),
            };
            return Ok(TableSpec::Files {
                files: Box::new(spec),
                conditions: files.conditions.clone(),
                must_agree_with_freq: files.table.must_agree_with_freq(),
                known_keys: scan.known_keys(),
            });
        }
        if let Some(shared) = (&**table as &dyn Any).downcast_ref::<SharedRows>() {
            return Ok(TableSpec::Rows(shared.index.clone()));
        }
        let place = (&self.folder.shared, &*format!("{job}/table-{number}"));
        let rows = WrittenRows::write(table.open_all()?, place, runtime.part_rows).await?;
        Ok(TableSpec::Rows(rows.into_index(table.schema())))
    }

    /// Runs a plan that makes these reads, and keeps its rows.
    async fn run(
        &self,
        plan: BoundPlan,
        reads: &[Read],
        runtime: &Arc<Runtime>,
    ) -> Result<SharedRows> {
        let BoundPlan { plan, stats, .. } = plan;
        let goal = Goal::Plan(with_stack(|| Fragment::all_of(plan))?, Sink::Rows);
        let mut job = self.start(goal, reads, runtime).await?;
        let mut rows = WrittenRows::default();
        while let Some(receipt) = job.next().await.map_err(external)? {
            rows.extend(receipt.rows);
        }
        let (planned, client) = ((&stats, runtime.part_rows), self.folder.shared.clone());
        Ok(SharedRows::new(rows, planned, client, job.folder()))
    }

    /// Each task has checked its own parts. If those are in order and do not overlap, nothing is left to do.
    async fn check_keys_of(&self, reads: &[Read], runtime: &Arc<Runtime>) -> Result<()> {
        for files in reads.iter().filter_map(|(_, table, _)| as_files(table)) {
            self.check_keys(files, runtime).await?;
        }
        Ok(())
    }
}

/// The options with which a task writes its piece, in a folder of its own.
fn for_pieces(options: &WriteOptions) -> WriteOptions {
    let mut options = options.clone();
    if !options.format.needs_catalog {
        options.catalog = Arc::default();
    }
    options.read_files = Default::default();
    options.is_temporary = true;
    options
}

#[async_trait]
impl Runner for Client {
    fn is_distributed(&self) -> bool {
        true
    }

    async fn read_order(
        &self,
        table: Arc<dyn PartSource>,
        runtime: &Arc<Runtime>,
    ) -> Result<Vec<Option<PartOrder>>> {
        if let Some(scan) = as_files(&table).map(|files| files.scan(&[]))
            && let Some(parts) = scan.parts_to_survey().await.map_err(external)?
            && !parts.is_empty()
        {
            let rows: usize = parts.iter().map(|part| scan.parts()[*part].rows).sum();
            // Keys alone are read several times as fast as a plan runs.
            let tasks = Fragment::task_count(parts.len(), rows / runtime.part_rows / 4);
            let share = |task| parts[Fragment::share(parts.len(), tasks, task)].to_vec();
            let goal = Goal::Survey((0..tasks).map(share).collect());
            let reads = [(0, table.clone(), Some(scan))];
            let mut job = self.start(goal, &reads, runtime).await?;
            while job.next().await.map_err(external)?.is_some() {}
        }
        table.read_order().await
    }

    async fn store(&self, plan: BoundPlan, runtime: &Arc<Runtime>) -> Result<Arc<dyn PartSource>> {
        let reads = reads(&plan);
        let rows = self.run(plan, &reads, runtime).await?;
        self.check_keys_of(&reads, runtime).await?;
        Ok(Arc::new(rows))
    }

    async fn write(&self, plan: BoundPlan, to: Target<'_>, runtime: &Arc<Runtime>) -> Result<u64> {
        let (options, schema) = (to.folder.options(), plan.plan.schema.clone());
        if !options.allows_pieces() {
            return to
                .write(self.open(plan, runtime).await?, schema, runtime)
                .await;
        }
        let sink = Sink::Piece {
            name: to.name.to_owned(),
            structure: to.structure.clone(),
            options: Box::new(for_pieces(options)),
        };
        let reads = reads(&plan);
        let goal = Goal::Plan(with_stack(|| Fragment::all_of(plan.plan))?, sink);
        let job = self.start(goal, &reads, runtime).await?;
        // The pieces of partitions are read only when the job has ended.
        let _folder = job.folder();
        let receipts = stream::try_unfold(job, |mut job| async move {
            Ok::<_, Diagnostic>(job.next().await?.map(|receipt| (receipt, job)))
        });
        let warnings = options.warnings.clone();
        let pieces = receipts.and_then(move |receipt| {
            receipt
                .warnings
                .into_iter()
                .for_each(|own| warnings.add(own));
            std::future::ready(
                receipt
                    .piece
                    .ok_or_else(|| failure("a task has written no piece")),
            )
        });
        let pieces = Pieces {
            stores: to.stores.clone(),
            pieces: pieces.boxed(),
        };
        let rows = to.folder.splice(to.name, to.structure, schema, pieces);
        let rows = rows.await.map_err(external)?;
        self.check_keys_of(&reads, runtime).await?;
        Ok(rows)
    }

    async fn check_keys(&self, input: Arc<FileInput>, runtime: &Arc<Runtime>) -> Result<()> {
        let scan = input.scan(&[]);
        let structure = input.table.structure();
        let keys = structure.positions(Role::Identifier);
        // Durations of one length are one key, however they are spelt, and only the readers know that.
        let is_duration =
            |key: &usize| structure.components[*key].data_type == ScalarType::Duration;
        if scan.keys_are_in_doubt() && !keys.iter().any(is_duration) {
            let limits = Limits {
                is_distributed: true,
                ..runtime.limits()
            };
            let plan = BoundPlan::repeated_keys(input.clone(), keys, limits)?;
            let reads = reads(&plan);
            let repeats = self.run(plan, &reads, runtime).await?;
            if repeats.stats(&[])?.total_rows() == 0 {
                scan.vouch_for_keys();
            }
        }
        // Only the readers can name the files and lines of a repeated key.
        scan.check_keys().await.map_err(external)
    }

    async fn close(&self) {
        self.folder.remove().await;
    }
}
