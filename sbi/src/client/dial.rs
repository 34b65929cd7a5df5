//! Opening an HTTP/2 connection, at whichever of a server's addresses answers.

use std::io;
use std::net::{IpAddr, SocketAddr};
use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use bytes::Bytes;
use futures_util::StreamExt;
use futures_util::stream::FuturesUnordered;
use http_body_util::Full;
use hyper::client::conn::http2::{Builder, SendRequest};
use hyper_util::rt::{TokioExecutor, TokioIo, TokioTimer};
use rustls::pki_types::ServerName;
use socket2::{SockRef, TcpKeepalive};
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::net::{TcpStream, lookup_host};
use tokio::sync::oneshot;
use tokio::time::timeout;
use tokio_rustls::TlsConnector;

use super::call::Target;
use crate::api_root::Origin;

/// How long one address is tried alone, before the next is tried beside it (RFC 8305 §5).
const HEAD_START: Duration = Duration::from_millis(250);
const MAX_ADDRESSES: usize = 16;
/// For the answer to a PING. After as long a silence, TCP too asks whether the server's machine is there.
const PATIENCE: Duration = Duration::from_secs(5);

pub(super) type AnyError = Box<dyn std::error::Error + Send + Sync>;

/// An open connection.
pub(super) struct Link {
    pub(super) sender: SendRequest<Full<Bytes>>,
    pub(super) local: IpAddr,
    pub(super) remote: SocketAddr,
    reads: Arc<AtomicU64>,
}

impl Link {
    /// A number that grows whenever the server sends something.
    pub(super) fn heard(&self) -> u64 {
        self.reads.load(Relaxed)
    }
}

pub(super) struct Dialler {
    pub(super) tls: Option<TlsConnector>,
    /// The name that every certificate must have, in place of its origin's host.
    pub(super) server_name: Option<String>,
    /// A connection that has been silent for this long gets a PING.
    pub(super) ping: Duration,
}

impl Dialler {
    /// `doubted` is tried last.
    pub(super) async fn dial(&self, target: &Target, doubted: Option<SocketAddr>) -> Result<Link, AnyError> {
        let mut addresses = addresses(target).await?;
        addresses.sort_by_key(|address| Some(*address) == doubted);
        self.first_to_answer(&target.root.origin, addresses).await
    }

    async fn first_to_answer(&self, origin: &Origin, addresses: Vec<SocketAddr>) -> Result<Link, AnyError> {
        let (mut waiting, mut attempts) = (addresses.into_iter(), FuturesUnordered::new());
        let mut failure = None;
        loop {
            attempts.extend(waiting.next().map(|address| self.open(origin, address)));
            match timeout(HEAD_START, attempts.next()).await {
                Ok(Some(Ok(link))) => return Ok(link),
                // That a certificate is wrong says more than that another address refuses.
                Ok(Some(Err(error))) if failure.is_none() || !is_unreachable(&error) => failure = Some(error),
                Ok(None) => return Err(failure.unwrap_or_else(|| "the name has no address".into())),
                Ok(Some(Err(_))) | Err(_) => {}
            }
        }
    }

    async fn open(&self, origin: &Origin, remote: SocketAddr) -> Result<Link, AnyError> {
        let stream = TcpStream::connect(remote).await?;
        stream.set_nodelay(true)?;
        notice_loss(&stream)?;
        let (local, reads) = (stream.local_addr()?.ip().to_canonical(), Arc::<AtomicU64>::default());
        if !origin.tls {
            return Ok(Link { sender: self.handshake(stream, reads.clone()).await?, local, remote, reads });
        }
        let tls = self.tls.as_ref().ok_or("https needs a CA to check the server against")?;
        let name = self.server_name.as_ref().unwrap_or(&origin.host).clone();
        let stream = tls.connect(ServerName::try_from(name)?, stream).await?;
        if stream.get_ref().1.alpn_protocol() != Some(b"h2") {
            return Err("the server does not offer HTTP/2".into());
        }
        Ok(Link { sender: self.handshake(stream, reads.clone()).await?, local, remote, reads })
    }

    /// Ends when the server has sent its SETTINGS: the kernel accepts connections even for a process that hangs.
    async fn handshake(
        &self,
        stream: impl AsyncRead + AsyncWrite + Send + 'static,
        reads: Arc<AtomicU64>,
    ) -> Result<SendRequest<Full<Bytes>>, AnyError> {
        let ((reader, writer), (greeted, greeting)) = (tokio::io::split(stream), oneshot::channel());
        let stream = TokioIo::new(tokio::io::join(Watched { reader, greeted: Some(greeted), reads }, writer));
        let mut builder = Builder::new(TokioExecutor::new());
        builder.timer(TokioTimer::new()).keep_alive_interval(self.ping).keep_alive_timeout(PATIENCE);
        let (sender, driver) = builder.keep_alive_while_idle(true).handshake(stream).await?;
        tokio::spawn(driver);
        match greeting.await {
            Ok(true) => Ok(sender),
            _ => Err("the server closed, or does not speak HTTP/2 here".into()),
        }
    }
}

/// Those of the name, and then those of the profile, for whose sake a slow resolver is not waited for.
async fn addresses(Target { root, addresses: listed, .. }: &Target) -> io::Result<Vec<SocketAddr>> {
    let resolving = lookup_host((root.origin.host.as_str(), root.origin.port));
    let resolved = match listed.is_empty() {
        true => Some(resolving.await?),
        false => timeout(HEAD_START, resolving).await.ok().and_then(Result::ok),
    };
    let mut all = Vec::new();
    for address in resolved.into_iter().flatten().chain(listed.iter().map(|ip| SocketAddr::new(*ip, root.origin.port)))
    {
        if !all.contains(&address) && all.len() < MAX_ADDRESSES {
            all.push(address);
        }
    }
    Ok(all)
}

fn is_unreachable(error: &AnyError) -> bool {
    error.downcast_ref::<io::Error>().is_some_and(|error| error.raw_os_error().is_some())
}

/// A machine that loses power sends no reset, and PINGs may be only one a minute.
fn notice_loss(stream: &TcpStream) -> io::Result<()> {
    let socket = SockRef::from(stream);
    #[cfg(target_os = "linux")]
    socket.set_tcp_user_timeout(Some(2 * PATIENCE))?;
    socket.set_tcp_keepalive(&TcpKeepalive::new().with_time(PATIENCE).with_interval(Duration::from_secs(1)))
}

/// Counts reads, and reports whether the first can begin a SETTINGS frame, whose length is far below 65,536.
struct Watched<R> {
    reader: R,
    greeted: Option<oneshot::Sender<bool>>,
    reads: Arc<AtomicU64>,
}

impl<R: AsyncRead + Unpin> AsyncRead for Watched<R> {
    fn poll_read(mut self: Pin<&mut Self>, cx: &mut Context<'_>, buffer: &mut ReadBuf<'_>) -> Poll<io::Result<()>> {
        ready!(Pin::new(&mut self.reader).poll_read(cx, buffer))?;
        self.reads.fetch_add(1, Relaxed);
        if let Some(greeted) = self.greeted.take() {
            let _ = greeted.send(buffer.filled().first() == Some(&0));
        }
        Poll::Ready(Ok(()))
    }
}

#[cfg(test)]
mod tests {
    use tokio::io::AsyncWriteExt;
    use tokio::net::TcpListener;

    use super::*;

    const EMPTY_SETTINGS: [u8; 9] = [0, 0, 0, 4, 0, 0, 0, 0, 0];

    #[tokio::test]
    async fn an_address_that_hangs_or_closes_gives_way_to_the_next() {
        let bind = || TcpListener::bind("127.0.0.1:0");
        let [hanging, closing, healthy] = [bind().await, bind().await, bind().await].map(Result::unwrap);
        let addresses = [&hanging, &closing, &healthy].map(|listener| listener.local_addr().unwrap());
        let serve = async {
            drop(closing.accept().await);
            let (mut stream, _) = healthy.accept().await.unwrap();
            stream.write_all(&EMPTY_SETTINGS).await.unwrap();
            stream
        };
        let dialler = Dialler { tls: None, server_name: None, ping: Duration::from_secs(60) };
        let origin = Origin { tls: false, host: "udm.example".into(), port: 80 };
        let (link, _stream) = tokio::join!(dialler.first_to_answer(&origin, addresses.into()), serve);
        assert_eq!(link.unwrap().remote, addresses[2]);
    }

    #[tokio::test]
    async fn the_addresses_of_a_profile_follow_those_of_the_name() {
        let listed = ["127.0.0.2", "127.0.0.1"].map(|address| address.parse().unwrap()).into();
        let target =
            Target { addresses: listed, .."https://127.0.0.1:7".parse::<crate::api_root::ApiRoot>().unwrap().into() };
        assert_eq!(format!("{:?}", addresses(&target).await.unwrap()), "[127.0.0.1:7, 127.0.0.2:7]");
    }
}
