//! A UE on Ub: `gba`'s client, over HTTP or HTTPS.

use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, anyhow, bail};
use bytes::Bytes;
use gba::Impi;
use gba::ub::{Client, Credentials, Session, TLS_EXPORTER};
use http::Address;
use http_body_util::{BodyExt, Empty, Limited};
use hyper::client::conn::http1::{self, SendRequest};
use hyper::header::{AUTHORIZATION, HOST, SERVER, USER_AGENT, WWW_AUTHENTICATE};
use hyper::{StatusCode, Uri};
use hyper_util::rt::TokioIo;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, ServerName};
use text::error::{Result, usage};
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::TcpStream;
use tokio_rustls::TlsConnector;
use zeroize::Zeroizing;

use super::random;

const MAX_BODY: usize = 64 << 10;
/// An unknown TMPI, a resynchronisation and a new connection or two; more is a loop.
const MAX_REQUESTS: usize = 8;

/// Where a BSF serves Ub. Clones share the TLS settings and sessions.
#[derive(Clone)]
pub struct Target {
    address: Address,
    path: String,
    /// For the Host header and the certificate.
    name: Option<ServerName<'static>>,
    tls: Option<TlsConnector>,
    /// For a whole bootstrap.
    timeout: Duration,
}

impl Target {
    /// `ca` is needed for https. `name` is the BSF's, where the URL has only its address.
    pub fn new(url: &str, ca: Option<&Path>, name: Option<&str>, timeout: Duration) -> Result<Self> {
        let malformed = || usage(format!("--to: {url:?} is not a BSF's URL; write it like http://127.0.0.1:8080"));
        let uri: Uri = url.parse().map_err(|_| malformed())?;
        let (scheme, authority) = uri.scheme().zip(uri.authority()).ok_or_else(malformed)?;
        let address: Address = format!("{scheme}://{authority}").parse().map_err(|_| malformed())?;
        let name = name.map(|name| ServerName::try_from(name.to_owned())).transpose();
        let tls = match (address.tls, ca) {
            (true, Some(ca)) => Some(Arc::new(trusting(ca)?).into()),
            (true, None) => return Err(usage("https needs --ca, the CA of the BSF's certificate")),
            (false, Some(_)) => return Err(usage("--to is a cleartext URL, so --ca would go unused; use https://")),
            (false, None) => None,
        };
        let path = uri.query().map_or(uri.path().to_owned(), |query| format!("{}?{query}", uri.path()));
        Ok(Self { address, path, name: name.map_err(|_| usage("--peer is not a DNS name"))?, tls, timeout })
    }

    pub fn is_tls(&self) -> bool {
        self.tls.is_some()
    }

    fn server_name(&self) -> Result<ServerName<'static>> {
        Ok(self.name.clone().map_or_else(|| ServerName::try_from(self.address.host.clone()), Ok)?)
    }

    /// As a UE names it: with the BSF's name, if that is known.
    pub fn url(&self) -> String {
        format!("{}://{}{}", if self.is_tls() { "https" } else { "http" }, self.host(), self.path)
    }

    fn host(&self) -> String {
        self.name.as_ref().map_or_else(|| self.address.authority(), |name| name.to_str().into())
    }

    pub fn request(&self, user_agent: &str, authorization: &str) -> Result<hyper::Request<Empty<Bytes>>> {
        let request = hyper::Request::get(&self.path).header(HOST, self.host()).header(USER_AGENT, user_agent);
        Ok(request.header(AUTHORIZATION, authorization.as_bytes()).body(Empty::new())?)
    }

    pub async fn connect(&self) -> Result<Link> {
        self.dial().await.with_context(|| format!("cannot connect to {}", self.address))
    }

    async fn dial(&self) -> Result<Link> {
        let stream = TcpStream::connect((self.address.host.as_str(), self.address.port)).await?;
        stream.set_nodelay(true)?;
        let Some(tls) = &self.tls else { return Link::start(stream, None).await };
        let name = self.server_name()?;
        let stream = tls.connect(name, stream).await.context("TLS failed; check --ca, and name the BSF with --peer")?;
        let (label, length) = TLS_EXPORTER;
        let exported = stream.get_ref().1.export_keying_material(Zeroizing::new(vec![0; length]), label, None)?;
        Link::start(stream, Some(exported)).await
    }
}

/// The TLS settings of a client that has no certificate.
pub(crate) fn trusting(ca: &Path) -> Result<rustls::ClientConfig> {
    let mut roots = rustls::RootCertStore::empty();
    roots.add_parsable_certificates(CertificateDer::pem_slice_iter(text::read(ca, 16 << 20)?.as_bytes()).flatten());
    if roots.is_empty() {
        return Err(usage(format!("--ca: {} holds no certificate in PEM form", ca.display())));
    }
    #[allow(deprecated, reason = "ring lacks post-quantum key exchange, which a lab UE can do without")]
    let provider = rustls::crypto::ring::default_provider();
    let config = rustls::ClientConfig::builder_with_provider(provider.into()).with_safe_default_protocol_versions()?;
    Ok(config.with_root_certificates(roots).with_no_client_auth())
}

/// A connection to a BSF.
pub struct Link {
    sender: SendRequest<Empty<Bytes>>,
    tls_export: Option<Zeroizing<Vec<u8>>>,
}

impl Link {
    async fn start(
        stream: impl AsyncRead + AsyncWrite + Unpin + Send + 'static,
        tls_export: Option<Zeroizing<Vec<u8>>>,
    ) -> Result<Self> {
        let (sender, connection) =
            http1::Builder::new().title_case_headers(true).handshake(TokioIo::new(stream)).await?;
        tokio::spawn(connection);
        Ok(Self { sender, tls_export })
    }

    /// Whether it takes another request.
    pub async fn is_open(&mut self) -> bool {
        self.sender.ready().await.is_ok()
    }

    pub async fn send(&mut self, request: hyper::Request<Empty<Bytes>>) -> Result<hyper::Response<Bytes>> {
        let (head, body) = self.sender.send_request(request).await?.into_parts();
        let body = Limited::new(body, MAX_BODY).collect().await.map_err(|error| anyhow!(error))?;
        Ok(hyper::Response::from_parts(head, body.to_bytes()))
    }
}

/// One request and its response.
pub struct Exchange<'a> {
    pub authorization: &'a str,
    pub response: Option<&'a hyper::Response<Bytes>>,
}

/// A BSF's refusal.
#[derive(Debug, thiserror::Error, serde::Serialize)]
#[error("the BSF refused with {status}: {message}")]
pub struct Refused {
    pub status: u16,
    pub message: String,
}

/// A finished bootstrap.
pub struct Bootstrapped {
    pub session: Session,
    pub(crate) resynchronised: bool,
}

pub struct Handset {
    pub ue: Client,
    target: Target,
}

impl Handset {
    pub fn new(target: Target, impi: Impi, credentials: Credentials) -> Self {
        let ue = Client::new(impi, credentials, &target.path);
        // With only an address to go by, the UE derives the BSF's name from its IMPI.
        let ue = match target.server_name() {
            Ok(ServerName::DnsName(name)) => ue.with_bsf_name(name.as_ref()),
            _ => ue,
        };
        Self { ue, target }
    }

    /// Bootstraps on a connection of its own. A status other than 200 and 401 is a [`Refused`] error.
    pub async fn bootstrap(&mut self) -> Result<Bootstrapped> {
        self.bootstrap_watched(|_| ()).await
    }

    /// As [`Handset::bootstrap`]. `watch` sees each request before it is sent, and again with its response.
    pub async fn bootstrap_watched(&mut self, watch: impl FnMut(Exchange<'_>)) -> Result<Bootstrapped> {
        let late = |_| anyhow!("the bootstrap did not end in time; see the BSF's log, or raise --timeout");
        tokio::time::timeout(self.target.timeout, self.run(watch)).await.map_err(late)?
    }

    async fn run(&mut self, mut watch: impl FnMut(Exchange<'_>)) -> Result<Bootstrapped> {
        let (mut link, mut challenge, mut resynchronised) = (self.target.connect().await?, None::<String>, false);
        for _ in 0..MAX_REQUESTS {
            // Before the answer is made: that of GBA_Digest is bound to its connection.
            if !link.is_open().await {
                link = self.target.connect().await?;
            }
            let authorization = match &challenge {
                Some(challenge) => self.ue.answer(challenge, random(), link.tls_export.as_ref().map(|key| &key[..]))?,
                None => self.ue.hello(),
            };
            resynchronised |= challenge.is_some() && !self.ue.awaits_confirmation();
            watch(Exchange { authorization: &authorization, response: None });
            let request = self.target.request(&self.ue.user_agent(), &authorization)?;
            let response = link.send(request).await.context("the BSF gave no HTTP response")?;
            watch(Exchange { authorization: &authorization, response: Some(&response) });

            let header = |name: &str| {
                let values =
                    response.headers().get_all(name).iter().map(|value| String::from_utf8_lossy(value.as_bytes()));
                values.collect::<Vec<_>>().join(", ")
            };
            match response.status() {
                StatusCode::OK => {
                    let session =
                        self.ue.confirm(&header("authentication-info"), &header(SERVER.as_str()), response.body())?;
                    return Ok(Bootstrapped { session, resynchronised });
                }
                StatusCode::UNAUTHORIZED => challenge = Some(header(WWW_AUTHENTICATE.as_str())),
                // TS 33.220 §4.5.2, step 2, which names no status.
                StatusCode::BAD_REQUEST | StatusCode::FORBIDDEN | StatusCode::NOT_FOUND
                    if challenge.is_none() && self.ue.tmpi.is_some() =>
                {
                    self.ue.tmpi = None;
                }
                status => {
                    let body = response.body().trim_ascii();
                    let message = text::safe_octets(&body[..body.len().min(200)]);
                    return Err(Refused { status: status.as_u16(), message }.into());
                }
            }
        }
        bail!("the BSF still challenges after {MAX_REQUESTS} requests; it does not take the response or the AUTS")
    }
}
