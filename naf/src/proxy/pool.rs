//! The connections to one application.

use std::collections::VecDeque;
use std::io;
use std::sync::Arc;
use std::time::{Duration, Instant};

use http::{Address, Stream};
use hyper::client::conn::http1::{Builder, SendRequest};
use hyper_util::rt::TokioIo;
use parking_lot::Mutex;
use rustls::pki_types::ServerName;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::TcpStream;
use tokio_rustls::TlsConnector;

/// Below the times after which NATs and common servers forget a connection.
const MAX_IDLE: Duration = Duration::from_secs(30);
const MAX_HEAD: usize = 64 << 10;

pub(super) type Sender = SendRequest<Stream>;

pub(super) struct Pool {
    address: Address,
    tls: Option<TlsConnector>,
    /// The last used is last. One that still carries a body is not ready, and is passed over.
    kept: Mutex<VecDeque<(Instant, Sender)>>,
    max_kept: usize,
}

impl Pool {
    pub fn new(address: Address, tls: Option<rustls::ClientConfig>, max_kept: usize) -> Self {
        let connector = |mut config: rustls::ClientConfig| {
            config.alpn_protocols = vec![b"http/1.1".to_vec()];
            TlsConnector::from(Arc::new(config))
        };
        Self { address, tls: tls.map(connector), kept: Mutex::default(), max_kept }
    }

    pub fn take(&self) -> Option<Sender> {
        let mut kept = self.kept.lock();
        let ready = kept.iter().rposition(|(_, sender)| sender.is_ready())?;
        kept.remove(ready).map(|(_, sender)| sender)
    }

    /// Takes a connection back as soon as the head of its answer has come.
    pub fn keep(&self, sender: Sender) {
        let mut kept = self.kept.lock();
        if kept.len() >= self.max_kept {
            kept.pop_front();
        }
        kept.push_back((Instant::now(), sender));
    }

    /// A connection that is dropped here finishes its answer first.
    pub fn sweep(&self) {
        self.kept.lock().retain(|(used, sender)| used.elapsed() < MAX_IDLE && !sender.is_closed());
    }

    pub async fn connect(&self) -> io::Result<Sender> {
        let Address { host, port, tls } = &self.address;
        let socket = TcpStream::connect((host.as_str(), *port)).await?;
        socket.set_nodelay(true)?;
        let started = if *tls {
            let connector = self.tls.as_ref().ok_or_else(|| io::Error::other("no CA is configured"))?;
            start(connector.connect(ServerName::try_from(host.clone()).map_err(io::Error::other)?, socket).await?).await
        } else {
            start(socket).await
        };
        started.map_err(io::Error::other)
    }
}

async fn start(socket: impl AsyncRead + AsyncWrite + Unpin + Send + 'static) -> hyper::Result<Sender> {
    let handshake = Builder::new().title_case_headers(true).max_buf_size(MAX_HEAD).handshake(TokioIo::new(socket));
    let (mut sender, connection) = handshake.await?;
    tokio::spawn(connection);
    sender.ready().await?;
    Ok(sender)
}
