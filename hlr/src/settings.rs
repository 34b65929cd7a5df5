//! What the node is in the SS7 network, and how it joins it.

use std::fmt;
use std::net::IpAddr;
use std::str::FromStr;
use std::time::Duration;

use diameter::Endpoint;

use crate::numbers::{Digits, PointCode};

/// The node as a signalling point.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Origin {
    /// Its point code.
    pub point_code: PointCode,
    /// MTP3's network indicator: 0 is international, and 2 national.
    pub network_indicator: u8,
    /// Its subsystem number.
    pub subsystem: u8,
    /// Its E.164 number, to which an HLR that is called by a global title answers.
    pub global_title: Option<Digits>,
}

/// One association to a signalling gateway.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct GatewaySettings {
    /// Where the gateway listens.
    pub connect: Address,
    /// The addresses that we call from. Without any, the system chooses them, and the port.
    pub bind: Vec<IpAddr>,
    /// The port that we call from, or 0 for any. A gateway often knows a process by its address and port.
    pub bind_port: u16,
    /// The gateway's own point code: messages go there to have their global title translated.
    pub point_code: Option<PointCode>,
    /// The Routing Context of our application server there.
    pub routing_context: Option<u32>,
    /// The Network Appearance, for a gateway that serves several SS7 networks.
    pub network_appearance: Option<u32>,
    /// The ASP Identifier, for a gateway that asks for one.
    pub asp_id: Option<u32>,
    /// The Traffic Mode Type. Without one, the gateway's configuration decides.
    pub traffic_mode: Option<TrafficMode>,
    /// How long each step may take.
    pub timers: Timers,
}

/// How a gateway shares traffic among the processes of an application server (RFC 4666 §3.7.1).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum TrafficMode {
    /// The last to become active gets all of it.
    Override = 1,
    /// All that are active get a part.
    Loadshare = 2,
}

/// The timers of an association.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Timers {
    /// How long a quiet association is left alone before a heartbeat.
    pub heartbeat: Duration,
    /// T(ack): how long the gateway has to acknowledge a heartbeat or a change of state.
    pub acknowledgement: Duration,
    /// The longest pause between attempts to connect.
    pub reconnect: Duration,
}

impl Default for Timers {
    fn default() -> Self {
        let [heartbeat, acknowledgement, reconnect] = [10, 2, 30].map(Duration::from_secs);
        Self { heartbeat, acknowledgement, reconnect }
    }
}

/// Where M3UA is spoken: `sctp://host,host:port`, or `tcp://host:port` in a lab. The port defaults to 2905.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Address(pub(crate) Endpoint);

impl Address {
    /// Its transport, hosts and port.
    pub fn endpoint(&self) -> &Endpoint {
        &self.0
    }
}

impl FromStr for Address {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let is_plain = |scheme: &str| ["sctp", "tcp"].iter().any(|known| scheme.eq_ignore_ascii_case(known));
        let hosts = text.split_once("://").filter(|(scheme, _)| is_plain(scheme)).map(|(_, hosts)| hosts);
        let has_port = |hosts: &str| hosts.rsplit(']').next().is_some_and(|end| end.contains(':'));
        let endpoint = hosts.map(|hosts| if has_port(hosts) { text.parse() } else { format!("{text}:2905").parse() });
        endpoint.and_then(Result::ok).map(Self).ok_or_else(|| {
            format!("{text:?} is not an M3UA address; write it like \"sctp://192.0.2.1:2905\", or with tcp:// in a lab")
        })
    }
}

impl fmt::Display for Address {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_address_has_the_port_of_m3ua_and_no_tls() {
        for (text, read) in [
            ("sctp://192.0.2.1,[::1]", "sctp://192.0.2.1,[::1]:2905"),
            ("SCTP://stp.example", "sctp://stp.example:2905"),
            ("tcp://[::1]:3868", "tcp://[::1]:3868"),
        ] {
            assert_eq!(text.parse::<Address>().unwrap().to_string(), read);
        }
        for bad in ["192.0.2.1:2905", "tls://192.0.2.1", "aaa://stp.example", "sctp://", "sctp://a:b"] {
            assert!(bad.parse::<Address>().is_err(), "{bad}");
        }
    }
}
