//! What a service sees of a request, and how it wants its connections treated.

use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

use bytes::Bytes;
use http_body_util::{BodyExt, Full, LengthLimitError, Limited};
use hyper::StatusCode;
use hyper::body::{Body as _, Incoming};
use hyper::header::{CONNECTION, CONTENT_TYPE, HeaderValue};
use rustls::pki_types::CertificateDer;
use text::AddressRange;
use zeroize::Zeroizing;

use crate::stream::{Activity, BodyError, Stream};

pub type Request = hyper::Request<Body>;
pub type Response = hyper::Response<Full<Bytes>>;

/// What a [`Server`](crate::Server) serves. `B` is the body of its answers.
pub trait Service<B = Full<Bytes>>: Send + Sync + 'static {
    /// The future is dropped if the client leaves.
    fn call(&self, request: Request, connection: &Connection) -> impl Future<Output = hyper::Response<B>> + Send;
}

/// A body that a [`Service`] can answer with: a whole one, or a [`Stream`].
pub trait Payload: hyper::body::Body<Data = Bytes, Error: std::error::Error + Send + Sync> + Send + 'static {}

impl Payload for Full<Bytes> {}
impl Payload for Stream {}

/// How a [`Server`](crate::Server) treats its connections. A change holds for those that come after it.
#[derive(Clone)]
pub struct Options {
    pub protocols: Protocols,
    /// Needed for `https://`. ALPN is set from `protocols`.
    pub tls: Option<Arc<rustls::ServerConfig>>,
    /// The label and length of [`Connection::exported`] (RFC 5705, without a context).
    pub exporter: Option<(&'static [u8], usize)>,
    /// Whether TLS sessions last while many other clients connect. Not where a client's certificate is checked.
    pub resumes: bool,
    /// Whether a connection is accepted only with its first octets, which saves a short one a wake-up. A silent one
    /// counts towards the limits after a second. It is read once, at the start.
    pub defers_accept: bool,
    /// A connection from one of these must start with a PROXY header, and then counts as the client's that it names.
    pub balancers: Vec<AddressRange>,
    /// A connection past this, or past the next limit, is closed at once.
    pub max_connections: usize,
    pub max_connections_per_address: usize,
    /// Octets in a request's head; more gets 431.
    pub max_header: usize,
    /// Octets that [`Body::read`] takes.
    pub max_body: usize,
    /// Open streams on one HTTP/2 connection.
    pub max_streams: u32,
    /// For each of the TLS handshake, an HTTP/1 request's head (and the wait for it), and a body.
    pub read_timeout: Duration,
    /// A connection without a request for this long is closed, at the latest after twice as long.
    pub idle_timeout: Duration,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            protocols: Protocols::Both,
            tls: None,
            exporter: None,
            resumes: false,
            defers_accept: false,
            balancers: Vec::new(),
            max_connections: 1024,
            max_connections_per_address: usize::MAX,
            max_header: 16 << 10,
            max_body: 64 << 10,
            max_streams: 256,
            read_timeout: Duration::from_secs(10),
            idle_timeout: Duration::from_secs(60),
        }
    }
}

/// In cleartext, HTTP/2 is spoken with prior knowledge.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Protocols {
    Http1,
    Http2,
    Both,
}

/// What is known of the connection that a request came on.
pub struct Connection {
    /// The client's, also behind a balancer. An IPv4-mapped address is given as IPv4.
    pub remote: SocketAddr,
    pub tls: bool,
    /// The client's chain as the TLS configuration verified it, its own certificate first. Empty without one.
    pub certificates: Vec<CertificateDer<'static>>,
    /// See [`Options::exporter`].
    pub exported: Option<Zeroizing<Vec<u8>>>,
    /// The number that IANA gives to the cipher suite of its TLS.
    pub cipher_suite: Option<u16>,
    pub activity: Activity,
    pub(crate) is_last: Arc<AtomicBool>,
}

impl Connection {
    /// Ends an HTTP/1 connection with this `response`.
    pub fn close_with(&self, response: &mut Response) {
        response.headers_mut().insert(CONNECTION, HeaderValue::from_static("close"));
        self.is_last.store(true, Relaxed);
    }
}

/// A request's body, not yet read.
pub struct Body {
    pub(crate) incoming: Incoming,
    pub(crate) limit: usize,
    pub(crate) timeout: Duration,
}

impl Body {
    /// To pass it on, whatever its size. `activity` is that of its connection.
    pub fn into_stream(self, activity: &Activity) -> Stream {
        Stream::passing(self.incoming, self.timeout, activity.clone())
    }

    /// Takes the body and keeps none of it, so that the client is listening when a refusal comes.
    pub async fn discard(self) {
        let _ = Self { limit: 0, ..self }.read_to_its_end().await;
    }

    /// As [`read`](Self::read), but up to 8 MiB past the limit are taken and dropped, so that the client is listening
    /// when the refusal comes.
    pub async fn read_to_its_end(mut self) -> Result<Bytes, BodyError> {
        const DROPPED: usize = 8 << 20;
        let (mut kept, mut length) = (Vec::new(), 0);
        let reading = async {
            while length <= self.limit + DROPPED
                && let Some(frame) = self.incoming.frame().await
            {
                let data = frame.map_err(|_| BodyError::Broken)?.into_data().unwrap_or_default();
                length += data.len();
                if length <= self.limit {
                    kept.extend_from_slice(&data);
                }
            }
            Ok(())
        };
        let outcome = tokio::time::timeout(self.timeout, reading).await.unwrap_or(Err(BodyError::TimedOut));
        if length > self.limit { Err(BodyError::TooLarge(self.limit)) } else { outcome.map(|()| kept.into()) }
    }

    /// Reads all of it, within the server's limits on size and time.
    pub async fn read(self) -> Result<Bytes, BodyError> {
        if self.incoming.is_end_stream() {
            return Ok(Bytes::new());
        }
        if self.incoming.size_hint().lower() > self.limit as u64 {
            return Err(BodyError::TooLarge(self.limit));
        }
        match tokio::time::timeout(self.timeout, Limited::new(self.incoming, self.limit).collect()).await {
            Ok(Ok(body)) => Ok(body.to_bytes()),
            Ok(Err(error)) if error.is::<LengthLimitError>() => Err(BodyError::TooLarge(self.limit)),
            Ok(Err(_)) => Err(BodyError::Broken),
            Err(_) => Err(BodyError::TimedOut),
        }
    }
}

pub fn response(status: StatusCode, content_type: &'static str, body: impl Into<Bytes>) -> Response {
    let mut response = Response::new(Full::new(body.into()));
    *response.status_mut() = status;
    response.headers_mut().insert(CONTENT_TYPE, HeaderValue::from_static(content_type));
    response
}
