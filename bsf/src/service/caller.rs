//! Who asks for a key.

use diameter::{Node, Request};
use gba::{Denial, NafId, Refusal};
use meter::metrics::Interface;

use super::{Bsf, Rules};

/// A NAF whose name an adapter has established.
#[derive(Clone, Copy)]
pub struct Caller<'a> {
    pub interface: Interface,
    /// The name that its `[[naf]]` policy is found by.
    pub host: &'a str,
    /// The request, if an agent or a Zn-Proxy brought it.
    pub(crate) via: Option<&'a Request>,
    /// What is sent through this counts towards its Diameter peer's share upstream.
    pub(crate) node: Option<&'a Node>,
    /// Whether a request that gets no key counts towards its rate.
    pub(super) pays_for_misses: bool,
}

impl<'a> Caller<'a> {
    /// One that is no Diameter peer, and speaks for itself.
    pub fn direct(interface: Interface, host: &'a str) -> Self {
        Self { interface, host, via: None, node: None, pays_for_misses: true }
    }

    /// The NAF in this process, asking for a key. Anybody can make it ask, so only the keys that it gets use up its rate.
    pub fn own_naf(host: &'a str) -> Self {
        Self { pays_for_misses: false, ..Self::direct(Interface::Zn, host) }
    }

    pub(crate) fn of(request: &'a Request, interface: Interface) -> Self {
        let via = Some(request).filter(|request| request.peer().is_agent());
        Self { interface, host: request.origin_host(), via, node: Some(request.node()), pays_for_misses: true }
    }

    /// The agent or Zn-Proxy that speaks for it.
    pub(super) fn agent(&self) -> Option<&'a str> {
        self.via.map(|request| request.peer().host())
    }

    /// TS 33.220 §4.2.2a: a Zn-Proxy vouches only for the FQDNs in its certificate. Whoever speaks for others and is
    /// not known as an agent is held to that, and an agent to its `realms` of now, so a reload leaves no gap.
    pub(super) fn check_vouched(&self, naf_id: &NafId, rules: &Rules) -> Result<(), Denial> {
        let Some(request) = self.via else { return Ok(()) };
        request.check_origin().or(Err(Denial::ForeignNaf))?;
        let peer = request.peer();
        if rules.agents.covers(peer.host()) {
            return Ok(());
        }
        rules.partners.check(peer.host(), self.host)?;
        let covered = peer.certificate().is_some_and(|certificate| certificate.covers(naf_id.fqdn()));
        covered.then_some(()).ok_or(Denial::FqdnNotInCertificate)
    }

    /// Tells the operator. A refusal names no subscriber.
    pub(super) fn log(&self, refusal: &Refusal) {
        let (interface, naf, via) = (self.interface.name(), self.host, self.agent());
        match refusal {
            Refusal::IdentityUnknown | Refusal::UnknownBtid => {
                tracing::debug!(interface, naf, via, reason = %refusal, "refused a request");
            }
            Refusal::NotAuthorised(_) | Refusal::Invalid(_) => {
                tracing::info!(interface, naf, via, reason = %refusal, "refused a request");
            }
            _ => tracing::warn!(interface, naf, via, reason = %refusal, "could not serve a request"),
        }
    }
}

impl Bsf {
    /// Whether the peer that delivered a BIR or GPR may speak for its NAF and its FQDN.
    pub(crate) fn is_vouched(&self, request: &Request) -> bool {
        let (rules, caller) = (self.rules.load(), Caller::of(request, Interface::Zn));
        let naf_id = || NafId::parse(request.message().find(dictionaries::gba::NAF_ID)?.data()).ok();
        rules.agents.covers(request.peer().host())
            || naf_id().is_some_and(|naf_id| caller.check_vouched(&naf_id, &rules).is_ok())
    }
}
