//! The configuration, in the Diameter stack's terms.

use std::collections::HashSet;

use diameter::{PeerConfig, ResultCode, Tap};
use dictionaries::gba::{VENDOR, experimental_result_code as code};
use dictionaries::{zh, zn, zpn};
use messages::applications::{ZH, ZN, ZPN};

use crate::config::{Application, Config, Peer, Role, Route};

pub(super) fn config(config: &Config, tap: Option<Tap>) -> diameter::Config {
    let node = &config.node;
    let mut stack = diameter::Config::new(&*node.host, &*node.realm);
    stack.product = env!("CARGO_PKG_NAME").to_owned();
    // TS 33.220 §4.4.7: a NAF finds its BSF by the B-TID's domain.
    stack.other_hosts = config.btid_domains().map(ToString::to_string).collect();
    stack.other_realms = node.other_realms.iter().map(ToString::to_string).collect();
    stack.listen = node.listen.clone();
    stack.applications = match (&config.bsf, node.relay) {
        (Some(_), _) => vec![ZPN, ZN, ZH],
        (None, false) => vec![ZPN, ZN],
        (None, true) => Vec::new(),
    };
    stack.relay = node.relay;
    let routed: HashSet<String> =
        config.routes.iter().flat_map(|route| &route.peers).map(|host| host.to_ascii_lowercase()).collect();
    stack.peers = config.peers.iter().map(|table| peer(table, config, &routed)).collect();
    stack.routes = config.routes.iter().map(route).collect();
    stack.tls = config.tls.clone();
    stack.dictionary = config.dictionary.clone();
    stack.watchdog = node.watchdog.0;
    stack.reconnect = node.reconnect.0;
    // A balancer that follows /readyz sends no request that could wake a peer.
    stack.recall_dormant = true;
    stack.hold_second_connection = true;
    stack.timeout = node.timeout.0;
    stack.max_message = node.max_message.0;
    stack.handshake_timeout = node.handshake_timeout.map_or(stack.handshake_timeout, |timeout| timeout.0);
    stack.max_in_flight = node.max_in_flight.map_or(stack.max_in_flight, usize::from);
    stack.max_pending = node.max_pending.map_or(stack.max_pending, usize::from);
    stack.duplicate_cache = node.duplicate_cache.map_or(stack.duplicate_cache, |size| size.0);
    // The HSS or the store may have caught up: with the subscriber, with a USS or a card, or with the bootstrap.
    let passing = [code::IDENTITY_UNKNOWN, code::NOT_AUTHORIZED, code::TRANSACTION_IDENTIFIER_INVALID];
    stack.transient_results.extend(passing.map(|code| ResultCode::experimental(VENDOR, code)));
    stack.tap = tap;
    stack
}

fn peer(peer: &Peer, config: &Config, routed: &HashSet<String>) -> PeerConfig {
    let mut stack = PeerConfig::new(&*peer.host);
    stack.connect = peer.connect.clone();
    stack.bind = peer.bind.clone();
    stack.from = peer.from.iter().map(|range| range.0).collect();
    stack.agent = peer.role.is_some();
    // The BSF itself holds a zn-proxy to its realms, and answers 5402.
    if peer.role == Some(Role::Agent) && !peer.realms.is_empty() {
        stack.realms = peer.realms.iter().map(ToString::to_string).collect();
        stack.excluded_realms = config.networks_apart_from(peer);
    }
    stack.tls_only = peer.inband_tls || peer.role == Some(Role::ZnProxy);
    // An agent may ask for any NAF's keys, and a peer on a route supplies vectors or sees requests. Nor is a peer that
    // we call a mere NAF: a redirect may lead to it.
    stack.exact_name =
        peer.role == Some(Role::Agent) || peer.connect.is_some() || routed.contains(&peer.host.to_ascii_lowercase());
    stack.max_rate = peer.rate.and_then(|rate| rate.per_second());
    stack
}

fn route(route: &Route) -> diameter::Route {
    let mut stack = diameter::Route::new(&*route.realm, route.peers.iter().map(|host| &**host));
    stack.balance = route.balance;
    stack.application = route.application.map(|application| match application {
        Application::Zh => zh::APPLICATION,
        Application::Zn => zn::APPLICATION,
        Application::Zpn => zpn::APPLICATION,
    });
    stack
}
