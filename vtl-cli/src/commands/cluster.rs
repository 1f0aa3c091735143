//! `vtl cluster`, and the client's side of `--cluster`.

#[cfg(feature = "cluster")]
pub use with_ballista::{connect, execute};
#[cfg(not(feature = "cluster"))]
pub use without_ballista::{connect, execute};

#[cfg(feature = "cluster")]
mod with_ballista {
    use std::sync::Arc;

    use tokio::sync::mpsc;
    use vtl_cluster::{Client, Log};
    use vtl_datafusion::engine::{Remote, Worker};
    use vtl_io::Stores;
    use vtl_model::Diagnostic;

    use crate::arguments::{ClusterRole, ReadingArgs, SettingArgs};
    use crate::commands::Context;
    use crate::messages::Outcome;

    pub async fn execute(context: &Context<'_>, role: ClusterRole) -> Outcome {
        let (sender, mut lines) = mpsc::unbounded_channel::<String>();
        let log: Log = Arc::new(move |line| _ = sender.send(line.to_owned()));
        let mut service = std::pin::pin!(async {
            match role {
                ClusterRole::Scheduler { bind } => vtl_cluster::serve_scheduler(&bind, log).await,
                ClusterRole::Executor { scheduler, bind, instance_credentials } => {
                    let stores = ReadingArgs { instance_credentials, ..ReadingArgs::default() }.stores();
                    vtl_cluster::serve_executor(&scheduler, &bind, Worker::new(stores, context.settings()), log).await
                }
            }
        });
        loop {
            tokio::select! {
                biased;
                Some(line) = lines.recv() => context.console.remark(&line),
                outcome = &mut service => return context.or_fail(outcome),
            }
        }
    }

    pub fn connect(address: &str, flags: &SettingArgs, stores: &Stores) -> Result<Remote, Diagnostic> {
        let parent = match &flags.cluster_dir {
            Some(folder) => stores.locate(folder)?,
            None => stores.locate_on_disk(&flags.temp_dir.clone().unwrap_or_else(std::env::temp_dir))?,
        };
        Remote::new(Client::new(address)?, &parent, flags.cluster_dir.is_none())
    }
}

#[cfg(not(feature = "cluster"))]
mod without_ballista {
    use vtl_datafusion::engine::Remote;
    use vtl_io::Stores;
    use vtl_model::{Diagnostic, codes};

    use crate::arguments::{ClusterRole, SettingArgs};
    use crate::commands::Context;
    use crate::messages::Outcome;

    fn left_out() -> Diagnostic {
        Diagnostic::new(codes::USAGE, "this vtl was built without the cluster")
            .with_help("build or install it with `--features cluster`")
    }

    pub async fn execute(context: &Context<'_>, _: ClusterRole) -> Outcome {
        context.or_fail(Err(left_out()))
    }

    pub fn connect(_: &str, _: &SettingArgs, _: &Stores) -> Result<Remote, Diagnostic> {
        Err(left_out())
    }
}
