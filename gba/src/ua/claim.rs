//! A UE's credentials, from their check to what the application is told.

use std::fmt;

use zeroize::Zeroizing;

use super::association::Association;
use super::protocol::{self, KeyKind};
use super::rejection::Rejection;
use crate::ub::digest::{Exchange, same_digest};
use crate::ub::header::Quoted;
use crate::ub::{Algorithm, DigestHeader};
use crate::{GbaType, KeyChoice};

/// An Authorization header that fits the NAF's terms and the request, and is not yet proved.
#[derive(Debug)]
pub struct Claim<'a> {
    pub(super) header: DigestHeader<'a>,
    pub(super) method: &'a str,
    pub(super) kind: KeyKind,
    pub(super) algorithm: Algorithm,
    pub(super) covers_body: bool,
    pub(super) count: u32,
    pub(super) require_uss: bool,
}

impl Claim<'_> {
    /// The B-TID, or the P-TID of a push (TS 33.223 §5.4).
    pub fn username(&self) -> &str {
        self.parameter("username")
    }

    /// The nonce that it answers.
    pub fn nonce(&self) -> &str {
        self.parameter("nonce")
    }

    /// The digest, in hex of either case.
    pub fn response(&self) -> &str {
        self.parameter("response")
    }

    /// Which of the UE's requests with that nonce it is.
    pub fn count(&self) -> u32 {
        self.count
    }

    /// Whether its `qop` is `auth-int`. If not, neither the request's body nor the answer's is looked at.
    pub fn covers_body(&self) -> bool {
        self.covers_body
    }

    /// Checks the digest with the keys that the username stands for. `now` is in Unix seconds.
    pub fn verify<'a>(&'a self, association: &'a Association, body: &[u8], now: i64) -> Result<Proof<'a>, Rejection> {
        if association.expiry() <= now {
            return Err(Rejection::Unproven("the key has expired: bootstrap again"));
        }
        let key = if self.kind == KeyKind::Uicc { association.uicc_key.as_ref() } else { Some(&association.me_key) };
        let exchange = self.exchange();
        let expected = |password: &str| exchange.response(password.as_bytes(), self.method, body);
        let right = |password: &Zeroizing<String>| same_digest(&expected(password), self.parameter("response"));
        let password = key.map(protocol::password).filter(right).ok_or(Rejection::Unproven("the digest is wrong"))?;
        Ok(Proof { exchange, kind: self.kind, require_uss: self.require_uss, association, password })
    }

    fn parameter(&self, name: &str) -> &str {
        self.header.get(name).unwrap_or_default()
    }

    fn exchange(&self) -> Exchange<'_> {
        let [username, realm, nonce, uri, qop, nc, cnonce] =
            ["username", "realm", "nonce", "uri", "qop", "nc", "cnonce"].map(|name| self.parameter(name));
        Exchange { algorithm: self.algorithm, username, realm, nonce, uri, qop, nc, cnonce }
    }
}

/// A claim whose digest is right.
pub struct Proof<'a> {
    exchange: Exchange<'a>,
    kind: KeyKind,
    require_uss: bool,
    association: &'a Association,
    password: Zeroizing<String>,
}

/// What an authentication proxy tells the application (§7.3), in the syntax of annex G.
#[derive(Clone, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Assertion {
    /// X-3GPP-Asserted-Identity: the intended identity if the UE named one, and otherwise all of the subscriber's.
    pub identities: Option<String>,
    /// X-3GPP-Authorization-Flags.
    pub flags: Option<String>,
}

impl Proof<'_> {
    /// Decides whether the subscriber may come in with this key, and as whom. `intended` is X-3GPP-Intended-Identity.
    pub fn authorise(&self, intended: Option<&str>) -> Result<Assertion, Rejection> {
        let (kind, uss) = (self.kind, self.association.uss.as_ref());
        // Or a password would pass for a card with a NAF that takes only cards.
        if (kind == KeyKind::Digest) != (self.association.gba_type == GbaType::Digest) {
            return Err(Rejection::Forbidden("the key is not of the kind that the realm names"));
        }
        if uss.is_none() && self.require_uss {
            return Err(Rejection::Forbidden("the subscriber has no settings for this service"));
        }
        // TS 33.220 §5.3.3, step 4.
        match (uss.and_then(|uss| uss.key_choice), kind == KeyKind::Uicc) {
            (Some(KeyChoice::Uicc), false) => Err(Rejection::Forbidden("this subscriber must use the UICC's key")),
            (Some(KeyChoice::Me), true) => Err(Rejection::Forbidden("this subscriber must use the ME's key")),
            _ => Ok(()),
        }?;
        let own = uss.map_or(&[][..], |uss| &uss.identities);
        let identities = match intended.map(unquoted) {
            None => list(own),
            Some(intended) => {
                let found = own.iter().find(|identity| same_identity(identity, intended));
                list([found.ok_or(Rejection::Forbidden("the intended identity is not one of this subscriber's"))?])
            }
        };
        Ok(Assertion { identities, flags: uss.and_then(|uss| list(&uss.flags)) })
    }

    /// The Authentication-Info header, by which the NAF proves itself. `body` is that of its answer.
    pub fn authentication_info(&self, body: &[u8]) -> String {
        let Exchange { qop, cnonce, nc, .. } = self.exchange;
        let rspauth = self.exchange.rspauth(self.password.as_bytes(), body);
        format!(r#"qop={qop}, rspauth="{rspauth}", cnonce={}, nc={nc}"#, Quoted(cnonce))
    }
}

/// Annex G wants the quotation marks, and not every UE sends them.
fn unquoted(value: &str) -> &str {
    let value = value.trim_ascii();
    value.strip_prefix('"').and_then(|rest| rest.strip_suffix('"')).unwrap_or(value)
}

/// A URI's scheme and host ignore case, and its user does not (RFC 3261 §19.1.4).
fn same_identity(one: &str, other: &str) -> bool {
    fn user(identity: &str) -> &str {
        let before_host = identity.rsplit_once('@').map_or(identity, |(before, _)| before);
        before_host.split_once(':').map_or(before_host, |(_, user)| user)
    }
    one.eq_ignore_ascii_case(other) && user(one) == user(other)
}

/// Annex G has no empty list.
fn list(items: impl IntoIterator<Item: fmt::Display>) -> Option<String> {
    items.into_iter().map(|item| format!("\"{item}\"")).reduce(|list, item| list + "," + &item)
}

impl fmt::Debug for Proof<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Proof").field("kind", &self.kind).finish_non_exhaustive()
    }
}

impl fmt::Debug for Assertion {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Assertion").field("flags", &self.flags).finish_non_exhaustive()
    }
}
