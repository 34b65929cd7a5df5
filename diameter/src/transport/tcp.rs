//! TCP sockets, set up for Diameter.

use std::io;
use std::net::{IpAddr, SocketAddr};
use std::time::Duration;

use futures_util::stream::{FuturesUnordered, StreamExt};
use socket2::{Domain, Socket, Type};
use tokio::net::{TcpListener, TcpSocket, TcpStream};

/// How long one address is given before the next is tried beside it (RFC 8305 §5).
const HEAD_START: Duration = Duration::from_millis(250);
pub(super) const BACKLOG: i32 = 4096;

/// Connects to the first of the addresses that answers.
pub(super) async fn connect(addresses: &[IpAddr], port: u16) -> io::Result<TcpStream> {
    first_to_answer(addresses, port, TcpStream::connect).await
}

/// As [`connect`], each time from the first of `local` that is of the same family.
pub(super) async fn connect_from(
    local: &[IpAddr],
    local_port: u16,
    addresses: &[IpAddr],
    port: u16,
) -> io::Result<TcpStream> {
    let source = |remote: IpAddr| local.iter().map(IpAddr::to_canonical).find(|ip| ip.is_ipv4() == remote.is_ipv4());
    let reachable: Vec<IpAddr> = addresses.iter().copied().filter(|remote| source(*remote).is_some()).collect();
    if reachable.is_empty() {
        return Err(cannot_call_from(local, &io::Error::other("the peer has no address of the same IP version")));
    }
    let attempt = |remote: SocketAddr| async move {
        let source = source(remote.ip()).ok_or(io::ErrorKind::AddrNotAvailable)?;
        let socket = if source.is_ipv4() { TcpSocket::new_v4() } else { TcpSocket::new_v6() }?;
        socket.set_reuseaddr(local_port != 0)?;
        socket.bind(SocketAddr::new(source, local_port)).map_err(|error| cannot_call_from(&[source], &error))?;
        socket.connect(remote).await
    };
    first_to_answer(&reachable, port, attempt).await
}

pub(super) fn cannot_call_from(local: &[IpAddr], error: &io::Error) -> io::Error {
    let advice = if error.kind() == io::ErrorKind::AddrNotAvailable { "; use an address of this machine" } else { "" };
    io::Error::new(error.kind(), format!("cannot call from the `bind` address {local:?}: {error}{advice}"))
}

async fn first_to_answer<Attempt: Future<Output = io::Result<TcpStream>>>(
    addresses: &[IpAddr],
    port: u16,
    attempt: impl Fn(SocketAddr) -> Attempt,
) -> io::Result<TcpStream> {
    let mut untried = addresses.iter();
    let mut attempts = FuturesUnordered::new();
    let mut failure = io::Error::from(io::ErrorKind::AddrNotAvailable);
    loop {
        attempts.extend(untried.next().map(|&ip| unless_to_itself(attempt(SocketAddr::new(ip, port)))));
        match tokio::time::timeout(if untried.len() > 0 { HEAD_START } else { Duration::MAX }, attempts.next()).await {
            Ok(Some(Ok(stream))) => return Ok(stream),
            Ok(Some(Err(error))) => failure = error,
            Ok(None) => return Err(failure),
            Err(_still_waiting) => {}
        }
    }
}

async fn unless_to_itself(attempt: impl Future<Output = io::Result<TcpStream>>) -> io::Result<TcpStream> {
    let stream = attempt.await?;
    // Redialling a closed local port ends, sooner or later, in a socket connected to itself.
    if stream.local_addr()? == stream.peer_addr()? {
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
