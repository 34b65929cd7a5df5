//! Both ends of cleartext HTTP/2, for blocking tests: a client, and a server that a closure scripts.

use std::convert::Infallible;
use std::sync::{Arc, LazyLock, mpsc};

use bytes::Bytes;
use http_body_util::{BodyExt, Full};
use hyper::body::Incoming;
use hyper::client::conn::http2::{SendRequest, handshake};
use hyper::server::conn::http2::Builder;
use hyper::{HeaderMap, Request, Response};
use hyper_util::rt::{TokioExecutor, TokioIo};
use parking_lot::Mutex;
use serde_json::Value;
use tokio::net::{TcpListener, TcpSocket};
use tokio::runtime::Runtime;
use tokio::task::{JoinHandle, JoinSet};

use super::{PATIENCE, free_port};

static RUNTIME: LazyLock<Runtime> =
    LazyLock::new(|| tokio::runtime::Builder::new_multi_thread().worker_threads(1).enable_all().build().unwrap());

/// A request or a response, as it arrived.
#[derive(Clone, Debug, Default)]
pub struct Seen {
    /// `POST /path?query`; empty in a response.
    pub line: String,
    /// 0 in a request.
    pub status: u16,
    pub headers: HeaderMap,
    pub body: String,
    /// The server had said GOAWAY, or the request never left: RFC 9113 §8.7 lets a client send it again.
    pub unprocessed: bool,
}

impl Seen {
    pub fn header(&self, name: &str) -> &str {
        self.headers.get(name).map_or("", |value| value.to_str().unwrap())
    }

    #[track_caller]
    pub fn json(&self) -> Value {
        serde_json::from_str(&self.body).unwrap_or_else(|error| panic!("{error}: {self:?}"))
    }
}

async fn text(body: Incoming) -> String {
    String::from_utf8(body.collect().await.map(|body| body.to_bytes().to_vec()).unwrap_or_default()).unwrap()
}

/// One cleartext connection.
pub struct Client {
    sender: SendRequest<Full<Bytes>>,
    port: u16,
}

/// A response that may not have come yet.
pub struct Awaited(mpsc::Receiver<Seen>);

impl Awaited {
    pub fn arrived(&self) -> Option<Seen> {
        self.0.try_recv().ok()
    }

    #[track_caller]
    pub fn wait(self) -> Seen {
        self.0.recv_timeout(PATIENCE).expect("a response")
    }
}

impl Client {
    /// Connects from the loopback address `from`.
    pub fn connect(from: &str, port: u16) -> Option<Self> {
        RUNTIME.block_on(async {
            let socket = TcpSocket::new_v4().unwrap();
            socket.bind(format!("{from}:0").parse().unwrap()).unwrap();
            let stream = socket.connect(([127, 0, 0, 1], port).into()).await.ok()?;
            stream.set_nodelay(true).ok()?;
            let (sender, driver) = handshake(TokioExecutor::new(), TokioIo::new(stream)).await.ok()?;
            tokio::spawn(driver);
            Some(Self { sender, port })
        })
    }

    /// Sends a request whose `line` is like `POST /path`.
    pub fn send(&self, line: &str, headers: &[(&str, &str)], body: impl Into<Bytes>) -> Awaited {
        let (method, path) = line.split_once(' ').unwrap();
        let start = Request::builder().method(method).uri(format!("http://127.0.0.1:{}{path}", self.port));
        let request = headers.iter().fold(start, |request, (name, value)| request.header(*name, *value));
        let response = self.sender.clone().send_request(request.body(Full::new(body.into())).unwrap());
        let (sender, receiver) = mpsc::channel();
        RUNTIME.spawn(async move {
            // A request that the connection did not survive has status 0.
            let response = match response.await {
                Ok(response) => response,
                Err(error) => {
                    let said_go_away = format!("{error:?}").contains("GoAway(b\"\", NO_ERROR, Remote)");
                    let unprocessed = said_go_away || error.is_canceled() || error.is_closed();
                    return sender.send(Seen { unprocessed, ..Seen::default() });
                }
            };
            let (head, body) = response.into_parts();
            sender.send(Seen {
                status: head.status.as_u16(),
                headers: head.headers,
                body: text(body).await,
                ..Seen::default()
            })
        });
        Awaited(receiver)
    }
}

/// What a [`Mock`] does with a request.
#[derive(Clone)]
pub enum Act {
    /// Answers with this status, and this body unless it is null.
    Answer(u16, Value),
    Octets(u16, Vec<u8>),
    Redirect(String),
    Hang,
    WithHeader(Box<Self>, &'static str, String),
}

impl Act {
    pub fn with(self, header: &'static str, value: &str) -> Self {
        Self::WithHeader(Box::new(self), header, value.into())
    }
}

type Script = Box<dyn FnMut(&Seen) -> Act + Send>;

/// A cleartext server that keeps its port while it is down.
pub struct Mock {
    pub port: u16,
    shared: Arc<Mutex<(Script, Vec<Seen>)>>,
    task: Option<JoinHandle<()>>,
}

impl Mock {
    pub fn start(script: impl FnMut(&Seen) -> Act + Send + 'static) -> Self {
        let shared = Arc::new(Mutex::new((Box::new(script) as Script, Vec::new())));
        let mut mock = Self { port: free_port(), shared, task: None };
        mock.come_up();
        mock
    }

    pub fn url(&self) -> String {
        format!("http://127.0.0.1:{}", self.port)
    }

    pub fn rescript(&self, script: impl FnMut(&Seen) -> Act + Send + 'static) {
        self.shared.lock().0 = Box::new(script);
    }

    /// The requests so far whose line starts with `start`.
    pub fn seen(&self, start: &str) -> Vec<Seen> {
        self.shared.lock().1.iter().filter(|seen| seen.line.starts_with(start)).cloned().collect()
    }

    /// Closes the listener and every connection.
    pub fn go_down(&mut self) {
        if let Some(task) = self.task.take() {
            task.abort();
            let _ = RUNTIME.block_on(task);
        }
    }

    pub fn come_up(&mut self) {
        let mut listener = None;
        // A child that another test is just forking may hold the old listener for a moment.
        super::eventually("the port to be free", || {
            listener = RUNTIME.block_on(TcpListener::bind(("127.0.0.1", self.port))).ok();
            listener.is_some()
        });
        let (listener, shared) = (listener.unwrap(), self.shared.clone());
        self.task = Some(RUNTIME.spawn(async move {
            let mut connections = JoinSet::new();
            while let Ok((stream, _)) = listener.accept().await {
                let (shared, _) = (shared.clone(), stream.set_nodelay(true));
                let service = hyper::service::service_fn(move |request| answer(shared.clone(), request));
                connections.spawn(Builder::new(TokioExecutor::new()).serve_connection(TokioIo::new(stream), service));
            }
        }));
    }
}

impl Drop for Mock {
    fn drop(&mut self) {
        self.go_down();
    }
}

async fn answer(
    shared: Arc<Mutex<(Script, Vec<Seen>)>>,
    request: Request<Incoming>,
) -> Result<Response<Full<Bytes>>, Infallible> {
    let (head, body) = request.into_parts();
    let line = format!("{} {}", head.method, head.uri.path_and_query().unwrap());
    let seen = Seen { line, status: 0, headers: head.headers, body: text(body).await, unprocessed: false };
    let mut act = {
        let (script, log) = &mut *shared.lock();
        let act = script(&seen);
        log.push(seen);
        act
    };
    let mut response = Response::builder();
    while let Act::WithHeader(inner, header, value) = act {
        (act, response) = (*inner, response.header(header, value));
    }
    let response = match act {
        Act::Answer(status, Value::Null) => response.status(status).body(Full::default()),
        Act::Answer(status, body) => response.status(status).body(body.to_string().into()),
        Act::Redirect(location) => response.status(307).header("location", location).body(Full::default()),
        Act::Octets(status, body) => response.status(status).body(body.into()),
        Act::Hang | Act::WithHeader(..) => std::future::pending().await,
    };
    Ok(response.unwrap())
}
