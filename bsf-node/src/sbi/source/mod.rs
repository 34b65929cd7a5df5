//! `[[source]]` at work: which interface gives each subscriber's vectors, and where a missing GUSS comes from.

mod fetch;
mod guss_files;
mod producers;
mod queue;

use std::sync::Arc;

use gba::{Impi, MncDigits, Refusal};
use tokio::task::JoinSet;

pub(crate) use self::guss_files::GussFiles;
use self::producers::{Producers, Settings};
use super::client::Client;
use super::model::nrf::GBA_BSF;
use super::nrf::Nrf;
use super::subscriber::Subscriber;
use crate::bsf::{Fetched, Query};
use crate::config::{Config, SourceInterface, VectorSource};

/// The sources of one configuration. Dropping them ends their upkeep and closes their connections.
#[derive(Default)]
pub(crate) struct Sources {
    all: Vec<Source>,
    mnc_digits: MncDigits,
    upkeep: JoinSet<()>,
}

struct Source {
    table: VectorSource,
    /// `None` for Zh.
    producers: Option<Arc<Producers>>,
}

/// An HSS or UDM that is called over HTTP/2.
#[derive(serde::Serialize, serde::Deserialize, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct ProducerStatus {
    pub(crate) interface: String,
    pub(crate) url: String,
    pub(crate) connected: bool,
}

/// A client with the node's certificate and CAs.
pub(super) fn client(config: &Config) -> Arc<Client> {
    Arc::new(Client::new(config.tls.as_ref().map(diameter::Tls::client_config), GBA_BSF))
}

impl Sources {
    /// Starts to connect. What `before` has learnt from the same NRF is kept.
    pub(crate) fn new(config: &Config, mnc_digits: MncDigits, before: Option<&Self>) -> Self {
        let client = client(config);
        let nrf = Nrf::new(config, client.clone());
        let mut sources = Self { mnc_digits, ..Self::default() };
        for table in &config.sources {
            let api = match table.interface {
                SourceInterface::Zh => None,
                SourceInterface::N65 => Some(&fetch::N65),
                SourceInterface::N68 => Some(&fetch::N68),
            };
            let settings = api.map(|api| Settings {
                api,
                urls: table.urls.clone(),
                client: client.clone(),
                nrf: nrf.clone(),
                always_token: config.nrf.as_ref().is_some_and(|nrf| nrf.tokens),
                timeout: config.node.timeout.0,
            });
            let producers = settings.map(|settings| sources.producers_for(settings, before));
            sources.all.push(Source { table: table.clone(), producers });
        }
        sources
    }

    /// Tables that name the same producers share them, so that each is discovered and watched once.
    fn producers_for(&mut self, settings: Settings, before: Option<&Self>) -> Arc<Producers> {
        if let Some(shared) = self.producers().find(|producers| producers.settings.is_same(&settings)) {
            return shared.clone();
        }
        let previous =
            before.into_iter().flat_map(Self::producers).find(|producers| producers.settings.is_same(&settings));
        let producers = Arc::new(Producers::new(settings, previous.map(Arc::as_ref)));
        self.upkeep.spawn(producers.clone().look_after());
        producers
    }

    /// Whether every subscriber is on Zh, with no GUSS but the HSS's.
    pub(crate) fn is_empty(&self) -> bool {
        self.all.is_empty()
    }

    /// A vector from the first source that takes the subscriber. `zh` is awaited if that is Zh, or if none does.
    pub(crate) async fn fetch(
        &self,
        query: Query<'_>,
        zh: impl Future<Output = Result<Fetched, Refusal>>,
    ) -> Result<Fetched, Refusal> {
        let subscriber = Subscriber::new(query.ue);
        let Some(source) = self.all.iter().find(|source| source.takes(&subscriber)) else { return zh.await };
        let mut fetched = match &source.producers {
            Some(producers) => producers.fetch(&subscriber, query.resync, query.digest, source.table.rate).await?,
            None => zh.await?,
        };
        let Some(files) = source.table.guss_files().filter(|_| fetched.guss.is_none()) else { return Ok(fetched) };
        let impi = subscriber.impi.map(str::as_bytes).or(fetched.impi.as_deref());
        // Without an IMPI the request is refused anyway.
        let Some(Ok(impi)) = impi.map(|impi| Impi::from_private_id(impi, self.mnc_digits)) else { return Ok(fetched) };
        let found = tokio::task::spawn_blocking(move || files.find(impi.as_str())).await;
        let found = found.unwrap_or_else(|_| Err("the node is stopping".into())).map_err(|error| {
            tracing::warn!(%error, "cannot read a GUSS file; `bsf-node check` names it");
            Refusal::UnusableVector("the subscriber's GUSS file cannot be read")
        })?;
        fetched.guss = found.map(Into::into);
        Ok(fetched)
    }

    /// Every HSS on N65 and UDM on N68.
    pub(crate) fn status(&self) -> Vec<ProducerStatus> {
        let mut all: Vec<_> = self.producers().flat_map(|producers| producers.status()).collect();
        all.sort();
        all.dedup_by(|a, b| (&a.interface, &a.url) == (&b.interface, &b.url));
        all
    }

    fn producers(&self) -> impl Iterator<Item = &Arc<Producers>> {
        self.all.iter().filter_map(|source| source.producers.as_ref())
    }
}

impl Source {
    fn takes(&self, subscriber: &Subscriber<'_>) -> bool {
        let VectorSource { imsis, msisdns, domains, .. } = &self.table;
        self.table.takes_all()
            || subscriber.imsi.is_some_and(|imsi| imsis.iter().any(|range| range.contains(imsi)))
            || subscriber.msisdn.is_some_and(|msisdn| msisdns.iter().any(|range| range.contains(msisdn)))
            || subscriber.domain.is_some_and(|domain| domains.iter().any(|listed| listed.eq_ignore_ascii_case(domain)))
    }
}
