//! What each NAF may have (TS 33.220 §4.4.6, TS 33.223 §4.3.7): the same on Zn, Zpn and Nbsp, and in a Zn-Proxy.

use crate::identity::TMPI_PROTOCOL;
use crate::names::NameMap;
use crate::{Denial, GbaType, Gsids, Guss, NafId, NamePattern, NameSet, UssList};

/// A way by which a NAF asks for keys.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum NafInterface {
    /// Diameter, for the keys of a bootstrap; through a Zn-Proxy too.
    Zn,
    /// Diameter, for a push; through a Zn-Proxy too.
    Zpn,
    /// HTTP/2, for both.
    Nbsp,
}

impl NafInterface {
    /// Every interface.
    pub const ALL: &[Self] = &[Self::Zn, Self::Zpn, Self::Nbsp];
}

/// The rights of one NAF, or of all that match a wildcard.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct NafPolicy {
    /// The NAF's Origin-Host or certificate name.
    pub host: NamePattern,
    /// The FQDNs that it may ask keys for.
    pub fqdns: NameSet,
    /// Whether it is a Push-NAF.
    pub push: bool,
    /// Its NAF group, which picks among a subscriber's USSs for one service.
    pub group: Option<String>,
    /// The services whose USSs it may have.
    pub gsids: Vec<u32>,
    /// The services for which a subscriber must have a USS, whether the NAF asks for it or not.
    pub require_gsids: Vec<u32>,
    /// Whether it may learn the IMPI.
    pub send_impi: bool,
    /// Whether it may have keys from 2G GBA.
    pub allow_2g: bool,
    /// Whether it may have keys from GBA_Digest.
    pub allow_digest: bool,
    /// Where the policy holds. Elsewhere the NAF is refused, even if a wildcard's policy would match it.
    pub interfaces: Vec<NafInterface>,
}

impl NafPolicy {
    /// A policy that holds on every interface, and allows nothing yet.
    pub fn new(host: NamePattern) -> Self {
        Self {
            host,
            fqdns: NameSet::default(),
            push: false,
            group: None,
            gsids: Vec::new(),
            require_gsids: Vec::new(),
            send_impi: false,
            allow_2g: false,
            allow_digest: false,
            interfaces: NafInterface::ALL.to_vec(),
        }
    }

    /// Checks that the policy holds on the interface by which the NAF came. That is known to the caller alone.
    pub fn check_interface(&self, interface: NafInterface) -> Result<(), Denial> {
        self.interfaces.contains(&interface).then_some(()).ok_or(Denial::Interface)
    }

    /// Checks the right to push.
    pub fn check_push(&self) -> Result<(), Denial> {
        self.push.then_some(()).ok_or(Denial::Push)
    }

    /// Checks the right to the whole of this FQDN, with a Ua protocol identifier that is for NAFs.
    pub fn check_fqdn(&self, naf_id: &NafId<'_>) -> Result<(), Denial> {
        self.fqdns.covers(naf_id.fqdn()).then_some(()).ok_or(Denial::Fqdn)?;
        // TS 33.220 §B.4: under the BSF's own name, which a wildcard may well cover, this "key" is the next TMPI.
        (*naf_id.ua() != TMPI_PROTOCOL).then_some(()).ok_or(Denial::TmpiProtocol)
    }

    /// Checks the right to each of these USSs. A Zn-Proxy needs this, since it cannot take one out of an answer.
    pub fn check_gsids(&self, asked: &Gsids) -> Result<(), Denial> {
        let forbidden = asked.as_slice().iter().find(|gsid| !self.gsids.contains(gsid));
        forbidden.map_or(Ok(()), |gsid| Err(Denial::Gsid(*gsid)))
    }

    /// Checks the right to keys that come from this kind of authentication.
    pub(crate) fn check_gba_type(&self, gba_type: GbaType) -> Result<(), Denial> {
        let allowed = match gba_type {
            GbaType::Aka => true,
            GbaType::Gsm => self.allow_2g,
            GbaType::Digest => self.allow_digest,
        };
        allowed.then_some(()).ok_or(Denial::GbaType)
    }

    /// Checks that the subscriber has each required USS, and picks those that the NAF asked for and may have.
    pub fn release_usses(&self, guss: Option<&Guss<'_>>, asked: &Gsids) -> Result<Option<UssList>, Denial> {
        let group = self.group.as_deref();
        if !self.require_gsids.iter().all(|gsid| guss.is_some_and(|guss| guss.has_uss(*gsid, group))) {
            return Err(Denial::RequiredUss);
        }
        let allowed = asked.as_slice().iter().copied().filter(|gsid| self.gsids.contains(gsid));
        Ok(guss.and_then(|guss| guss.select(allowed, group)))
    }
}

/// All NAFs' policies, by host.
#[derive(Debug, Clone, Default)]
pub struct Policies {
    policies: Vec<NafPolicy>,
    by_host: NameMap<usize>,
}

/// Two policies name the same host.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("`{0}` has a policy already: merge the two")]
pub struct DuplicateHost(NamePattern);

impl Policies {
    /// Adds a policy.
    pub fn insert(&mut self, policy: NafPolicy) -> Result<(), DuplicateHost> {
        if !self.by_host.insert(&policy.host, self.policies.len()) {
            return Err(DuplicateHost(policy.host));
        }
        self.policies.push(policy);
        Ok(())
    }

    /// The policy for this host: its own, or else its domain's wildcard.
    pub fn get(&self, host: &str) -> Option<&NafPolicy> {
        self.position(host).map(|position| &self.policies[position])
    }

    /// Where in [`Policies::as_slice`] this host's policy is, for callers that keep more about each NAF.
    pub fn position(&self, host: &str) -> Option<usize> {
        self.by_host.get(host).copied()
    }

    /// The policies, in the order they were added.
    pub fn as_slice(&self) -> &[NafPolicy] {
        &self.policies
    }
}
