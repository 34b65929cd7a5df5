//! What of a message's head passes the proxy, and what is added (RFC 9110 §7.6, TS 24.109 clause 7).

use gba::ua::Assertion;
use http::Connection;
use hyper::header::{CONNECTION, CONTENT_LENGTH, FORWARDED, HOST, TRANSFER_ENCODING, VIA};
use hyper::header::{HeaderMap, HeaderName, HeaderValue};

pub(crate) const INTENDED_IDENTITY: HeaderName = HeaderName::from_static("x-3gpp-intended-identity");
const ASSERTED_IDENTITY: HeaderName = HeaderName::from_static("x-3gpp-asserted-identity");
const AUTHORIZATION_FLAGS: HeaderName = HeaderName::from_static("x-3gpp-authorization-flags");

/// With those that Connection names. Trailers are not passed on, since they could hold any header.
const HOP_BY_HOP: [&str; 9] = [
    "connection",
    "keep-alive",
    "proxy-authenticate",
    "proxy-authorization",
    "proxy-connection",
    "te",
    "trailer",
    "transfer-encoding",
    "upgrade",
];

/// What only the proxy may say, or see, without punctuation: CGI and its heirs read `_` and `.` as they read `-`.
/// The listener has answered Expect, and CGI would turn Proxy into the variable that names a proxy.
const RESERVED: [&str; 8] = [
    "x3gppassertedidentity",
    "x3gppauthorizationflags",
    "x3gppintendedidentity",
    "authorization",
    "forwarded",
    "xrealip",
    "expect",
    "proxy",
];
const RESERVED_PREFIX: &str = "xforwarded";

fn is_reserved(name: &str) -> bool {
    let letters = || name.bytes().filter(u8::is_ascii_alphanumeric);
    RESERVED.iter().any(|reserved| letters().eq(reserved.bytes()))
        || letters().take(RESERVED_PREFIX.len()).eq(RESERVED_PREFIX.bytes())
}

fn remove(headers: &mut HeaderMap, also: impl Fn(&str) -> bool) {
    let options = headers.get_all(CONNECTION).into_iter().flat_map(|list| list.as_bytes().split(|c| *c == b','));
    let mut unwanted: Vec<_> = options.filter_map(|name| HeaderName::from_bytes(name.trim_ascii()).ok()).collect();
    unwanted.extend(headers.keys().filter(|name| HOP_BY_HOP.contains(&name.as_str()) || also(name.as_str())).cloned());
    // RFC 9112 §6.3: beside Transfer-Encoding it is false.
    unwanted.extend(headers.contains_key(TRANSFER_ENCODING).then_some(CONTENT_LENGTH));
    unwanted.into_iter().for_each(|name| drop(headers.remove(name)));
}

/// Turns a UE's headers into those for the application. All that is ours comes last, so Connection cannot remove it.
pub(crate) fn for_application(headers: &mut HeaderMap, host: HeaderValue, assertion: Assertion, from: &Connection) {
    let intended = headers.contains_key(INTENDED_IDENTITY);
    remove(headers, is_reserved);
    headers.insert(HOST, host);
    headers.append(VIA, HeaderValue::from_static("1.1 bsf-node"));

    let (address, scheme) = (from.remote.ip().to_string(), if from.tls { "https" } else { "http" });
    let [open, close] = if from.remote.is_ipv6() { ["\"[", "]\""] } else { ["", ""] };
    for (name, value) in [
        (FORWARDED, Some(["for=", open, &address, close, ";proto=", scheme].concat())),
        (const { HeaderName::from_static("x-forwarded-for") }, Some(address)),
        (const { HeaderName::from_static("x-forwarded-proto") }, Some(scheme.to_owned())),
        (INTENDED_IDENTITY, intended.then(|| assertion.identities.clone()).flatten()),
        (ASSERTED_IDENTITY, assertion.identities),
        (AUTHORIZATION_FLAGS, assertion.flags),
    ] {
        if let Some(value) = value {
            headers.insert(name, value.try_into().expect("addresses and assertions are printable ASCII"));
        }
    }
}

/// Turns the application's headers into those for the UE.
pub(super) fn for_ue(headers: &mut HeaderMap) {
    remove(headers, |_| false);
}

/// Whether a message has a transfer coding that hyper leaves on the body, and that would be lost with its header.
pub(crate) fn has_other_coding(headers: &HeaderMap) -> bool {
    let mut codings = headers.get_all(TRANSFER_ENCODING).into_iter();
    codings.next().is_some_and(|first| !first.as_bytes().eq_ignore_ascii_case(b"chunked") || codings.next().is_some())
}
