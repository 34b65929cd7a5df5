//! A request, where it goes, and what comes of it.

use std::net::IpAddr;
use std::time::{Duration, SystemTime};

use bytes::Bytes;
use hyper::header::{HeaderName, HeaderValue, SERVER, WWW_AUTHENTICATE};
use hyper::{HeaderMap, Method, StatusCode};
use serde::Serialize;
use serde_json::Value;

use crate::api_root::ApiRoot;
use crate::instance_id::NfInstanceId;
use crate::problem::Problem;
use crate::{headers, json};

/// Characters of a server's own words that go into a log.
const MAX_REASON: usize = 400;

/// Why a call got no response. Never holds the path, which may name a subscriber.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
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

/// An error and its sources on one line: hyper's own text says little.
pub(super) fn chain(error: &dyn std::error::Error) -> String {
    std::iter::successors(Some(error), |error| error.source()).map(ToString::to_string).collect::<Vec<_>>().join(": ")
}

/// The server that a call is for.
#[derive(Clone, Debug, PartialEq)]
pub struct Target {
    pub root: ApiRoot,
    /// Where its profile says that it is, besides where its name leads.
    pub(crate) addresses: Vec<IpAddr>,
    pub(crate) instance: Option<NfInstanceId>,
}

impl From<ApiRoot> for Target {
    fn from(root: ApiRoot) -> Self {
        Self { root, addresses: Vec::new(), instance: None }
    }
}

/// A request, apart from where it goes.
#[derive(Clone)]
pub struct Call {
    pub(super) method: Method,
    pub(super) path: String,
    pub(super) body: Option<(&'static str, Bytes)>,
    pub(super) authorization: Option<HeaderValue>,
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

    /// Sets the value of the Authorization header.
    pub fn authorised(self, authorization: Option<HeaderValue>) -> Self {
        Self { authorization, ..self }
    }
}

/// A complete response.
pub struct Reply {
    pub status: StatusCode,
    pub body: Bytes,
    pub(crate) headers: HeaderMap,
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
        let summary = format!("status {} {cause}", self.status.as_u16());
        format!("{}{}", summary.trim_end(), if self.is_from_scp() { " from the SCP" } else { "" })
    }

    /// The summary and the server's own words, for the log of a call that named no subscriber.
    pub(crate) fn explanation(&self) -> String {
        let words = match json::decode::<Value>(&self.body) {
            Ok(body) => {
                // Those of `ProblemDetails`, and those of an `AccessTokenErr`.
                let plain = ["title", "detail", "error", "error_description"].map(|member| &body[member]);
                let params = body["invalidParams"].as_array().into_iter().flatten();
                let all = plain.into_iter().chain(params.flat_map(|param| [&param["param"], &param["reason"]]));
                all.filter_map(Value::as_str).filter(|text| !text.is_empty()).collect::<Vec<_>>().join(": ")
            }
            Err(_) => String::from_utf8_lossy(self.body.trim_ascii()).into_owned(),
        };
        let words: String = words.chars().take(MAX_REASON).collect();
        if words.is_empty() { self.summary() } else { format!("{} ({words})", self.summary()) }
    }

    /// How long an overloaded server wants to be spared (TS 29.500 §6.4.2).
    pub(crate) fn retry_after(&self) -> Option<Duration> {
        let is_overloaded = matches!(self.status, StatusCode::TOO_MANY_REQUESTS | StatusCode::SERVICE_UNAVAILABLE);
        is_overloaded.then(|| headers::retry_after(&self.headers, SystemTime::now()))?
    }

    /// TS 29.500 §6.7.3. A 401 counts even without its challenge.
    pub(crate) fn demands_token(&self) -> bool {
        self.status == StatusCode::UNAUTHORIZED
            || self.status == StatusCode::FORBIDDEN && self.header_starts(WWW_AUTHENTICATE, "Bearer")
    }

    /// Whether it is an SCP's own error, which says nothing of the subscriber (TS 29.500 §6.10.8.2).
    pub(crate) fn is_from_scp(&self) -> bool {
        !self.status.is_success() && self.header_starts(SERVER, "SCP-")
    }

    fn header_starts(&self, name: HeaderName, word: &str) -> bool {
        let start = headers::text(&self.headers, name).and_then(|value| value.get(..word.len()));
        start.is_some_and(|start| start.eq_ignore_ascii_case(word))
    }
}

/// The status under which a call is counted: 504 if it got no response.
pub(crate) fn status_of(outcome: &Result<Reply, CallError>) -> StatusCode {
    outcome.as_ref().map_or(StatusCode::GATEWAY_TIMEOUT, |reply| reply.status)
}
