//! Ub's requests and responses as HTTP.

use std::mem::take;

use bytes::Bytes;
use gba::Refusal;
use gba::ub::{self, Challenge, Confirmation, HttpRequest, Rejection};
use http::{BodyError, Connection, Response};
use hyper::header::{self, HeaderName, HeaderValue};
use hyper::http::request::Parts;
use hyper::{Method, StatusCode};
use meter::rate::Rate;

const SERVER: HeaderValue = HeaderValue::from_static("bsf-node 3gpp-gba-tmpi");
const AUTHENTICATION_INFO: HeaderName = HeaderName::from_static("authentication-info");
const TEXT: &str = "text/plain; charset=utf-8";

/// Why a request gets neither 200 nor 401. None quotes the request.
#[derive(Debug, thiserror::Error)]
pub(super) enum Failure {
    #[error("Ub takes only GET")]
    Method,
    #[error(
        "give one Authorization header in UTF-8: Digest username=\"IMPI\", realm=\"\", nonce=\"\", uri=\"/\", response=\"\""
    )]
    Authorization,
    #[error(transparent)]
    Body(#[from] BodyError),
    #[error("this {0} is over its rate of {1}: try again later")]
    Rate(&'static str, Rate),
    #[error("too many challenges are open: try again later")]
    TooManyChallenges,
    #[error(transparent)]
    Rejected(#[from] Rejection),
    #[error("{0}")]
    Internal(&'static str),
}

impl From<Refusal> for Failure {
    fn from(refusal: Refusal) -> Self {
        Self::Rejected(refusal.into())
    }
}

impl Failure {
    fn status(&self) -> StatusCode {
        match self {
            Self::Method => StatusCode::METHOD_NOT_ALLOWED,
            Self::Authorization | Self::Rejected(Rejection::Malformed(_)) => StatusCode::BAD_REQUEST,
            // This reading is unconfirmed: TS 33.220 asks only for "an appropriate error message".
            Self::Rejected(Rejection::UnknownTmpi) => StatusCode::BAD_REQUEST,
            Self::Body(error) => error.status(),
            Self::Rate(..) => StatusCode::TOO_MANY_REQUESTS,
            Self::Rejected(Rejection::NeedsTls | Rejection::WrongCredentials | Rejection::Failed(_))
            | Self::Rejected(Rejection::Refused(Refusal::IdentityUnknown | Refusal::NotAuthorised(_))) => {
                StatusCode::FORBIDDEN
            }
            Self::TooManyChallenges | Self::Rejected(Rejection::Refused(_)) => StatusCode::SERVICE_UNAVAILABLE,
            Self::Internal(_) => StatusCode::INTERNAL_SERVER_ERROR,
        }
    }
}

/// A GET, read whole.
pub(super) struct Received {
    head: Parts,
    user_agent: String,
    body: Bytes,
}

impl Received {
    pub(super) async fn read(request: http::Request) -> Result<Self, Failure> {
        let (head, body) = request.into_parts();
        if head.method != Method::GET {
            return Err(Failure::Method);
        }
        // Some GBA libraries add a header of their own to that of their HTTP stack.
        let agents =
            head.headers.get_all(header::USER_AGENT).iter().map(|agent| String::from_utf8_lossy(agent.as_bytes()));
        let user_agent = agents.reduce(|all, next| all + " " + next).unwrap_or_default().into_owned();
        Ok(Self { head, user_agent, body: body.read().await? })
    }

    pub(super) fn view<'a>(&'a self, connection: &'a Connection) -> Result<HttpRequest<'a>, Failure> {
        let mut given = self.head.headers.get_all(header::AUTHORIZATION).iter();
        let only = given.next().filter(|first| given.all(|other| other == first));
        let authorization = only.and_then(|only| str::from_utf8(only.as_bytes()).ok()).ok_or(Failure::Authorization)?;
        let target = self.head.uri.path_and_query().map_or("/", |target| target.as_str());
        let mut request = HttpRequest::get(target, authorization);
        request.user_agent = &self.user_agent;
        request.body = &self.body;
        request.tls_export = connection.exported.as_ref().map(|exported| exported.as_slice());
        Ok(request)
    }
}

fn response(status: StatusCode, content_type: &'static str, body: impl Into<Bytes>) -> Response {
    let mut response = http::response(status, content_type, body);
    response.headers_mut().insert(header::SERVER, SERVER);
    response.headers_mut().insert(header::CACHE_CONTROL, const { HeaderValue::from_static("no-store") });
    response
}

fn with_header(mut response: Response, name: HeaderName, value: String) -> Result<Response, Failure> {
    // As octets, because a UE's `cnonce` and an HSS's realm need not be ASCII.
    let value =
        HeaderValue::try_from(value.into_bytes()).map_err(|_| Failure::Internal("a value cannot stand in a header"))?;
    response.headers_mut().insert(name, value);
    Ok(response)
}

pub(super) fn challenge(challenge: &Challenge) -> Result<Response, Failure> {
    with_header(response(StatusCode::UNAUTHORIZED, TEXT, ""), header::WWW_AUTHENTICATE, challenge.www_authenticate())
}

/// It takes the body and the header out of `done`.
pub(super) fn confirmation(done: &mut Confirmation) -> Result<Response, Failure> {
    let (body, info) = (take(&mut done.body), take(&mut done.authentication_info));
    with_header(response(StatusCode::OK, ub::CONTENT_TYPE, body), AUTHENTICATION_INFO, info)
}

pub(super) fn refusal(failure: &Failure) -> Response {
    let status = failure.status();
    // Anyone may ask, so what is wrong inside the network is for the log alone.
    let text = if status.is_server_error() {
        "the BSF cannot serve this now: try again later".into()
    } else {
        failure.to_string()
    };
    let mut response = response(status, TEXT, text + "\n");
    let advice = match failure {
        Failure::Method => Some((header::ALLOW, HeaderValue::from_static("GET"))),
        Failure::Rate(_, rate) => Some((header::RETRY_AFTER, (rate.period / rate.count).as_secs().max(1).into())),
        _ => None,
    };
    response.headers_mut().extend(advice);
    response
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_header_may_hold_any_text_but_no_line_end() {
        let with = |value: &str| with_header(response(StatusCode::OK, TEXT, ""), AUTHENTICATION_INFO, value.into());
        assert_eq!(with("cnonce=\"é\"").unwrap().headers()[AUTHENTICATION_INFO].as_bytes(), "cnonce=\"é\"".as_bytes());
        assert!(with("a\r\nb: c").is_err());
    }
}
