//! Diameter over one-to-one SCTP sockets (RFC 6733 §2.1.1).

mod records;
mod sys;

use std::io::{self, IoSlice};
use std::net::{IpAddr, Shutdown, SocketAddr};
use std::pin::Pin;
use std::task::{Context, Poll, ready};

use socket2::{Domain, Protocol, Socket, Type};
use tokio::io::unix::AsyncFd;
use tokio::io::{AsyncRead, AsyncWrite, Interest, ReadBuf};

use super::tcp::{BACKLOG, cannot_call_from, dual_stack_if_free};
use records::Records;

const STREAMS: u16 = 16;
const CLEARTEXT_DIAMETER: u32 = 46;
/// 46 means cleartext and 47 means DTLS, so TLS is left with "unspecified".
const UNSPECIFIED_PROTOCOL: u32 = 0;
/// The default window holds less than two of loopback's packets, so each would wait for a delayed SACK.
const RECEIVE_BUFFER: usize = 256 * 1024;
const MAX_TLS_WRITE: usize = 32 * 1024;

pub(super) struct Listener(AsyncFd<Socket>);

impl Listener {
    pub(super) fn bind(addresses: &[IpAddr], port: u16, tls: bool) -> io::Result<Self> {
        let &first = addresses.first().ok_or(io::ErrorKind::AddrNotAvailable)?;
        dual_stack_if_free(SocketAddr::new(first, port), |only_v6| {
            let socket = open(addresses, tls, only_v6)?;
            socket.set_reuse_address(true)?;
            bind_all(&socket, addresses, port)?;
            socket.listen(BACKLOG)?;
            Ok(Self(sys::register(socket)?))
        })
    }

    pub(super) fn port(&self) -> io::Result<u16> {
        port_of(self.0.get_ref())
    }

    pub(super) async fn accept(&self) -> io::Result<Association> {
        let (socket, _) = self.0.async_io(Interest::READABLE, Socket::accept).await?;
        socket.set_nonblocking(true)?;
        Association::new(socket)
    }
}

pub(super) struct Association {
    socket: AsyncFd<Socket>,
    records: Records,
    payload: Payload,
    /// The end is reported after the records that came before it.
    ended: bool,
    failure: Option<io::Error>,
}

#[derive(Clone, Copy)]
enum Payload {
    Diameter,
    Tls,
    Records { protocol: u32, stream_for: fn(&[u8], u16) -> u16 },
}

impl Association {
    pub(super) async fn connect(
        local: &[IpAddr],
        local_port: u16,
        addresses: &[IpAddr],
        port: u16,
        tls: bool,
    ) -> io::Result<Self> {
        let socket = open(&[local, addresses].concat(), tls, false)?;
        if !local.is_empty() {
            // Associations to several peers may share one port.
            socket.set_reuse_address(local_port != 0)?;
            bind_all(&socket, local, local_port).map_err(|error| cannot_call_from(local, &error))?;
        }
        sys::start_connecting(&socket, addresses, port)?;
        let association = Self::new(socket)?;
        association.socket.ready(Interest::WRITABLE | Interest::ERROR).await?.retain_ready();
        association.socket().take_error()?.map_or(Ok(association), Err)
    }

    fn new(socket: Socket) -> io::Result<Self> {
        Ok(Self {
            socket: sys::register(socket)?,
            records: Records::default(),
            payload: Payload::Diameter,
            ended: false,
            failure: None,
        })
    }

    /// Takes up what the handshake agreed, and returns the addresses of this end and of the peer.
    pub(super) fn establish(&mut self) -> io::Result<(Vec<IpAddr>, Vec<IpAddr>)> {
        let socket = self.socket.get_ref();
        sys::set_nodelay(socket)?;
        sys::notify_of_end(socket)?;
        let status = sys::status(socket)?;
        self.records.set_streams(status.outbound_streams);
        Ok((status.local_addresses(socket)?, status.peer_addresses(socket)?))
    }

    pub(super) fn socket(&self) -> &Socket {
        self.socket.get_ref()
    }

    /// From now on the octets are opaque, and stay in order on stream 0.
    pub(super) fn carry_tls(&mut self) {
        self.payload = Payload::Tls;
    }

    pub(super) fn carry_records(&mut self, protocol: u32, stream_for: fn(&[u8], u16) -> u16) {
        self.payload = Payload::Records { protocol, stream_for };
    }
}

impl AsyncRead for Association {
    fn poll_read(self: Pin<&mut Self>, cx: &mut Context<'_>, buffer: &mut ReadBuf<'_>) -> Poll<io::Result<()>> {
        let this = self.get_mut();
        let before = buffer.filled().len();
        // Each call yields one record: go on, so that the caller gets a batch as it does from TCP.
        while buffer.remaining() > 0 && !this.ended {
            match poll_io(&this.socket, cx, Interest::READABLE, |socket| sys::receive(socket, buffer)) {
                Poll::Ready(Ok(true)) if matches!(this.payload, Payload::Records { .. }) => break,
                Poll::Ready(Ok(true)) => this.records.note_received(),
                Poll::Ready(outcome) => (this.ended, this.failure) = (true, outcome.err()),
                Poll::Pending if buffer.filled().len() > before => break,
                Poll::Pending => return Poll::Pending,
            }
        }
        if this.ended && buffer.filled().len() == before {
            return Poll::Ready(this.failure.take().or(this.socket().take_error()?).map_or(Ok(()), Err));
        }
        Poll::Ready(Ok(()))
    }
}

impl AsyncWrite for Association {
    fn poll_write(self: Pin<&mut Self>, cx: &mut Context<'_>, octets: &[u8]) -> Poll<io::Result<usize>> {
        let Self { socket, records, payload, .. } = self.get_mut();
        let (record, stream, protocol) = match *payload {
            _ if octets.is_empty() => return Poll::Ready(Ok(0)),
            Payload::Diameter => {
                return records.write(octets, |parts, stream| {
                    poll_io(socket, cx, Interest::WRITABLE, |socket| send_message(socket, parts, stream))
                });
            }
            Payload::Tls => (&octets[..octets.len().min(MAX_TLS_WRITE)], 0, UNSPECIFIED_PROTOCOL),
            Payload::Records { protocol, stream_for } => (octets, stream_for(octets, records.streams()), protocol),
        };
        poll_io(socket, cx, Interest::WRITABLE, |socket| sys::send(socket, &[IoSlice::new(record)], stream, protocol))
    }

    fn poll_flush(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }

    fn poll_shutdown(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        Poll::Ready(self.socket().shutdown(Shutdown::Write))
    }
}

fn poll_io<T>(
    socket: &AsyncFd<Socket>,
    cx: &mut Context<'_>,
    interest: Interest,
    mut call: impl FnMut(&Socket) -> io::Result<T>,
) -> Poll<io::Result<T>> {
    loop {
        let mut guard =
            ready!(if interest.is_readable() { socket.poll_read_ready(cx) } else { socket.poll_write_ready(cx) })?;
        if let Ok(outcome) = guard.try_io(|socket| call(socket.get_ref())) {
            return Poll::Ready(outcome);
        }
    }
}

/// Linux takes no record that is longer than the send buffer, so the buffer grows when one comes.
fn send_message(socket: &Socket, parts: &[IoSlice<'_>], stream: u16) -> io::Result<()> {
    let too_long = |error: &io::Error| error.raw_os_error() == Some(libc::EMSGSIZE);
    let send = || sys::send(socket, parts, stream, CLEARTEXT_DIAMETER).map(drop);
    match send() {
        Err(error) if too_long(&error) => {}
        outcome => return outcome,
    }
    let length: usize = parts.iter().map(|part| part.len()).sum();
    sys::force_send_buffer(socket, length).or_else(|_| socket.set_send_buffer_size(length))?;
    match send() {
        // Closing would fail the same message over to the next peer, and close that one too.
        Err(error) if too_long(&error) => {
            tracing::warn!(
                "dropped a message of {length} octets, too long for SCTP here: set net.core.wmem_max to {length} or more"
            );
            Ok(())
        }
        outcome => outcome,
    }
}

/// Under TLS one stream is offered: a peer that follows RFC 3436 would want a handshake on each.
fn open(addresses: &[IpAddr], tls: bool, only_v6: bool) -> io::Result<Socket> {
    let domain = if addresses.iter().any(IpAddr::is_ipv6) { Domain::IPV6 } else { Domain::IPV4 };
    let socket = Socket::new(domain, Type::STREAM.nonblocking(), Some(Protocol::SCTP)).map_err(explain_absence)?;
    if domain == Domain::IPV6 {
        socket.set_only_v6(only_v6)?;
    }
    socket.set_recv_buffer_size(RECEIVE_BUFFER)?;
    sys::set_streams(&socket, if tls { 1 } else { STREAMS })?;
    Ok(socket)
}

/// The first address settles the port for the others.
fn bind_all(socket: &Socket, addresses: &[IpAddr], port: u16) -> io::Result<()> {
    let (&first, others) = addresses.split_first().ok_or(io::ErrorKind::AddrNotAvailable)?;
    sys::bind(socket, &[first], port)?;
    if others.is_empty() { Ok(()) } else { sys::bind(socket, others, port_of(socket)?) }
}

fn explain_absence(error: io::Error) -> io::Error {
    match error.raw_os_error() {
        Some(libc::EPROTONOSUPPORT | libc::ESOCKTNOSUPPORT) => io::Error::new(
            io::ErrorKind::Unsupported,
            "this kernel has no SCTP: load it with `modprobe sctp` (for a container, on its host), or use tcp:// or tls://",
        ),
        _ => error,
    }
}

fn port_of(socket: &Socket) -> io::Result<u16> {
    Ok(socket.local_addr()?.as_socket().ok_or(io::ErrorKind::AddrNotAvailable)?.port())
}
