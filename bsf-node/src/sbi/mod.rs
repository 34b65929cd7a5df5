//! The 5G side (TS 33.223 annex C): Nbsp for NAFs, N65 and N68 for vectors, and the NRF.

mod api_root;
pub(crate) mod client;
mod instance_id;
pub(crate) mod json;
pub(crate) mod model;
mod nbsp;
mod nrf;
pub(crate) mod problem;
pub(crate) mod request;
mod source;
mod subscriber;
mod token;

use std::sync::Arc;
use std::time::Duration;

pub(crate) use self::api_root::{ApiRoot, Origin};
pub(crate) use self::instance_id::NfInstanceId;
use self::nbsp::Nbsp;
use self::nrf::registration::{Entry, Offer, Registration};
pub(crate) use self::nrf::tokens::bearer;
pub(crate) use self::source::{GussFiles, ProducerStatus, Sources};
pub(crate) use self::subscriber::NumberRange;
pub(crate) use self::token::TokenKey;
use crate::config::Config;
use crate::error::Result;
use crate::http;
use crate::serve::State;

/// Nbsp as a running server, with its entry at the NRF.
pub(crate) struct Server {
    http: http::Server,
    service: Arc<Nbsp>,
    registration: Registration,
}

impl Server {
    /// Starts Nbsp, if the configuration has it.
    pub(crate) async fn start(state: &State) -> Result<Option<Self>> {
        let config = state.config();
        let Some((settings, bsf)) = config.nbsp.as_ref().zip(state.bsf.clone()) else { return Ok(None) };
        let service = Arc::new(Nbsp::new(bsf, state.node.clone(), &config, settings, state.nafs()));
        let options = nbsp::options(&config, settings);
        let http = http::Server::start("nbsp", &settings.listen, options, service.clone()).await?;
        let server = Self { http, service, registration: Registration::start(state.registered.clone()) };
        server.register(&config);
        Ok(Some(server))
    }

    /// Where it listens, with port 0 resolved.
    pub(crate) fn addresses(&self) -> &[http::Address] {
        self.http.addresses()
    }

    /// Follows a reload. Callers on open connections are identified afresh.
    pub(crate) fn reconfigure(&self, state: &State) {
        let config = state.config();
        if let Some(settings) = &config.nbsp {
            self.service.reconfigure(&config, settings, state.nafs());
            self.http.reconfigure(nbsp::options(&config, settings));
            self.register(&config);
        }
    }

    /// Leaves the NRF, and waits at most `patience` for the requests in flight.
    pub(crate) async fn stop(&self, patience: Duration) {
        tokio::join!(self.registration.stop(), self.http.drain(patience));
    }

    fn register(&self, config: &Config) {
        let entry = || {
            let settings = config.nrf.as_ref()?;
            let roots = settings.advertised(&config.node.host, self.addresses());
            let offer = Offer {
                instance_id: config.instance_id(),
                roots: Some(&roots[..]).filter(|roots| !roots.is_empty())?,
                plmns: settings.plmns.iter().map(|plmn| plmn.0.clone()).collect(),
                heartbeat: settings.heartbeat.0,
                token_required: config.nbsp.as_ref()?.require_token,
            };
            Some(Entry { profile: offer.profile(), nrf: nrf::Nrf::new(config, source::client(config))? })
        };
        self.registration.set(entry());
    }
}
