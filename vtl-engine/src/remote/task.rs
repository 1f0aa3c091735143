//! The work of one task: planning its stage as the client did, and computing its share.

use std::fmt;
use std::sync::Arc;

use async_trait::async_trait;
use datafusion::common::{internal_datafusion_err, internal_err};
use datafusion::error::Result;
use futures::{StreamExt, TryStreamExt, stream};
use parking_lot::Mutex;
use vtl_analyzer::ir::TypedProgram;
use vtl_exec::{Cut, Cuts, Operator, Runtime};
use vtl_io::{Address, Output, SharedFolder, Source, SourceSpec, Table, WriteOptions};
use vtl_model::Diagnostic;
use vtl_planner::Lowerer;
use vtl_udf::{as_diagnostic, external};

use super::Worker;
use super::job::{
    Delivery, Goal, Input, JOB_FILE, Job, Setup, Shares, Sink, StagePlan, TaskResult, failure,
    load, schema_of,
};
use super::shuffle_files::{self, Index, ShuffleFiles};
use super::worker::CacheLease;
use crate::context::{Prepared, PreparedFiles};
use crate::files::Files;
use crate::tables::{Earlier, Kept, Tables};
use crate::{Backend, BoundInputs, EngineOptions, RunContext, routine};

pub(super) struct Task<'a> {
    pub worker: &'a Worker,
    /// The client's folder, and the job's.
    pub shared: &'a SharedFolder,
    pub job: &'a SharedFolder,
    /// What the names of this attempt's files there start with.
    pub stem: String,
    pub number: usize,
    pub held: CacheLease,
}

/// The client's view of a stage, made again.
struct StageContext {
    context: RunContext,
    program: Arc<TypedProgram>,
    files: PreparedFiles,
    earlier: Earlier,
    runtime: Arc<Runtime>,
}

/// Gives the planner the cuts that have been run, and stops it at the next.
struct Replay {
    folder: SharedFolder,
    done: Mutex<std::vec::IntoIter<Arc<Index>>>,
    next: Mutex<Option<Cut>>,
}

impl Task<'_> {
    pub async fn run(&self, job: Job) -> Result<TaskResult> {
        match job {
            Job::Parts {
                stage,
                cuts,
                digest,
                sink,
            } => self.parts(stage, cuts, digest, sink).await,
            Job::Routine { stage } => self.routine(stage).await,
            Job::Publish {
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
        cuts: Vec<Arc<Index>>,
        digest: u64,
        sink: Sink,
    ) -> Result<TaskResult> {
        let stage_context = self.stage_context(&stage).await.map_err(external)?;
        let replay = Arc::new(Replay {
            folder: self.shared.clone(),
            done: cuts.into_iter().into(),
            next: None.into(),
        });
        let planned = stage_context
            .plan(
                &stage.goal,
                &stage_context.runtime.with_cuts(replay.clone()),
            )
            .await;
        let cut = replay
            .next
            .lock()
            .take()
            .map_or_else(|| planned.map(Cut::plain), Ok)?;
        if cut.digest() != digest || replay.done.lock().len() > 0 {
            let differs = failure("an executor has planned a stage otherwise than the client");
            return Err(external(
                differs.with_help("run one build of vtl on every machine"),
            ));
        }
        let share = cut.share(
            Shares::of(cut.input.shape().rows.len()).of_task(self.number),
            &stage_context.runtime,
        )?;
        let mut receipt = match sink {
            Sink::Shuffle => {
                shuffle_files::write(share, self.shared, &self.stem, &stage_context.runtime).await?
            }
            Sink::Piece {
                name,
                structure,
                options,
            } => {
                let (schema, parts) = (share.shape().schema.clone(), 0..share.shape().rows.len());
                let batches = stream::iter(parts).flat_map(move |part| share.clone().read(part));
                let write = async {
                    let output =
                        Output::open_at(self.shared.0.child(&self.stem)?, self.own(*options))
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
        receipt.scans = stage_context
            .context
            .progress
            .watched()
            .iter()
            .map(|(_, scan)| scan.findings())
            .collect();
        Ok(receipt)
    }

    async fn routine(&self, stage: StagePlan) -> Result<TaskResult> {
        let Goal::Node(node, _) = stage.goal else {
            return internal_err!("a routine is a node");
        };
        let stage_context = self.stage_context(&stage).await.map_err(external)?;
        let (mut lowerer, backend) = (
            Lowerer::new(stage_context.context.options.doubles),
            Backend::on(stage_context.runtime.clone(), false),
        );
        let Kept { rows, columns } =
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
        let output = Output::open_at(stores.follow(folder)?, self.own(options)).await?;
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

    /// The client's options, with the room that this task has.
    fn own(&self, mut options: WriteOptions) -> WriteOptions {
        options.formats = self.worker.formats;
        (options.threads, options.temp_dir) = (1, Some(self.worker.options.temp_dir.clone()));
        options
    }

    async fn stage_context(&self, stage: &StagePlan) -> Result<StageContext, Diagnostic> {
        let (worker, key) = (self.worker, |name: &str| {
            format!("{}/{name}", self.shared.0)
        });
        let setup: Arc<Setup> = worker
            .cached(
                key(&stage.setup),
                &self.held,
                load(self.shared, &stage.setup),
            )
            .await?;
        let program = worker
            .cached(
                key(&stage.program),
                &self.held,
                load(self.shared, &stage.program),
            )
            .await?;
        let (mut inputs, mut files) = (BoundInputs::default(), PreparedFiles::new());
        inputs.catalog.routines.clone_from(&setup.routines);
        for input in &stage.inputs {
            let (source, table) = (*worker
                .cached(key(&input.recipe), &self.held, self.prepare(input))
                .await?)
                .clone();
            if input.must_agree_with_freq {
                table.require_agreement_with_freq()?;
            }
            inputs.sources.insert(input.name.clone(), source);
            files.insert(
                input.name.clone(),
                Prepared {
                    table,
                    conditions: input.conditions.clone(),
                    recipe: Arc::default(),
                },
            );
        }
        let kept = stage.kept.iter().map(|(node, columns, index)| {
            let rows = ShuffleFiles::new(
                index.clone(),
                schema_of(columns.iter().map(|(_, repr)| repr)),
                self.shared,
            );
            (
                *node,
                Kept {
                    rows: Arc::new(rows),
                    columns: columns.clone(),
                },
            )
        });
        let earlier = Earlier {
            kept: kept.collect(),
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

    async fn prepare(&self, input: &Input) -> Result<(Source, Arc<Table>), Diagnostic> {
        let (
            Worker {
                stores, options, ..
            },
            name,
        ) = (self.worker, &input.name);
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

    async fn plan(&self, goal: &Goal, runtime: &Arc<Runtime>) -> Result<Arc<dyn Operator>> {
        match goal {
            Goal::Node(node, demand) => {
                let mut lowerer = Lowerer::new(self.context.options.doubles);
                let (plan, _) = lowerer.lower(&self.program, &mut self.tables(), *node, demand)?;
                vtl_exec::plan(&plan, runtime).await
            }
            Goal::RepeatedKeys(name, conditions) => {
                let files = Files::new(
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
impl Cuts for Replay {
    async fn carry(&self, cut: Cut) -> Result<Arc<dyn Operator>> {
        let Some(index) = self.done.lock().next() else {
            *self.next.lock() = Some(cut);
            return internal_err!("planning stops at the cut that is to be run");
        };
        Ok(Arc::new(ShuffleFiles::new(
            index,
            cut.input.shape().schema.clone(),
            &self.folder,
        )))
    }
}

impl fmt::Debug for Replay {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Replay").finish_non_exhaustive()
    }
}
