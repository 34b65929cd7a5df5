//! What the NAF reads of a request's head. Whatever it and the application might read differently is refused.

use hyper::header::{HOST, HeaderName, HeaderValue};
use hyper::http::request::Parts;
use hyper::http::uri::{Authority, PathAndQuery};
use hyper::{Method, StatusCode};

use crate::failure::Failure;
use crate::proxy::headers;

fn bad(reason: impl ToString) -> Failure {
    Failure::request(StatusCode::BAD_REQUEST, reason)
}

/// A header that may come only once.
pub(super) fn only(head: &Parts, name: HeaderName) -> Result<Option<HeaderValue>, Failure> {
    let mut values = head.headers.get_all(&name).into_iter();
    match (values.next(), values.next()) {
        (value, None) => Ok(value.cloned()),
        _ => Err(bad(format!("there is more than one {name} header"))),
    }
}

pub(super) fn text(value: &HeaderValue) -> Result<&str, Failure> {
    str::from_utf8(value.as_bytes()).map_err(|_| bad("a header is not UTF-8"))
}

fn is_name_and_port(authority: &Authority) -> bool {
    let is_port = |port: &str| port.bytes().all(|digit| digit.is_ascii_digit()) && port.parse::<u16>().is_ok();
    let rest = authority.as_str().strip_prefix(authority.host());
    rest.is_some_and(|rest| rest.is_empty() || rest.strip_prefix(':').is_some_and(is_port))
}

/// Where a request is going.
pub(super) struct Target {
    /// A name, with a port or without.
    pub authority: Authority,
    pub path: PathAndQuery,
}

impl Target {
    pub fn of(head: &Parts) -> Result<Self, Failure> {
        if head.method == Method::CONNECT {
            return Err(Failure::request(StatusCode::METHOD_NOT_ALLOWED, "this is no forward proxy"));
        }
        if headers::has_other_coding(&head.headers) {
            return Err(Failure::request(StatusCode::NOT_IMPLEMENTED, "the only transfer coding is chunked"));
        }
        // RFC 9112 §3.2.2: a target with a host counts in place of Host.
        let host = only(head, HOST)?.and_then(|host| Authority::try_from(host.as_bytes()).ok());
        let authority = head.uri.authority().cloned().or(host).filter(is_name_and_port);
        let path = head.uri.path_and_query().and_then(|path| match path.as_str() {
            whole if whole.starts_with('/') => Some(path.clone()),
            query if query.starts_with('?') => format!("/{query}").parse().ok(),
            _ => None,
        });
        Ok(Self {
            authority: authority.ok_or_else(|| bad("the Host header is missing, or is not a name and a port"))?,
            path: path.ok_or_else(|| bad("the target is not a path"))?,
        })
    }
}
