//! Which BSF is asked for a subscriber, and whether a service believes that BSF.

use bsf::proxy::Destination;
use gba::NamePattern;
use gba::ua::Rejection;

use crate::settings::{Bsfs, Service, Settings};

const UNTRUSTED: Rejection = Rejection::Forbidden("this service takes no keys from that BSF");

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Home<'a> {
    Own,
    Realm(&'a str),
}

/// The routes as one service sees them, for Zn or for Zpn.
pub(super) struct Homes<'a> {
    pub settings: &'a Settings,
    pub service: &'a Service,
    pub has_bsf: bool,
    pub push: bool,
}

impl<'a> Homes<'a> {
    /// Where to ask about a B-TID, or about the subscriber of a push.
    pub fn of(&self, identity: &str) -> Result<Option<Home<'a>>, Rejection> {
        let routed = self.routed(identity);
        let home = routed.or_else(|| self.default());
        let Some(bsfs) = &self.service.bsfs else { return Ok(home) };
        let is_named = !self.push && domain(identity).is_some_and(|name| bsfs.names.covers(name));
        let is_believed = || home.is_none_or(|home| bsfs.patterns.iter().any(|name| self.of_bsf(name) == Some(home)));
        // Whoever makes up a B-TID chooses its name, so the name counts only where it also chooses the route.
        let trusted = if self.push { is_believed() } else { is_named && (routed.is_some() || is_believed()) };
        if trusted { Ok(home) } else { Err(UNTRUSTED) }
    }

    /// An agent of ours may have passed a push on to any network, so the answer must come from a BSF that is named.
    pub fn check_answerer(&self, host: &str, realm: &str) -> Result<(), Rejection> {
        let is_named =
            |bsfs: &Bsfs| bsfs.names.covers(host) || bsfs.patterns.iter().any(|name| is_within(name.as_str(), realm));
        self.service.bsfs.as_ref().is_none_or(is_named).then_some(()).ok_or(UNTRUSTED)
    }

    /// Whether the identity has a domain in which, by all that the configuration says, there need be no BSF.
    pub fn is_stranger(&self, identity: &str) -> bool {
        let is_known = |name: &str| {
            self.settings.own_domains.iter().any(|own| is_within(name, own))
                || self.service.bsfs.as_ref().is_some_and(|bsfs| bsfs.names.covers(name))
        };
        // Without a domain a subscriber is ours, but a B-TID is nobody's.
        self.routed(identity).is_none() && !domain(identity).map_or(self.push, is_known)
    }

    fn routed(&self, identity: &str) -> Option<Home<'a>> {
        match self.settings.homes.of_subscriber(identity.as_bytes(), self.push)? {
            Destination::Realm(realm) => Some(Home::Realm(realm)),
            _ => Some(Home::Own),
        }
    }

    fn default(&self) -> Option<Home<'a>> {
        if self.has_bsf { Some(Home::Own) } else { self.settings.default_realm.as_deref().map(Home::Realm) }
    }

    /// A name that no route covers is left to our own network, and never to another's.
    fn of_bsf(&self, name: &NamePattern) -> Option<Home<'a>> {
        let is_ours = |home: &Home| match home {
            Home::Own => true,
            Home::Realm(realm) => self.settings.own_domains.iter().any(|own| own.eq_ignore_ascii_case(realm)),
        };
        self.routed(&format!("@{name}")).or_else(|| self.default().filter(is_ours))
    }
}

fn domain(identity: &str) -> Option<&str> {
    identity.rsplit_once('@').map(|(_, domain)| domain)
}

fn is_within(name: &str, domain: &str) -> bool {
    let mut labels = name.rsplit('.');
    domain.rsplit('.').all(|label| labels.next().is_some_and(|own| own.eq_ignore_ascii_case(label)))
}
