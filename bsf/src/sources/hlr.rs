//! A vector over Zh', from an HLR (TS 33.220 §4.4.12).

use std::sync::Arc;
use std::time::{Duration, Instant};

use futures_util::future::BoxFuture;
use gba::{MncDigits, Refusal, UeId};
use hlr::{Digits, Failure, GatewaySettings, Network, Origin, Route, SendAuthenticationInfo};
use meter::metrics::{self, Interface};
use meter::queue::Queue;
use meter::rate::{FairBucket, Rate};
use sbi::Subscriber;

use super::source::{Fetched, Others, Query, Source, SourceStatus};
use crate::results;

pub struct Settings {
    pub origin: Origin,
    pub gateways: Vec<GatewaySettings>,
    pub tap: Option<hlr::Tap>,
    pub route: Route,
    /// Of vectors.
    pub rate: Option<Rate>,
    /// For one vector, with the search for its IMSI.
    pub timeout: Duration,
}

/// The HLRs that one route leads to.
pub(super) struct Hlr {
    network: Network,
    hlr: hlr::Hlr,
    settings: Settings,
    mnc_digits: MncDigits,
    load: Arc<Load>,
}

/// What the HLR has been asked. It outlives a reload, and sources with the same route share it.
struct Load {
    bucket: FairBucket,
    queue: Queue,
}

/// How an HLR can be asked for a subscriber.
enum Number {
    Imsi(Digits),
    Msisdn(Digits),
}

impl Source for Hlr {
    fn fetch<'a>(&'a self, query: &'a Query<'a>) -> BoxFuture<'a, Result<Fetched, Refusal>> {
        Box::pin(self.ask_and_count(query))
    }

    fn status(&self) -> Vec<SourceStatus> {
        let status = |way: hlr::WayStatus| SourceStatus {
            interface: Interface::Hlr.name().into(),
            url: format!("{} to {}", way.gateway, way.destination),
            connected: way.is_available,
        };
        self.hlr.ways().map(status).collect()
    }
}

impl Hlr {
    /// All sources share the associations, and a reload keeps those whose settings stay the same.
    pub(super) fn open(settings: Settings, mnc_digits: MncDigits, beside: Others, before: Others) -> Self {
        let others = || beside.of::<Self>().chain(before.of());
        let running = others().next().map(|other| &other.network);
        let network = Network::start(&settings.origin, &settings.gateways, settings.tap.as_ref(), running);
        let same =
            others().find(|other| other.settings.route == settings.route && other.settings.timeout == settings.timeout);
        let new = || Arc::new(Load { bucket: FairBucket::default(), queue: Queue::new(settings.timeout) });
        let load = same.map_or_else(new, |same| same.load.clone());
        Self { hlr: network.hlr(settings.route.clone(), settings.timeout), network, settings, mnc_digits, load }
    }

    async fn ask_and_count(&self, query: &Query<'_>) -> Result<Fetched, Refusal> {
        // An HLR has no passwords.
        let number = number(query.ue).filter(|_| !query.digest).ok_or(Refusal::IdentityUnknown)?;
        let started = Instant::now();
        let outcome = tokio::time::timeout(self.settings.timeout, self.ask(number, query)).await;
        let outcome = outcome.unwrap_or(Err(Failure::Timeout)).map_err(|failure| {
            if failure != Failure::UNKNOWN_SUBSCRIBER {
                tracing::warn!(reason = %failure, "the HLR gave no vector");
            }
            failure.refusal()
        });
        let result = outcome.as_ref().map_or_else(results::code, |_| diameter::ResultCode::SUCCESS);
        metrics::record(Interface::Hlr, result.code(), started);
        outcome
    }

    async fn ask(&self, number: Number, query: &Query<'_>) -> Result<Fetched, Failure> {
        let _place = self.load.queue.join(query.claimant).ok_or(Failure::TooManyDialogues)?;
        if self.settings.rate.is_some_and(|rate| !self.load.bucket.admit(rate, query.claimant.is_unproven())) {
            return Err(Failure::OverRate);
        }
        let (imsi, impi) = match number {
            Number::Imsi(imsi) => (imsi, impi_in_uri(query.ue)),
            Number::Msisdn(msisdn) => {
                let imsi = self.hlr.imsi(&msisdn).await?;
                let bare = imsi.as_str().to_owned();
                (imsi, Some(bare))
            }
        };
        let request = SendAuthenticationInfo { imsi: &imsi, mnc_digits: self.mnc_digits, resync: query.resync };
        let vector = self.hlr.vector(&request).await?;
        Ok(Fetched { vector, impi: impi.map(Into::into), guss: None })
    }
}

/// TS 23.003 §13.4B: a SIP URI that is derived from an IMSI holds the IMPI, and so says how long the MNC is.
fn impi_in_uri(ue: &UeId) -> Option<String> {
    let UeId::Public(uri) = ue else { return None };
    uri.as_str().split_once(':').map(|(_, impi)| impi.to_ascii_lowercase())
}

fn number(ue: &UeId) -> Option<Number> {
    let subscriber = Subscriber::new(ue);
    let imsi = subscriber.imsi.as_deref().and_then(Digits::new).map(Number::Imsi);
    imsi.or_else(|| subscriber.international_number().and_then(Digits::new).map(Number::Msisdn))
}
