//! A UE's request on Ub, and the reasons to turn one down.

use std::fmt;

use super::{DIGEST_TOKEN, DigestHeader, HeaderError, SERVER_TOKEN, Tmpi, has_tokens};
use crate::{Impi, Refusal};

/// Why a UE gets neither a challenge nor a B-TID. None holds a key or an identity.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum Rejection {
    /// The Authorization header is unusable (HTTP 400).
    #[error("Authorization: {0}")]
    Malformed(#[from] HeaderError),
    /// The TMPI is unknown or used up (HTTP 400).
    #[error("the TMPI is unknown: try again with the IMPI")]
    UnknownTmpi,
    /// 2G GBA or GBA_Digest in clear (HTTP 403).
    #[error("2G GBA and GBA_Digest run only inside TLS: use https")]
    NeedsTls,
    /// The UE asked for GBA_Digest and the subscriber has a card, or the other way round (HTTP 403).
    #[error("the subscriber's credentials are not of the kind that the User-Agent asks for")]
    WrongCredentials,
    /// The response does not answer the challenge (HTTP 403).
    #[error("authentication failed: {0}")]
    Failed(&'static str),
    /// The HSS, the store or a limit stands in the way.
    #[error(transparent)]
    Refused(#[from] Refusal),
}

/// What counts of an HTTP request.
#[derive(Clone, Copy)]
#[non_exhaustive]
pub struct HttpRequest<'a> {
    /// The method.
    pub method: &'a str,
    /// The path and the query.
    pub target: &'a str,
    /// The Authorization header.
    pub authorization: &'a str,
    /// The User-Agent header; empty if absent.
    pub user_agent: &'a str,
    /// The body.
    pub body: &'a [u8],
    /// If the request came inside TLS: that connection's [`TLS_EXPORTER`](super::TLS_EXPORTER) value.
    pub tls_export: Option<&'a [u8]>,
}

impl<'a> HttpRequest<'a> {
    /// A GET in clear, with no User-Agent.
    pub fn get(target: &'a str, authorization: &'a str) -> Self {
        Self { method: "GET", target, authorization, user_agent: "", body: &[], tls_export: None }
    }
}

/// Who a UE says it is.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Username {
    /// The subscriber's private identity.
    Impi(Impi),
    /// An identity from the last bootstrap, which the BSF must look up.
    Tmpi(Tmpi),
}

/// A request whose Authorization header could be read.
pub struct Request<'a> {
    pub(super) http: HttpRequest<'a>,
    pub(super) header: DigestHeader<'a>,
    username: Username,
    /// What the User-Agent says.
    names_digest: bool,
    pub(super) offers_tmpi: bool,
}

impl<'a> Request<'a> {
    /// Makes the checks that need neither the store nor the HSS.
    pub fn new(http: HttpRequest<'a>) -> Result<Self, Rejection> {
        let header = DigestHeader::parse(http.authorization)?;
        let name = header.required("username")?;
        let impi = Impi::new(name).map_err(|_| HeaderError::Value("username", "at most 1024 octets of text"))?;
        let username = Tmpi::parse(name).map_or(Username::Impi(impi), Username::Tmpi);
        let [names_digest, offers_tmpi] = has_tokens(http.user_agent, [DIGEST_TOKEN, SERVER_TOKEN]);
        Ok(Self { http, header, username, names_digest, offers_tmpi })
    }

    /// Who the UE says it is.
    pub fn username(&self) -> &Username {
        &self.username
    }

    /// The challenge that the request answers. A first request has none.
    pub fn nonce(&self) -> Option<&str> {
        self.header.filled("nonce")
    }

    /// Whether to ask the HSS for SIP Digest credentials. In clear the wish is refused, before the HSS is asked.
    pub fn wants_digest(&self) -> Result<bool, Rejection> {
        match self.names_digest {
            true if self.http.tls_export.is_none() => Err(Rejection::NeedsTls),
            wanted => Ok(wanted),
        }
    }

    pub(super) fn uri(&self) -> Result<&str, HeaderError> {
        self.header.uri(self.http.target)
    }
}

impl fmt::Debug for Request<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Request").field("header", &self.header).finish_non_exhaustive()
    }
}
