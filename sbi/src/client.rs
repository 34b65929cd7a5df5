//! An HTTP/2 client with one connection to each origin, over TLS or with prior knowledge.

use std::io;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use bytes::Bytes;
use dashmap::DashMap;
use http_body_util::{BodyExt, Full, Limited};
use hyper::client::conn::http2::{Builder, SendRequest};
use hyper::header::{ACCEPT, AUTHORIZATION, CONTENT_TYPE, HeaderValue, LOCATION, USER_AGENT};
use hyper::{Method, Request, StatusCode, Uri};
use hyper_util::rt::{TokioExecutor, TokioIo, TokioTimer};
use parking_lot::RwLock;
use rustls::ClientConfig;
use rustls::pki_types::ServerName;
use serde::Serialize;
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::net::TcpStream;
use tokio::sync::oneshot;
use tokio::time::{Instant, timeout_at};
use tokio_rustls::TlsConnector;

use super::api_root::{ApiRoot, Origin};
use super::json;
use super::problem::Problem;

/// The largest response body. A discovery result is the largest that we ask for.
const MAX_RESPONSE: usize = 1 << 20;
const MAX_REDIRECTS: usize = 2;
/// Origins remembered at once; redirects and the NRF can name any number of them.
const MAX_ORIGINS: usize = 256;
/// After a failed attempt to connect, calls fail at once for this long.
const RECONNECT_PAUSE: Duration = Duration::from_millis(200);
/// A connection that has been silent for this long gets a PING, and is closed if that goes unanswered as long.
const PING_AFTER: Duration = Duration::from_secs(5);

/// Why a call got no response. Never holds the path, which may name a subscriber.
#[derive(Clone, Debug, thiserror::Error)]
pub enum CallError {
    #[error("cannot connect: {0}")]
    Connect(String),
    #[error("the connection failed: {0}")]
    Broken(String),
    #[error("no response in time")]
    Timeout,
    #[error("{0}")]
    Protocol(&'static str),
}

/// A request, apart from where it goes.
#[derive(Clone)]
pub struct Call {
    method: Method,
    path: String,
    body: Option<(&'static str, Bytes)>,
    /// The value of the Authorization header.
    pub authorization: Option<HeaderValue>,
}

impl Call {
    /// A request without a body. `path` follows the API root, and what is variable in it is already escaped.
    pub fn new(method: Method, path: String) -> Self {
        Self { method, path, body: None, authorization: None }
    }

    /// Adds a body.
    pub fn body(self, media_type: &'static str, body: impl Into<Bytes>) -> Self {
        Self { body: Some((media_type, body.into())), ..self }
    }

    /// Adds a JSON body.
    pub fn json(self, body: &impl Serialize) -> Self {
        self.body(json::MEDIA_TYPE, json::encode(body))
    }
}

/// A complete response.
pub struct Reply {
    pub status: StatusCode,
    pub body: Bytes,
    location: Option<HeaderValue>,
}

impl Reply {
    /// The body as `ProblemDetails`, if it is one.
    pub fn problem(&self) -> Option<Problem> {
        json::decode(&self.body).ok()
    }

    /// The status and cause, fit for a log: the detail may name a subscriber, and is left out.
    pub fn summary(&self) -> String {
        let is_cause = |cause: &String| cause.len() <= 64 && cause.bytes().all(|c| c.is_ascii_uppercase() || c == b'_');
        let cause = self.problem().map(|problem| problem.cause).filter(is_cause).unwrap_or_default();
        format!("status {} {cause}", self.status.as_u16()).trim_end().to_owned()
    }
}

/// The status under which a call is counted: 504 if it got no response.
pub(crate) fn status_of(outcome: &Result<Reply, CallError>) -> StatusCode {
    outcome.as_ref().map_or(StatusCode::GATEWAY_TIMEOUT, |reply| reply.status)
}

type AnyError = Box<dyn std::error::Error + Send + Sync>;
type Sender = SendRequest<Full<Bytes>>;

#[derive(Default)]
struct Connection {
    sender: RwLock<Option<Arc<Sender>>>,
    /// Held by the one caller that is connecting; keeps the last failure.
    attempt: tokio::sync::Mutex<Option<(Instant, CallError)>>,
}

impl Connection {
    fn open(&self) -> Option<Arc<Sender>> {
        self.sender.read().clone().filter(|sender| !sender.is_closed())
    }

    /// Stops using `broken`, unless another caller has replaced it already.
    fn retire(&self, broken: &Arc<Sender>) {
        self.sender.write().take_if(|current| Arc::ptr_eq(current, broken));
    }
}

/// The client. Its connections close when it is dropped.
pub struct Client {
    tls: Option<TlsConnector>,
    /// The name that every certificate must have, in place of its origin's host.
    server_name: Option<String>,
    user_agent: HeaderValue,
    connections: DashMap<Origin, Arc<Connection>>,
}

impl Client {
    /// TS 29.500 §5.2.2.2 makes the caller's NF type its `user_agent`.
    pub fn new(mut tls: Option<ClientConfig>, user_agent: &'static str) -> Self {
        tls.iter_mut().for_each(|tls| tls.alpn_protocols = vec![b"h2".into()]);
        let (tls, user_agent) = (tls.map(|tls| Arc::new(tls).into()), HeaderValue::from_static(user_agent));
        Self { tls, server_name: None, user_agent, connections: DashMap::new() }
    }

    /// Checks certificates against `name`, for a server that is called by its address.
    pub fn expecting(self, name: Option<&str>) -> Self {
        Self { server_name: name.map(Into::into), ..self }
    }

    /// Sends `call` to `root`, following 307 and 308, and reads the whole response by `deadline`.
    pub async fn call(&self, root: &ApiRoot, call: &Call, deadline: Instant) -> Result<Reply, CallError> {
        let exchange = async {
            let uri = Uri::try_from(format!("{root}{}", call.path));
            let mut uri = uri.map_err(|_| CallError::Protocol("the URI is too long"))?;
            let mut origin = root.origin.clone();
            for _ in 0..=MAX_REDIRECTS {
                let reply = self.exchange(&origin, &uri, call, deadline).await?;
                if !matches!(reply.status, StatusCode::TEMPORARY_REDIRECT | StatusCode::PERMANENT_REDIRECT) {
                    return Ok(reply);
                }
                (origin, uri) = redirected(&origin, &reply)?;
            }
            Err(CallError::Protocol("too many redirects"))
        };
        timeout_at(deadline, exchange).await.unwrap_or(Err(CallError::Timeout))
    }

    /// Connects to `origin` unless it is connected already.
    pub async fn connect(&self, origin: &Origin, deadline: Instant) -> Result<(), CallError> {
        let connection = self.connection(origin);
        let sender = timeout_at(deadline, self.sender(&connection, origin, deadline)).await;
        sender.unwrap_or(Err(CallError::Timeout)).map(drop)
    }

    async fn exchange(&self, origin: &Origin, uri: &Uri, call: &Call, deadline: Instant) -> Result<Reply, CallError> {
        let connection = self.connection(origin);
        let mut response = None;
        if let Some(sender) = connection.open() {
            // The server may have closed the connection, or said GOAWAY, just now. Our requests bear repeating.
            response = Sender::clone(&sender).send_request(self.request(uri, call)).await.ok();
            if response.is_none() {
                connection.retire(&sender);
            }
        }
        let response = match response {
            Some(response) => response,
            None => {
                let mut sender = self.sender(&connection, origin, deadline).await?;
                sender.send_request(self.request(uri, call)).await.map_err(|error| CallError::Broken(chain(&error)))?
            }
        };
        let (mut head, body) = response.into_parts();
        let body = Limited::new(body, MAX_RESPONSE).collect().await;
        let body = body.map_err(|error| CallError::Broken(chain(&*error)))?.to_bytes();
        Ok(Reply { status: head.status, body, location: head.headers.remove(LOCATION) })
    }

    fn request(&self, uri: &Uri, call: &Call) -> Request<Full<Bytes>> {
        let mut request = Request::new(Full::new(call.body.as_ref().map(|(_, body)| body.clone()).unwrap_or_default()));
        *request.method_mut() = call.method.clone();
        *request.uri_mut() = uri.clone();
        let headers = request.headers_mut();
        headers.insert(USER_AGENT, self.user_agent.clone());
        headers.insert(ACCEPT, HeaderValue::from_static("application/json, application/problem+json"));
        if let Some((media_type, _)) = call.body {
            headers.insert(CONTENT_TYPE, HeaderValue::from_static(media_type));
        }
        if let Some(authorization) = &call.authorization {
            headers.insert(AUTHORIZATION, authorization.clone());
        }
        request
    }

    fn connection(&self, origin: &Origin) -> Arc<Connection> {
        if let Some(connection) = self.connections.get(origin) {
            return connection.clone();
        }
        if self.connections.len() >= MAX_ORIGINS {
            self.connections.clear();
        }
        self.connections.entry(origin.clone()).or_default().clone()
    }

    async fn sender(&self, connection: &Connection, origin: &Origin, deadline: Instant) -> Result<Sender, CallError> {
        let mut attempt = connection.attempt.lock().await;
        if let Some(sender) = connection.open() {
            return Ok(Sender::clone(&sender));
        }
        if let Some((_, error)) = attempt.as_ref().filter(|(failed, _)| failed.elapsed() < RECONNECT_PAUSE) {
            return Err(error.clone());
        }
        let outcome = match timeout_at(deadline, self.dial(origin)).await {
            Ok(outcome) => outcome.map_err(|error| CallError::Connect(chain(&*error))),
            Err(_) => Err(CallError::Timeout),
        };
        *attempt = outcome.as_ref().err().map(|error| (Instant::now(), error.clone()));
        *connection.sender.write() = outcome.as_ref().ok().cloned().map(Arc::new);
        outcome
    }

    async fn dial(&self, origin: &Origin) -> Result<Sender, AnyError> {
        let stream = TcpStream::connect((origin.host.as_str(), origin.port)).await?;
        stream.set_nodelay(true)?;
        if !origin.tls {
            return handshake(stream).await;
        }
        let tls = self.tls.as_ref().ok_or("https needs a CA to check the server against")?;
        let name = self.server_name.as_ref().unwrap_or(&origin.host).clone();
        let stream = tls.connect(ServerName::try_from(name)?, stream).await?;
        if stream.get_ref().1.alpn_protocol() != Some(b"h2") {
            return Err("the server does not offer HTTP/2".into());
        }
        handshake(stream).await
    }
}

/// Ends when the server has sent its SETTINGS: the kernel accepts connections even for a process that hangs.
async fn handshake(stream: impl AsyncRead + AsyncWrite + Send + 'static) -> Result<Sender, AnyError> {
    let ((reader, writer), (heard, greeting)) = (tokio::io::split(stream), oneshot::channel());
    let stream = TokioIo::new(tokio::io::join(FirstFrame { reader, heard: Some(heard) }, writer));
    let mut builder = Builder::new(TokioExecutor::new());
    builder.timer(TokioTimer::new()).keep_alive_interval(PING_AFTER).keep_alive_timeout(PING_AFTER);
    let (sender, driver) = builder.keep_alive_while_idle(true).handshake(stream).await?;
    tokio::spawn(driver);
    if greeting.await == Ok(true) { Ok(sender) } else { Err("the server closed, or does not speak HTTP/2 here".into()) }
}

/// Reports whether the first octets read can begin a SETTINGS frame, whose length is far below 65,536.
struct FirstFrame<R> {
    reader: R,
    heard: Option<oneshot::Sender<bool>>,
}

impl<R: AsyncRead + Unpin> AsyncRead for FirstFrame<R> {
    fn poll_read(mut self: Pin<&mut Self>, cx: &mut Context<'_>, buffer: &mut ReadBuf<'_>) -> Poll<io::Result<()>> {
        let outcome = ready!(Pin::new(&mut self.reader).poll_read(cx, buffer));
        if let Some(heard) = self.heard.take().filter(|_| outcome.is_ok()) {
            let _ = heard.send(buffer.filled().first() == Some(&0));
        }
        Poll::Ready(outcome)
    }
}

fn redirected(from: &Origin, reply: &Reply) -> Result<(Origin, Uri), CallError> {
    let location = reply.location.as_ref().and_then(|location| location.to_str().ok()).unwrap_or_default();
    let uri = if location.starts_with('/') { format!("{from}{location}").parse() } else { location.parse::<Uri>() };
    match uri.ok().and_then(|uri| Some((Origin::of(&uri)?, uri))) {
        Some((to, _)) if from.tls && !to.tls => Err(CallError::Protocol("redirected from TLS to cleartext")),
        Some(target) => Ok(target),
        None => Err(CallError::Protocol("redirected without a usable Location")),
    }
}

/// An error and its sources on one line: hyper's own text says little.
fn chain(error: &dyn std::error::Error) -> String {
    std::iter::successors(Some(error), |error| error.source()).map(ToString::to_string).collect::<Vec<_>>().join(": ")
}
