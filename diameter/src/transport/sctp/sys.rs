//! The calls of Linux's SCTP API (RFC 6458) that `socket2` lacks. This is the only module with `unsafe`.
//!
//! `sctp-rs` 0.3.1 would spare us that, but no part of it can be used alone. Its sockets hide their descriptor, so
//! SCTP_NODELAY and the send buffer are out of reach; a read stops at 4,096 octets; a send on a full buffer drops the
//! payload; a connect that is cancelled leaks the descriptor; and its address lists stop at 256 octets.
#![allow(unsafe_code)]

use std::io::{self, IoSlice};
use std::mem::offset_of;
use std::net::{IpAddr, SocketAddr};
use std::os::fd::AsRawFd;

use libc::{IPPROTO_SCTP, c_int, cmsghdr, sctp_sndinfo, socklen_t};
use socket2::{MaybeUninitSlice, MsgHdr, SockAddr, Socket};
use tokio::io::ReadBuf;
use tokio::io::unix::AsyncFd;

// From <linux/sctp.h>; `libc` has only the others.
const SOCKOPT_BINDX_ADD: c_int = 100;
const GET_PEER_ADDRS: c_int = 108;
const GET_LOCAL_ADDRS: c_int = 109;
const SOCKOPT_CONNECTX: c_int = 110;

/// The parts of `struct sctp_status` that matter here.
pub(super) struct Status {
    association: [u8; 4],
    pub(super) outbound_streams: u16,
}

pub(super) fn register(socket: Socket) -> io::Result<AsyncFd<Socket>> {
    // SAFETY: a `Socket` owns one open descriptor until it is dropped, and is never replaced inside the `AsyncFd`.
    Ok(unsafe { AsyncFd::register(socket) }?)
}

pub(super) fn set_nodelay(socket: &Socket) -> io::Result<()> {
    set_option(socket, IPPROTO_SCTP, libc::SCTP_NODELAY, &c_int::to_ne_bytes(1))
}

/// Asks for a notification when an established association is lost, restarted or closed. Without one, an ABORT would
/// raise only EPOLLERR, which wakes no reader.
pub(super) fn notify_of_end(socket: &Socket) -> io::Result<()> {
    // The start of `struct sctp_event_subscribe`: no data events, but association events.
    set_option(socket, IPPROTO_SCTP, libc::SCTP_EVENTS, &[0, 1])
}

/// Offers that many streams in each direction.
pub(super) fn set_streams(socket: &Socket, streams: u16) -> io::Result<()> {
    // `struct sctp_initmsg`; the zeros keep the system's retry settings.
    set_option(socket, IPPROTO_SCTP, libc::SCTP_INITMSG, [streams, streams, 0, 0].map(u16::to_ne_bytes).as_flattened())
}

/// Sets the send buffer beyond `net.core.wmem_max`, which takes CAP_NET_ADMIN.
pub(super) fn force_send_buffer(socket: &Socket, size: usize) -> io::Result<()> {
    let size = c_int::try_from(size).map_err(io::Error::other)?;
    set_option(socket, libc::SOL_SOCKET, libc::SO_SNDBUFFORCE, &size.to_ne_bytes())
}

/// `sctp_bindx`.
pub(super) fn bind(socket: &Socket, addresses: &[IpAddr], port: u16) -> io::Result<()> {
    set_option(socket, IPPROTO_SCTP, SOCKOPT_BINDX_ADD, &packed(addresses, port))
}

/// `sctp_connectx`, without waiting: the socket turns writable when the outcome is known.
pub(super) fn start_connecting(socket: &Socket, addresses: &[IpAddr], port: u16) -> io::Result<()> {
    match set_option(socket, IPPROTO_SCTP, SOCKOPT_CONNECTX, &packed(addresses, port)) {
        Err(error) if error.raw_os_error() == Some(libc::EINPROGRESS) => Ok(()),
        outcome => outcome,
    }
}

pub(super) fn status(socket: &Socket) -> io::Result<Status> {
    let mut status = [0; 256];
    get_option(socket, libc::SCTP_STATUS, &mut status)?;
    Ok(Status {
        association: [status[0], status[1], status[2], status[3]],
        outbound_streams: u16::from_ne_bytes([status[18], status[19]]),
    })
}

impl Status {
    pub(super) fn local_addresses(&self, socket: &Socket) -> io::Result<Vec<IpAddr>> {
        self.addresses(socket, GET_LOCAL_ADDRS)
    }

    pub(super) fn peer_addresses(&self, socket: &Socket) -> io::Result<Vec<IpAddr>> {
        self.addresses(socket, GET_PEER_ADDRS)
    }

    /// Reads a `struct sctp_getaddrs`: the association, a count, and socket addresses end to end.
    fn addresses(&self, socket: &Socket, option: c_int) -> io::Result<Vec<IpAddr>> {
        let mut list = vec![0; 16 * 1024];
        list[..4].copy_from_slice(&self.association);
        get_option(socket, option, &mut list)?;
        let count = u32::from_ne_bytes([list[4], list[5], list[6], list[7]]);
        let mut rest = &list[8..];
        Ok((0..count).map_while(|_| take_address(&mut rest)).collect())
    }
}

fn take_address(list: &mut &[u8]) -> Option<IpAddr> {
    if c_int::from(u16::from_ne_bytes(*list.first_chunk()?)) == libc::AF_INET {
        let entry = list.split_off(..size_of::<libc::sockaddr_in>())?;
        Some(IpAddr::from(*entry[offset_of!(libc::sockaddr_in, sin_addr)..].first_chunk::<4>()?))
    } else {
        let entry = list.split_off(..size_of::<libc::sockaddr_in6>())?;
        Some(IpAddr::from(*entry[offset_of!(libc::sockaddr_in6, sin6_addr)..].first_chunk::<16>()?).to_canonical())
    }
}

/// Sends the parts as one ordered record, whole or not at all.
pub(super) fn send(socket: &Socket, parts: &[IoSlice<'_>], stream: u16, payload_protocol: u32) -> io::Result<usize> {
    const INFO: usize = size_of::<cmsghdr>().next_multiple_of(size_of::<usize>());
    const LENGTH: usize = INFO + size_of::<sctp_sndinfo>();
    let mut control = [0; LENGTH];
    let mut put = |at: usize, value: &[u8]| control[at..at + value.len()].copy_from_slice(value);
    put(0, &LENGTH.to_ne_bytes());
    put(offset_of!(cmsghdr, cmsg_level), &IPPROTO_SCTP.to_ne_bytes());
    put(offset_of!(cmsghdr, cmsg_type), &libc::SCTP_SNDINFO.to_ne_bytes());
    put(INFO + offset_of!(sctp_sndinfo, snd_sid), &stream.to_ne_bytes());
    // The kernel puts this field on the wire as it is.
    put(INFO + offset_of!(sctp_sndinfo, snd_ppid), &payload_protocol.to_be_bytes());
    socket.sendmsg(&MsgHdr::new().with_buffers(parts).with_control(&control), libc::MSG_NOSIGNAL)
}

/// Appends one record, or as much of it as fits. Returns false at the end of the association.
pub(super) fn receive(socket: &Socket, buffer: &mut ReadBuf<'_>) -> io::Result<bool> {
    // SAFETY: `recvmsg` only writes to the slice, so nothing that was initialised stops being so.
    let mut parts = [MaybeUninitSlice::new(unsafe { buffer.unfilled_mut() })];
    // SAFETY: all zeros is an empty `msghdr`.
    let mut header: libc::msghdr = unsafe { std::mem::zeroed() };
    (header.msg_iov, header.msg_iovlen) = (parts.as_mut_ptr().cast(), 1);
    // SAFETY: a `MaybeUninitSlice` is an `iovec`, and the one that `header` points to outlives the call.
    let length = unsafe { libc::recvmsg(socket.as_raw_fd(), &raw mut header, 0) };
    let length = usize::try_from(length).map_err(|_| io::Error::last_os_error())?;
    if length == 0 || header.msg_flags & libc::MSG_NOTIFICATION != 0 {
        return Ok(false);
    }
    // SAFETY: the kernel has just written that many octets.
    unsafe { buffer.assume_init(length) };
    buffer.advance(length);
    Ok(true)
}

fn packed(addresses: &[IpAddr], port: u16) -> Vec<u8> {
    let mut list = Vec::new();
    for &ip in addresses {
        let address = SockAddr::from(SocketAddr::new(ip, port));
        // SAFETY: a `SockAddr` is initialised up to its length, and outlives the slice.
        list.extend(unsafe { std::slice::from_raw_parts(address.as_ptr().cast::<u8>(), address.len() as usize) });
    }
    list
}

fn set_option(socket: &Socket, level: c_int, name: c_int, value: &[u8]) -> io::Result<()> {
    let length = socklen_t::try_from(value.len()).map_err(io::Error::other)?;
    // SAFETY: the kernel reads at most `length` octets, and none of the options above holds a pointer.
    checked(unsafe { libc::setsockopt(socket.as_raw_fd(), level, name, value.as_ptr().cast(), length) })
}

fn get_option(socket: &Socket, name: c_int, value: &mut [u8]) -> io::Result<()> {
    let mut length = socklen_t::try_from(value.len()).map_err(io::Error::other)?;
    // SAFETY: the kernel writes at most `length` octets, and none of the options above holds a pointer.
    checked(unsafe {
        libc::getsockopt(socket.as_raw_fd(), IPPROTO_SCTP, name, value.as_mut_ptr().cast(), &raw mut length)
    })
}

fn checked(status: c_int) -> io::Result<()> {
    if status < 0 { Err(io::Error::last_os_error()) } else { Ok(()) }
}
