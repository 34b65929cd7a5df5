//! The UE's side of Ub, for labs and tests.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use zeroize::Zeroizing;

use super::digest::{AUTH_INT, Exchange, same_digest};
use super::header::Quoted;
use super::keys::{self, DigestSecrets, GSM_AUTN, Master, Password, Variant};
use super::{Algorithm, DigestHeader, HeaderError, SERVER_TOKEN, Tmpi, has_token};
use crate::{AkaFailure, AkaVector, Btid, GbaType, Impi, Ks, Milenage, NafId, NafKey, Rand, Usim};

const NC: &str = "00000001";

/// What a UE proves itself with.
#[non_exhaustive]
pub enum Credentials {
    /// A USIM or ISIM. It runs GBA_U if the challenge is for that, and GBA_ME otherwise.
    Card(Box<Usim>),
    /// What the card would make of one challenge, for playing a recorded bootstrap again.
    Vector(Box<AkaVector>),
    /// A SIM, for 2G GBA.
    Sim(Box<Milenage>),
    /// A SIP Digest password, for GBA_Digest.
    Password(Zeroizing<String>),
}

/// Why a UE gives up.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum ClientError {
    /// WWW-Authenticate or Authentication-Info is unusable.
    #[error("the BSF's header is unusable: {0}")]
    Header(#[from] HeaderError),
    /// The challenge is for another kind of credentials.
    #[error("the BSF's challenge is for {0}")]
    OtherKind(&'static str),
    /// 2G GBA or GBA_Digest in clear.
    #[error("2G GBA and GBA_Digest run only inside TLS: use https")]
    NeedsTls,
    /// The card refuses the challenge.
    #[error(transparent)]
    Card(AkaFailure),
    /// The BSF's proof is wrong, or it confirmed what was never answered.
    #[error("the BSF did not prove that it knows the key: its rspauth is wrong")]
    WrongProof,
    /// The 200 response lacks this element.
    #[error("the BSF's answer has no valid <{0}>")]
    Body(&'static str),
    /// A response of the BSF lacks something that TS 24.109 requires.
    #[error("the BSF's response lacks {0}, which TS 24.109 §4.2 requires")]
    Lacks(&'static str),
}

/// A UE. It remembers its card's sequence numbers and its TMPI from one bootstrap to the next.
pub struct Client {
    impi: Impi,
    credentials: Credentials,
    uri: String,
    first_realm: String,
    /// The name to use in place of the IMPI. Clear it if the BSF does not know it.
    pub tmpi: Option<Tmpi>,
    pending: Option<Pending>,
}

/// A response that waits for the BSF's proof.
struct Pending {
    sent: String,
    algorithm: Algorithm,
    password: Password,
    master: Master,
}

/// What a UE holds after a bootstrap.
#[derive(Debug)]
pub struct Session {
    /// What it gives a NAF.
    pub btid: Btid,
    /// When Ks expires, in Unix seconds.
    pub expiry: i64,
    master: Master,
}

impl Session {
    /// Ks_NAF, or Ks_ext_NAF for GBA_U.
    pub fn me_key(&self, naf_id: &NafId<'_>) -> NafKey {
        self.master.me_key(naf_id)
    }

    /// Ks_int_NAF, if the bootstrap was GBA_U.
    pub fn uicc_key(&self, naf_id: &NafId<'_>) -> Option<NafKey> {
        self.master.uicc_key(naf_id)
    }

    /// How the UE authenticated.
    pub fn gba_type(&self) -> GbaType {
        self.master.variant.gba_type()
    }

    /// Whether Ks stays on the card.
    pub fn is_gba_u(&self) -> bool {
        self.master.variant == Variant::Uicc
    }
}

impl Client {
    /// A UE that asks for `uri`, which is usually `/`.
    pub fn new(impi: Impi, credentials: Credentials, uri: &str) -> Self {
        let first_realm = first_realm(&impi, &credentials);
        Self { impi, credentials, uri: uri.to_owned(), first_realm, tmpi: None, pending: None }
    }

    /// Names the BSF in a card's first request, in place of the address that TS 23.003 §16.2 derives from the IMPI.
    #[must_use]
    pub fn with_bsf_name(mut self, name: &str) -> Self {
        if !matches!(self.credentials, Credentials::Password(_)) {
            name.clone_into(&mut self.first_realm);
        }
        self
    }

    /// The User-Agent header of each request.
    pub fn user_agent(&self) -> String {
        let digest = matches!(self.credentials, Credentials::Password(_));
        format!("{SERVER_TOKEN} {}", if digest { super::DIGEST_TOKEN } else { "3gpp-gba" })
    }

    fn username(&self) -> &str {
        self.tmpi.as_ref().map_or(self.impi.as_str(), Tmpi::as_str)
    }

    /// The Authorization header of the first request.
    pub fn hello(&self) -> String {
        let (username, realm, uri) = (Quoted(self.username()), Quoted(&self.first_realm), Quoted(&self.uri));
        format!(r#"Digest username={username}, realm={realm}, nonce="", uri={uri}, response="""#)
    }

    /// The Authorization header that answers a challenge: a response, or AUTS if the card finds it stale.
    ///
    /// `cnonce` must be fresh. `tls_export` is the connection's [`TLS_EXPORTER`](super::TLS_EXPORTER) value.
    pub fn answer(
        &mut self,
        challenge: &str,
        cnonce: [u8; 16],
        tls_export: Option<&[u8]>,
    ) -> Result<String, ClientError> {
        self.pending = None;
        if challenge.trim().is_empty() {
            return Err(ClientError::Lacks("a WWW-Authenticate header"));
        }
        let header = DigestHeader::parse(challenge)?;
        let algorithm = Algorithm::from_name(header.filled("algorithm").unwrap_or("MD5"));
        let algorithm = algorithm.ok_or(HeaderError::Value("algorithm", "AKAv1-MD5, MD5, SHA-256 or SHA-512-256"))?;
        if !has_token(header.required("qop")?, AUTH_INT) {
            return Err(HeaderError::Value("qop", AUTH_INT).into());
        }
        let (username, cnonce) = (self.username().to_owned(), hex::encode(cnonce));
        let (realm, nonce) = (header.required("realm")?, header.required("nonce")?);
        let uri = &self.uri;
        let exchange =
            Exchange { algorithm, username: &username, realm, nonce, uri, qop: AUTH_INT, nc: NC, cnonce: &cnonce };
        let write = |password: &[u8], more: &str| authorization(&exchange, header.get("opaque"), password, more);

        let (variant, password, ks, challenge) = match (&mut self.credentials, algorithm == Algorithm::AkaV1Md5) {
            (Credentials::Card(card), true) => {
                let (rand, autn, _) = split_nonce(nonce)?;
                match run_card(card, &rand, &autn) {
                    Ok((variant, password, ks)) => (variant, password, ks, rand.to_vec()),
                    Err(AkaFailure::Synchronisation(resync)) => {
                        return Ok(write(b"", &format!(r#", auts="{}""#, STANDARD.encode(resync.auts))));
                    }
                    Err(_) if autn == GSM_AUTN => return Err(ClientError::OtherKind("a SIM")),
                    Err(failure) => return Err(ClientError::Card(failure)),
                }
            }
            (Credentials::Vector(vector), true) => {
                let (rand, autn, _) = split_nonce(nonce)?;
                if rand != vector.rand {
                    return Err(ClientError::OtherKind("another vector"));
                }
                let variant = if autn == vector.autn { Variant::Me } else { Variant::Uicc };
                (variant, variant.aka_password(vector.xres()), Ks(vector.ks.0.clone()), rand.to_vec())
            }
            (Credentials::Sim(sim), true) => {
                tls_export.ok_or(ClientError::NeedsTls)?;
                let (rand, _, ks_input) = Some(split_nonce(nonce)?)
                    .filter(|(_, autn, ks_input)| *autn == GSM_AUTN && ks_input.len() == 16)
                    .ok_or(ClientError::OtherKind("a USIM"))?;
                let triplet = sim.triplet(rand);
                let (password, ks) = keys::gsm(&rand, &triplet.sres, &triplet.kc, &ks_input);
                (Variant::Gsm, password, ks, rand.to_vec())
            }
            (Credentials::Password(password), false) if nonce.len() <= 255 => {
                let ha1 = algorithm.ha1(self.impi.as_str(), realm, password.as_bytes());
                let secrets =
                    DigestSecrets { ha1: ha1.as_bytes(), tls_export: tls_export.ok_or(ClientError::NeedsTls)? };
                let ks = secrets.ks(&exchange.response(&secrets.password(), "GET", b""));
                (Variant::Digest, secrets.password(), ks, nonce.as_bytes().to_vec())
            }
            (Credentials::Password(_), false) => return Err(HeaderError::Value("nonce", "at most 255 octets").into()),
            (_, true) => return Err(ClientError::OtherKind("a card")),
            (_, false) => return Err(ClientError::OtherKind("a password")),
        };
        let sent = write(&password, "");
        let master = Master { variant, ks, challenge, impi: self.impi.clone() };
        self.pending = Some(Pending { sent: sent.clone(), algorithm, password, master });
        Ok(sent)
    }

    /// Whether the last [`answer`](Self::answer) was a response, which a 200 should follow, and not AUTS.
    pub fn awaits_confirmation(&self) -> bool {
        self.pending.is_some()
    }

    /// Checks the 200 response, from its Authentication-Info and Server headers and its body.
    pub fn confirm(&mut self, authentication_info: &str, server: &str, body: &[u8]) -> Result<Session, ClientError> {
        let Pending { sent, algorithm, password, master } = self.pending.take().ok_or(ClientError::WrongProof)?;
        let sent = DigestHeader::parse(&sent)?;
        let [username, realm, nonce, uri, cnonce] =
            ["username", "realm", "nonce", "uri", "cnonce"].map(|name| sent.get(name).unwrap_or_default());
        let exchange = Exchange { algorithm, username, realm, nonce, uri, qop: AUTH_INT, nc: NC, cnonce };
        if authentication_info.trim().is_empty() {
            return Err(ClientError::Lacks(
                "an Authentication-Info header, with the BSF's proof that it knows the key",
            ));
        }
        let info = DigestHeader::parse_info(authentication_info)?;
        let rspauth = info.filled("rspauth").ok_or(ClientError::Lacks("rspauth in its Authentication-Info header"))?;
        if !same_digest(&exchange.rspauth(&password, body), rspauth) {
            return Err(ClientError::WrongProof);
        }
        let btid = element(body, "btid", |text| Btid::parse(text.as_bytes()).ok())?;
        let expiry = element(body, "lifetime", |text| text.parse::<jiff::Timestamp>().ok())?.as_second();
        self.tmpi = btid.domain().filter(|_| has_token(server, SERVER_TOKEN)).map(|name| master.tmpi(name));
        Ok(Session { btid, expiry, master })
    }
}

/// For a card, the BSF's address (TS 24.109 §4.2, TS 23.003 §16.2); for a password, its own realm (TS 33.220 §M.6.3).
fn first_realm(impi: &Impi, credentials: &Credentials) -> String {
    let Some((_, domain)) = impi.as_str().rsplit_once('@') else { return String::new() };
    if matches!(credentials, Credentials::Password(_)) {
        return domain.to_owned();
    }
    let domain = domain.to_ascii_lowercase();
    match domain.strip_suffix(".3gppnetwork.org") {
        // An IMPI that is derived from the IMSI is taken for a USIM's, which leaves out the label `ims`.
        Some(home) if impi.derived_imsi().is_some() => {
            format!("bsf.{}.pub.3gppnetwork.org", home.trim_start_matches("ims."))
        }
        Some(home) => format!("bsf.{home}.pub.3gppnetwork.org"),
        None => format!("bsf.{domain}"),
    }
}

fn authorization(exchange: &Exchange<'_>, opaque: Option<&str>, password: &[u8], more: &str) -> String {
    let [username, realm, nonce, uri, cnonce] =
        [exchange.username, exchange.realm, exchange.nonce, exchange.uri, exchange.cnonce].map(Quoted);
    let (response, algorithm) = (exchange.response(password, "GET", b""), exchange.algorithm.name());
    let opaque = opaque.map(|opaque| format!(", opaque={}", Quoted(opaque))).unwrap_or_default();
    format!(
        "Digest username={username}, realm={realm}, nonce={nonce}, uri={uri}, qop={AUTH_INT}, nc={NC}, \
         cnonce={cnonce}, response=\"{response}\", algorithm={algorithm}{opaque}{more}"
    )
}

/// RAND, AUTN and the server's own data (RFC 3310 §3.2).
fn split_nonce(nonce: &str) -> Result<(Rand, [u8; 16], Vec<u8>), HeaderError> {
    let split = |octets: Vec<u8>| {
        let (rand, rest) = octets.split_first_chunk()?;
        let (autn, rest) = rest.split_first_chunk()?;
        Some((*rand, *autn, rest.to_vec()))
    };
    STANDARD.decode(nonce).ok().and_then(split).ok_or(HeaderError::Value("nonce", "RAND and AUTN in base64"))
}

fn run_card(card: &mut Usim, rand: &Rand, autn: &[u8; 16]) -> Result<(Variant, Password, Ks), AkaFailure> {
    let (variant, response) = match card.authenticate(rand, autn) {
        Err(AkaFailure::Mac) => (Variant::Uicc, card.authenticate_gba_u(rand, autn)?),
        response => (Variant::Me, response?),
    };
    Ok((variant, variant.aka_password(response.res.expose()), response.ks))
}

/// Finds an element as handsets do, in plain text; it may have a prefix.
fn element<T>(body: &[u8], name: &'static str, parse: impl Fn(&str) -> Option<T>) -> Result<T, ClientError> {
    let body = String::from_utf8_lossy(body);
    let mut tags = body.split('<').filter_map(|tag| tag.split_once('>'));
    let found =
        tags.find(|(tag, _)| tag.split_whitespace().next().and_then(|tag| tag.rsplit(':').next()) == Some(name));
    found.and_then(|(_, content)| parse(content.trim())).ok_or(ClientError::Body(name))
}
