//! The messages of Ub (TS 24.109 §4.2), whether captured or live.

mod document;

use std::fmt::{self, Display};

use base64::Engine;
use base64::engine::general_purpose::STANDARD_NO_PAD;
use bytes::Bytes;
use capture::{HttpMessage, HttpStart};
pub(crate) use document::Document;
use gba::Rand;
use gba::ub::{CONTENT_TYPE, DigestHeader, HeaderError};

pub(crate) const AUTHORIZATION: &str = "Authorization";
pub(crate) const CHALLENGE: &str = "WWW-Authenticate";
pub(crate) const PROOF: &str = "Authentication-Info";
pub(crate) const AKA: &str = "AKAv1-MD5";
pub(crate) const AUTH_INT: &str = "auth-int";

#[derive(Clone)]
pub(crate) struct Http {
    pub(crate) start: HttpStart,
    pub(crate) headers: Vec<(String, Vec<u8>)>,
    pub(crate) body: Bytes,
    /// Only the start of the body is known.
    pub(crate) truncated: bool,
}

impl From<HttpMessage> for Http {
    fn from(HttpMessage { start, headers, body, truncated, .. }: HttpMessage) -> Self {
        Self { start, headers, body, truncated }
    }
}

impl Http {
    /// None for a request.
    pub(crate) fn status(&self) -> Option<u16> {
        if let HttpStart::Response { status, .. } = self.start { Some(status) } else { None }
    }

    /// A request's method and target.
    pub(crate) fn request_line(&self) -> Option<(&str, &str)> {
        if let HttpStart::Request { method, target } = &self.start { Some((method, target)) } else { None }
    }

    /// A challenge is no refusal.
    pub(crate) fn is_refusal(&self) -> bool {
        self.status().is_some_and(|status| status >= 400 && status != 401)
    }

    pub(crate) fn values<'a>(&'a self, header: &str) -> impl Iterator<Item = &'a [u8]> {
        self.headers.iter().filter(move |(name, _)| name.eq_ignore_ascii_case(header)).map(|(_, value)| &value[..])
    }

    /// Whether a header such as Server holds this word, in any letter case.
    pub(crate) fn has_token(&self, header: &str, token: &str) -> bool {
        let mut words = self.values(header).flat_map(|value| value.split(|octet| b" \t,;/()".contains(octet)));
        words.any(|word| word.eq_ignore_ascii_case(token.as_bytes()))
    }

    /// Whether its body is said to be the document that ends a bootstrap.
    pub(crate) fn has_bsf_type(&self) -> bool {
        let mut types = self.values("Content-Type").filter_map(|value| value.split(|octet| *octet == b';').next());
        types.any(|name| name.trim_ascii().eq_ignore_ascii_case(CONTENT_TYPE.as_bytes()))
    }

    /// The parameters of one of Digest's three headers, if it is there. Of several challenges, AKA's is taken.
    pub(crate) fn digest(&self, header: &str) -> Option<Result<DigestHeader<'_>, HeaderError>> {
        let is_aka = |value: &&[u8]| value.windows(AKA.len()).any(|word| word.eq_ignore_ascii_case(AKA.as_bytes()));
        let value = self.values(header).find(is_aka).or_else(|| self.values(header).next())?;
        Some(parameters(header, value))
    }

    /// One parameter of such a header, unless it is empty.
    pub(crate) fn parameter(&self, header: &str, name: &str) -> Option<String> {
        filled(&self.digest(header)?.ok()?, name).map(str::to_owned)
    }

    /// The B-TID in a response.
    pub(crate) fn btid(&self) -> Option<String> {
        Document::parse(&self.body).ok()?.get("btid").map(str::to_owned)
    }

    /// The start of a refusal's body, quoted and safe for a terminal.
    pub(crate) fn grounds(&self) -> Option<String> {
        const MAX_QUOTE: usize = 200;
        let body = Some(self.body.trim_ascii()).filter(|body| !body.is_empty() && self.is_refusal())?;
        Some(format!("{:?}", String::from_utf8_lossy(&body[..body.len().min(MAX_QUOTE)])))
    }

    /// The request line or the status line, safe for a terminal.
    pub(crate) fn first_line(&self) -> impl Display {
        fmt::from_fn(move |f| match &self.start {
            HttpStart::Request { method, target } => write!(f, "{} {}", text::safe(method), text::safe(target)),
            HttpStart::Response { status, reason } => write!(f, "{status} {}", text::safe(reason)),
        })
    }

    /// The memory that it keeps besides itself.
    pub(crate) fn size(&self) -> usize {
        let headers = self.headers.iter().map(|field| size_of_val(field) + field.0.len() + field.1.len());
        headers.sum::<usize>() + self.body.len() + self.request_line().map_or(0, |(_, target)| target.len())
    }
}

/// Reads the value of one of Digest's three headers.
pub(crate) fn parameters<'a>(header: &str, value: &'a [u8]) -> Result<DigestHeader<'a>, HeaderError> {
    let text = str::from_utf8(value).map_err(|error| HeaderError::Syntax(error.valid_up_to()))?;
    if header == PROOF { DigestHeader::parse_info(text) } else { DigestHeader::parse(text) }
}

/// A first request has `nonce=""`, which is no nonce.
pub(crate) fn filled<'a>(header: &'a DigestHeader<'_>, name: &str) -> Option<&'a str> {
    header.get(name).filter(|value| !value.is_empty())
}

pub(crate) fn from_base64(text: &str) -> Option<Vec<u8>> {
    STANDARD_NO_PAD.decode(text.trim_end_matches('=')).ok()
}

/// What the nonce of a challenge starts with (RFC 3310 §3.2).
#[derive(Clone, Copy)]
pub(crate) struct Nonce {
    pub(crate) rand: Rand,
    pub(crate) autn: [u8; 16],
}

impl Nonce {
    pub(crate) fn parse(text: &str) -> Option<Self> {
        let octets = from_base64(text)?;
        let (rand, rest) = octets.split_first_chunk()?;
        Some(Self { rand: *rand, autn: *rest.first_chunk()? })
    }
}

/// The password of Digest AKA. GBA_U flips the last bit of RES (TS 33.220 §5.3.2).
pub(crate) fn password(res: &[u8], gba_u: bool) -> Vec<u8> {
    let mut password = res.to_vec();
    password.last_mut().into_iter().for_each(|last| *last ^= u8::from(gba_u));
    password
}
