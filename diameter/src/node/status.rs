//! What a node tells of its peers.

use std::net::SocketAddr;
use std::time::Duration;

use crate::peer::Capabilities;
use crate::{PeerCertificate, PeerState};

/// A connected peer.
#[derive(Clone, Debug)]
pub struct PeerInfo {
    pub(crate) capabilities: Capabilities,
    pub(crate) agent: bool,
    pub(crate) remote: SocketAddr,
    pub(crate) certificate: Option<PeerCertificate>,
}

impl PeerInfo {
    /// Its Origin-Host, in the letter case that it sent.
    #[inline]
    pub fn host(&self) -> &str {
        &self.capabilities.host
    }

    /// Its Origin-Realm.
    pub fn realm(&self) -> &str {
        &self.capabilities.realm
    }

    /// Its Product-Name, without control characters.
    pub fn product(&self) -> &str {
        &self.capabilities.product
    }

    /// The Application-Ids that it offers.
    pub fn applications(&self) -> &[u32] {
        self.capabilities.applications()
    }

    /// Whether it may speak for others; see [`PeerConfig::agent`](crate::PeerConfig::agent).
    #[inline]
    pub fn is_agent(&self) -> bool {
        self.agent
    }

    /// Its end of the connection.
    pub fn remote(&self) -> SocketAddr {
        self.remote
    }

    /// Its certificate, if the connection is under TLS. It has been checked for this host.
    #[inline]
    pub fn certificate(&self) -> Option<&PeerCertificate> {
        self.certificate.as_ref()
    }
}

/// How a peer stands, and its counters since the node learnt of it.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct PeerStatus {
    /// Its host, as configured.
    pub host: String,
    /// Its state.
    pub state: PeerState,
    /// How long it has been in that state.
    pub since: Duration,
    /// Its connection, if it has one.
    pub connection: Option<PeerInfo>,
    /// Why the last connection, or attempt at one, ended.
    pub last_error: Option<String>,
    /// Its requests that are being worked on.
    pub in_flight: usize,
    /// Our requests that await its answer.
    pub pending: usize,
    /// The requests that it sent, those of the base protocol aside.
    pub requests_received: u64,
    /// The requests that we sent it, those of the base protocol aside.
    pub requests_sent: u64,
    /// Our requests that it did not answer in time.
    pub timeouts: u64,
    /// Our requests that were taken back from it, because it failed or fell silent.
    pub failovers: u64,
    /// The connections that were opened.
    pub connections: u64,
}
