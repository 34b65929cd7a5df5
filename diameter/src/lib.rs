//! A Diameter (RFC 6733) stack: codec, dictionaries, peers, routing, TCP, TLS and SCTP.

#[allow(dead_code)]
mod transport;

pub use transport::{Credentials, Endpoint, EndpointError, Partner, PeerCertificate, Stream, Tls, TlsError, Trust};
