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

/// A record is copied for each message, so the usual ones hold no more than is needed: by name and number of values.
static ALONE: LazyLock<[[Extensions; MAX_VALUES]; IRREGULAR.len()]> =
    LazyLock::new(|| IRREGULAR.map(|name| std::array::from_fn(|more| record(&[name], 1 + more))));
static ALL: LazyLock<Extensions> = LazyLock::new(|| record(&IRREGULAR, MAX_VALUES));

/// Makes a message with these `headers` leave over HTTP/1 with their proper spelling, beside `title_case_headers`.
pub fn spell(headers: &HeaderMap, extensions: &mut Extensions) {
    let place = |name: &str| IRREGULAR.iter().position(|known| known.eq_ignore_ascii_case(name));
    let mut places = headers.iter().filter_map(|(name, _)| place(name.as_str()));
    let Some(first) = places.next() else { return };
    let more = places.try_fold(0, |more, place| (place == first).then_some(more + 1));
    extensions.extend(more.and_then(|more| ALONE[first].get(more)).unwrap_or(&ALL).clone());
}

/// hyper writes the spellings that it has recorded in reading another message, and has no other way to be told.
fn record(names: &[&str], values: usize) -> Extensions {
    let headers: String = names.iter().map(|name| format!("{name}: -\r\n").repeat(values)).collect();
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

#[cfg(test)]
mod tests {
    use super::*;

    fn written(names: &[&'static str]) -> String {
        let respond = hyper::service::service_fn(|_| {
            let response = names.iter().fold(hyper::Response::builder(), |response, name| response.header(*name, "x"));
            let (mut head, body) = response.body(Empty::<Bytes>::new()).unwrap().into_parts();
            spell(&head.headers, &mut head.extensions);
            std::future::ready(Ok::<_, Infallible>(hyper::Response::from_parts(head, body)))
        });
        let mut wire = Vec::new();
        let in_memory = TokioIo::new(tokio::io::join(&b"GET / HTTP/1.1\r\n\r\n"[..], &mut wire));
        let serving =
            http1::Builder::new().title_case_headers(true).half_close(true).serve_connection(in_memory, respond);
        let _ = pin!(serving).poll(&mut Context::from_waker(Waker::noop()));
        String::from_utf8(wire).unwrap()
    }

    #[test]
    fn every_value_of_every_irregular_name_is_spelt() {
        for (first, second) in IRREGULAR.into_iter().zip(IRREGULAR.into_iter().rev()) {
            for values in 1..=MAX_VALUES {
                for others in [&["Server"][..], &["Server", second]] {
                    let wire = written(&[&vec![first; values], others].concat());
                    let count = |name| wire.matches(&format!("\r\n{name}: x")).count();
                    assert_eq!(count(first), values, "{wire}");
                    assert!(others.iter().all(|name| count(name) == 1), "{wire}");
                }
            }
        }
    }
}
