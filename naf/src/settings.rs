//! What the NAF is built from.

use std::time::Duration;

use bsf::proxy::Homes;
use gba::ua::{KeyKind, Terms};
use gba::{Gsids, NamePattern, NameSet};
use meter::rate::Rate;

pub struct Settings {
    /// The name by which the node's own BSF finds the NAF's policy.
    pub host: String,
    /// Which BSF serves a subscriber.
    pub homes: Homes,
    /// Where to ask if that finds none, and the node is no BSF.
    pub default_realm: Option<String>,
    /// The node's realms, and the domain of its host.
    pub own_domains: Vec<String>,
    pub services: Vec<Service>,
    pub limits: Limits,
    /// The certificate, and the limits on the connections of UEs.
    pub listener: http::Options,
    /// For the push API: its certificate, and the CAs of its clients.
    pub push_tls: Option<diameter::Tls>,
    /// The Ua protocol identifier of a push that names none.
    pub push_protocol: [u8; 5],
}

impl Settings {
    pub(crate) fn options(&self) -> http::Options {
        let slowest = self.services.iter().map(|service| service.timeout).max().unwrap_or_default();
        // A UE's connection may need another, to the application.
        let files =
            http::within_file_limit("twice ua.max_connections", self.listener.max_connections.saturating_mul(2));
        http::Options {
            protocols: http::Protocols::Http1,
            resumes: true,
            max_connections: files / 2,
            idle_timeout: self.listener.idle_timeout.max(slowest),
            ..self.listener.clone()
        }
    }
}

/// An application behind the NAF.
pub struct Service {
    pub terms: Terms,
    pub upstream: http::Address,
    /// Needed for an `https://` upstream.
    pub upstream_tls: Option<rustls::ClientConfig>,
    /// The longest that the application may stay silent.
    pub timeout: Duration,
    /// Requests that wait for the application's answer.
    pub max_requests: usize,
    /// The USS that holds for it.
    pub gsid: Option<u32>,
    /// Whether the application is told the identities and flags of that USS.
    pub assert: bool,
    /// The names, in B-TIDs, of the BSFs whose subscribers it takes. Without it, any that a route leads to.
    pub bsfs: Option<Bsfs>,
    /// The certificates that may push for it.
    pub push_clients: Vec<String>,
}

impl Service {
    pub(crate) fn takes_uicc_key(&self) -> bool {
        self.terms.keys.contains(&KeyKind::Uicc)
    }

    pub(crate) fn gsids(&self) -> Gsids {
        let mut gsids = Gsids::default();
        self.gsid.into_iter().for_each(|gsid| gsids.insert(gsid).expect("one is within the limit"));
        gsids
    }
}

pub struct Bsfs {
    pub(crate) patterns: Vec<NamePattern>,
    pub(crate) names: NameSet,
}

impl Bsfs {
    pub fn new(patterns: &[NamePattern]) -> Self {
        Self { patterns: patterns.to_vec(), names: patterns.iter().cloned().collect() }
    }
}

#[derive(Clone, Copy)]
pub struct Limits {
    pub nonce_lifetime: Duration,
    /// Requests that are remembered, so that none is served twice. Past it the oldest nonces end early.
    pub max_nonces: usize,
    /// Keys in the node's memory. Past it those nearest to their end are dropped, and fetched again if needed.
    pub max_keys: usize,
    /// Pushed keys in the store. Past it no push is made.
    pub max_pushes: usize,
    /// Octets in a body that `auth-int` covers, in either direction.
    pub max_body: usize,
    /// Look-ups on Zn that find no key: from one address, and from all that have lately had one.
    pub address_miss_rate: Rate,
    pub miss_rate: Rate,
}
