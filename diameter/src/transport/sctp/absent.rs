//! Stands in for SCTP on systems other than Linux, where no association can exist.

use std::io;
use std::net::IpAddr;
use std::pin::Pin;
use std::task::{Context, Poll};

use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};

pub(super) enum Listener {}

pub(super) enum Association {}

fn unsupported<T>() -> io::Result<T> {
    Err(io::Error::new(io::ErrorKind::Unsupported, "SCTP needs Linux: use tcp:// or tls://"))
}

impl Listener {
    pub(super) fn bind(_: &[IpAddr], _: u16, _: bool) -> io::Result<Self> {
        unsupported()
    }

    pub(super) fn port(&self) -> io::Result<u16> {
        match *self {}
    }

    pub(super) async fn accept(&self) -> io::Result<Association> {
        match *self {}
    }
}

impl Association {
    pub(super) async fn connect(_: &[IpAddr], _: u16, _: &[IpAddr], _: u16, _: bool) -> io::Result<Self> {
        unsupported()
    }

    pub(super) fn establish(&mut self) -> io::Result<(Vec<IpAddr>, Vec<IpAddr>)> {
        match *self {}
    }

    pub(super) fn socket(&self) -> &socket2::Socket {
        match *self {}
    }

    pub(super) fn carry_tls(&mut self) {}

    pub(super) fn carry_records(&mut self, _: u32, _: fn(&[u8], u16) -> u16) {}
}

impl AsyncRead for Association {
    fn poll_read(self: Pin<&mut Self>, _: &mut Context<'_>, _: &mut ReadBuf<'_>) -> Poll<io::Result<()>> {
        match *self {}
    }
}

impl AsyncWrite for Association {
    fn poll_write(self: Pin<&mut Self>, _: &mut Context<'_>, _: &[u8]) -> Poll<io::Result<usize>> {
        match *self {}
    }

    fn poll_flush(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        match *self {}
    }

    fn poll_shutdown(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        match *self {}
    }
}
