//! Errors as `application/problem+json` (TS 29.571 §5.2.4.1), and the HTTP responses that carry JSON.

use http::Response;
use hyper::StatusCode;
use hyper::header::{ACCEPT_ENCODING, ALLOW, CACHE_CONTROL, HeaderValue, RETRY_AFTER};
use serde::{Deserialize, Serialize};

use crate::coding;

pub(crate) const CODING_PARAM: &str = "header Content-Encoding";

/// What went wrong, as the machine-readable `cause`. Each has one status.
///
/// TS 29.309 defines no application errors, so these come from TS 29.500 table 5.2.7.2-1 and, for an unknown user or
/// context, from TS 29.562 table 6.4.7.3-1. Where those give a status no cause, the name is ours.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Cause {
    InvalidApi,
    InvalidMsgFormat,
    InvalidQueryParam,
    MandatoryIeMissing,
    MandatoryIeIncorrect,
    OptionalIeIncorrect,
    Unauthenticated,
    NotAuthorized,
    UserNotFound,
    ContextNotFound,
    ResourceUriStructureNotFound,
    MethodNotAllowed,
    RequestTimeout,
    PayloadTooLarge,
    UnsupportedMediaType,
    HttpVersionNotSupported,
    NfCongestion,
    NotImplemented,
    SystemFailure,
    InboundServerError,
    TargetNfNotReachable,
    TimedOutRequest,
}

impl Cause {
    fn parts(self) -> (StatusCode, &'static str) {
        match self {
            Self::InvalidApi => (StatusCode::BAD_REQUEST, "INVALID_API"),
            Self::InvalidMsgFormat => (StatusCode::BAD_REQUEST, "INVALID_MSG_FORMAT"),
            Self::InvalidQueryParam => (StatusCode::BAD_REQUEST, "INVALID_QUERY_PARAM"),
            Self::MandatoryIeMissing => (StatusCode::BAD_REQUEST, "MANDATORY_IE_MISSING"),
            Self::MandatoryIeIncorrect => (StatusCode::BAD_REQUEST, "MANDATORY_IE_INCORRECT"),
            Self::OptionalIeIncorrect => (StatusCode::BAD_REQUEST, "OPTIONAL_IE_INCORRECT"),
            Self::Unauthenticated => (StatusCode::UNAUTHORIZED, "UNAUTHENTICATED"),
            Self::NotAuthorized => (StatusCode::FORBIDDEN, "NOT_AUTHORIZED"),
            Self::UserNotFound => (StatusCode::NOT_FOUND, "USER_NOT_FOUND"),
            Self::ContextNotFound => (StatusCode::NOT_FOUND, "CONTEXT_NOT_FOUND"),
            Self::ResourceUriStructureNotFound => (StatusCode::NOT_FOUND, "RESOURCE_URI_STRUCTURE_NOT_FOUND"),
            Self::MethodNotAllowed => (StatusCode::METHOD_NOT_ALLOWED, "METHOD_NOT_ALLOWED"),
            Self::RequestTimeout => (StatusCode::REQUEST_TIMEOUT, "REQUEST_TIMEOUT"),
            Self::PayloadTooLarge => (StatusCode::PAYLOAD_TOO_LARGE, "PAYLOAD_TOO_LARGE"),
            Self::UnsupportedMediaType => (StatusCode::UNSUPPORTED_MEDIA_TYPE, "UNSUPPORTED_MEDIA_TYPE"),
            Self::HttpVersionNotSupported => (StatusCode::HTTP_VERSION_NOT_SUPPORTED, "HTTP_VERSION_NOT_SUPPORTED"),
            Self::NfCongestion => (StatusCode::SERVICE_UNAVAILABLE, "NF_CONGESTION"),
            Self::NotImplemented => (StatusCode::NOT_IMPLEMENTED, "NOT_IMPLEMENTED"),
            Self::SystemFailure => (StatusCode::INTERNAL_SERVER_ERROR, "SYSTEM_FAILURE"),
            Self::InboundServerError => (StatusCode::BAD_GATEWAY, "INBOUND_SERVER_ERROR"),
            Self::TargetNfNotReachable => (StatusCode::GATEWAY_TIMEOUT, "TARGET_NF_NOT_REACHABLE"),
            Self::TimedOutRequest => (StatusCode::GATEWAY_TIMEOUT, "TIMED_OUT_REQUEST"),
        }
    }

    /// The text of the `cause` member.
    pub fn name(self) -> &'static str {
        self.parts().1
    }
}

/// A `ProblemDetails`.
#[derive(Debug, Default, Serialize, Deserialize)]
#[serde(rename_all = "camelCase", default)]
pub struct Problem {
    pub status: u16,
    pub title: String,
    pub cause: String,
    pub detail: String,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub invalid_params: Vec<InvalidParam>,
}

/// The parameter at fault: a JSON pointer into the body, `header NAME` or `query NAME`.
#[derive(Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct InvalidParam {
    pub param: String,
    pub reason: String,
}

impl Problem {
    /// A problem that no single parameter caused.
    pub fn new(cause: Cause, detail: impl Into<String>) -> Self {
        let (status, name) = cause.parts();
        let title = status.canonical_reason().unwrap_or_default().into();
        Self { status: status.as_u16(), title, cause: name.into(), detail: detail.into(), invalid_params: Vec::new() }
    }

    /// A problem with the parameter `param`.
    pub fn at(cause: Cause, param: impl Into<String>, reason: impl Into<String>) -> Self {
        let (param, reason) = (param.into(), reason.into());
        let problem = Self::new(cause, format!("{param}: {reason}"));
        Self { invalid_params: vec![InvalidParam { param, reason }], ..problem }
    }

    /// The HTTP response that reports this problem.
    pub fn response(&self) -> Response {
        let status = StatusCode::from_u16(self.status).unwrap_or(StatusCode::INTERNAL_SERVER_ERROR);
        let mut response = respond(status, "application/problem+json", self);
        let is_coding = self.invalid_params.iter().any(|one| one.param == CODING_PARAM);
        response.headers_mut().extend(match status {
            StatusCode::METHOD_NOT_ALLOWED => Some((ALLOW, HeaderValue::from_static("POST"))),
            // TS 29.500 §6.9.2.1. RFC 9110 §12.5.3 forbids it in any other 415.
            StatusCode::UNSUPPORTED_MEDIA_TYPE if is_coding => Some((ACCEPT_ENCODING, coding::ACCEPTED)),
            StatusCode::SERVICE_UNAVAILABLE => Some((RETRY_AFTER, HeaderValue::from_static("1"))),
            _ => None,
        });
        response
    }
}

/// A 200 response with a JSON body.
pub fn success(body: &impl Serialize) -> Response {
    respond(StatusCode::OK, super::json::MEDIA_TYPE, body)
}

fn respond(status: StatusCode, media_type: &'static str, body: &impl Serialize) -> Response {
    let mut response = http::response(status, media_type, super::json::encode(body));
    response.headers_mut().insert(CACHE_CONTROL, HeaderValue::from_static("no-store"));
    response
}
