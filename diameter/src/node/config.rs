//! The settings of a node.

use std::fmt;
use std::net::{IpAddr, SocketAddr};
use std::num::NonZeroU32;
use std::sync::{Arc, LazyLock};
use std::time::Duration;

use ipnet::IpNet;

use crate::{Dictionary, Endpoint, ResultCode, Tls};

/// The settings of a [`Node`](crate::Node). Start from [`Config::new`], then set the fields.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Config {
    /// Our Origin-Host.
    pub host: String,
    /// Our Origin-Realm.
    pub realm: String,
    /// More Destination-Hosts that mean this node, such as a name that a cluster shares.
    pub other_hosts: Vec<String>,
    /// More Destination-Realms that are ours.
    pub other_realms: Vec<String>,
    /// Our Product-Name.
    pub product: String,
    /// Where to listen.
    pub listen: Vec<Endpoint>,
    /// The applications that we offer.
    pub applications: Vec<Application>,
    /// Offer the Relay application, and forward by `routes` whatever is not for this node.
    pub relay: bool,
    /// The peers that we know.
    pub peers: Vec<PeerConfig>,
    /// Addresses from which a peer that is not in `peers` may connect. It speaks only for itself.
    pub accept_unknown_from: Vec<IpNet>,
    /// Where requests go.
    pub routes: Vec<Route>,
    /// Our certificate and whom we trust; needed for any use of TLS.
    pub tls: Option<Tls>,
    /// What requests are checked against. It must define every command that the handler is to see.
    pub dictionary: Arc<Dictionary>,
    /// Tw of RFC 3539, which asks for at least 6 s. Default: 30 s.
    pub watchdog: Duration,
    /// Tc: the longest pause between attempts to connect. Default: 30 s.
    pub reconnect: Duration,
    /// Call a [dormant](crate::PeerState::Dormant) peer again after Tc, even if no request needs it. Set this when
    /// requests come only while the node reports that it can reach the peer. Default: off, as RFC 6733 §5.4.3 advises.
    pub recall_dormant: bool,
    /// Whether a second connection from an open peer waits until the first has answered a DWR or has been silent for
    /// 3 s. Otherwise it is refused after 1 s, and a peer that has moved gets in only when it calls again.
    pub hold_second_connection: bool,
    /// How long a request may take, failovers included. Default: 5 s.
    pub timeout: Duration,
    /// How long connecting, TLS and the capabilities exchange may take together. Default: 10 s.
    pub handshake_timeout: Duration,
    /// The longest message, in octets; a longer one ends its connection. Default: 1 MiB.
    pub max_message: usize,
    /// How many requests of one peer are worked on at once; more get 3004. Default: 16,384.
    pub max_in_flight: usize,
    /// How many requests may await one peer's answers. Each requester may take half of the room that the others
    /// leave, and the room shrinks while answers are slow. Default: 8,192.
    pub max_pending: usize,
    /// The octets kept for each configured peer to answer its retransmissions; 0 keeps none. All other origins share
    /// 16 times as much. Default: 2 MiB.
    pub duplicate_cache: usize,
    /// The results that a retry could improve, besides those of classes 3xxx and 4xxx. An answer with one is not kept
    /// for retransmissions. Default: 5006 and 5012.
    pub transient_results: Vec<ResultCode>,
    /// Sees every message that is sent or received.
    pub tap: Option<Tap>,
}

impl Config {
    /// A node that listens nowhere and knows nobody.
    pub fn new(host: impl Into<String>, realm: impl Into<String>) -> Self {
        static BASE: LazyLock<Arc<Dictionary>> = LazyLock::new(Arc::default);
        Self {
            host: host.into(),
            realm: realm.into(),
            other_hosts: Vec::new(),
            other_realms: Vec::new(),
            product: env!("CARGO_PKG_NAME").to_owned(),
            listen: Vec::new(),
            applications: Vec::new(),
            relay: false,
            peers: Vec::new(),
            accept_unknown_from: Vec::new(),
            routes: Vec::new(),
            tls: None,
            dictionary: BASE.clone(),
            watchdog: Duration::from_secs(30),
            reconnect: Duration::from_secs(30),
            recall_dormant: false,
            hold_second_connection: false,
            timeout: Duration::from_secs(5),
            handshake_timeout: Duration::from_secs(10),
            max_message: 1 << 20,
            max_in_flight: 16_384,
            max_pending: 8_192,
            duplicate_cache: 2 << 20,
            transient_results: vec![ResultCode::RESOURCES_EXCEEDED, ResultCode::UNABLE_TO_COMPLY],
            tap: None,
        }
    }

    /// Lets any peer on this machine connect, as a lab or a test wants.
    pub fn accept_unknown_on_loopback(&mut self) {
        self.accept_unknown_from.extend(["127.0.0.0/8", "::1/128"].iter().flat_map(|range| range.parse::<IpNet>()));
    }

    pub(crate) fn application(&self, id: u32) -> Option<Application> {
        self.applications.iter().find(|application| application.id == id).copied()
    }
}

/// An application that a node offers.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Application {
    pub(crate) id: u32,
    pub(crate) vendor: u32,
    pub(crate) accounting: bool,
}

impl Application {
    /// One that is named by Auth-Application-Id.
    pub const fn auth(id: u32) -> Self {
        Self { id, vendor: 0, accounting: false }
    }

    /// One that is named by Acct-Application-Id.
    pub const fn accounting(id: u32) -> Self {
        Self { id, vendor: 0, accounting: true }
    }

    /// The same, named inside a Vendor-Specific-Application-Id.
    pub const fn of_vendor(self, vendor: u32) -> Self {
        Self { vendor, ..self }
    }
}

/// A peer that a node knows.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct PeerConfig {
    /// Its Origin-Host. Over TLS, its certificate must name it.
    ///
    /// With `*.` and a domain, it admits up to 1,024 callers whose hosts are one label longer than the domain and
    /// are not configured themselves. Each is forgotten when it leaves. It cannot be called, be an agent or be on a
    /// route.
    pub host: String,
    /// Where we call it. Without this it must call us.
    pub connect: Option<Endpoint>,
    /// The addresses that we call it from: over SCTP all of them, over TCP the first of the peer's family. Without
    /// any, the system chooses.
    pub bind: Vec<IpAddr>,
    /// Where it may call from in clear, besides a cleartext `connect` address.
    pub from: Vec<IpNet>,
    /// It may send requests whose Origin-Host is not its own.
    pub agent: bool,
    /// If there are any, an agent speaks only for the hosts in these domains, at any depth.
    pub realms: Vec<String>,
    /// Domains inside `realms` that are not the agent's. The longest domain that a host is in decides.
    pub excluded_realms: Vec<String>,
    /// It is never spoken to in clear: on a plain connection, TLS must start in band after the CEA.
    pub tls_only: bool,
    /// When it calls from outside `from`, a wildcard in a certificate does not name it. Set this for a peer whose
    /// rights the holder of a wildcard must not gain.
    pub exact_name: bool,
    /// The most requests that we send it in a second.
    pub max_rate: Option<NonZeroU32>,
}

/// The host of a peer whose name is learnt from its CEA.
pub(crate) const ANY_HOST: &str = "*";

impl PeerConfig {
    /// A peer that we do not call, and that may call us over TLS.
    pub fn new(host: impl Into<String>) -> Self {
        Self {
            host: host.into(),
            connect: None,
            bind: Vec::new(),
            from: Vec::new(),
            agent: false,
            realms: Vec::new(),
            excluded_realms: Vec::new(),
            tls_only: false,
            exact_name: false,
            max_rate: None,
        }
    }

    /// Whoever answers at `endpoint`. Unless `host` is then set, a certificate must name the endpoint's host.
    pub fn at(endpoint: Endpoint) -> Self {
        Self { connect: Some(endpoint), ..Self::new(ANY_HOST) }
    }

    pub(crate) fn is_wildcard(&self) -> bool {
        self.host.starts_with("*.")
    }
}

/// The peers that take requests for a realm (RFC 6733 §2.7).
///
/// A request takes the routes for its realm and application, else those for its realm, else the default ones.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Route {
    /// The Destination-Realm, or `*` for the default route.
    pub realm: String,
    /// The application; `None` for all.
    pub application: Option<u32>,
    /// The peers' hosts, in order of preference.
    pub peers: Vec<String>,
    /// Take turns between the peers instead.
    pub balance: bool,
}

impl Route {
    /// The realm of a default route.
    pub const ANY_REALM: &'static str = "*";

    /// A route for every application, by preference.
    pub fn new(realm: impl Into<String>, peers: impl IntoIterator<Item = impl Into<String>>) -> Self {
        let peers = peers.into_iter().map(Into::into).collect();
        Self { realm: realm.into(), application: None, peers, balance: false }
    }
}

/// A function that sees each message, in clear even under TLS. It runs on the connection's task: keep it short.
#[derive(Clone)]
pub struct Tap(pub(crate) Arc<dyn Fn(Traffic<'_>) + Send + Sync>);

impl Tap {
    /// Calls `see` for each message.
    pub fn new(see: impl Fn(Traffic<'_>) + Send + Sync + 'static) -> Self {
        Self(Arc::new(see))
    }
}

impl fmt::Debug for Tap {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Tap")
    }
}

/// One message, as a [`Tap`] sees it.
#[derive(Clone, Copy)]
#[non_exhaustive]
pub struct Traffic<'a> {
    /// Whether this node sent it.
    pub sent: bool,
    /// Our end of the connection.
    pub local: SocketAddr,
    /// The peer's end.
    pub remote: SocketAddr,
    /// The message.
    pub bytes: &'a [u8],
}
