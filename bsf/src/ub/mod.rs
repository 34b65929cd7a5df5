//! The Ub server, where UEs bootstrap (TS 33.220 §4.5.2).

mod message;
mod service;
mod settings;
mod shares;

use std::sync::Arc;
use std::time::Duration;

use text::error::Result;

use self::service::Ub;
pub use self::settings::Settings;
use crate::service::Bsf;

/// Ub as a running server.
pub struct Server {
    http: http::Server,
    service: Arc<Ub>,
}

impl Server {
    pub async fn start(listen: &[http::Address], settings: Settings, bsf: Arc<Bsf>) -> Result<Self> {
        let options = settings.options();
        let service = Arc::new(Ub::new(bsf, settings));
        Ok(Self { http: http::Server::start("ub", listen, options, service.clone()).await?, service })
    }

    /// Where it listens, with port 0 resolved.
    pub fn addresses(&self) -> &[http::Address] {
        self.http.addresses()
    }

    pub fn reconfigure(&self, settings: Settings) {
        self.http.reconfigure(settings.options());
        self.service.reconfigure(settings);
    }

    /// Stops listening, and waits at most `patience` for the requests in flight.
    pub async fn stop(&self, patience: Duration) {
        self.http.drain(patience).await;
    }
}
