//! Content codings (TS 29.500 §6.9.2): gzip is read, and nothing is compressed.

use std::io::Read;

use bytes::Bytes;
use flate2::bufread::MultiGzDecoder;
use hyper::HeaderMap;
use hyper::header::{CONTENT_ENCODING, HeaderValue};
use zeroize::Zeroizing;

/// The value of Accept-Encoding.
pub(crate) const ACCEPTED: HeaderValue = HeaderValue::from_static("gzip");

#[derive(Debug, PartialEq, thiserror::Error)]
pub(crate) enum CodingError {
    #[error("the body must be plain, or compressed once with gzip")]
    Unsupported,
    #[error("the body is not gzip, though Content-Encoding says so")]
    Damaged,
    #[error("the body unpacks to more than the limit of {0} octets")]
    TooLarge(usize),
}

/// The content of a message with these `headers`. Unpacking stops at `limit`.
pub(crate) fn decode(headers: &HeaderMap, body: Bytes, limit: usize) -> Result<Bytes, CodingError> {
    let lists = headers.get_all(CONTENT_ENCODING).iter().map(|value| value.to_str().unwrap_or("?"));
    let codings = lists.flat_map(|list| list.split(',')).map(|coding| coding.trim().to_ascii_lowercase());
    let mut codings = codings.filter(|coding| !matches!(coding.as_str(), "" | "identity"));
    match (codings.next().as_deref(), codings.next()) {
        (None, _) => Ok(body),
        (Some("gzip" | "x-gzip"), None) if body.is_empty() => Ok(body),
        (Some("gzip" | "x-gzip"), None) => {
            // Room for a vector, so that growing leaves no copy of its keys.
            let mut content = Zeroizing::new(Vec::with_capacity(4096));
            let unpacked = MultiGzDecoder::new(&body[..]).take(limit as u64 + 1).read_to_end(&mut content);
            let length = unpacked.map_err(|_| CodingError::Damaged)?;
            if length > limit { Err(CodingError::TooLarge(limit)) } else { Ok(Bytes::from_owner(content)) }
        }
        _ => Err(CodingError::Unsupported),
    }
}
