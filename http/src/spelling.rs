//! Header names as their specifications spell them.
//!
//! HTTP/1 ignores their case, but some handsets do not. hyper capitalises each word, which is right for most names.

use std::convert::Infallible;
use std::pin::pin;
use std::sync::LazyLock;
use std::task::{Context, Waker};

use bytes::Bytes;
use http_body_util::Empty;
use hyper::HeaderMap;
use hyper::body::Incoming;
use hyper::http::Extensions;
use hyper::server::conn::http1;
use hyper_util::rt::TokioIo;
use parking_lot::Mutex;

const IRREGULAR: [&str; 6] = [
    "WWW-Authenticate",
    "X-3GPP-Asserted-Identity",
    "X-3GPP-Authorization-Flags",
    "X-3GPP-Intended-Identity",
    "ETag",
    "Content-MD5",
];
/// hyper takes one spelling for each value of a header, and Ua offers several challenges.
const MAX_VALUES: usize = 8;

/// For each of [`IRREGULAR`], a record that holds that name alone; and then one with all of them.
static RECORDS: LazyLock<Vec<Extensions>> =
    LazyLock::new(|| IRREGULAR.chunks(1).chain([&IRREGULAR[..]]).map(record).collect());

/// Makes a message with these `headers` leave over HTTP/1 with their proper spelling, beside `title_case_headers`.
pub fn spell(headers: &HeaderMap, extensions: &mut Extensions) {
    let place = |name: &str| IRREGULAR.iter().position(|known| known.eq_ignore_ascii_case(name));
    let mut places = headers.keys().filter_map(|name| place(name.as_str()));
    if let Some(first) = places.next() {
        extensions.extend(RECORDS[places.next().map_or(first, |_| IRREGULAR.len())].clone());
    }
}

/// hyper writes the spellings that it has recorded in reading another message, and has no other way to be told.
fn record(names: &[&str]) -> Extensions {
    let headers: String = names.iter().map(|name| format!("{name}: -\r\n").repeat(MAX_VALUES)).collect();
    let (head, recorded) = (format!("GET / HTTP/1.1\r\n{headers}\r\n"), Mutex::new(Extensions::new()));
    let keep = hyper::service::service_fn(|request: hyper::Request<Incoming>| {
        *recorded.lock() = request.into_parts().0.extensions;
        std::future::ready(Ok::<_, Infallible>(hyper::Response::new(Empty::<Bytes>::new())))
    });
    let in_memory = TokioIo::new(tokio::io::join(std::io::Cursor::new(head), Vec::new()));
    let reading = http1::Builder::new().preserve_header_case(true).half_close(true).serve_connection(in_memory, keep);
    // Memory is always ready, so one poll reads the request.
    let _ = pin!(reading).poll(&mut Context::from_waker(Waker::noop()));
    std::mem::take(&mut recorded.lock())
}
