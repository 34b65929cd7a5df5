//! The push API: `POST /push` makes a GPI for a subscriber and a service, and the NAF keeps its key (TS 33.223 §5.1.2).

mod order;

use std::net::IpAddr;
use std::sync::Arc;
use std::sync::atomic::{AtomicU16, Ordering::Relaxed};
use std::time::{Duration, Instant, SystemTime};

use diameter::PeerCertificate;
use gba::ua::{Rejection, WapPush};
use gba::{Mode, PushRequest};
use http::{Connection, Request, Response};
use hyper::header::{CONTENT_TYPE, HOST, ORIGIN};
use hyper::http::uri::Authority;
use hyper::{HeaderMap, Method, StatusCode};
use meter::metrics::{self, Interface};
use serde_json::{Value, json};

use self::order::Order;
use crate::failure::{self, Failure};
use crate::keys::{self, Wanted};
use crate::settings::{Service, Settings};
use crate::state::State;

const JSON: &str = "application/json";

pub(crate) fn options(settings: &Settings) -> http::Options {
    let tls = settings.push_tls.as_ref().map(|tls| Arc::new(tls.server_config(true)));
    http::Options { protocols: http::Protocols::Http1, tls, max_body: 8 << 10, ..http::Options::default() }
}

pub(crate) struct PushApi {
    state: Arc<State>,
    /// The next push's session identifier (TS 24.109 §J.2.2).
    session: AtomicU16,
}

impl http::Service for PushApi {
    async fn call(&self, request: Request, connection: &Connection) -> Response {
        let started = Instant::now();
        let (status, body) = match self.serve(request, connection).await {
            Ok(pushed) => (StatusCode::OK, pushed),
            Err(failure) => {
                // The text of a fault in the request may quote the request.
                if !matches!(failure, Failure::Request(..)) {
                    failure.log("ua-push", None);
                }
                let status = if let Failure::Unknown(_) = failure { StatusCode::NOT_FOUND } else { failure.status() };
                let error = failure.cause().map_or_else(|| failure.to_string(), |cause| format!("{failure}: {cause}"));
                (status, json!({ "error": error }))
            }
        };
        let mut response = http::response(status, JSON, format!("{body}\n"));
        failure::advise(&mut response, "POST");
        metrics::record(Interface::UaPush, status.as_u16(), started);
        response
    }
}

impl PushApi {
    pub fn new(state: Arc<State>) -> Self {
        Self { state, session: fastrand::u16(..).into() }
    }

    async fn serve(&self, request: Request, connection: &Connection) -> Result<Value, Failure> {
        let (head, body) = request.into_parts();
        let body = body.read_to_its_end().await?;
        if head.uri.path() != "/push" {
            return Err(Failure::request(StatusCode::NOT_FOUND, "the only path is /push"));
        }
        if head.method != Method::POST {
            return Err(Failure::request(StatusCode::METHOD_NOT_ALLOWED, "use POST"));
        }
        check_origin(&head.headers, connection)?;
        let bad = |error: &dyn ToString| Failure::request(StatusCode::BAD_REQUEST, error.to_string());
        let order: Order =
            serde_json::from_slice(body.strip_prefix(b"\xef\xbb\xbf").unwrap_or(&body)).map_err(|e| bad(&e))?;

        let rules = self.state.rules.load_full();
        let (service, _) = rules.find(&order.service).ok_or(Failure::Unknown("no service has this FQDN"))?;
        if connection.tls && !is_client(connection, service, &rules.settings) {
            return Err(Rejection::Forbidden("this certificate is not among the service's push_clients").into());
        }
        self.push(&order, service, &rules.settings).await
    }

    async fn push(&self, order: &Order, service: &Service, settings: &Settings) -> Result<Value, Failure> {
        let (ptid, protocol) = (keys::new_ptid()?, order.ua.unwrap_or(settings.push_protocol));
        let wanted = Wanted { settings, service, protocol, username: &ptid };
        let (naf_id, expiry) = (wanted.naf_id()?, meter::unix_now() + order.lifetime.as_secs());
        let mut request = PushRequest::new(order.ue.as_bytes(), &naf_id, ptid.as_bytes(), expiry as i64);
        request.ue_id_type = order.ue_id_type();
        request.app_label = order.label.as_bytes();
        request.mode = if order.gba_u { Mode::Uicc } else { Mode::Me };
        request.gba_u_aware = order.gba_u;
        request.gsids = service.gsids();
        request.resync = order.resync;
        let (gpi, expiry) = self.state.keys.push(wanted, &request).await?;

        let mut push = WapPush::new(gpi, self.session.fetch_add(1, Relaxed));
        push.application = order.application_id;
        let sms = push.to_short_messages().map_err(|e| Failure::Upstream("the GPI is unusable", e.to_string()))?;
        let expires = SystemTime::UNIX_EPOCH + Duration::from_secs(expiry.max(0) as u64);
        Ok(json!({
            "ptid": ptid,
            "ua": hex::encode(protocol),
            "expires": humantime::format_rfc3339_seconds(expires).to_string(),
            "gpi": hex::encode(&push.gpi),
            "session_id": push.session,
            "sms": sms.iter().map(hex::encode).collect::<Vec<_>>(),
        }))
    }
}

/// Cleartext is for programs on this machine. A browser here must not lend its place to a page, by a form or by a name
/// that has been made to lead to loopback.
fn check_origin(headers: &HeaderMap, connection: &Connection) -> Result<(), Failure> {
    let host = headers.get(HOST).and_then(|host| Authority::try_from(host.as_bytes()).ok());
    let names_loopback = host.is_some_and(|authority| {
        let host = authority.host().trim_matches(['[', ']']);
        host.eq_ignore_ascii_case("localhost") || host.parse().is_ok_and(|address: IpAddr| address.is_loopback())
    });
    if headers.contains_key(ORIGIN) || !(connection.tls || names_loopback && connection.remote.ip().is_loopback()) {
        return Err(Rejection::Forbidden("call from a program, on loopback or with a client certificate").into());
    }
    let media_type = headers.get(CONTENT_TYPE).and_then(|value| value.to_str().ok()?.split(';').next());
    match media_type.is_some_and(|name| name.trim().eq_ignore_ascii_case(JSON)) {
        true => Ok(()),
        false => Err(Failure::request(StatusCode::UNSUPPORTED_MEDIA_TYPE, "send Content-Type: application/json")),
    }
}

/// Checked at each request, since a certificate may expire or be revoked while its connection is open.
fn is_client(connection: &Connection, service: &Service, settings: &Settings) -> bool {
    let (Some(tls), Ok(certificate)) = (&settings.push_tls, PeerCertificate::of_client(&connection.certificates))
    else {
        return false;
    };
    service.push_clients.iter().any(|name| certificate.covers(name) && tls.authenticate(&certificate, name).is_ok())
}
