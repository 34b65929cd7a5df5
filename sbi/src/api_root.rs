//! Where a service is: TS 29.501 §4.4.1's `apiRoot`, and the URIs built on it.

use std::fmt;
use std::net::IpAddr;
use std::str::FromStr;

use hyper::Uri;
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};

/// Everything but RFC 3986's unreserved characters.
const RESERVED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'.').remove(b'_').remove(b'~');

/// `text` as one path segment, or as one value of a query or form.
pub fn escape(text: &str) -> impl fmt::Display {
    let is_dot_segment = matches!(text, "." | "..");
    utf8_percent_encode(text, if is_dot_segment { NON_ALPHANUMERIC } else { RESERVED })
}

/// A scheme, host and port: what one HTTP/2 connection serves.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Origin {
    pub tls: bool,
    /// A name in lower case, or an address without brackets.
    pub host: String,
    pub port: u16,
}

impl Origin {
    /// The origin of an absolute `http` or `https` URI.
    pub fn of(uri: &Uri) -> Option<Self> {
        let tls = match uri.scheme_str()? {
            "https" => true,
            "http" => false,
            _ => return None,
        };
        let authority = uri.authority()?;
        let port = match authority.as_str().strip_prefix(authority.host())? {
            "" if tls => 443,
            "" => 80,
            port => port.strip_prefix(':')?.parse().ok()?,
        };
        let host = authority.host().trim_matches(['[', ']']).to_ascii_lowercase();
        (!host.is_empty() && !authority.as_str().contains('@')).then_some(Self { tls, host, port })
    }

    /// `http` or `https`.
    pub fn scheme(&self) -> &'static str {
        if self.tls { "https" } else { "http" }
    }

    /// The host, if it is an address.
    pub fn address(&self) -> Option<IpAddr> {
        self.host.parse().ok()
    }
}

impl fmt::Display for Origin {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (open, close) = if self.host.contains(':') { ("[", "]") } else { ("", "") };
        write!(f, "{}://{open}{}{close}:{}", self.scheme(), self.host, self.port)
    }
}

/// An origin and the deployment's own path prefix, if it has one.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ApiRoot {
    pub origin: Origin,
    /// Empty, or a path that starts with a slash and ends without one.
    pub prefix: String,
}

impl FromStr for ApiRoot {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let uri = text.parse::<Uri>().ok().filter(|uri| uri.query().is_none() && !text.contains('#'));
        let root = uri.and_then(|uri| {
            Some(Self { origin: Origin::of(&uri)?, prefix: uri.path().trim_end_matches('/').to_owned() })
        });
        root.ok_or_else(|| format!("{text:?} is not an API root; write https://HOST[:PORT][/PREFIX], or http://…"))
    }
}

text::deserialize_from_str!(ApiRoot, "an address in quotes, like \"https://udm.home.example:8443\"");

impl fmt::Display for ApiRoot {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}{}", self.origin, self.prefix)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_identity_stays_one_segment() {
        for (identity, segment) in [
            ("a/../b?c#d", "a%2F..%2Fb%3Fc%23d"),
            ("%2F \\é", "%252F%20%5C%C3%A9"),
            ("tel:+1;x@y", "tel%3A%2B1%3Bx%40y"),
            (".", "%2E"),
            ("..", "%2E%2E"),
        ] {
            assert_eq!(escape(identity).to_string(), segment);
        }
    }

    #[test]
    fn api_roots() {
        for (text, normal) in [
            ("https://UDM.example", "https://udm.example:443"),
            ("http://[::1]:7777/core/a/", "http://[::1]:7777/core/a"),
        ] {
            assert_eq!(text.parse::<ApiRoot>().unwrap().to_string(), normal);
        }
        for text in ["udm:80", "tcp://udm:1", "http://u:p@udm", "http://udm:99999", "http://udm/?a", "http://udm#a"] {
            assert!(text.parse::<ApiRoot>().is_err(), "{text}");
        }
    }
}
