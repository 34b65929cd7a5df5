//! Resuming TLS sessions where clients show no certificate (TS 33.220 §I.6.3).

use std::sync::Arc;

use rustls::ServerConfig;
use rustls::crypto::ring::Ticketer;
use rustls::server::{ProducesTickets, ServerSessionMemoryCache};

/// The sessions that are kept for TLS 1.2 clients without tickets. A client with a ticket needs no place.
const MAX_SESSIONS: usize = 100_000;

/// One server's memory of sessions. It outlives a reload.
pub(crate) struct Resumption {
    tickets: Option<Arc<dyn ProducesTickets>>,
    sessions: Arc<ServerSessionMemoryCache>,
}

impl Resumption {
    pub(crate) fn new() -> Self {
        Self { tickets: Ticketer::new().ok(), sessions: ServerSessionMemoryCache::new(MAX_SESSIONS) }
    }

    pub(crate) fn lend_to(&self, config: &mut ServerConfig) {
        config.session_storage = self.sessions.clone();
        if let Some(tickets) = &self.tickets {
            config.ticketer = tickets.clone();
        }
    }
}
