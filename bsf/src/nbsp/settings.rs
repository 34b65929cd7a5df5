//! What the operator decides about Nbsp.

use std::net::{IpAddr, Ipv4Addr};
use std::sync::Arc;
use std::time::Duration;

use diameter::Tls;
use http::{Address, Options};
use sbi::model::nrf::PlmnId;
use sbi::nrf::Nrf;
use sbi::nrf::offer::Entrance;
use sbi::token::TokenRules;
use sbi::{ApiRoot, NfInstanceId, Origin};
use text::HostName;

use crate::nafs::Nafs;

/// Network functions keep their connections.
const IDLE_TIMEOUT: Duration = Duration::from_secs(600);

pub struct Settings {
    pub instance_id: NfInstanceId,
    pub nafs: Arc<Nafs>,
    /// Partners' Zn-Proxies, whose certificates identify no NAF.
    pub proxies: Vec<HostName>,
    pub tls: Option<Tls>,
    /// Without them, the node takes no notice of tokens.
    pub tokens: Option<TokenRules>,
    pub require_token: bool,
    /// Whether a request is refused if its headers say that the NAF has stopped waiting.
    pub refuse_late: bool,
    /// Requests of one NAF that are worked on at once.
    pub max_in_flight: usize,
    /// The limits on connections. Nbsp sets TLS and the idle time.
    pub listener: Options,
    /// Without one, the node does not register.
    pub advertisement: Option<Advertisement>,
}

/// What the node tells the NRF.
pub struct Advertisement {
    pub nrf: Arc<Nrf>,
    /// The node's name.
    pub host: String,
    /// Where NAFs are to call. Without any, where the server listens.
    pub advertise: Vec<ApiRoot>,
    pub plmns: Vec<PlmnId>,
    pub heartbeat: Duration,
}

impl Settings {
    pub(super) fn options(&self) -> Options {
        // Where a token can name the caller, a certificate is asked for but not demanded.
        let tls = self.tls.as_ref().map(|tls| match self.tokens {
            None => tls.server_config(true),
            Some(_) => tls.server_config_with_optional_certificate(),
        });
        Options { tls: tls.map(Arc::new), idle_timeout: IDLE_TIMEOUT, ..self.listener.clone() }
    }
}

impl Advertisement {
    /// What to register for a server that listens on `listen`.
    pub fn entrances(&self, listen: &[Address]) -> Vec<Entrance> {
        let bound = |address: &Address| address.host.parse().unwrap_or(IpAddr::V4(Ipv4Addr::UNSPECIFIED));
        let own = |address: &Address| {
            let is_any = address.host.parse().is_ok_and(|address: IpAddr| address.is_unspecified());
            // The certificate names the node's host, and seldom its address.
            let host = if address.tls || is_any { self.host.to_ascii_lowercase() } else { address.host.clone() };
            let root = ApiRoot { origin: Origin { tls: address.tls, host, port: address.port }, prefix: String::new() };
            Entrance { root, listener: Some(bound(address)) }
        };
        let advertised = |root: &ApiRoot| {
            // With TLS NAFs go by the name, so our address does no harm even beside a balancer's port.
            let same_port = listen.iter().find(|address| address.port == root.origin.port);
            Entrance {
                root: root.clone(),
                listener: same_port.or(listen.first().filter(|_| root.origin.tls)).map(bound),
            }
        };
        if self.advertise.is_empty() {
            listen.iter().map(own).collect()
        } else {
            self.advertise.iter().map(advertised).collect()
        }
    }
}
