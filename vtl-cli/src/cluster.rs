//! `vtl cluster`, and the client's side of `--cluster`.

#[cfg(feature = "cluster")]
pub use with_ballista::{connect, serve};
#[cfg(not(feature = "cluster"))]
pub use without_ballista::{connect, serve};

#[cfg(feature = "cluster")]
mod with_ballista {
    use std::sync::Arc;

    use vtl::{HostAndPort, Result, Session};
    use vtl_cluster::{Client, Log, serve_executor, serve_scheduler};

    use crate::arguments::ClusterRole;
    use crate::commands::Context;

    pub async fn serve(context: &Context, role: ClusterRole) -> Result<()> {
        let console = context.console.clone();
        let log: Log = Arc::new(move |line| console.remark(line));
        let mut session = context.session.clone();
        match role {
            ClusterRole::Scheduler { bind } => {
                session
                    .spawn(async move { serve_scheduler(bind.as_str(), log).await })
                    .await
            }
            ClusterRole::Executor {
                scheduler,
                bind,
                shuffle_port,
                instance_credentials,
            } => {
                session.config_mut().instance_credentials = instance_credentials;
                let worker = session.worker();
                session
                    .spawn(async move {
                        serve_executor(
                            scheduler.as_str(),
                            (bind.as_str(), shuffle_port),
                            worker,
                            log,
                        )
                        .await
                    })
                    .await
            }
        }
    }

    pub async fn connect(session: &mut Session, address: HostAndPort) -> Result<()> {
        let folder = session.cluster_folder()?;
        let is_private = session.config().cluster_dir.is_none();
        let client = session
            .spawn(async move { Client::new(address.as_str(), &folder, is_private) })
            .await?;
        session.set_cluster(client);
        Ok(())
    }
}

#[cfg(not(feature = "cluster"))]
mod without_ballista {
    use vtl::{HostAndPort, Result, Session};

    use crate::arguments::ClusterRole;
    use crate::commands::Context;

    fn left_out() -> Result<()> {
        let error = crate::exit::usage("this vtl was built without the cluster");
        Err(error
            .with_help("build or install it with `--features cluster`")
            .into())
    }

    pub async fn serve(_: &Context, _: ClusterRole) -> Result<()> {
        left_out()
    }

    pub async fn connect(_: &mut Session, _: HostAndPort) -> Result<()> {
        left_out()
    }
}
