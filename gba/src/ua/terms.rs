//! What a NAF asks of a UE.

use super::claim::Claim;
use super::protocol::{self, KeyKind};
use super::rejection::Rejection;
use crate::ub::digest::{AUTH, AUTH_INT};
use crate::ub::header::Quoted;
use crate::ub::{Algorithm, DigestHeader, HeaderError, has_token};

/// How UEs log in to one FQDN.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Terms {
    /// The name in the realm, and in the NAF_Id.
    pub fqdn: String,
    /// The keys that are taken, in order of preference. A card's key always comes before that of GBA_Digest.
    pub keys: Vec<KeyKind>,
    /// The algorithms, in order of preference. Each gets a challenge of its own.
    pub algorithms: Vec<Algorithm>,
    /// Whether a digest must cover the body: `auth-int` alone is offered, without `auth`.
    pub require_integrity: bool,
    /// Whether a subscriber without the service's USS is refused.
    pub require_uss: bool,
}

impl Terms {
    /// Takes every kind of key, with SHA-256 or MD5, and with `auth` or `auth-int`.
    pub fn new(fqdn: &str) -> Self {
        Self {
            fqdn: fqdn.to_owned(),
            keys: KeyKind::ALL.to_vec(),
            algorithms: vec![Algorithm::Sha256, Algorithm::Md5],
            require_integrity: false,
            require_uss: false,
        }
    }

    /// The key to ask of a UE with this User-Agent (§5.2.1). One that names no product token may have any.
    pub fn choose(&self, user_agent: &str) -> Result<KeyKind, Rejection> {
        let offers = |kind: &KeyKind| has_token(user_agent, kind.token());
        let silent = !KeyKind::ALL.iter().any(offers);
        let common = self.keys.iter().copied().filter(|kind| silent || offers(kind));
        let chosen = common.min_by_key(|kind| *kind == KeyKind::Digest);
        chosen.ok_or(Rejection::Forbidden("this service takes none of the kinds of key that User-Agent offers"))
    }

    /// The WWW-Authenticate headers of a 401. If `stale`, only the nonce was at fault, and the UE keeps its key.
    pub fn challenges(&self, kind: KeyKind, nonce: &str, stale: bool) -> impl Iterator<Item = String> {
        let realm = format!("{}@{}", kind.realm_prefix(), self.fqdn);
        let start = format!("Digest realm={}, nonce={}, algorithm=", Quoted(&realm), Quoted(nonce));
        let stale = if stale { ", stale=true" } else { "" };
        let qop = if self.require_integrity { r#", qop="auth-int""# } else { r#", qop="auth,auth-int""# };
        self.algorithms.iter().map(move |algorithm| [&start, algorithm.name(), stale, qop].concat())
    }

    /// Makes every check of a request that needs no key. `target` is its path and query.
    pub fn read<'a>(&'a self, authorization: &'a str, method: &'a str, target: &str) -> Result<Claim<'a>, Rejection> {
        let header = DigestHeader::parse(authorization).map_err(|error| match error {
            HeaderError::Scheme => Rejection::Unproven("log in with Digest"),
            error => error.into(),
        })?;
        // Some UEs open as they do on Ub, with an empty nonce and response.
        if header.filled("nonce").is_none() || header.filled("response").is_none() {
            return Err(Rejection::Unproven("the request answers no challenge"));
        }
        header.required("username")?;
        let kind = KeyKind::of_realm(header.required("realm")?, &self.fqdn).filter(|kind| self.keys.contains(kind));
        let kind = kind.ok_or(Rejection::Unproven("the realm is not one of this service"))?;
        let algorithm = protocol::algorithm(&header).filter(|algorithm| self.algorithms.contains(algorithm));
        let algorithm = algorithm.ok_or(Rejection::Unproven("the algorithm was not offered"))?;
        let covers_body = match header.get("qop") {
            Some(qop) if qop.eq_ignore_ascii_case(AUTH_INT) => true,
            Some(qop) if qop.eq_ignore_ascii_case(AUTH) && !self.require_integrity => false,
            _ => return Err(Rejection::Unproven("the qop was not offered")),
        };
        header.uri(target)?;
        header.required("cnonce")?;
        let nc = Some(header.required("nc")?).filter(|nc| nc.len() <= 8 && nc.bytes().all(|c| c.is_ascii_hexdigit()));
        let count = nc.and_then(|nc| u32::from_str_radix(nc, 16).ok());
        let count = count.ok_or(HeaderError::Value("nc", "at most 8 hex digits"))?;
        Ok(Claim { header, method, kind, algorithm, covers_body, count, require_uss: self.require_uss })
    }
}
