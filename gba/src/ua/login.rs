//! The UE's side of Ua, for labs and tests.

use std::fmt;

use super::protocol::{self, KeyKind};
use crate::NafKey;
use crate::ub::digest::{AUTH, AUTH_INT, Exchange, same_digest};
use crate::ub::header::Quoted;
use crate::ub::{Algorithm, DigestHeader, HeaderError, has_token};

/// Why a UE gives up on a NAF.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum LoginError {
    /// WWW-Authenticate or Authentication-Info is unusable.
    #[error("the NAF's header is unusable: {0}")]
    Header(#[from] HeaderError),
    /// The realm is another NAF's, or asks for another kind of key (§5.2.2.1).
    #[error("the realm does not name this NAF and this kind of key")]
    Realm,
    /// The NAF's proof is wrong, or it confirmed what was never sent.
    #[error("the NAF did not prove that it knows the key: its rspauth is wrong")]
    WrongProof,
}

/// A UE's answers to one challenge.
pub struct Login {
    username: String,
    key: NafKey,
    algorithm: Algorithm,
    realm: String,
    nonce: String,
    opaque: Option<String>,
    offered: String,
    count: u32,
    /// Of the last request: its `uri`, `qop`, `nc` and `cnonce`.
    sent: Option<[String; 4]>,
}

impl Login {
    /// Takes up a WWW-Authenticate header from the NAF that the UE called `fqdn`. `username` is a B-TID or a P-TID.
    pub fn new(challenge: &str, fqdn: &str, kind: KeyKind, username: &str, key: NafKey) -> Result<Self, LoginError> {
        let header = DigestHeader::parse(challenge)?;
        let (realm, offered) = (header.required("realm")?, header.required("qop")?);
        if KeyKind::of_realm(realm, fqdn) != Some(kind) {
            return Err(LoginError::Realm);
        }
        if !has_token(offered, AUTH) && !has_token(offered, AUTH_INT) {
            return Err(HeaderError::Value("qop", "auth or auth-int").into());
        }
        Ok(Self {
            username: username.to_owned(),
            key,
            algorithm: protocol::algorithm(&header).ok_or(HeaderError::Value("algorithm", "MD5 or of SHA-2"))?,
            realm: realm.to_owned(),
            nonce: header.required("nonce")?.to_owned(),
            opaque: header.get("opaque").map(str::to_owned),
            offered: offered.to_owned(),
            count: 0,
            sent: None,
        })
    }

    /// The Authorization header of the next request. Given the `body`, it covers that if the NAF offered `auth-int`.
    pub fn authorization(&mut self, method: &str, target: &str, body: Option<&[u8]>, random: [u8; 16]) -> String {
        let covered = body.is_some() && has_token(&self.offered, AUTH_INT) || !has_token(&self.offered, AUTH);
        self.count = self.count.wrapping_add(1);
        let qop = if covered { AUTH_INT } else { AUTH };
        let sent = [target.to_owned(), qop.to_owned(), format!("{:08x}", self.count), hex::encode(random)];
        let exchange = self.exchange(&sent);
        let response = exchange.response(protocol::password(&self.key).as_bytes(), method, body.unwrap_or_default());
        let Exchange { username, realm, nonce, uri, nc, cnonce, .. } = exchange;
        let [username, realm, nonce, uri] = [username, realm, nonce, uri].map(Quoted);
        let opaque = self.opaque.as_ref().map(|opaque| format!(", opaque={}", Quoted(opaque))).unwrap_or_default();
        let header = format!(
            "Digest username={username}, realm={realm}, nonce={nonce}, uri={uri}, qop={qop}, nc={nc}, \
             cnonce=\"{cnonce}\", response=\"{response}\", algorithm={}{opaque}",
            self.algorithm.name()
        );
        self.sent = Some(sent);
        header
    }

    /// Checks the NAF's proof in its answer to the last request.
    pub fn confirm(&self, authentication_info: &str, body: &[u8]) -> Result<(), LoginError> {
        let exchange = self.exchange(self.sent.as_ref().ok_or(LoginError::WrongProof)?);
        let expected = exchange.rspauth(protocol::password(&self.key).as_bytes(), body);
        let right = same_digest(&expected, DigestHeader::parse_info(authentication_info)?.required("rspauth")?);
        right.then_some(()).ok_or(LoginError::WrongProof)
    }

    fn exchange<'a>(&'a self, [uri, qop, nc, cnonce]: &'a [String; 4]) -> Exchange<'a> {
        let Self { username, realm, nonce, .. } = self;
        Exchange { algorithm: self.algorithm, username, realm, nonce, uri, qop, nc, cnonce }
    }
}

impl fmt::Debug for Login {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Login").field("realm", &self.realm).finish_non_exhaustive()
    }
}
