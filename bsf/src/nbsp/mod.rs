//! The Nbsp_GBA server (TS 29.309), with its entry at the NRF.

mod api;
mod callers;
mod operations;
mod service;
mod settings;

use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::time::Duration;

use sbi::nrf::offer::Offer;
use sbi::nrf::registration::{Entry, Registration};
use text::error::Result;

use self::service::Nbsp;
pub use self::settings::{Advertisement, Settings};
use crate::service::Bsf;

/// Nbsp as a running server.
pub struct Server {
    http: http::Server,
    service: Arc<Nbsp>,
    bsf: Arc<Bsf>,
    registration: Registration,
}

impl Server {
    /// `registered` is kept at whether the NRF holds the node's profile.
    pub async fn start(
        listen: &[http::Address],
        settings: Settings,
        bsf: Arc<Bsf>,
        registered: Arc<AtomicBool>,
    ) -> Result<Self> {
        let service = Arc::new(Nbsp::new(bsf.clone(), &settings));
        let http = http::Server::start("nbsp", listen, settings.options(), service.clone()).await?;
        let server = Self { http, service, bsf, registration: Registration::start(registered) };
        server.register(settings);
        Ok(server)
    }

    /// Where it listens, with port 0 resolved.
    pub fn addresses(&self) -> &[http::Address] {
        self.http.addresses()
    }

    /// Callers on open connections are identified afresh.
    pub fn reconfigure(&self, settings: Settings) {
        self.service.reconfigure(&settings);
        self.http.reconfigure(settings.options());
        self.register(settings);
    }

    /// Leaves the NRF for good, and goes on serving the NAFs that have not heard of it yet.
    pub async fn withdraw(&self) {
        self.registration.stop().await;
    }

    /// Waits at most `patience` for the requests in flight. It follows [`withdraw`](Self::withdraw).
    pub async fn stop(&self, patience: Duration) {
        self.http.drain(patience).await;
    }

    fn register(&self, settings: Settings) {
        self.registration.set(settings.advertisement.map(|advertisement| {
            let offer = Offer {
                entrances: advertisement.entrances(self.addresses()),
                plmns: advertisement.plmns,
                heartbeat: advertisement.heartbeat,
                token_required: settings.require_token,
            };
            let bsf = self.bsf.clone();
            Entry { offer, nrf: advertisement.nrf, can_serve: Box::new(move || bsf.has_source()) }
        }));
    }
}
