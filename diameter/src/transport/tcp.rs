//! TCP sockets, set up for Diameter.

use std::io;
use std::net::{IpAddr, SocketAddr};
use std::time::Duration;

use futures_util::stream::{FuturesUnordered, StreamExt};
use socket2::{Domain, Socket, Type};
use tokio::net::{TcpListener, TcpStream};

/// How long one address is given before the next is tried beside it (RFC 8305 §5).
const HEAD_START: Duration = Duration::from_millis(250);
pub(super) const BACKLOG: i32 = 4096;

/// Connects to the first of the addresses that answers.
pub(super) async fn connect(addresses: &[IpAddr], port: u16) -> io::Result<TcpStream> {
    let mut untried = addresses.iter();
    let mut attempts = FuturesUnordered::new();
    let mut failure = io::Error::from(io::ErrorKind::AddrNotAvailable);
    loop {
        attempts.extend(untried.next().map(|&ip| connect_to(SocketAddr::new(ip, port))));
        match tokio::time::timeout(if untried.len() > 0 { HEAD_START } else { Duration::MAX }, attempts.next()).await {
            Ok(Some(Ok(stream))) => return Ok(stream),
            Ok(Some(Err(error))) => failure = error,
            Ok(None) => return Err(failure),
            Err(_still_waiting) => {}
        }
    }
}

async fn connect_to(address: SocketAddr) -> io::Result<TcpStream> {
    let stream = TcpStream::connect(address).await?;
    // Redialling a closed local port ends, sooner or later, in a socket connected to itself.
    if stream.local_addr()? == address {
        stream.set_zero_linger()?;
        return Err(io::ErrorKind::ConnectionRefused.into());
    }
    Ok(stream)
}

pub(super) fn listen(address: SocketAddr) -> io::Result<TcpListener> {
    let open = |only_v6| {
        let socket = Socket::new(Domain::for_address(address), Type::STREAM, None)?;
        socket.set_reuse_address(true)?;
        socket.set_nonblocking(true)?;
        if address.is_ipv6() {
            socket.set_only_v6(only_v6)?;
        }
        socket.bind(&address.into())?;
        socket.listen(BACKLOG)?;
        TcpListener::from_std(socket.into())
    };
    dual_stack_if_free(address, open)
}

/// `[::]` takes IPv4 too, unless IPv4 has a listener of its own on that port.
pub(super) fn dual_stack_if_free<T>(address: SocketAddr, open: impl Fn(bool) -> io::Result<T>) -> io::Result<T> {
    match open(false) {
        Err(error)
            if error.kind() == io::ErrorKind::AddrInUse && address.is_ipv6() && address.ip().is_unspecified() =>
        {
            open(true)
        }
        outcome => outcome,
    }
}
