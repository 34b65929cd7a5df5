//! Connections that carry Diameter: TCP and SCTP, each with or without mutual TLS.

mod endpoint;
mod listener;
#[cfg_attr(not(target_os = "linux"), path = "sctp/absent.rs")]
mod sctp;
mod stream;
mod tcp;
mod tls;

pub use endpoint::{Endpoint, EndpointError};
pub use listener::Listener;
pub use stream::Stream;
pub use tls::{Credentials, Lapse, Partner, PeerCertificate, Tls, TlsError, Trust};

#[cfg(test)]
mod tests;
