//! What every service of ours checks in a request before it looks at its meaning.

use bytes::Bytes;
use http::BodyError;
use hyper::header::CONTENT_TYPE;
use hyper::http::request::Parts;
use hyper::{Method, Version};
use serde::de::DeserializeOwned;

use super::coding::{self, CodingError};
use super::headers;
use super::json::{self, JsonError};
use super::problem::{CODING_PARAM, Cause, Problem};

/// A request that has arrived whole.
pub struct Received {
    pub head: Parts,
    body: Bytes,
}

impl Received {
    /// Reads the body first: many clients lose a response that comes while they are still sending.
    /// It may unpack to `max_body` octets.
    pub async fn read(request: http::Request, max_body: usize) -> Result<Self, Problem> {
        let (head, body) = request.into_parts();
        let body = body.read_to_its_end().await.map_err(|error| {
            let cause = match error {
                BodyError::TooLarge(_) => Cause::PayloadTooLarge,
                BodyError::TimedOut => Cause::RequestTimeout,
                BodyError::Broken => Cause::InvalidMsgFormat,
            };
            Problem::new(cause, error.to_string())
        })?;
        if head.version != Version::HTTP_2 {
            return Err(Problem::new(Cause::HttpVersionNotSupported, "use HTTP/2; without TLS, with prior knowledge"));
        }
        let body = coding::decode(&head.headers, body, max_body).map_err(|error| match error {
            CodingError::TooLarge(_) => Problem::new(Cause::PayloadTooLarge, error.to_string()),
            _ => Problem::at(Cause::UnsupportedMediaType, CODING_PARAM, error.to_string()),
        })?;
        Ok(Self { head, body })
    }

    /// The JSON body of a POST. `optional` names the members that may be left out.
    pub fn posted<T: DeserializeOwned>(&self, optional: &[&str]) -> Result<T, Problem> {
        if self.head.method != Method::POST {
            return Err(Problem::new(Cause::MethodNotAllowed, "this operation takes POST"));
        }
        // TS 29.500 §5.2.9.
        if let Some((name, _)) = form_urlencoded::parse(self.head.uri.query().unwrap_or_default().as_bytes()).next() {
            return Err(Problem::at(
                Cause::InvalidQueryParam,
                format!("query {name:.64}"),
                "this operation takes none",
            ));
        }
        let content_type = headers::text(&self.head.headers, CONTENT_TYPE);
        let media_type = content_type.and_then(|value| value.split(';').next()).unwrap_or_default();
        if !media_type.trim().eq_ignore_ascii_case(json::MEDIA_TYPE) {
            return Err(Problem::at(Cause::UnsupportedMediaType, "header Content-Type", "must be application/json"));
        }
        json::decode(&self.body).map_err(|error| match error {
            JsonError::Malformed(reason) => Problem::new(Cause::InvalidMsgFormat, reason),
            JsonError::Missing(pointer) => Problem::at(Cause::MandatoryIeMissing, pointer, "is missing"),
            JsonError::Incorrect { pointer, reason } => incorrect(&pointer, reason, optional),
        })
    }
}

/// The problem of a wrong value at `pointer`, in a body whose `optional` members may be left out.
pub fn incorrect(pointer: &str, reason: impl Into<String>, optional: &[&str]) -> Problem {
    let is_optional = pointer.split('/').nth(1).is_some_and(|member| optional.contains(&member));
    Problem::at(if is_optional { Cause::OptionalIeIncorrect } else { Cause::MandatoryIeIncorrect }, pointer, reason)
}
