#![doc = include_str!("../README.md")]

mod codec;
mod dictionary;
mod node;
mod peer;
#[cfg(test)]
mod simulation;
mod transport;

pub use codec::{Address, Avp, Avps, Fault, Flags, Header, Message, MessageBuilder, ResultCode, Time, Value};
pub use dictionaries::{AvpKey, DataType, base};
pub use dictionary::{AvpDefinition, CommandDefinition, Conflict, Dictionary, DictionaryError, MAX_NESTING};
pub use ipnet::IpNet;
#[cfg(test)]
use node::connection;
pub use node::{
    Answer, Application, Config, Handler, Node, NodeError, PeerConfig, PeerInfo, PeerStatus, Request, Requester, Route,
    SendError, Tap, Traffic,
};
pub use peer::PeerState;
pub use transport::{
    Credentials, Endpoint, EndpointError, Lapse, Listener, Partner, PeerCertificate, Stream, Tls, TlsError, Trust,
};

/// Tokio's clock, which the simulation runs in virtual time.
#[inline]
fn now() -> std::time::Instant {
    tokio::time::Instant::now().into_std()
}

/// A map whose keys no peer chooses. It needs no secret seed, and its fixed order makes the simulation repeatable.
type OwnKeys<K, V> = std::collections::HashMap<K, V, foldhash::fast::FixedState>;
