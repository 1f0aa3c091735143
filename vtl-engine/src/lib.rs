//! Runs a program stage by stage: in this process, in a host's DataFusion session, or on a cluster.
//!
//! Internal to `vtl` and `vtl-datafusion`, which are the stable APIs. An [`Executable`] is analyzed scripts with their
//! inputs. Each [`Execution`] of it has a [`Scheduler`], which cuts the program into stages and has a [`Backend`] plan
//! each for a [`Runner`]. A result comes out as a [`PendingResult`], whose rows are computed as they are read.

mod ambiguity;
mod backend;
mod confidentiality;
mod context;
mod destination;
mod error;
mod executable;
mod execution;
mod export;
mod files;
mod inputs;
mod lineage;
mod options;
mod plan_input;
mod planned;
mod report;
mod routine;
mod runner;
mod scheduler;
mod scripts;
mod stack;
mod tables;
mod validation;

pub use backend::Backend;
use context::RunContext;
pub use destination::Destination;
pub use error::{Error, Result};
pub use executable::Executable;
pub use execution::{Execution, PendingResult};
pub use export::Export;
pub use files::{FileInput, scan_operator};
pub use inputs::BoundInputs;
pub use options::{EngineOptions, Purpose};
pub use plan_input::{PlanInput, assign_roles, draft_structure, find_column};
pub use planned::{PlanRows, PlannedResult};
pub use report::{CurrentStage, StageReport};
pub use runner::{Runner, Target, Worker};
pub use scheduler::Scheduler;
pub use scripts::{ParsedScripts, SourceText};
pub use stack::{polled_with_stack, with_stack};
use tables::values;
