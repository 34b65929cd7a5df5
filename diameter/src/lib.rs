//! A Diameter (RFC 6733) stack: codec, dictionaries, peers, routing, TCP, TLS and SCTP.

#[allow(dead_code)]
mod transport;

pub use transport::{Credentials, Endpoint, EndpointError, Partner, PeerCertificate, Stream, Tls, TlsError, Trust};
mod codec;
mod dictionary;

pub use codec::{Address, Avp, Avps, Fault, Flags, Header, Message, MessageBuilder, ResultCode, Time, Value};
pub use dictionaries::{AvpKey, DataType, base};
pub use dictionary::{AvpDefinition, CommandDefinition, Conflict, Dictionary, DictionaryError, MAX_NESTING};
