//! Who is calling, and so which `[[naf]]` policy holds: by token, by certificate, or in cleartext by address.

use std::collections::HashMap;
use std::net::IpAddr;
use std::sync::Arc;

use dashmap::DashMap;
use diameter::{PeerCertificate, Tls};
use http::Connection;
use hyper::HeaderMap;
use hyper::header::AUTHORIZATION;
use ipnet::IpNet;
use sbi::NfInstanceId;
use sbi::token::{Token, TokenError, TokenRules};
use text::HostName;
use tokio::sync::{Semaphore, SemaphorePermit};
use x509_parser::prelude::{FromDer, X509Certificate};

use super::Settings;
use crate::nafs::{Naf, Nafs};

/// Certificates, and tokens, whose checks are remembered. A full cache is emptied.
const MAX_REMEMBERED: usize = 4096;
/// Seconds after which the certificate of an open connection is checked again.
const RECHECK: i64 = 60;

/// Why a caller has no policy.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
pub(super) enum Unknown {
    #[error("a token from the NRF is required")]
    NoToken,
    #[error(transparent)]
    Token(#[from] TokenError),
    #[error("no NAF policy names the caller's {0}")]
    NoPolicy(&'static str),
    #[error("the caller's {0} fits more than one NAF policy")]
    Ambiguous(&'static str),
    #[error("the token was issued to another NAF")]
    ForeignToken,
    #[error("a Zn-Proxy calls over Diameter only (TS 33.223 §C.1.2)")]
    Proxy,
    #[error("the client certificate is refused: {0}")]
    Certificate(String),
}

/// A NAF that has a policy.
#[derive(Clone)]
pub(super) struct Caller {
    /// The name under which its policy is found.
    pub(super) host: Arc<str>,
    position: usize,
}

/// The NAFs that a certificate names: by their own names, or else through wildcards.
type Named = Result<Arc<[Caller]>, Unknown>;

/// One configuration's ways to know a caller. A reload makes a new one, and so forgets every earlier check.
pub(super) struct Callers {
    known: Arc<Nafs>,
    /// For each policy: itself as a caller, and whether it lists instances.
    nafs: Vec<(Caller, bool)>,
    /// For each policy: room for its requests in flight, and an eighth more for those with priority.
    rooms: Vec<[Semaphore; 2]>,
    by_instance: HashMap<NfInstanceId, usize>,
    by_range: HashMap<IpNet, Vec<Caller>>,
    /// The lengths in `by_range`, longest first.
    prefixes: Vec<u8>,
    proxies: Vec<HostName>,
    tls: Option<Tls>,
    rules: Option<TokenRules>,
    require_token: bool,
    certificates: DashMap<Vec<u8>, (Named, i64), foldhash::fast::RandomState>,
    tokens: DashMap<String, Token>,
}

impl Callers {
    pub(super) fn new(settings: &Settings) -> Self {
        let (mut nafs, mut by_instance, mut by_range) = (Vec::new(), HashMap::new(), HashMap::<_, Vec<Caller>>::new());
        for (position, Naf { policy, known_by: naf, .. }) in settings.nafs.iter().enumerate() {
            let caller = Caller { host: policy.host.as_str().into(), position };
            by_instance.extend(naf.instance_ids.iter().map(|id| (*id, position)));
            naf.addresses.iter().for_each(|range| by_range.entry(range.0).or_default().push(caller.clone()));
            nafs.push((caller, !naf.instance_ids.is_empty()));
        }
        let mut prefixes: Vec<u8> = by_range.keys().map(IpNet::prefix_len).collect();
        prefixes.sort_unstable_by(|a, b| b.cmp(a));
        prefixes.dedup();
        let room = settings.max_in_flight.min(Semaphore::MAX_PERMITS);
        Self {
            known: settings.nafs.clone(),
            rooms: nafs.iter().map(|_| [room, room.div_ceil(8)].map(Semaphore::new)).collect(),
            nafs,
            by_instance,
            by_range,
            prefixes,
            proxies: settings.proxies.clone(),
            tls: settings.tls.clone(),
            rules: settings.tokens.clone(),
            require_token: settings.require_token,
            certificates: DashMap::default(),
            tokens: DashMap::new(),
        }
    }

    pub(super) fn identify(&self, headers: &HeaderMap, connection: &Connection, now: i64) -> Result<Caller, Unknown> {
        let subject = self.token_subject(headers, now)?;
        let by_token = subject.and_then(|id| self.by_instance.get(&id)).map(|position| &self.nafs[*position].0);
        let caller = if !connection.certificates.is_empty() {
            let named = self.by_certificate(connection, now)?;
            match by_token {
                None => only(&named, "certificate")?,
                // A certificate that names no NAF is that of an SCP, or of the NAF under another name.
                Some(naf) if named.is_empty() => naf.clone(),
                Some(naf) => {
                    named.iter().find(|one| one.position == naf.position).ok_or(Unknown::ForeignToken)?.clone()
                }
            }
        } else if let Some(naf) = by_token {
            naf.clone()
        } else if connection.tls {
            return Err(if subject.is_some() { Unknown::NoPolicy("instance") } else { Unknown::NoToken });
        } else {
            only(self.by_address(connection.remote.ip()), "address")?
        };
        let lists_instances = self.nafs[caller.position].1;
        if subject.is_some() && by_token.is_none() && lists_instances { Err(Unknown::ForeignToken) } else { Ok(caller) }
    }

    /// A place among the requests in flight of a caller that [`identify`](Self::identify) gave, if there is one left.
    pub(super) fn admit(&self, caller: &Caller, has_priority: bool) -> Option<SemaphorePermit<'_>> {
        let [room, reserve] = &self.rooms[caller.position];
        room.try_acquire().ok().or_else(|| has_priority.then(|| reserve.try_acquire().ok())?)
    }

    /// A node without token keys takes no notice of tokens. One with keys refuses a bad token, required or not.
    fn token_subject(&self, headers: &HeaderMap, now: i64) -> Result<Option<NfInstanceId>, Unknown> {
        let Some(rules) = &self.rules else { return Ok(None) };
        let mut values = headers.get_all(AUTHORIZATION).iter();
        let value = match (values.next(), values.next()) {
            (None, _) if self.require_token => return Err(Unknown::NoToken),
            (None, _) => return Ok(None),
            (Some(value), None) => value.to_str().unwrap_or_default(),
            (Some(_), Some(_)) => "",
        };
        let bearer = value.split_once(' ').filter(|(scheme, _)| scheme.eq_ignore_ascii_case("Bearer"));
        // TS 29.500 §6.7.3: credentials of another scheme are no token, and so not an invalid one.
        let text =
            bearer.ok_or(if value.is_empty() { TokenError::Malformed.into() } else { Unknown::NoToken })?.1.trim();
        let token = match self.tokens.get(text).map(|known| *known) {
            Some(token) => token,
            None => {
                let token = rules.verify(text)?;
                if self.tokens.len() >= MAX_REMEMBERED {
                    self.tokens.clear();
                }
                self.tokens.insert(text.into(), token);
                token
            }
        };
        Ok(Some(token.subject(now)?))
    }

    /// The policies with the narrowest range that holds `address`.
    fn by_address(&self, address: IpAddr) -> &[Caller] {
        let mut ranges = self.prefixes.iter().filter_map(|length| IpNet::new(address, *length).ok());
        ranges.find_map(|range| self.by_range.get(&range.trunc())).map_or(&[], Vec::as_slice)
    }

    fn by_certificate(&self, connection: &Connection, now: i64) -> Named {
        let leaf: &[u8] = &connection.certificates[0];
        if let Some(known) = self.certificates.get(leaf).filter(|known| (0..RECHECK).contains(&(now - known.1))) {
            return known.0.clone();
        }
        let named = self.check_certificate(connection);
        if self.certificates.len() >= MAX_REMEMBERED {
            self.certificates.clear();
        }
        // A refusal is not kept: the fault may lie in this connection's chain, and not in the leaf.
        if named.is_ok() {
            self.certificates.insert(leaf.into(), (named.clone(), now));
        }
        named
    }

    /// The handshake has admitted only the node's own CAs, never a partner's. This adds what may have changed since.
    fn check_certificate(&self, connection: &Connection) -> Named {
        let refused = |error: diameter::TlsError| Unknown::Certificate(error.to_string());
        let tls = self.tls.as_ref().ok_or(Unknown::NoPolicy("certificate"))?;
        let certificate = PeerCertificate::of_client(&connection.certificates).map_err(refused)?;
        let mut names = certificate.names().to_vec();
        if names.is_empty() {
            names.extend(common_name(&connection.certificates[0]));
        }
        // A Zn-Proxy's certificate lists the FQDNs of the NAFs behind it, and is not theirs to call with.
        if self
            .proxies
            .iter()
            .any(|proxy| certificate.covers(proxy) || names.iter().any(|name| proxy.eq_ignore_ascii_case(name)))
        {
            return Err(Unknown::Proxy);
        }
        let policies = self.known.policies();
        // A wildcard in a certificate does not say which NAF holds it.
        let named = names.into_iter().filter(|name| !name.contains('*'));
        let named = named.filter_map(|name| Some(Caller { position: policies.position(&name)?, host: name.into() }));
        let (wild, exact): (Vec<_>, Vec<_>) =
            named.partition(|one| policies.as_slice()[one.position].host.is_wildcard());
        let named = if exact.is_empty() { wild } else { exact };
        named.iter().try_for_each(|one| tls.authenticate(&certificate, &one.host)).map_err(refused)?;
        Ok(named.into())
    }
}

fn only(candidates: &[Caller], known_by: &'static str) -> Result<Caller, Unknown> {
    let (first, others) = candidates.split_first().ok_or(Unknown::NoPolicy(known_by))?;
    let alone = others.iter().all(|other| other.position == first.position);
    alone.then(|| first.clone()).ok_or(Unknown::Ambiguous(known_by))
}

fn common_name(leaf: &[u8]) -> Option<String> {
    let (_, certificate) = X509Certificate::from_der(leaf).ok()?;
    certificate.subject().iter_common_name().last()?.as_str().ok().map(str::to_ascii_lowercase)
}
