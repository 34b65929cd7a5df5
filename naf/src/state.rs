//! What Ua and the push API share.

use std::collections::HashMap;
use std::sync::Arc;

use arc_swap::ArcSwap;
use store::Ledger;

use crate::keys::Keys;
use crate::proxy::Upstream;
use crate::settings::{Service, Settings};

pub(crate) struct State {
    pub rules: ArcSwap<Rules>,
    pub keys: Keys,
    pub ledger: Arc<Ledger>,
}

/// [`Settings`] at work: all that a reload replaces, in one step.
pub(crate) struct Rules {
    pub settings: Settings,
    /// In the order of the services.
    upstreams: Vec<Upstream>,
    /// By FQDN, in lower case.
    places: HashMap<String, usize>,
}

impl Rules {
    /// A service that `before` knew keeps its counts. Its connections are made afresh, under the new certificates.
    pub fn new(settings: Settings, before: Option<&Self>) -> Self {
        let upstream = |service: &Service| {
            let known = before.and_then(|before| before.find(&service.terms.fqdn));
            Upstream::new(service, known.map(|(_, upstream)| upstream.counts.clone()).unwrap_or_default())
        };
        let upstreams = settings.services.iter().map(upstream).collect();
        let places = settings.services.iter().map(|service| service.terms.fqdn.to_ascii_lowercase()).zip(0..).collect();
        Self { settings, upstreams, places }
    }

    pub fn find(&self, fqdn: &str) -> Option<(&Service, &Upstream)> {
        let fqdn = fqdn.strip_suffix('.').unwrap_or(fqdn);
        let place = *self.places.get(fqdn).or_else(|| self.places.get(&fqdn.to_ascii_lowercase()))?;
        Some((&self.settings.services[place], &self.upstreams[place]))
    }

    pub fn services(&self) -> impl Iterator<Item = (&Service, &Upstream)> {
        self.settings.services.iter().zip(&self.upstreams)
    }
}
