//! The listening socket.

use std::io;
use std::net::SocketAddr;

use tokio::net::{TcpListener, TcpSocket};

use crate::address::Address;
use crate::service::Options;

/// Listens on `address`, which is one of `all`.
pub(crate) async fn bind(address: &Address, all: &[Address], options: &Options) -> io::Result<TcpListener> {
    let found = tokio::net::lookup_host((address.host.as_str(), address.port)).await?.min_by_key(SocketAddr::is_ipv6);
    let local = found.ok_or(io::ErrorKind::AddrNotAvailable)?;
    let socket = if local.is_ipv4() { TcpSocket::new_v4() } else { TcpSocket::new_v6() }?;
    if local.is_ipv6() {
        // `[::]` takes IPv4 too, unless that has a listener of its own.
        let shares_port = all.iter().any(|other| other.port == address.port && !other.host.contains(':'));
        socket2::SockRef::from(&socket).set_only_v6(shares_port)?;
    }
    socket.set_reuseaddr(true)?;
    // Each connection inherits it.
    socket.set_nodelay(true)?;
    if options.defers_accept {
        defer_accept(&socket)?;
    }
    socket.bind(local)?;
    socket.listen(4096)
}

/// The kernel keeps a connection until its first octets come, or for a second.
#[cfg(target_os = "linux")]
fn defer_accept(socket: &TcpSocket) -> io::Result<()> {
    use nix::{setsockopt_impl, sockopt_impl};
    sockopt_impl!(DeferAccept, SetOnly, libc::IPPROTO_TCP, libc::TCP_DEFER_ACCEPT, libc::c_int);
    Ok(nix::sys::socket::setsockopt(socket, DeferAccept, &1)?)
}

#[cfg(not(target_os = "linux"))]
fn defer_accept(_: &TcpSocket) -> io::Result<()> {
    Ok(())
}

#[cfg(all(test, target_os = "linux"))]
mod tests {
    use std::io::Write;
    use std::net::TcpStream;

    use super::*;

    #[tokio::test]
    async fn a_client_that_speaks_passes_a_silent_one_only_where_accepting_is_deferred() {
        for defers_accept in [false, true] {
            let options = Options { defers_accept, ..Options::default() };
            let listener = bind(&"127.0.0.1:0".parse().unwrap(), &[], &options).await.unwrap();
            let mut clients = [(); 2].map(|()| TcpStream::connect(listener.local_addr().unwrap()).unwrap());
            clients[1].write_all(b"G").unwrap();
            clients.rotate_left(defers_accept.into());
            for client in &clients {
                assert_eq!(listener.accept().await.unwrap().1, client.local_addr().unwrap());
            }
        }
    }
}
