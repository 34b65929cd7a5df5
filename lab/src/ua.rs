//! The two ends of a NAF: a UE's HTTP client, and an application that greets whoever the NAF asserts.

use anyhow::anyhow;
use bytes::Bytes;
use gba::ua::KeyKind;
use http::{Address, Connection};
use http_body_util::{BodyExt, Empty, Limited};
use hyper::StatusCode;
use hyper::header::{AUTHORIZATION, HOST, USER_AGENT};
use hyper_util::rt::TokioIo;
use text::error::Result;
use tokio::net::TcpStream;

use crate::ladder::Ladder;

const MAX_BODY: usize = 64 << 10;

/// An answer from the NAF.
pub struct Answer(pub hyper::Response<Bytes>);

impl Answer {
    /// The first header of this name, or nothing.
    pub fn header(&self, name: &str) -> &str {
        self.0.headers().get(name).and_then(|value| value.to_str().ok()).unwrap_or_default()
    }
}

/// A GET in clear, from a UE that offers this kind of key.
pub async fn get(naf: &Address, fqdn: &str, path: &str, kind: KeyKind, authorization: Option<&str>) -> Result<Answer> {
    let socket = TcpStream::connect((naf.host.as_str(), naf.port)).await?;
    let (mut sender, connection) = hyper::client::conn::http1::handshake(TokioIo::new(socket)).await?;
    tokio::spawn(connection);
    let request = hyper::Request::get(path).header(HOST, fqdn).header(USER_AGENT, kind.token());
    let request = authorization.into_iter().fold(request, |request, value| request.header(AUTHORIZATION, value));
    let (head, body) = sender.send_request(request.body(Empty::<Bytes>::new())?).await?.into_parts();
    let body = Limited::new(body, MAX_BODY).collect().await.map_err(|error| anyhow!(error))?;
    Ok(Answer(hyper::Response::from_parts(head, body.to_bytes())))
}

/// It draws its messages between the columns `naf` and `own`.
pub struct Application {
    pub ladder: Ladder,
    pub naf: &'static str,
    pub own: &'static str,
}

impl http::Service for Application {
    async fn call(&self, request: http::Request, _: &Connection) -> http::Response {
        let header = |name| request.headers().get(name).and_then(|value| value.to_str().ok());
        let mut lines = vec![format!("GET {}", request.uri())];
        for name in ["X-3GPP-Asserted-Identity", "X-3GPP-Authorization-Flags", "Authorization"] {
            lines.push(header(name).map_or_else(|| format!("no {name}"), |value| format!("{name}: {value}")));
        }
        self.ladder.arrow(self.naf, self.own, "GET", &lines.iter().map(String::as_str).collect::<Vec<_>>());
        let identity = header("X-3GPP-Asserted-Identity").and_then(|list| list.split('"').nth(1));
        let greeting = format!("Hello, {}.", identity.unwrap_or("stranger"));
        self.ladder.arrow(self.own, self.naf, "200", &["200 OK", &greeting]);
        http::response(StatusCode::OK, "text/plain; charset=utf-8", greeting)
    }
}
