//! One connection, whatever carries it.

use std::fmt;
use std::io::{self, IoSlice};
use std::net::{IpAddr, SocketAddr};
use std::pin::Pin;
use std::task::{Context, Poll};
use std::time::Duration;

use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt, ReadBuf};
use tokio::net::TcpStream;
use tokio_rustls::TlsStream;

use super::sctp::Association;
use super::{Endpoint, PeerCertificate, Tls, tcp};

/// A connection that carries Diameter messages as a stream of octets.
///
/// One write may hold many messages, or end inside one: over SCTP each message still leaves in a record of its own.
/// Under TLS, flush after writing.
pub struct Stream {
    layer: Layer,
    addresses: Addresses,
    certificate: Option<PeerCertificate>,
}

struct Addresses {
    local: SocketAddr,
    remote: SocketAddr,
    all_local: Vec<IpAddr>,
    all_remote: Vec<IpAddr>,
}

enum Layer {
    Clear(Socket),
    Tls(Box<TlsStream<Socket>>),
}

enum Socket {
    Tcp(TcpStream),
    Sctp(Association),
    #[cfg(test)]
    Simulated(tokio::io::DuplexStream),
}

impl Stream {
    /// Connects, trying every address of the endpoint. TLS is not started, whatever the scheme.
    ///
    /// # Errors
    /// If the host has no address, or none accepts. Only the system's time limit applies.
    pub async fn connect(endpoint: &Endpoint) -> io::Result<Self> {
        Self::connect_from(endpoint, &[], 0).await
    }

    /// As [`connect`](Self::connect), from the addresses `local` if there are any, and then from `local_port` unless
    /// that is 0.
    ///
    /// # Errors
    /// As for [`connect`](Self::connect), and if those addresses or that port cannot be used.
    pub async fn connect_from(endpoint: &Endpoint, local: &[IpAddr], local_port: u16) -> io::Result<Self> {
        let (addresses, port) = (endpoint.resolve().await?, endpoint.port());
        if endpoint.is_sctp() {
            Self::over_sctp(Association::connect(local, local_port, &addresses, port, endpoint.is_tls()).await?)
        } else if local.is_empty() {
            Self::over_tcp(tcp::connect(&addresses, port).await?)
        } else {
            Self::over_tcp(tcp::connect_from(local, local_port, &addresses, port).await?)
        }
    }

    /// Runs the TLS handshake as its client. The server must prove that it is `host`.
    ///
    /// # Errors
    /// If the handshake fails. For a certificate that is refused, the error holds a [`TlsError`](super::TlsError).
    pub async fn start_tls_client(self, tls: &Tls, host: &str) -> io::Result<Self> {
        let (stream, certificate) = tls.connect(self.layer.ready_for_tls()?, host).await?;
        Ok(Self { layer: Layer::Tls(Box::new(stream)), addresses: self.addresses, certificate: Some(certificate) })
    }

    /// Runs the TLS handshake as its server. The client needs a certificate from any CA that `tls` knows: once it has
    /// said who it is, call [`Tls::authenticate`].
    ///
    /// # Errors
    /// As for [`start_tls_client`](Self::start_tls_client).
    pub async fn start_tls_server(self, tls: &Tls) -> io::Result<Self> {
        let (stream, certificate) = tls.accept(self.layer.ready_for_tls()?).await?;
        Ok(Self { layer: Layer::Tls(Box::new(stream)), addresses: self.addresses, certificate: Some(certificate) })
    }

    /// Gives a cleartext SCTP association to another protocol than Diameter. Over TCP nothing changes.
    ///
    /// From now on each write is one record with this payload protocol identifier, and each read yields at most one
    /// record. `stream_for` gets a record and the number of outbound streams, and returns a stream below that number.
    pub fn carry_records(&mut self, payload_protocol: u32, stream_for: fn(&[u8], u16) -> u16) {
        if let Layer::Clear(Socket::Sctp(association)) = &mut self.layer {
            association.carry_records(payload_protocol, stream_for);
        }
    }

    /// This end's address; over SCTP, the first.
    pub fn local(&self) -> SocketAddr {
        self.addresses.local
    }

    /// The address at which the peer has shown that it can be reached.
    pub fn remote(&self) -> SocketAddr {
        self.addresses.remote
    }

    /// Every address of this end, for Host-IP-Address.
    pub fn local_addresses(&self) -> &[IpAddr] {
        &self.addresses.all_local
    }

    /// Every address of the peer. An SCTP peer can list any address, so only [`remote`](Self::remote) identifies it.
    pub fn remote_addresses(&self) -> &[IpAddr] {
        &self.addresses.all_remote
    }

    /// The peer's certificate, once TLS has started.
    pub fn certificate(&self) -> Option<&PeerCertificate> {
        self.certificate.as_ref()
    }

    /// Closes with a TCP RST or an SCTP ABORT, as RFC 6733 §2.1 asks when the framing is lost. What is unsent is dropped.
    pub fn abort(self) {
        let socket = match &self.layer {
            Layer::Clear(socket) => socket,
            Layer::Tls(stream) => stream.get_ref().0,
        };
        // Should it fail, the close is an orderly one.
        let _ = match socket {
            Socket::Tcp(stream) => stream.set_zero_linger(),
            Socket::Sctp(association) => association.socket().set_linger(Some(Duration::ZERO)),
            #[cfg(test)]
            Socket::Simulated(_) => Ok(()),
        };
    }

    /// Ends the sending, then discards up to `limit` octets until the peer closes too: unread input would turn the close
    /// into a reset, which can overtake the last message.
    pub(crate) async fn close(mut self, limit: u64) -> io::Result<()> {
        self.shutdown().await?;
        // Beneath TLS: after our close_notify, a debug build of rustls panics on a bad record.
        let socket = match self.layer {
            Layer::Clear(socket) => socket,
            Layer::Tls(stream) => match *stream {
                TlsStream::Client(stream) => stream.into_inner().0,
                TlsStream::Server(stream) => stream.into_inner().0,
            },
        };
        tokio::io::copy(&mut socket.take(limit), &mut tokio::io::sink()).await.map(drop)
    }

    pub(super) fn over_tcp(stream: TcpStream) -> io::Result<Self> {
        stream.set_nodelay(true)?;
        let addresses = Addresses::new(stream.local_addr()?, stream.peer_addr()?);
        Ok(Self { layer: Layer::Clear(Socket::Tcp(stream)), addresses, certificate: None })
    }

    pub(super) fn over_sctp(mut association: Association) -> io::Result<Self> {
        let inet = |address: socket2::SockAddr| address.as_socket().ok_or(io::ErrorKind::AddrNotAvailable);
        let socket = association.socket();
        let ends = Addresses::new(inet(socket.local_addr()?)?, inet(socket.peer_addr()?)?);
        let (all_local, all_remote) = association.establish()?;
        let addresses = Addresses { all_local, all_remote, ..ends };
        Ok(Self { layer: Layer::Clear(Socket::Sctp(association)), addresses, certificate: None })
    }

    #[cfg(test)]
    pub(crate) fn simulated(io: tokio::io::DuplexStream, local: SocketAddr, remote: SocketAddr) -> Self {
        Self { layer: Layer::Clear(Socket::Simulated(io)), addresses: Addresses::new(local, remote), certificate: None }
    }
}

impl fmt::Debug for Stream {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Stream")
            .field("local", &self.local())
            .field("remote", &self.remote())
            .field("certificate", &self.certificate)
            .finish_non_exhaustive()
    }
}

impl Addresses {
    fn new(local: SocketAddr, remote: SocketAddr) -> Self {
        let [local, remote] = [local, remote].map(|end| SocketAddr::new(end.ip().to_canonical(), end.port()));
        Self { local, remote, all_local: vec![local.ip()], all_remote: vec![remote.ip()] }
    }
}

impl Layer {
    fn ready_for_tls(self) -> io::Result<Socket> {
        let Self::Clear(mut socket) = self else {
            return Err(io::Error::new(io::ErrorKind::InvalidInput, "TLS has started already"));
        };
        if let Socket::Sctp(association) = &mut socket {
            association.carry_tls();
        }
        Ok(socket)
    }
}

/// Implements reading and writing by passing each call to whichever stream `$inner!` finds.
macro_rules! delegate_io {
    ($type:ty, $inner:ident) => {
        impl AsyncRead for $type {
            #[inline]
            fn poll_read(self: Pin<&mut Self>, cx: &mut Context<'_>, buf: &mut ReadBuf<'_>) -> Poll<io::Result<()>> {
                $inner!(self.get_mut(), io => Pin::new(io).poll_read(cx, buf))
            }
        }

        impl AsyncWrite for $type {
            #[inline]
            fn poll_write(self: Pin<&mut Self>, cx: &mut Context<'_>, buf: &[u8]) -> Poll<io::Result<usize>> {
                $inner!(self.get_mut(), io => Pin::new(io).poll_write(cx, buf))
            }

            fn poll_write_vectored(
                self: Pin<&mut Self>,
                cx: &mut Context<'_>,
                bufs: &[IoSlice<'_>],
            ) -> Poll<io::Result<usize>> {
                $inner!(self.get_mut(), io => Pin::new(io).poll_write_vectored(cx, bufs))
            }

            fn is_write_vectored(&self) -> bool {
                $inner!(self, io => io.is_write_vectored())
            }

            #[inline]
            fn poll_flush(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
                $inner!(self.get_mut(), io => Pin::new(io).poll_flush(cx))
            }

            fn poll_shutdown(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
                $inner!(self.get_mut(), io => Pin::new(io).poll_shutdown(cx))
            }
        }
    };
}

macro_rules! in_socket {
    ($socket:expr, $io:ident => $call:expr) => {
        match $socket {
            Socket::Tcp($io) => $call,
            Socket::Sctp($io) => $call,
            #[cfg(test)]
            Socket::Simulated($io) => $call,
        }
    };
}

macro_rules! in_layer {
    ($stream:expr, $io:ident => $call:expr) => {
        match $stream {
            Stream { layer: Layer::Clear($io), .. } => $call,
            Stream { layer: Layer::Tls($io), .. } => $call,
        }
    };
}

delegate_io!(Socket, in_socket);
delegate_io!(Stream, in_layer);
