//! Where an HTTP server listens.

use std::fmt;
use std::net::{IpAddr, Ipv6Addr};
use std::str::FromStr;

/// `http://HOST:PORT` or `https://HOST:PORT`. A bare `HOST:PORT` is `http://`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Address {
    pub tls: bool,
    /// A name or an IP address, without brackets.
    pub host: String,
    pub port: u16,
}

impl FromStr for Address {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let parse = || {
            let lower = text.to_ascii_lowercase();
            let (tls, default_port, rest) = match lower.split_once("://") {
                Some(("http", rest)) => (false, Some(80), rest),
                Some(("https", rest)) => (true, Some(443), rest),
                Some(_) => return None,
                None => (false, None, lower.as_str()),
            };
            let authority: hyper::http::uri::Authority = rest.trim_end_matches('/').parse().ok()?;
            let port = match authority.as_str().strip_prefix(authority.host())? {
                "" => default_port?,
                port => port.strip_prefix(':')?.parse().ok()?,
            };
            let host = authority.host().trim_matches(['[', ']']).to_owned();
            (!host.is_empty()).then_some(Self { tls, host, port })
        };
        parse().ok_or_else(|| {
            format!("{text:?} is not an HTTP address; write it like \"http://127.0.0.1:8080\" or \"https://[::]:8443\"")
        })
    }
}

impl Address {
    /// `HOST:PORT`, with IPv6 in brackets.
    pub fn authority(&self) -> String {
        let Self { host, port, .. } = self;
        if host.contains(':') { format!("[{host}]:{port}") } else { format!("{host}:{port}") }
    }
}

impl fmt::Display for Address {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "{}://{}", if self.tls { "https" } else { "http" }, self.authority())
    }
}

text::deserialize_from_str!(Address, "an address in quotes, like \"http://127.0.0.1:8080\"");

/// What a limit counts as one address. A client on IPv6 has a whole /64 to choose from.
pub fn network(address: IpAddr) -> IpAddr {
    match address.to_canonical() {
        IpAddr::V6(address) => Ipv6Addr::from_bits(address.to_bits() >> 64 << 64).into(),
        address => address,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_network_is_one_ipv4_address_or_64_bits_of_ipv6() {
        let network = |address: &str| network(address.parse().unwrap()).to_string();
        let addresses = ["2001:db8::1", "2001:db8:0:1::1", "::ffff:192.0.2.1"];
        assert_eq!(addresses.map(network), ["2001:db8::", "2001:db8:0:1::", "192.0.2.1"]);
    }

    #[test]
    fn reads_addresses() {
        let read = |text: &str| text.parse::<Address>().map(|address| address.to_string());
        assert_eq!(read("127.0.0.1:9868").unwrap(), "http://127.0.0.1:9868");
        assert_eq!(read("HTTPS://[::1]/").unwrap(), "https://[::1]:443");
        for bad in ["", "localhost", "tcp://a:1", "http://a:99999", "http://a:1/path", "http://u@a:1", "http://:1"] {
            assert!(read(bad).is_err(), "{bad}");
        }
    }
}
