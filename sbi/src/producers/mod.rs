//! The HSSs or UDMs of one source: finding them, watching them, and calling the best that is up.

mod failure;
mod groups;
mod instance;
mod search;
mod throttle;
mod turn;
mod upkeep;

use std::sync::Arc;
use std::time::Duration;

use arc_swap::ArcSwap;
use meter::queue::Queue;
use tokio::sync::watch;

pub use self::failure::Failure;
use self::groups::Groups;
pub use self::instance::Service;
use self::instance::{End, Instance, Offered};
pub use self::search::Search;
pub use self::turn::Turn;
use crate::api_root::ApiRoot;
use crate::client::Client;
use crate::nrf::Nrf;
use crate::nrf::coverage::Coverage;
pub use crate::nrf::discovery::Api;
use crate::nrf::discovery::{Location, Producer};
use crate::nrf::tokens::TokenCache;

/// Where a source's producers are.
#[derive(Clone)]
pub struct Settings {
    pub api: &'static Api,
    /// In order of preference. Without any, the NRF is asked.
    pub urls: Vec<ApiRoot>,
    pub client: Arc<Client>,
    pub nrf: Option<Arc<Nrf>>,
    pub always_token: bool,
    pub timeout: Duration,
}

impl Settings {
    /// Whether `other` leads to the same producers.
    pub fn is_same(&self, other: &Self) -> bool {
        let same_nrf = match (&self.nrf, &other.nrf) {
            (Some(ours), Some(theirs)) => ours.is_same(theirs),
            (ours, theirs) => ours.is_none() && theirs.is_none(),
        };
        same_nrf && self.api.interface == other.api.interface && self.urls == other.urls
    }
}

pub struct Producers {
    pub settings: Settings,
    learnt: Arc<Learnt>,
    queue: Queue,
}

/// What a reload keeps, so that it does not need the NRF to be up.
struct Learnt {
    instances: ArcSwap<Vec<Arc<Instance>>>,
    /// Whether `instances` holds an answer yet, or the first discovery has failed.
    settled: watch::Sender<bool>,
    /// For each [`Service`].
    tokens: [TokenCache; 2],
    groups: Groups,
}

impl Producers {
    /// Takes over what `previous` has learnt about the same producers.
    pub fn new(settings: Settings, previous: Option<&Self>) -> Self {
        let Settings { api, urls, .. } = &settings;
        let fixed = |(priority, root): (u16, &ApiRoot)| {
            let vectors = Location { targets: vec![root.clone().into()], token_required: false };
            let settings = api.settings.map(|_| vectors.clone());
            Instance::new(Producer { vectors, settings, priority, coverage: Coverage::default() }, &[])
        };
        let learnt = previous.map(|old| old.learnt.clone()).unwrap_or_else(|| {
            Arc::new(Learnt {
                instances: ArcSwap::from_pointee((0..=u16::MAX).zip(urls).map(fixed).collect()),
                settled: watch::Sender::new(!urls.is_empty()),
                tokens: [api.vectors, api.settings.unwrap_or_default()]
                    .map(|scope| TokenCache::new(api.nf_type, scope)),
                groups: Groups::default(),
            })
        });
        Self { queue: Queue::new(settings.timeout), settings, learnt }
    }

    /// Each end point, and whether it is within reach.
    pub fn status(&self) -> Vec<(ApiRoot, bool)> {
        let known = self.learnt.instances.load();
        known.iter().flat_map(|one| one.ends()).map(|end| (end.target.root.clone(), end.is_connected())).collect()
    }

    /// Whether some producer is within reach and in service, with the tokens that it needs.
    pub fn can_give_vectors(&self) -> bool {
        let works = |(service, offered): (Service, &Offered)| {
            offered.ends.iter().any(End::is_connected)
                && !(self.needs_token(offered) && self.learnt.tokens[service as usize].is_denied())
        };
        self.learnt.instances.load().iter().any(|one| !one.is_out_of_service() && one.services().all(works))
    }

    fn needs_token(&self, offered: &Offered) -> bool {
        self.settings.always_token || offered.token_required
    }
}
