//! Tells Ub from other HTTP, and finds each response's request.

use std::net::SocketAddr;

use capture::Hop;
use gba::ub::SERVER_TOKEN;

use crate::recent::Recent;
use crate::ub::{AKA, AUTHORIZATION, CHALLENGE, Http, filled};

/// How a NAF's realm starts (TS 24.109 §5.2.4).
const UA_REALM: &str = "3gpp-bootstrapping";

/// Keeps a `T` for each request that awaits its response. Handsets do not pipeline, so a connection has one.
pub(super) struct Exchanges<T> {
    /// Where Ub has been seen to be served.
    servers: Recent<SocketAddr, ()>,
    waiting: Recent<Hop, (T, usize)>,
}

impl<T> Default for Exchanges<T> {
    fn default() -> Self {
        Self { servers: Recent::default(), waiting: Recent::default() }
    }
}

impl<T> Exchanges<T> {
    /// Whether the request is of Ub.
    pub(super) fn admits_request(&mut self, request: &Http, hop: Hop) -> bool {
        self.waiting.remove(&hop, |(_, size)| *size);
        let is_known = self.servers.get_mut(&hop.destination).is_some();
        let is_announced = request.has_token("User-Agent", SERVER_TOKEN);
        let is_ub = match request.digest(AUTHORIZATION) {
            Some(Ok(header)) if is_of_ua(header.get("realm")) => false,
            Some(Ok(header)) => {
                is_known || is_announced || filled(&header, "nonce").is_none() || is_aka(header.get("algorithm"))
            }
            Some(Err(_)) => is_known || is_announced,
            None => is_known && is_announced,
        };
        if is_ub {
            self.servers.insert(hop.destination, (), 0);
        }
        is_ub
    }

    /// `size` is the memory that `kept` keeps alive.
    pub(super) fn request(&mut self, hop: Hop, size: usize, kept: T) {
        self.waiting.insert(hop, (kept, size), size);
    }

    /// None unless the response is of Ub; inside, what was kept of its request.
    pub(super) fn response(&mut self, response: &Http, hop: Hop) -> Option<Option<T>> {
        response.status().filter(|status| *status >= 200)?;
        let kept = self.waiting.remove(&hop.reversed(), |(_, size)| *size).map(|(kept, _)| kept);
        let is_ub =
            kept.is_some() || is_aka(response.parameter(CHALLENGE, "algorithm").as_deref()) || response.has_bsf_type();
        is_ub.then(|| self.servers.insert(hop.source, (), 0))?;
        Some(kept)
    }
}

fn is_of_ua(realm: Option<&str>) -> bool {
    realm.and_then(|realm| realm.get(..UA_REALM.len())).is_some_and(|start| start.eq_ignore_ascii_case(UA_REALM))
}

fn is_aka(algorithm: Option<&str>) -> bool {
    algorithm.is_some_and(|name| name.eq_ignore_ascii_case(AKA))
}
