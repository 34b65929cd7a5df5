//! The Ub server, where UEs bootstrap (TS 33.220 §4.5.2).

mod limiter;
mod message;
mod service;

use std::sync::Arc;

use self::service::Ub;
use crate::config::{self, Config};
use crate::error::Result;
use crate::http::{self, Options, Protocols};
use crate::serve::State;

/// A GET has no body; `auth-int` covers one all the same.
const MAX_BODY: usize = 1024;

pub(crate) async fn start(state: &Arc<State>) -> Result<Option<http::Server>> {
    let config = state.config();
    let (Some(ub), Some(bsf)) = (&config.ub, &state.bsf) else { return Ok(None) };
    let service = Arc::new(Ub::new(Arc::clone(state), Arc::clone(bsf)));
    http::Server::start("ub", &ub.listen, options(&config, ub), service).await.map(Some)
}

pub(crate) fn options(config: &Config, ub: &config::Ub) -> Options {
    Options {
        protocols: Protocols::Http1,
        // §I.6.3: the BSF asks the UE for no certificate.
        tls: config.tls.as_ref().map(|tls| Arc::new(tls.server_config(false))),
        exporter: Some(gba::ub::TLS_EXPORTER),
        max_connections: within_file_limit(ub.max_connections),
        max_connections_per_address: ub.max_connections_per_address,
        max_header: ub.max_header.0,
        max_body: MAX_BODY,
        read_timeout: ub.read_timeout.0,
        ..Options::default()
    }
}

/// The open network must not use up the descriptors that Diameter and the store need.
fn within_file_limit(connections: usize) -> usize {
    let room = crate::process::max_files() / 4 * 3;
    if room < connections {
        tracing::warn!("Ub takes {room} connections, not ub.max_connections = {connections}; raise `ulimit -Hn`");
    }
    connections.min(room)
}
