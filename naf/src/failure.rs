//! Why the NAF answers a request itself. No failure holds a key or a subscriber's identity.

use gba::Refusal;
use gba::ua::Rejection;
use hyper::header::{ALLOW, CACHE_CONTROL, CONNECTION, HeaderValue, RETRY_AFTER};
use hyper::{Response, StatusCode};

#[derive(Debug, Clone, thiserror::Error)]
pub(crate) enum Failure {
    #[error(transparent)]
    Rejected(#[from] Rejection),
    /// The UE keeps its key, and answers a new challenge.
    #[error("the nonce is too old, used up, or not of this service")]
    Stale,
    /// The request is at fault.
    #[error("{1}")]
    Request(StatusCode, String),
    /// The BSF has no such bootstrap or subscriber.
    #[error("{0}")]
    Unknown(&'static str),
    /// The reason is not for a UE.
    #[error("the BSF refuses the key")]
    Denied(String),
    #[error("{0}: try again later")]
    Unavailable(&'static str),
    /// A BSF elsewhere is over a limit, or its peer's `rate` is used up.
    #[error("the BSF is busy: try again later")]
    Busy,
    #[error("{0} did not answer in time")]
    Silent(&'static str),
    /// A summary for the client, and a cause that is not for a UE.
    #[error("{0}")]
    Upstream(&'static str, String),
}

impl Failure {
    pub fn request(status: StatusCode, reason: impl ToString) -> Self {
        Self::Request(status, reason.to_string())
    }

    /// On Ua. Only what a new bootstrap or nonce would cure is a 401.
    pub fn status(&self) -> StatusCode {
        match self {
            Self::Rejected(Rejection::Malformed(_)) => StatusCode::BAD_REQUEST,
            Self::Rejected(Rejection::Unproven(_)) | Self::Stale | Self::Unknown(_) => StatusCode::UNAUTHORIZED,
            Self::Rejected(_) | Self::Denied(_) => StatusCode::FORBIDDEN,
            Self::Request(status, _) => *status,
            Self::Unavailable(_) | Self::Busy => StatusCode::SERVICE_UNAVAILABLE,
            Self::Silent(_) => StatusCode::GATEWAY_TIMEOUT,
            Self::Upstream(..) => StatusCode::BAD_GATEWAY,
        }
    }

    pub fn cause(&self) -> Option<&str> {
        if let Self::Upstream(_, cause) | Self::Denied(cause) = self { Some(cause) } else { None }
    }

    pub fn log(&self, interface: &'static str, service: Option<&str>) {
        let cause = self.cause();
        if self.status().is_server_error() && !matches!(self, Self::Request(..)) {
            tracing::warn!(interface, service, reason = %self, cause, "could not serve a request");
        } else if matches!(self, Self::Denied(_)) {
            tracing::info!(interface, service, reason = %self, cause, "refused a request");
        } else {
            tracing::debug!(interface, service, reason = %self, "refused a request");
        }
    }
}

/// Adds the headers that the status of a refusal calls for. `allowed` are the methods.
pub(crate) fn advise<B>(response: &mut Response<B>, allowed: &'static str) {
    response.headers_mut().insert(CACHE_CONTROL, HeaderValue::from_static("no-store"));
    let (name, value) = match response.status() {
        // TS 24.109 §5.2.2.1: "terminate the communication".
        StatusCode::FORBIDDEN => (CONNECTION, HeaderValue::from_static("close")),
        StatusCode::METHOD_NOT_ALLOWED => (ALLOW, HeaderValue::from_static(allowed)),
        // Spread, so that clients do not come back together.
        StatusCode::SERVICE_UNAVAILABLE => (RETRY_AFTER, fastrand::u16(1..=10).into()),
        _ => return,
    };
    response.headers_mut().insert(name, value);
}

impl From<http::BodyError> for Failure {
    fn from(error: http::BodyError) -> Self {
        Self::request(error.status(), error)
    }
}

impl From<store::Unavailable> for Failure {
    fn from(error: store::Unavailable) -> Self {
        tracing::warn!(reason = %error, "a request needed the store");
        Self::Unavailable("the store is out of reach")
    }
}

impl From<Refusal> for Failure {
    fn from(refusal: Refusal) -> Self {
        match refusal {
            Refusal::NotAuthorised(denial) => Self::Denied(denial.to_string()),
            Refusal::Invalid(invalid) => Self::request(StatusCode::BAD_REQUEST, invalid),
            Refusal::IdentityUnknown => Self::Unknown("the subscriber is unknown"),
            Refusal::UnknownBtid => Self::Unknown("the key is unknown or has expired: bootstrap again"),
            Refusal::HssUnreachable => Self::Silent("the BSF or its HSS"),
            Refusal::Overloaded | Refusal::StoreUnreachable | Refusal::Unrecorded => {
                Self::Unavailable("the BSF is busy")
            }
            Refusal::HssFailure | Refusal::UnusableVector(_) | Refusal::BadGuss(_) => {
                Self::Upstream("the BSF has failed", refusal.to_string())
            }
        }
    }
}
