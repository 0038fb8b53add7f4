//! The throw-away network under a benchmark.

use std::{
    path::{Path, PathBuf},
    time::Duration,
};

use ers_core::RosterVersion;
use ers_node::Limits;

use super::{load::Target, setting::LimitsUsed};
use crate::{
    Result,
    local::{Conditions, Shape, SiteLimits, ThrowAway},
    runtime::stop_signal,
};

const MAX_DELAY_MS: f64 = 1000.0;

/// How the throw-away nodes run.
#[derive(Clone, Default, PartialEq, clap::Args)]
pub(super) struct Nodes {
    /// Let the throw-away nodes drop each document once its verdict is acknowledged
    #[arg(long)]
    pub(super) no_archive: bool,
    /// Lift the limits on presentations and on key drawn ahead, which a real site has
    #[arg(long)]
    lift_limits: bool,
    /// Delay every link by so many milliseconds each way, such as 25 or 25ms
    #[arg(long, value_name = "MS", value_parser = parse_delay)]
    delay: Option<Duration>,
    /// Run the nodes with another build of ers; the first release needs --roster-version 1
    #[arg(long, value_name = "FILE")]
    program: Option<PathBuf>,
}

fn parse_delay(text: &str) -> Result<Duration, String> {
    let spelt = || Some(ers_core::duration::parse(text)?.as_secs_f64() * 1e3);
    let millis = text.trim().parse().ok().or_else(spelt);
    let millis = millis.filter(|ms| (0.0..=MAX_DELAY_MS).contains(ms));
    let millis = millis.ok_or_else(|| format!("expected 0 to {MAX_DELAY_MS} milliseconds"))?;
    Ok(Duration::from_micros((1e3 * millis).round() as u64))
}

impl Nodes {
    pub(super) fn delay(&self) -> Duration {
        self.delay.unwrap_or_default()
    }

    pub(super) fn limits(&self) -> LimitsUsed {
        if self.lift_limits {
            LimitsUsed::Lifted
        } else {
            LimitsUsed::Default
        }
    }

    /// Runs `work` on a network that is gone afterwards. `None` after Ctrl-C.
    pub(super) async fn run<T>(
        &self,
        shape: &Shape,
        work: impl AsyncFnOnce(Target, &Path) -> Result<T>,
    ) -> Result<Option<T>> {
        let stop = stop_signal()?;
        let conditions = Conditions {
            delay: self.delay(),
            program: self.program.clone(),
        };
        let limits = Some(if self.lift_limits {
            SiteLimits::Lifted
        } else {
            SiteLimits::Real
        });
        let shape = Shape {
            limits,
            ..shape.clone()
        };
        let first_release = self.program.is_some() && shape.roster_version == RosterVersion::V1;
        let mut network = ThrowAway::start(&shape, &conditions, |file| {
            file.archive = !self.no_archive;
            // The first release refuses a configuration that states a key rate.
            if first_release && !self.lift_limits {
                file.limits = Limits::default();
            }
        })?;
        let measure = async {
            let mut clients = network.ready().await?;
            let target = Target {
                signer: clients.remove(0).1,
                presenter: clients[0].0.clone(),
                receivers: clients.into_iter().map(|(_, client)| client).collect(),
                share: None,
            };
            work(target, network.layout.dir()).await.map(Some)
        };
        let result = tokio::select! {
            result = measure => result,
            () = stop => Ok(None),
        };
        network.stop().await;
        result
    }
}
