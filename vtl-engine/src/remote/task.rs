//! The work of one task: planning its stage as the client did, and computing its share.

use std::fmt;
use std::sync::Arc;

use async_trait::async_trait;
use datafusion::common::{internal_datafusion_err, internal_err};
use datafusion::error::Result;
use futures::{StreamExt, TryStreamExt, stream};
use parking_lot::Mutex;
use vtl_analyzer::ir::TypedProgram;
use vtl_exec::{Materializer, PhysicalOperator, Runtime, StageBoundary};
use vtl_io::{Address, OutputFolder, SharedFolder, Source, SourceSpec, Table, WriteOptions};
use vtl_model::Diagnostic;
use vtl_planner::Lowerer;
use vtl_udf::{as_diagnostic, external};

use super::Worker;
use super::job::{
    ClusterJob, Delivery, Goal, JOB_FILE, Setup, StageInput, StagePlan, TaskRanges, TaskResult,
    TaskSink, failure, load, schema_of,
};
use super::shuffle_files::{self, ShuffleFiles, ShuffleIndex};
use super::worker::CacheLease;
use crate::context::{PreparedFiles, PreparedInput};
use crate::files::FileInput;
use crate::tables::{EarlierResults, StoredNode, Tables};
use crate::{Backend, BoundInputs, EngineOptions, RunContext, routine};

pub(super) struct Task<'a> {
    pub worker: &'a Worker,
    /// The client's folder, and the job's.
    pub shared: &'a SharedFolder,
    pub job: &'a SharedFolder,
    /// The prefix of the files that this attempt writes in the client's folder.
    pub stem: String,
    pub number: usize,
    pub lease: CacheLease,
}

/// What the client planned a stage with, rebuilt in an executor.
struct StageContext {
    context: RunContext,
    program: Arc<TypedProgram>,
    files: PreparedFiles,
    earlier: EarlierResults,
    runtime: Arc<Runtime>,
}

/// Gives the planner the rows of the boundaries that have been run, and stops it at the next one.
struct Replay {
    folder: SharedFolder,
    done: Mutex<std::vec::IntoIter<Arc<ShuffleIndex>>>,
    next: Mutex<Option<StageBoundary>>,
}

impl Task<'_> {
    pub async fn run(&self, job: ClusterJob) -> Result<TaskResult> {
        match job {
            ClusterJob::Parts {
                stage,
                boundaries,
                digest,
                sink,
            } => self.parts(stage, boundaries, digest, sink).await,
            ClusterJob::Routine { stage } => self.routine(stage).await,
            ClusterJob::Publish {
                folder,
                options,
                results,
            } => self
                .publish(&folder, options, results)
                .await
                .map(|()| TaskResult::default())
                .map_err(external),
        }
    }

    async fn parts(
        &self,
        stage: StagePlan,
        boundaries: Vec<Arc<ShuffleIndex>>,
        digest: u64,
        sink: TaskSink,
    ) -> Result<TaskResult> {
        let stage_context = self.stage_context(&stage).await.map_err(external)?;
        let replay = Arc::new(Replay {
            folder: self.shared.clone(),
            done: boundaries.into_iter().into(),
            next: None.into(),
        });
        let planned = stage_context
            .plan(
                &stage.goal,
                &stage_context.runtime.with_materializer(replay.clone()),
            )
            .await;
        let boundary = replay
            .next
            .lock()
            .take()
            .map_or_else(|| planned.map(StageBoundary::plain), Ok)?;
        if boundary.digest() != digest || replay.done.lock().len() > 0 {
            let differs = failure("an executor has planned a stage otherwise than the client");
            return Err(external(
                differs.with_help("run one build of vtl on every machine"),
            ));
        }
        let share = boundary.share(
            TaskRanges::of(boundary.input.stats().rows.len()).of_task(self.number),
            &stage_context.runtime,
        )?;
        let mut task_result = match sink {
            TaskSink::Shuffle => {
                shuffle_files::write(share, self.shared, &self.stem, &stage_context.runtime).await?
            }
            TaskSink::Piece {
                name,
                structure,
                options,
            } => {
                let schema = share.stats().schema.clone();
                let share = vtl_exec::flattened(share);
                let parts = 0..share.stats().rows.len();
                let batches = stream::iter(parts).flat_map(move |part| share.clone().read(part));
                let write = async {
                    let output =
                        OutputFolder::open_at(self.shared.0.child(&self.stem)?, self.own(*options))
                            .await?;
                    let batches = batches.map_err(|error| as_diagnostic(&error)).boxed();
                    let piece = output
                        .write_piece(&name, &structure, schema, batches)
                        .await?;
                    output.publish_pieces().await.map(|()| piece)
                };
                TaskResult {
                    piece: Some(write.await.map_err(external)?),
                    ..TaskResult::default()
                }
            }
        };
        task_result.scans = stage_context
            .context
            .progress
            .watched()
            .iter()
            .map(|(_, scan)| scan.findings())
            .collect();
        Ok(task_result)
    }

    async fn routine(&self, stage: StagePlan) -> Result<TaskResult> {
        let Goal::Node(node, _) = stage.goal else {
            return internal_err!("a routine is a node");
        };
        let stage_context = self.stage_context(&stage).await.map_err(external)?;
        let mut lowerer = Lowerer::new(stage_context.context.options.doubles);
        let backend = Backend::on(stage_context.runtime.clone(), false);
        let StoredNode { rows, columns } =
            routine::run(&mut stage_context.tables(), &mut lowerer, &backend, node).await?;
        let rows = rows.open(&Vec::from_iter(0..columns.len()))?;
        Ok(TaskResult {
            columns,
            ..shuffle_files::write(rows, self.shared, &self.stem, &stage_context.runtime).await?
        })
    }

    async fn publish(
        &self,
        folder: &Address,
        options: WriteOptions,
        results: Vec<(String, Delivery)>,
    ) -> Result<(), Diagnostic> {
        let stores = &self.worker.stores;
        let output = OutputFolder::open_at(stores.follow(folder)?, self.own(options)).await?;
        for (name, delivery) in results {
            match delivery {
                Delivery::Scalar(data_type, value) => {
                    output.write_scalar(&name, data_type, &value).await?
                }
                Delivery::Dataset(structure, reprs, pieces) => {
                    output
                        .splice(stores, &name, &structure, schema_of(&reprs), &pieces)
                        .await?
                }
            }
        }
        if self.job.lacks(JOB_FILE).await {
            output.abandon().await;
            return Ok(());
        }
        output.publish().await
    }

    /// The client's options, with one thread and this worker's temporary folder.
    fn own(&self, mut options: WriteOptions) -> WriteOptions {
        options.formats = self.worker.formats;
        options.threads = 1;
        options.temp_dir = Some(self.worker.options.temp_dir.clone());
        options
    }

    async fn stage_context(&self, stage: &StagePlan) -> Result<StageContext, Diagnostic> {
        let worker = self.worker;
        let key = |name: &str| format!("{}/{name}", self.shared.0);
        let setup: Arc<Setup> = worker
            .cached(
                key(&stage.setup),
                &self.lease,
                load(self.shared, &stage.setup),
            )
            .await?;
        let program = worker
            .cached(
                key(&stage.program),
                &self.lease,
                load(self.shared, &stage.program),
            )
            .await?;
        let mut inputs = BoundInputs::default();
        let mut files = PreparedFiles::new();
        inputs.catalog.routines.clone_from(&setup.routines);
        for input in &stage.inputs {
            let (source, table) = (*worker
                .cached(key(&input.recipe), &self.lease, self.prepare(input))
                .await?)
                .clone();
            if input.must_agree_with_freq {
                table.require_agreement_with_freq()?;
            }
            inputs.sources.insert(input.name.clone(), source);
            files.insert(
                input.name.clone(),
                PreparedInput {
                    table,
                    conditions: input.conditions.clone(),
                    recipe: Arc::default(),
                },
            );
        }
        let stored = stage.stored.iter().map(|(node, columns, index)| {
            let rows = ShuffleFiles::new(
                index.clone(),
                schema_of(columns.iter().map(|(_, repr)| repr)),
                self.shared,
            );
            (
                *node,
                StoredNode {
                    rows: Arc::new(rows),
                    columns: columns.clone(),
                },
            )
        });
        let earlier = EarlierResults {
            stored: stored.collect(),
            fetched: stage.fetched.iter().cloned().collect(),
        };
        let options = EngineOptions {
            doubles: setup.doubles,
            part_rows: setup.part_rows,
            ..worker.options.clone()
        };
        let pool = worker.backend.runtime.pool.clone();
        let runtime = Runtime::new(
            1,
            options.part_rows,
            pool,
            options.memory_limit,
            options.temp_dir.clone(),
        );
        Ok(StageContext {
            context: RunContext::new(inputs, options),
            program,
            files,
            earlier,
            runtime,
        })
    }

    async fn prepare(&self, input: &StageInput) -> Result<(Source, Arc<Table>), Diagnostic> {
        let Worker {
            stores, options, ..
        } = self.worker;
        let name = &input.name;
        let recipe: SourceSpec = load(self.shared, &input.recipe).await?;
        let source = recipe
            .open(
                stores,
                self.worker.formats,
                options.threads,
                options.key_check_memory(),
                options.temp_dir.clone(),
            )
            .await?;
        let table = source.prepare_where(&input.conditions).await;
        let table = table
            .map_err(|error| error.with_note("the client could read it, but an executor cannot"))?;
        if table.digest() != input.digest {
            let message = format!(
                "an executor finds other data for {name} at {} than the client did",
                source.location()
            );
            return Err(failure(message)
                .with_help("all must see the same files, which must not change during a run"));
        }
        Ok((source, table))
    }
}

impl StageContext {
    fn tables(&self) -> Tables<'_> {
        let Self {
            context,
            program,
            files,
            earlier,
            ..
        } = self;
        Tables {
            context,
            program,
            files,
            earlier,
            progress: &context.progress,
            is_dry: false,
            count: 0,
        }
    }

    async fn plan(&self, goal: &Goal, runtime: &Arc<Runtime>) -> Result<Arc<dyn PhysicalOperator>> {
        match goal {
            Goal::Node(node, demand) => {
                let mut lowerer = Lowerer::new(self.context.options.doubles);
                let (plan, _) = lowerer.lower(&self.program, &mut self.tables(), *node, demand)?;
                vtl_exec::plan(&plan, runtime).await
            }
            Goal::RepeatedKeys(name, conditions) => {
                let files = FileInput::new(
                    &self.context,
                    &self.files,
                    name,
                    conditions,
                    &self.context.progress,
                );
                files
                    .ok_or_else(|| internal_datafusion_err!("{name} is not prepared"))?
                    .repeated_keys(runtime)
                    .await
            }
        }
    }
}

#[async_trait]
impl Materializer for Replay {
    async fn materialize(&self, boundary: StageBoundary) -> Result<Arc<dyn PhysicalOperator>> {
        let Some(index) = self.done.lock().next() else {
            *self.next.lock() = Some(boundary);
            return internal_err!("planning stops at the cut that is to be run");
        };
        Ok(Arc::new(ShuffleFiles::new(
            index,
            boundary.input.stats().schema.clone(),
            &self.folder,
        )))
    }
}

impl fmt::Debug for Replay {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Replay").finish_non_exhaustive()
    }
}
