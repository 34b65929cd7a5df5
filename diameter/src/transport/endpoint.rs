//! Where a node listens or connects, written as a URI.

use std::fmt;
use std::io;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::str::FromStr;

const CLEARTEXT_PORT: u16 = 3868;
/// The port that deployed nodes use for TLS.
const TLS_PORT: u16 = 5868;
/// RFC 6733 §4.3.1 prints another one for `aaas://`.
const AAAS_PORT: u16 = 5658;
const MAX_HOSTS: usize = 16;

/// A transport, one or more hosts, and a port.
///
/// | Form | Transport | Default port |
/// |---|---|---|
/// | `tcp://host:port` | TCP | 3868 |
/// | `tls://host:port` | TLS over TCP | 5868 |
/// | `sctp://host,host:port` | SCTP, multihomed if there are several hosts | 3868 |
/// | `tls+sctp://host,host:port` | TLS over SCTP | 5868 |
/// | `aaa://host:port;transport=sctp` | As the parameter says, or TCP (RFC 6733 §4.3.1) | 3868 |
/// | `aaas://host:port;transport=tcp` | The same, with TLS | 5658 |
///
/// A host is a name, an IPv4 address, or an IPv6 address in brackets.
///
/// ```
/// let endpoint: diameter_stack::Endpoint = "aaa://HSS.example;transport=sctp".parse()?;
/// assert_eq!(endpoint.to_string(), "sctp://hss.example:3868");
/// # Ok::<(), diameter_stack::EndpointError>(())
/// ```
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Endpoint {
    tls: bool,
    sctp: bool,
    hosts: Vec<String>,
    port: u16,
}

/// Why a text is not an [`Endpoint`].
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{text:?} is not a Diameter address: {advice}")]
pub struct EndpointError {
    text: String,
    advice: &'static str,
}

impl Endpoint {
    /// Whether TLS starts before the first message.
    pub fn is_tls(&self) -> bool {
        self.tls
    }

    /// Whether the transport is SCTP rather than TCP.
    pub fn is_sctp(&self) -> bool {
        self.sctp
    }

    /// Names in lower case, and addresses without brackets. There is at least one.
    pub fn hosts(&self) -> &[String] {
        &self.hosts
    }

    /// The port, or the scheme's default.
    pub fn port(&self) -> u16 {
        self.port
    }

    /// Every address of every host, in the resolver's order and without repeats.
    ///
    /// # Errors
    /// If no host has an address. One that is missing from a multihomed end is passed over.
    pub async fn resolve(&self) -> io::Result<Vec<IpAddr>> {
        let mut addresses = Vec::new();
        let mut failure = io::Error::new(io::ErrorKind::NotFound, format!("{self} has no address"));
        for host in &self.hosts {
            match tokio::net::lookup_host((host.as_str(), self.port)).await {
                Ok(found) => {
                    for address in found.map(|address| address.ip().to_canonical()) {
                        if !addresses.contains(&address) {
                            addresses.push(address);
                        }
                    }
                }
                Err(error) => failure = io::Error::new(error.kind(), format!("cannot resolve {host}: {error}")),
            }
        }
        if addresses.is_empty() { Err(failure) } else { Ok(addresses) }
    }

    pub(super) fn with_port(&self, port: u16) -> Self {
        Self { port, ..self.clone() }
    }
}

/// Cleartext TCP at that address.
impl From<SocketAddr> for Endpoint {
    fn from(address: SocketAddr) -> Self {
        Self { tls: false, sctp: false, hosts: vec![address.ip().to_string()], port: address.port() }
    }
}

impl FromStr for Endpoint {
    type Err = EndpointError;

    fn from_str(text: &str) -> Result<Self, EndpointError> {
        parse(&text.to_ascii_lowercase())
            .map_err(|advice| EndpointError { text: text.chars().take(300).collect(), advice })
    }
}

impl fmt::Display for Endpoint {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let scheme = match (self.tls, self.sctp) {
            (false, false) => "tcp",
            (true, false) => "tls",
            (false, true) => "sctp",
            (true, true) => "tls+sctp",
        };
        let bracketed = |host: &String| if host.contains(':') { format!("[{host}]") } else { host.clone() };
        let hosts: Vec<String> = self.hosts.iter().map(bracketed).collect();
        f.pad(&format!("{scheme}://{}:{}", hosts.join(","), self.port))
    }
}

fn parse(text: &str) -> Result<Endpoint, &'static str> {
    const SCHEMES: &str = "start it with tcp://, tls://, sctp://, tls+sctp://, aaa:// or aaas://";
    let (scheme, rest) = text.split_once("://").ok_or(SCHEMES)?;
    let (authority, parameters) = rest.split_once(';').map_or((rest, None), |(a, p)| (a, Some(p)));
    let (tls, sctp, default_port) = match scheme {
        "aaa" => (false, asks_for_sctp(parameters)?, CLEARTEXT_PORT),
        "aaas" => (true, asks_for_sctp(parameters)?, AAAS_PORT),
        "tcp" | "tls" | "sctp" | "tls+sctp" if parameters.is_some() => {
            return Err("only aaa:// and aaas:// take parameters");
        }
        "tcp" | "sctp" => (false, scheme == "sctp", CLEARTEXT_PORT),
        "tls" | "tls+sctp" => (true, scheme == "tls+sctp", TLS_PORT),
        _ => return Err(SCHEMES),
    };
    let authority = authority.strip_suffix('/').unwrap_or(authority);
    if authority.parse::<Ipv6Addr>().is_ok() {
        return Err(IPV6_FORM);
    }
    let (hosts, port) = match authority.rsplit_once(':') {
        Some((hosts, port)) if !port.contains(']') => (hosts, parse_port(port)?),
        _ => (authority, default_port),
    };
    let hosts: Vec<String> = hosts.split(',').take(MAX_HOSTS + 1).map(parse_host).collect::<Result<_, _>>()?;
    match hosts.len() {
        2.. if !sctp => Err("only SCTP takes several hosts"),
        count if count > MAX_HOSTS => Err("a multihomed end has at most 16 hosts"),
        _ => Ok(Endpoint { tls, sctp, hosts, port }),
    }
}

const IPV6_FORM: &str = "write an IPv6 address in brackets and without a zone, as in tcp://[2001:db8::1]:3868";

fn asks_for_sctp(parameters: Option<&str>) -> Result<bool, &'static str> {
    let mut sctp = None;
    for parameter in parameters.into_iter().flat_map(|parameters| parameters.split(';')) {
        match parameter.split_once('=') {
            Some(("transport", _)) if sctp.is_some() => return Err("name one transport"),
            Some(("transport", name @ ("tcp" | "sctp"))) => sctp = Some(name == "sctp"),
            Some(("transport", _)) => return Err("Diameter runs on transport=tcp or transport=sctp"),
            Some(("protocol", "diameter")) => {}
            Some(("protocol", _)) => return Err("only protocol=diameter is spoken"),
            _ => return Err("the parameters are ;transport= and ;protocol="),
        }
    }
    Ok(sctp == Some(true))
}

fn parse_port(text: &str) -> Result<u16, &'static str> {
    let digits = text.bytes().all(|octet| octet.is_ascii_digit());
    text.parse().ok().filter(|_| digits).ok_or("end it with one port, a number up to 65535")
}

fn parse_host(text: &str) -> Result<String, &'static str> {
    if text.contains(['[', ']']) {
        let inner = text.strip_prefix('[').and_then(|rest| rest.strip_suffix(']'));
        return inner.and_then(|inner| inner.parse::<Ipv6Addr>().ok()).map(|ip| ip.to_string()).ok_or(IPV6_FORM);
    }
    if text.is_empty() {
        return Err("name a host; 0.0.0.0 or [::] listens on every address");
    }
    if text.contains(':') {
        return Err("give the port once, after the last host, and put IPv6 addresses in brackets");
    }
    // The resolver would read "10.1" or "010.0.0.1" as some other address.
    if text.bytes().all(|octet| octet.is_ascii_digit() || octet == b'.') && text.parse::<Ipv4Addr>().is_err() {
        return Err("an IPv4 address is four numbers up to 255, without leading zeros");
    }
    let is_label = |label: &str| {
        (1..=63).contains(&label.len()) && label.bytes().all(|c| c.is_ascii_alphanumeric() || c == b'-' || c == b'_')
    };
    let name = text.strip_suffix('.').unwrap_or(text);
    if name.len() > 253 || !name.split('.').all(is_label) {
        return Err("a host name holds only letters, digits, hyphens and dots");
    }
    Ok(text.to_owned())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_form_is_read_and_written_back() {
        for (text, canonical) in [
            ("tcp://192.0.2.1", "tcp://192.0.2.1:3868"),
            ("TLS://Hss.Example/", "tls://hss.example:5868"),
            ("tcp://[2001:DB8:0::1]", "tcp://[2001:db8::1]:3868"),
            ("sctp://192.0.2.1,[::1],b.example:9", "sctp://192.0.2.1,[::1],b.example:9"),
            ("tls+sctp://[::1],[::2]", "tls+sctp://[::1],[::2]:5868"),
            ("aaa://a.example;protocol=diameter", "tcp://a.example:3868"),
            ("aaa://a.example:6666;transport=sctp;protocol=diameter", "sctp://a.example:6666"),
            ("aaas://a.example;transport=tcp", "tls://a.example:5658"),
        ] {
            let endpoint: Endpoint = text.parse().unwrap();
            assert_eq!(endpoint.to_string(), canonical);
            assert_eq!(canonical.parse(), Ok(endpoint));
        }
    }

    #[test]
    fn each_mistake_gets_its_advice() {
        for (text, advice) in [
            ("127.0.0.1:3868", "start it with"),
            ("http://a", "start it with"),
            ("tcp://:3868", "name a host"),
            ("tcp://a:65536", "one port"),
            ("tcp://a:+1", "one port"),
            ("tcp://a:", "one port"),
            ("tcp://::1", "brackets"),
            ("tcp://[fe80::1%eth0]:1", "zone"),
            ("tcp://a,b", "only SCTP"),
            ("sctp://a:1,b:1", "port once"),
            ("tcp://10.1", "four numbers"),
            ("tcp://a b", "letters"),
            ("tcp://a;transport=sctp", "only aaa"),
            ("aaa://a;transport=udp", "runs on"),
            ("aaa://a;protocol=radius", "only protocol"),
            ("aaa://a;transport=tcp;transport=sctp", "one transport"),
        ] {
            let error = text.parse::<Endpoint>().unwrap_err().to_string();
            assert!(error.contains(advice), "{error}");
        }
    }
}
