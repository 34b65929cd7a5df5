//! Accepts connections on an endpoint.

use std::future::poll_fn;
use std::io::{self, ErrorKind};
use std::net::{IpAddr, SocketAddr};
use std::task::Poll;

use tokio::net::{TcpListener, TcpStream};

use super::{Endpoint, Stream, sctp, tcp};

/// Accepts [`Stream`]s, for a program that speaks on them itself. A [`Node`](crate::Node) has listeners of its own.
pub struct Listener {
    endpoint: Endpoint,
    sockets: Sockets,
}

enum Sockets {
    /// One for each address of the host.
    Tcp(Vec<TcpListener>),
    Sctp(sctp::Listener),
}

impl Listener {
    /// Listens on every address of the endpoint.
    ///
    /// # Errors
    /// If it cannot listen there. The message says what to do.
    pub async fn bind(endpoint: &Endpoint) -> io::Result<Self> {
        let addresses = endpoint.resolve().await?;
        let bound = if endpoint.is_sctp() {
            sctp::Listener::bind(&addresses, endpoint.port(), endpoint.is_tls())
                .and_then(|listener| Ok((listener.port()?, Sockets::Sctp(listener))))
        } else {
            listen_on_each(&addresses, endpoint.port())
        };
        let (port, sockets) = bound.map_err(|error| explain(endpoint, &error))?;
        Ok(Self { endpoint: endpoint.with_port(port), sockets })
    }

    /// The next connection, before any TLS.
    ///
    /// # Errors
    /// An error is the listener's (no descriptors left), never one peer's.
    pub async fn accept(&self) -> io::Result<Stream> {
        loop {
            let stream = match &self.sockets {
                Sockets::Tcp(listeners) => accept_any(listeners).await.map(Stream::over_tcp),
                Sockets::Sctp(listener) => listener.accept().await.map(Stream::over_sctp),
            };
            match stream {
                Ok(Ok(stream)) => return Ok(stream),
                Err(error) if error.kind() != ErrorKind::ConnectionAborted => return Err(error),
                // The peer left before its addresses could be read.
                Ok(Err(_)) | Err(_) => {}
            }
        }
    }

    /// Where it listens, with the port that the system chose for port 0.
    pub fn endpoint(&self) -> &Endpoint {
        &self.endpoint
    }
}

/// A name may have addresses that are not this machine's, as `localhost` has where IPv6 is off.
fn listen_on_each(addresses: &[IpAddr], mut port: u16) -> io::Result<(u16, Sockets)> {
    let mut listeners = Vec::new();
    let mut failure = io::Error::from(ErrorKind::AddrNotAvailable);
    for &address in addresses {
        match tcp::listen(SocketAddr::new(address, port)) {
            Ok(listener) => {
                port = listener.local_addr()?.port();
                listeners.push(listener);
            }
            Err(error) if error.kind() == ErrorKind::AddrInUse => return Err(error),
            Err(error) => failure = error,
        }
    }
    if listeners.is_empty() { Err(failure) } else { Ok((port, Sockets::Tcp(listeners))) }
}

async fn accept_any(listeners: &[TcpListener]) -> io::Result<TcpStream> {
    // A random start keeps a flood on one address from starving the others.
    let (before, after) = listeners.split_at(fastrand::usize(..listeners.len()));
    let accepted = poll_fn(|cx| {
        after
            .iter()
            .chain(before)
            .map(|listener| listener.poll_accept(cx))
            .find(Poll::is_ready)
            .unwrap_or(Poll::Pending)
    });
    Ok(accepted.await?.0)
}

fn explain(endpoint: &Endpoint, error: &io::Error) -> io::Error {
    let advice = match error.kind() {
        ErrorKind::AddrInUse => "; stop what listens there, or choose another port",
        ErrorKind::AddrNotAvailable => "; use an address of this machine, or 0.0.0.0",
        ErrorKind::PermissionDenied => "; a port below 1024 needs CAP_NET_BIND_SERVICE",
        _ => "",
    };
    io::Error::new(error.kind(), format!("cannot listen on {endpoint}: {error}{advice}"))
}
