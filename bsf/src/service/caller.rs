//! Who asks for a key.

use diameter::{PeerInfo, Request};
use gba::{Denial, NafId, Refusal};
use meter::metrics::Interface;

use super::Rules;

/// A NAF whose name an adapter has established.
#[derive(Clone, Copy)]
pub struct Caller<'a> {
    pub interface: Interface,
    /// The name that its `[[naf]]` policy is found by.
    pub host: &'a str,
    /// The agent or Zn-Proxy that speaks for it.
    pub(crate) via: Option<&'a PeerInfo>,
}

impl<'a> Caller<'a> {
    pub(crate) fn of(request: &'a Request, interface: Interface) -> Self {
        Self { interface, host: request.origin_host(), via: Some(request.peer()).filter(|peer| peer.is_agent()) }
    }

    /// TS 33.220 §4.2.2a: a Zn-Proxy vouches only for the FQDNs in its certificate. Whoever speaks for others and is
    /// not known as an agent is held to that, so a reload leaves no gap.
    pub(super) fn check_vouched(&self, naf_id: &NafId, rules: &Rules) -> Result<(), Denial> {
        let Some(peer) = self.via else { return Ok(()) };
        if rules.agents.covers(peer.host()) {
            return Ok(());
        }
        rules.partners.check(peer.host(), self.host)?;
        let covered = peer.certificate().is_some_and(|certificate| certificate.covers(naf_id.fqdn()));
        covered.then_some(()).ok_or(Denial::FqdnNotInCertificate)
    }

    /// Tells the operator. A refusal names no subscriber.
    pub(super) fn log(&self, refusal: &Refusal) {
        let (interface, naf, via) = (self.interface.name(), self.host, self.via.map(PeerInfo::host));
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
