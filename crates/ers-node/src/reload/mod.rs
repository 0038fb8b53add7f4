//! Reading a running node's files again.
//!
//! A reload is all or nothing. It reads [`Files`], makes a [`Plan`], and opens the ports, each of
//! which may fail and then leaves no trace. Nothing after that can fail.

mod changes;
mod files;
mod plan;

use std::sync::{Arc, Mutex, MutexGuard, PoisonError, Weak};

use tokio::{sync::watch, task::spawn_blocking};
use tracing::{Instrument, Span};

pub(crate) use self::files::Files;
use self::plan::Plan;
use crate::{
    Config, Error, LogLevel,
    api::{Reloaded, Reloads},
    driver::Handle,
    http::ApiTls,
    transport::{Endpoints, Ports},
};

type LogSetter = Box<dyn Fn(Option<LogLevel>) + Send>;

/// The parts of a node that a reload changes.
pub(crate) struct Parts {
    pub(crate) driver: Handle,
    pub(crate) endpoints: watch::Sender<Arc<Endpoints>>,
    /// Weak, so that the ports close with the node.
    pub(crate) ports: Weak<Ports>,
    pub(crate) api: Option<Arc<ApiTls>>,
}

/// Makes a running node read its configuration, roster and credentials again.
#[derive(Clone)]
pub struct Reloader(Arc<Shared>);

struct Shared {
    parts: Parts,
    started: Config,
    /// Held for the whole of a reload, so that there is one at a time.
    in_force: tokio::sync::Mutex<Files>,
    /// That of `in_force`, for those who cannot wait for a reload.
    config: Mutex<Arc<Config>>,
    reloads: Mutex<Reloads>,
    set_log: Mutex<Option<LogSetter>>,
    span: Span,
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

impl Reloader {
    pub(crate) fn new(files: Files, parts: Parts, span: Span) -> Self {
        Self(Arc::new(Shared {
            parts,
            started: files.config.clone(),
            config: Arc::new(files.config.clone()).into(),
            in_force: files.into(),
            reloads: Mutex::default(),
            set_log: Mutex::default(),
            span,
        }))
    }

    /// The log belongs to the program. `set` is called whenever a reload changes `log`.
    pub fn on_log_level(&self, set: impl Fn(Option<LogLevel>) + Send + 'static) {
        *lock(&self.0.set_log) = Some(Box::new(set));
    }

    /// Puts the files into force, or fails and changes nothing. The log and the status say which.
    pub async fn reload(&self) -> Result<Reloaded, Error> {
        let shared = self.0.clone();
        // A caller that leaves does not cut it short.
        let reload = async move {
            let mut in_force = shared.in_force.lock().await;
            let result = shared.reload(&mut in_force).await;
            shared.note(&result);
            result
        };
        let ended = tokio::spawn(reload.instrument(self.0.span.clone())).await;
        ended.map_err(|_| Error::stopping())?
    }

    /// The configuration as the node last took it. Settings that need a restart may not be in force.
    pub fn config(&self) -> Arc<Config> {
        lock(&self.0.config).clone()
    }

    pub(crate) fn reloads(&self) -> Reloads {
        lock(&self.0.reloads).clone()
    }

    pub(crate) fn endpoints(&self) -> Arc<Endpoints> {
        self.0.parts.endpoints.borrow().clone()
    }
}

impl Shared {
    async fn reload(&self, in_force: &mut Files) -> Result<Reloaded, Error> {
        let (path, spoken) = (
            self.started.path().to_owned(),
            self.started.roster().version(),
        );
        let files = blocking(move || Files::read(Config::load(&path)?, spoken)).await?;
        let Plan {
            files,
            renewed,
            report,
        } = Plan::new(&self.started, in_force, files).await?;

        // Names are looked up only if need be, so that a name server's outage refuses no reload.
        if files.config.link_addresses() != in_force.config.link_addresses() {
            let config = files.config.clone();
            let places = blocking(move || config.link_places()).await?;
            let ports = self.parts.ports.upgrade().ok_or_else(Error::stopping)?;
            ports.set(&places)?;
        }

        let (config, level) = (Arc::new(files.config.clone()), files.config.file().log);
        if let Some(set) = &*lock(&self.set_log)
            && level != in_force.config.file().log
        {
            set(level);
        }
        if let Some((api, identity)) = self.parts.api.as_ref().zip(files.api.as_ref()) {
            api.set(identity);
        }
        self.parts.endpoints.send_replace(files.endpoints.clone());
        (*in_force, *lock(&self.config)) = (files, config.clone());
        let driver = &self.parts.driver;
        let reconfigured = driver.call(move |driver| {
            driver.reconfigure(&config, renewed);
            Ok(())
        });
        reconfigured.await?;
        Ok(report)
    }

    fn note(&self, result: &Result<Reloaded, Error>) {
        let mut reloads = lock(&self.reloads);
        reloads.error = result.as_ref().err().cloned();
        match result {
            Ok(report) => {
                for change in &report.changed {
                    tracing::info!(change = %change, "in force");
                }
                for change in &report.needs_restart {
                    tracing::warn!(change = %change, "this waits for a restart");
                }
                tracing::info!(changes = report.changed.len(), "reloaded");
                reloads.succeeded += 1;
                reloads.latest = report.clone();
            }
            Err(error) => {
                tracing::error!(%error, hint = %error.hint, "the reload was refused, and nothing has changed");
                reloads.refused += 1;
            }
        }
    }
}

async fn blocking<T: Send + 'static>(
    work: impl FnOnce() -> Result<T, Error> + Send + 'static,
) -> Result<T, Error> {
    spawn_blocking(work).await.map_err(|_| Error::stopping())?
}
