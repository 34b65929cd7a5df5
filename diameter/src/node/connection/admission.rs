//! Who may be a peer, and on what terms (RFC 6733 §5.3 and §13).

use std::net::IpAddr;

use ipnet::IpNet;

use crate::node::{ANY_HOST, Table};
use crate::peer::{Capabilities, Security};
use crate::{Endpoint, Fault, PeerCertificate, PeerConfig, PeerInfo, ResultCode};

/// Why a connection was let in. New settings are held against it.
#[derive(Clone, Debug, PartialEq)]
pub(super) enum Grounds {
    /// We called this address.
    Dialled(Endpoint),
    /// It came from the address that we would call.
    CameFrom(Endpoint),
    /// Its certificate, or a range of addresses.
    Listed,
    /// Nothing yet: only its in-band TLS handshake can show who it is.
    Unproven,
}

/// A refusal: what the peer is told, and what the operator is.
pub(super) struct Refused {
    pub(super) fault: Fault,
    pub(super) reason: String,
}

impl From<Fault> for Refused {
    fn from(fault: Fault) -> Self {
        Self { reason: fault.to_string(), fault }
    }
}

fn unknown(reason: impl Into<String>) -> Refused {
    Refused { fault: Fault::new(ResultCode::UNKNOWN_PEER, "unknown peer"), reason: reason.into() }
}

fn no_common_security(reason: &'static str) -> Refused {
    Fault::new(ResultCode::NO_COMMON_SECURITY, reason).into()
}

/// Decides on a CER. With `Security::Tls`, TLS must follow the CEA, and only then is the caller known.
pub(super) async fn admit(
    table: &Table,
    caller: &Capabilities,
    address: IpAddr,
    certificate: Option<&PeerCertificate>,
) -> Result<(Grounds, Security), Refused> {
    let peer = table.terms(&caller.host);
    if peer.is_none() && !within(&table.config.accept_unknown_from, address) {
        return Err(unknown("it is not among the configured peers"));
    }
    let terms = match certificate {
        Some(certificate) => {
            authenticate(table, certificate, &caller.host, peer).map_err(unknown)?;
            peer.map_or(Ok(()), |peer| check_wildcard(peer, &caller.host, certificate, address)).map_err(unknown)?;
            (Grounds::Listed, Security::None)
        }
        None => admit_on_plain_connection(table, peer, caller, address).await?,
    };
    check_applications(table, caller)?;
    Ok(terms)
}

async fn admit_on_plain_connection(
    table: &Table,
    peer: Option<&PeerConfig>,
    caller: &Capabilities,
    address: IpAddr,
) -> Result<(Grounds, Security), Refused> {
    let grounds = match peer {
        Some(peer) => known_address(peer, address).await,
        None => Some(Grounds::Listed),
    };
    // Before the handshake anyone can claim the name, so `from` holds here even for a peer that offers TLS.
    if grounds.is_none() && peer.is_some_and(|peer| !peer.from.is_empty()) {
        return Err(unknown("its address is not in its `from`, nor its `connect` address"));
    }
    if caller.offers(Security::Tls) && table.config.tls.is_some() {
        return Ok((grounds.unwrap_or(Grounds::Unproven), Security::Tls));
    }
    if peer.is_some_and(|peer| peer.tls_only) {
        return Err(no_common_security("it came in clear, and may come only over TLS"));
    }
    let grounds = grounds.ok_or_else(|| unknown("it came in clear, and not from a `from` or `connect` address"))?;
    if !caller.offers(Security::None) {
        return Err(no_common_security("it offers only in-band security that this node does not have"));
    }
    Ok((grounds, Security::None))
}

async fn known_address(peer: &PeerConfig, address: IpAddr) -> Option<Grounds> {
    if within(&peer.from, address) {
        return Some(Grounds::Listed);
    }
    let endpoint = peer.connect.as_ref().filter(|endpoint| !endpoint.is_tls())?;
    endpoint.resolve().await.ok()?.contains(&address).then(|| Grounds::CameFrom(endpoint.clone()))
}

pub(super) fn check_applications(table: &Table, peer: &Capabilities) -> Result<(), Fault> {
    let ours = &table.config;
    if ours.relay || peer.is_relay() || ours.applications.iter().any(|application| peer.supports(application.id)) {
        return Ok(());
    }
    let offered = &peer.applications()[..peer.applications().len().min(8)];
    Err(Fault::new(ResultCode::NO_COMMON_APPLICATION, format!("no application in common among {offered:?}")))
}

/// The name that a peer's certificate must have.
pub(super) fn certified_name<'a>(host: &'a str, connect: Option<&'a Endpoint>) -> &'a str {
    connect.filter(|_| host == ANY_HOST).and_then(|endpoint| endpoint.hosts().first()).map_or(host, String::as_str)
}

/// Checks an established connection against the settings in force. Returns whether the peer is an agent.
pub(super) fn confirm(table: &Table, host: &str, peer: &PeerInfo, grounds: &Grounds) -> Result<bool, String> {
    let config = table.terms(host);
    let connect = config.and_then(|config| config.connect.as_ref());
    let listed = within(config.map_or(&table.config.accept_unknown_from, |config| &config.from), peer.remote.ip());
    if config.is_none() && !listed {
        return Err("it is no longer among the configured peers".to_owned());
    }
    if matches!(grounds, Grounds::Dialled(endpoint) if Some(endpoint) != connect) {
        return Err("its `connect` address has changed".to_owned());
    }
    match (&peer.certificate, grounds) {
        (Some(certificate), _) => authenticate(table, certificate, certified_name(host, connect), config)?,
        _ if config.is_some_and(|config| config.tls_only) => return Err("it may now come only over TLS".to_owned()),
        (None, Grounds::Dialled(endpoint) | Grounds::CameFrom(endpoint)) if Some(endpoint) == connect => {}
        _ if listed => {}
        _ => return Err("it may no longer come in clear from its address".to_owned()),
    }
    if let (Some(config), Some(certificate), Grounds::Listed | Grounds::Unproven) = (config, &peer.certificate, grounds)
    {
        check_wildcard(config, host, certificate, peer.remote.ip())?;
    }
    Ok(config.is_some_and(|config| config.agent))
}

/// Checks that a connection of ours is from where the settings in force would have it come.
pub(super) fn confirm_source(table: &Table, host: &str, local: IpAddr, grounds: &Grounds) -> Result<(), &'static str> {
    let bind = table.terms(host).map_or(&[][..], |terms| &terms.bind);
    let fits = bind.is_empty() || bind.iter().any(|bound| bound.to_canonical() == local || bound.is_unspecified());
    (fits || !matches!(grounds, Grounds::Dialled(_))).then_some(()).ok_or("our `bind` address for it has changed")
}

fn check_wildcard(
    peer: &PeerConfig,
    host: &str,
    certificate: &PeerCertificate,
    address: IpAddr,
) -> Result<(), &'static str> {
    let enough = !peer.exact_name || certificate.spells_out(host) || within(&peer.from, address);
    enough.then_some(()).ok_or("only a wildcard in its certificate names it, and its address is not in its `from`")
}

fn authenticate(
    table: &Table,
    certificate: &PeerCertificate,
    host: &str,
    terms: Option<&PeerConfig>,
) -> Result<(), String> {
    let tls = table.config.tls.as_ref().ok_or("TLS is not configured")?;
    let partner = terms.filter(|terms| terms.is_wildcard()).map_or(host, |wildcard| &wildcard.host);
    tls.authenticate_under(partner, certificate, host).map_err(|error| error.to_string())
}

fn within(ranges: &[IpNet], address: IpAddr) -> bool {
    ranges.iter().any(|range| range.contains(&address))
}
