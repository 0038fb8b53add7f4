//! The checks that stay on this machine.

use std::{collections::BTreeSet, net::TcpListener, os::unix::fs::MetadataExt};

use ers_core::Policy;
use ers_node::{Config, Error, Reach, api::FORGEABLE, offline};

use super::report::Finding;
use crate::files::shown;

pub(super) fn roster(config: &Config) -> Finding {
    let (roster, policy) = (config.roster(), config.roster().terms().policy);
    if policy == Policy::Paper {
        return Finding::warning(FORGEABLE, "move to a roster with the sealed policy");
    }
    Finding::ok(format_args!(
        "network {}, {} members, policy {policy}, version {}",
        roster.network(),
        roster.members().len(),
        roster.version()
    ))
}

pub(super) fn certificate(config: &Config) -> Finding {
    config.identity().map_or_else(Finding::from, |_| {
        Finding::ok("it is the one that the roster pins")
    })
}

/// A missing file is left to the check that needs it.
pub(super) fn file_modes(config: &Config) -> Vec<Finding> {
    let (mut findings, mut owners) = (Vec::new(), BTreeSet::new());
    let data = config.resolve(&config.file().data);
    for path in config.secret_files().into_iter().chain([data]) {
        let Ok(metadata) = path.metadata() else {
            continue;
        };
        owners.insert(metadata.uid());
        let (path, mode) = (shown(&path), metadata.mode() & 0o777);
        if mode & 0o077 != 0 {
            findings.push(Finding::failed(
                format_args!("{path} holds secrets and is open to others (mode {mode:o})"),
                format_args!("run `chmod go= {path}`"),
            ));
        }
    }
    if owners.len() > 1 {
        findings.push(Finding::warning(
            "the secret files and the store belong to different users",
            "give them all to the user that runs the node, with `chown -R`",
        ));
    }
    if findings.is_empty() {
        findings.push(Finding::ok("only their owner can read the secret files"));
    }
    findings
}

pub(super) fn store(config: &Config, stopped: bool) -> Finding {
    let checked = offline::check(config).and_then(|exists| {
        if stopped {
            offline::rehearse_start(config)?;
        }
        Ok(exists)
    });
    match checked {
        Ok(true) => Finding::ok("it is sound"),
        Ok(false) => Finding::ok("there is none yet, and the node makes it when it starts"),
        Err(error) => error.into(),
    }
}

/// What there is to say if the node's own address means loopback here.
pub(super) fn address(config: &Config) -> Option<Finding> {
    let address = config.link_address();
    match config.link_reach() {
        Reach::Widened(local) => Some(Finding::ok(format_args!(
            "{address} means {} on this machine, so the node listens on all addresses",
            local.ip()
        ))),
        Reach::LoopbackOnly(local) => Some(Finding::warning(
            format_args!("the node listens on {local} only, which no other machine can reach"),
            format_args!(
                "unless a tunnel leads there, set `listen = \"0.0.0.0:{}\"` at the top of the configuration, \
                 and give the roster an address that the peers can reach",
                local.port()
            ),
        )),
        _ => None,
    }
}

/// Whether a stopped node could listen.
pub(super) fn ports(config: &Config) -> Finding {
    let (links, api) = (config.link_address(), config.file().api.listen);
    let both = config.bind_all_links().and_then(|_held| {
        TcpListener::bind(api)
            .map_err(|error| Error::io(format_args!("cannot serve the API on {api}"), &error))
    });
    both.map_or_else(Finding::from, |_| {
        Finding::ok(format_args!("{links} and {api} are free"))
    })
}
