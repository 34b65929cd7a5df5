//! The arithmetic of HTTP Digest (RFC 2617 §3.2.2 and §3.2.3, RFC 7616 §3.4).

use md5::Md5;
use sha2::{Digest, Sha256, Sha512_256};
use subtle::ConstantTimeEq;
use zeroize::Zeroizing;

use super::header::{DigestHeader, HeaderError};
use crate::Secret;

/// The only quality of protection on Ub (TS 33.220 §M.6.3, step 3).
pub(crate) const AUTH_INT: &str = "auth-int";
/// It leaves the body out. Only Ua offers it.
pub(crate) const AUTH: &str = "auth";

/// The `algorithm` of a challenge.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Algorithm {
    /// Digest AKA (RFC 3310), for 3G and 2G subscribers.
    AkaV1Md5,
    /// GBA_Digest with MD5.
    Md5,
    /// GBA_Digest with SHA-256.
    Sha256,
    /// GBA_Digest with SHA-512/256.
    Sha512_256,
}

impl Algorithm {
    /// The algorithm of this name, in any letter case.
    pub fn from_name(name: &str) -> Option<Self> {
        [Self::AkaV1Md5, Self::Md5, Self::Sha256, Self::Sha512_256]
            .into_iter()
            .find(|algorithm| algorithm.name().eq_ignore_ascii_case(name))
    }

    /// Its name in a header.
    pub fn name(self) -> &'static str {
        match self {
            Self::AkaV1Md5 => "AKAv1-MD5",
            Self::Md5 => "MD5",
            Self::Sha256 => "SHA-256",
            Self::Sha512_256 => "SHA-512-256",
        }
    }

    /// H(A1) in hex, as an HSS keeps it for a SIP Digest subscriber.
    pub fn ha1(self, username: &str, realm: &str, password: &[u8]) -> Zeroizing<String> {
        Zeroizing::new(self.hash_a1(username, realm, password).to_text())
    }

    fn hash_a1(self, username: &str, realm: &str, password: &[u8]) -> Digits {
        self.hash(&[username.as_bytes(), realm.as_bytes(), password])
    }

    /// The hash, in hex, of the parts joined by colons.
    fn hash(self, parts: &[&[u8]]) -> Digits {
        fn with<H: Digest>(parts: &[&[u8]]) -> Digits {
            let mut hasher = H::new();
            for (index, part) in parts.iter().enumerate() {
                if index > 0 {
                    hasher.update(b":");
                }
                hasher.update(part);
            }
            let length = 2 * <H as Digest>::output_size();
            let room = Secret::written_by(|room| {
                hex::encode_to_slice(hasher.finalize(), &mut room[..length]).expect("two for each octet");
            });
            Digits { room, length }
        }
        match self {
            Self::AkaV1Md5 | Self::Md5 => with::<Md5>(parts),
            Self::Sha256 => with::<Sha256>(parts),
            Self::Sha512_256 => with::<Sha512_256>(parts),
        }
    }
}

/// A hash in hex. It is wiped, since H(A1) is as good as the password.
pub(crate) struct Digits {
    room: Secret<64>,
    length: usize,
}

impl Digits {
    fn octets(&self) -> &[u8] {
        &self.room.expose()[..self.length]
    }

    pub fn as_str(&self) -> &str {
        str::from_utf8(self.octets()).expect("digits are text")
    }

    fn to_text(&self) -> String {
        self.as_str().to_owned()
    }
}

/// What a response and its `rspauth` both cover, each as it was written in the header.
pub(crate) struct Exchange<'a> {
    pub algorithm: Algorithm,
    pub username: &'a str,
    pub realm: &'a str,
    pub nonce: &'a str,
    pub uri: &'a str,
    pub qop: &'a str,
    pub nc: &'a str,
    pub cnonce: &'a str,
}

impl Exchange<'_> {
    /// The `response` of a request.
    pub fn response(&self, password: &[u8], method: &str, body: &[u8]) -> String {
        self.digest(&self.ha1(password), method, body).to_text()
    }

    pub fn ha1(&self, password: &[u8]) -> Digits {
        self.algorithm.hash_a1(self.username, self.realm, password)
    }

    /// The `response`; with an empty `method` and the answer's body, the `rspauth`.
    pub fn digest(&self, ha1: &Digits, method: &str, body: &[u8]) -> Digits {
        let [method, uri, nonce, nc, cnonce, qop] =
            [method, self.uri, self.nonce, self.nc, self.cnonce, self.qop].map(str::as_bytes);
        let ha2 = if self.qop.eq_ignore_ascii_case(AUTH) {
            self.algorithm.hash(&[method, uri])
        } else {
            self.algorithm.hash(&[method, uri, self.algorithm.hash(&[body]).octets()])
        };
        self.algorithm.hash(&[ha1.octets(), nonce, nc, cnonce, qop, ha2.octets()])
    }

    /// The server's proof, over the body of its answer.
    pub fn rspauth(&self, password: &[u8], body: &[u8]) -> String {
        self.response(password, "", body)
    }
}

impl DigestHeader<'_> {
    /// The `response` that this Authorization header has if it was made with `password`, for a tool that makes or
    /// examines traffic. With an empty `method` and the answer's body, it is the `rspauth` of that answer.
    ///
    /// It takes each parameter as it stands, and judges none: that is for [`Challenge::check`](super::Challenge::check).
    pub fn digest(&self, password: &[u8], method: &str, body: &[u8]) -> Result<String, HeaderError> {
        let algorithm = Algorithm::from_name(self.filled("algorithm").unwrap_or("MD5"));
        let exchange = Exchange {
            algorithm: algorithm.ok_or(HeaderError::Value("algorithm", "AKAv1-MD5, MD5, SHA-256 or SHA-512-256"))?,
            username: self.required("username")?,
            realm: self.required("realm")?,
            nonce: self.required("nonce")?,
            uri: self.get("uri").ok_or(HeaderError::Missing("uri"))?,
            qop: self.required("qop")?,
            nc: self.required("nc")?,
            cnonce: self.required("cnonce")?,
        };
        Ok(exchange.response(password, method, body))
    }
}

/// Compares in constant time. `given` may be in upper case.
pub(crate) fn same_digest(expected: &str, given: &str) -> bool {
    expected.as_bytes().ct_eq(given.to_ascii_lowercase().as_bytes()).into()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::ub::DigestHeader;

    /// RFC 2617 §3.5.
    #[test]
    fn a_header_gives_its_digest() {
        let text = r#"Digest username="Mufasa", realm="testrealm@host.com", nonce="dcd98b7102dd2f0e8b11d0f600bfb0c093",
            uri="/dir/index.html", qop=auth, nc=00000001, cnonce="0a4f113b""#
            .replace('\n', "");
        let digest = |text: &str| DigestHeader::parse(text).unwrap().digest(b"Circle Of Life", "GET", b"");
        assert_eq!(digest(&text).unwrap(), "6629fae49393a05397450978507c4ef1");
        assert_eq!(digest(&text.replace("cnonce", "x")), Err(HeaderError::Missing("cnonce")));
    }

    /// The values are those of `bga_me_without_TLS.pcapng` in github.com/fkgi/bag, commit 3f3f86ec.
    #[test]
    fn agrees_with_another_implementation() {
        for (user, res, nonce, cnonce, response) in [
            (
                "999991122220001",
                "6725cd039cf8974d630f82c52049a088",
                "mksMa8z3uAtDMZlLhTzicaFdG/odK5MBV/G7jfqZviY=",
                "NjvuuwEAMP+qvRYu3Iv9rw==",
                "348a04a21ad5309a89f0ab32697b089d",
            ),
            (
                "999991122220002",
                "9a4b61dcbfaaf11dca900e69b73d5415",
                "yn3w47gS9+eN+42MsFFZV9jQqg2S2wWinD6fvngZ8Vo=",
                "XJ7omddKEp7H0wagddegfg==",
                "bb8d6f4c347e591053a81c73899bf123",
            ),
        ] {
            let text = format!(
                "Digest username=\"{user}@ims.mnc99.mcc999.3gppnetwork.org\", uri=\"/\", qop=auth-int, nc=00000001, \
                 realm=\"bsf.mnc99.mcc999.3gppnetwork.org\", nonce=\"{nonce}\", cnonce=\"{cnonce}\""
            );
            let header = DigestHeader::parse(&text).unwrap();
            let [username, realm, nonce, uri, qop, nc, cnonce] =
                ["username", "realm", "nonce", "uri", "qop", "nc", "cnonce"].map(|name| header.get(name).unwrap());
            let exchange = Exchange { algorithm: Algorithm::AkaV1Md5, username, realm, nonce, uri, qop, nc, cnonce };
            assert_eq!(exchange.response(&hex::decode(res).unwrap(), "GET", b""), response);
        }
    }

    /// The hashes of "abc" in RFC 1321 and FIPS 180-4.
    #[test]
    fn each_name_selects_its_hash() {
        for (name, start) in [("md5", "90015098"), ("SHA-256", "ba7816bf"), ("sha-512-256", "53048e26")] {
            assert!(Algorithm::from_name(name).unwrap().hash(&[b"abc"]).as_str().starts_with(start), "{name}");
        }
        assert_eq!(Algorithm::from_name("MD5-sess"), None);
    }
}
