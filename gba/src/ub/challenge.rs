//! The BSF's side of Ub: making a challenge, and checking the one response to it (§4.5.2, §5.3.2, §I.5.2, §M.6.3).

use std::fmt;

use base64::Engine;
use base64::engine::general_purpose::{STANDARD, STANDARD_NO_PAD};
use jiff::fmt::temporal::DateTimePrinter;

use super::digest::{AUTH_INT, Exchange, same_digest};
use super::header::escape;
use super::keys::{self, DigestSecrets, GSM_AUTN, Master, Password, Variant};
use super::packed::PackedGuss;
use super::{Algorithm, Bootstrap, HeaderError, Rejection, Request, Settings, Tmpi, Username};
use crate::vector::Ha1;
use crate::{Btid, DigestVector, Guss, Impi, Ks, Rand, Refusal, Resync, UiccType, Vector};

/// Enough octets for the body of a 200, with a BSF's name of the usual length.
const USUAL_BODY: usize = 256;

/// A challenge that waits for its response.
pub struct Challenge {
    pub(super) variant: Variant,
    pub(super) algorithm: Algorithm,
    pub(super) impi: Impi,
    /// The name that the UE used, if it is not the IMPI.
    pub(super) tmpi: Option<Tmpi>,
    pub(super) tmpi_offered: bool,
    pub(super) realm: String,
    /// RAND, or GBA_Digest's random value.
    pub(super) rand: Rand,
    pub(super) nonce: String,
    /// The password; for GBA_Digest, H(A1).
    pub(super) secret: Password,
    /// GBA_Digest has none until the response.
    pub(super) ks: Option<Ks>,
    pub(super) key_lifetime: u32,
    pub(super) guss: PackedGuss,
}

/// What a good response leads to.
#[derive(Debug)]
pub enum Outcome {
    /// The card found the challenge stale: fetch another vector with this, and challenge again.
    Resynchronise(Impi, Resync),
    /// The UE is authenticated.
    Confirmed(Box<Confirmation>),
}

/// A finished bootstrap. Store it before the UE is told.
#[non_exhaustive]
pub struct Confirmation {
    /// What NAFs get their keys from.
    pub bootstrap: Bootstrap,
    /// Its name.
    pub btid: Btid,
    /// The UE's name in its next bootstrap, if it keeps one.
    pub tmpi: Option<Tmpi>,
    /// The Authentication-Info header of the 200 response.
    pub authentication_info: String,
    /// The body of the 200 response.
    pub body: String,
}

impl Challenge {
    /// Makes a challenge from the HSS's answer about `impi`. `random` must be fresh and unpredictable, unless the
    /// vector is one of AKA, which brings its own.
    pub fn new(
        request: &Request<'_>,
        impi: Impi,
        vector: Vector,
        guss: Option<&[u8]>,
        settings: &Settings<'_>,
        random: [u8; 16],
    ) -> Result<Self, Rejection> {
        if !matches!(vector, Vector::Aka(_)) && request.http.tls_export.is_none() {
            return Err(Rejection::NeedsTls);
        }
        if matches!(vector, Vector::Digest(_)) != request.wants_digest()? {
            return Err(Rejection::WrongCredentials);
        }
        let parsed = guss.map(Guss::parse).transpose().map_err(Refusal::from)?;
        let (mut algorithm, mut realm) = (Algorithm::AkaV1Md5, settings.realm(request).to_owned());
        let (variant, rand, nonce, secret, ks) = match vector {
            Vector::Aka(vector) => {
                let (variant, autn) = match parsed.as_ref().map(Guss::uicc_type) {
                    Some(UiccType::GbaU) => (Variant::Uicc, vector.autn_star()),
                    _ => (Variant::Me, vector.autn),
                };
                let nonce = STANDARD.encode([vector.rand, autn].as_flattened());
                (variant, vector.rand, nonce, variant.aka_password(vector.xres()), Some(vector.ks))
            }
            Vector::Gsm(vector) => {
                let (password, ks) = keys::gsm(&vector.rand, &vector.sres, &vector.kc, &random);
                let nonce = STANDARD.encode([vector.rand, GSM_AUTN, random].as_flattened());
                (Variant::Gsm, vector.rand, nonce, password, Some(ks))
            }
            Vector::Digest(vector) => {
                let (chosen, ha1) = choose_digest(&vector, request)?;
                (algorithm, realm) = (chosen, vector.realm.clone());
                (Variant::Digest, random, STANDARD.encode(random), ha1.as_bytes().to_vec().into(), None)
            }
        };
        settings.check_gba_type(variant.gba_type())?;
        Ok(Self {
            variant,
            algorithm,
            impi,
            tmpi: if let Username::Tmpi(tmpi) = request.username() { Some(tmpi.clone()) } else { None },
            tmpi_offered: request.offers_tmpi,
            realm,
            rand,
            nonce,
            secret,
            ks,
            key_lifetime: settings.lifetime(parsed.as_ref().and_then(Guss::lifetime)),
            guss: PackedGuss::new(settings.record_format, guss.zip(parsed.as_ref())),
        })
    }

    /// The nonce, under which to keep the challenge.
    pub fn nonce(&self) -> &str {
        &self.nonce
    }

    /// The header of the 401 response. It offers one `qop`, since handsets split it on every comma.
    pub fn www_authenticate(&self) -> String {
        let Self { realm, nonce, algorithm, .. } = self;
        let (realm, algorithm) = (&*escape(realm), algorithm.name());
        ["Digest realm=\"", realm, "\", nonce=\"", nonce, "\", algorithm=", algorithm, ", qop=\"", AUTH_INT, "\""]
            .concat()
    }

    /// Checks the response. Right or wrong, it uses the challenge up. `now` is in Unix seconds.
    pub fn check(mut self, request: &Request<'_>, settings: &Settings<'_>, now: i64) -> Result<Outcome, Rejection> {
        self.check_context(request)?;
        // The settings may have changed since the challenge was made.
        settings.check_gba_type(self.variant.gba_type())?;
        let lifetime = settings.lifetime(Some(self.key_lifetime));
        if let Some(auts) = request.header.filled("auts") {
            return self.resynchronise(request, auts);
        }
        let (exchange, response) = (self.exchange(request)?, request.header.required("response")?);
        let digest = DigestSecrets { ha1: &self.secret, tls_export: request.http.tls_export.unwrap_or_default() };
        let derived = (self.variant == Variant::Digest).then(|| digest.password());
        let ha1 = exchange.ha1(derived.as_ref().unwrap_or(&self.secret));
        if !same_digest(exchange.digest(&ha1, request.http.method, request.http.body).as_str(), response) {
            return Err(Rejection::Failed("the response is wrong"));
        }

        let (ks, challenge) = match self.ks.take() {
            Some(ks) => (ks, self.rand.to_vec()),
            None => (digest.ks(response), self.nonce.into_bytes()),
        };
        let master = Master { variant: self.variant, ks, challenge, impi: self.impi };
        // §M.6.3, note 6: every UE that knows GBA_Digest knows TMPIs.
        let keeps_tmpi = self.tmpi_offered || request.offers_tmpi || self.variant == Variant::Digest;
        let (btid, expiry) = (Btid::new(&self.rand, settings.name), now.saturating_add(lifetime.into()));
        let body = body(&btid, expiry);
        let rspauth = exchange.digest(&ha1, "", body.as_bytes());
        let Exchange { qop, cnonce, nc, .. } = exchange;
        Ok(Outcome::Confirmed(Box::new(Confirmation {
            tmpi: keeps_tmpi.then(|| master.tmpi(settings.name)),
            bootstrap: Bootstrap { master, created: now, expiry, guss: self.guss },
            btid,
            authentication_info: [
                "qop=",
                qop,
                ", rspauth=\"",
                rspauth.as_str(),
                "\", cnonce=\"",
                &escape(cnonce),
                "\", nc=",
                nc,
            ]
            .concat(),
            body,
        })))
    }

    /// That the request comes from whom we challenged, by a way that we allow.
    fn check_context(&self, request: &Request<'_>) -> Result<(), Rejection> {
        if matches!(self.variant, Variant::Gsm | Variant::Digest) && request.http.tls_export.is_none() {
            return Err(Rejection::NeedsTls);
        }
        let same_user = match request.username() {
            Username::Impi(impi) => *impi == self.impi,
            Username::Tmpi(tmpi) => Some(tmpi) == self.tmpi.as_ref(),
        };
        if !same_user || request.nonce() != Some(&self.nonce) {
            return Err(Rejection::Failed("the challenge was for another user"));
        }
        Ok(())
    }

    fn exchange<'a>(&self, request: &'a Request<'_>) -> Result<Exchange<'a>, Rejection> {
        let header = &request.header;
        let realm = header.required("realm")?;
        if !realm.eq_ignore_ascii_case(&self.realm) {
            return Err(Rejection::Failed("the realm is not that of the challenge"));
        }
        let qop = header.get("qop").filter(|qop| qop.eq_ignore_ascii_case(AUTH_INT));
        let qop = qop.ok_or(Rejection::Failed("qop must be auth-int"))?;
        // To a plain Digest library under an AKA handset, the algorithm is MD5.
        let fits = |named| named == self.algorithm || (named, self.algorithm) == (Algorithm::Md5, Algorithm::AkaV1Md5);
        if header.filled("algorithm").is_some_and(|name| !Algorithm::from_name(name).is_some_and(fits)) {
            return Err(Rejection::Failed("the algorithm is not that of the challenge"));
        }
        // Its value says nothing, since a nonce is used once. Handsets go on counting after a resynchronisation.
        let nc = header.required("nc")?;
        if nc.len() > 8 || !nc.bytes().all(|digit| digit.is_ascii_hexdigit()) {
            return Err(HeaderError::Value("nc", "8 hex digits").into());
        }
        Ok(Exchange {
            algorithm: self.algorithm,
            username: header.required("username")?,
            realm,
            nonce: header.required("nonce")?,
            uri: request.uri()?,
            qop,
            nc,
            cnonce: header.required("cnonce")?,
        })
    }

    /// RFC 3310 §3.4. The response is made with an empty password and proves nothing, so it may be left out;
    /// the HSS checks the MAC in AUTS.
    fn resynchronise(self, request: &Request<'_>, auts: &str) -> Result<Outcome, Rejection> {
        if !matches!(self.variant, Variant::Me | Variant::Uicc) {
            return Err(Rejection::Failed("only AKA can resynchronise"));
        }
        let auts = STANDARD_NO_PAD.decode(auts.trim_end_matches('=')).ok().and_then(|auts| auts.try_into().ok());
        let auts = auts.ok_or(HeaderError::Value("auts", "14 octets in base64"))?;
        if let Some(response) = request.header.filled("response") {
            let expected = self.exchange(request)?.response(b"", request.http.method, request.http.body);
            if !same_digest(&expected, response) {
                return Err(Rejection::Failed("with auts, the response is made with an empty password"));
            }
        }
        Ok(Outcome::Resynchronise(self.impi, Resync { rand: self.rand, auts }))
    }
}

/// Of the H(A1)s that the HSS gave, the one whose algorithm the UE named, or else the first that is not MD5's. Only one
/// challenge is made, since handsets read only one.
fn choose_digest<'a>(vector: &'a DigestVector, request: &Request<'_>) -> Result<(Algorithm, &'a str), Refusal> {
    let named = request.header.filled("algorithm").and_then(Algorithm::from_name);
    let usable = vector.hashes.iter().filter_map(|Ha1 { algorithm, digits }| {
        match (algorithm.as_deref().map(Algorithm::from_name), digits.len()) {
            (None | Some(Some(Algorithm::Md5)), 32) => Some((Algorithm::Md5, digits.as_str())),
            (Some(Some(algorithm @ (Algorithm::Sha256 | Algorithm::Sha512_256))), 64) => Some((algorithm, digits)),
            _ => None,
        }
    });
    usable
        .min_by_key(|(algorithm, _)| (Some(*algorithm) != named, *algorithm == Algorithm::Md5))
        .ok_or(Refusal::UnusableVector("H(A1) and its algorithm are not those of MD5, SHA-256 or SHA-512-256"))
}

/// Handsets match this as plain text, so it has no prefix and no space inside an element.
fn body(btid: &Btid, expiry: i64) -> String {
    let mut body = String::with_capacity(USUAL_BODY);
    body += "<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n<BootstrappingInfo xmlns=\"uri:3gpp-gba\"><btid>";
    body += &btid.as_str().replace('&', "&amp;").replace('<', "&lt;");
    body += "</btid><lifetime>";
    let lifetime = jiff::Timestamp::from_second(expiry).unwrap_or(jiff::Timestamp::MAX);
    let whole_seconds = const { DateTimePrinter::new().precision(Some(0)) };
    whole_seconds.print_timestamp(&lifetime, &mut body).expect("a string takes any text");
    body + "</lifetime></BootstrappingInfo>"
}

impl fmt::Debug for Challenge {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Challenge").field("variant", &self.variant).finish_non_exhaustive()
    }
}

impl fmt::Debug for Confirmation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Confirmation").field("bootstrap", &self.bootstrap).finish_non_exhaustive()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_name_of_the_bsf_stays_text_in_the_body() {
        let body = body(&Btid::new(&[0; 16], "é&<b"), 0);
        assert!(body.contains("<btid>AAAAAAAAAAAAAAAAAAAAAA==@é&amp;&lt;b</btid>"), "{body}");
    }
}
